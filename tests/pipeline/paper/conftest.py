import numpy as np
import pytest

from trufas.pipeline.paper.cwt import FIXED_WIDTH_HOURS, select_scale
from trufas.pipeline.paper.detrending import regular_series


class Boxes:
    """Box-shaped dips in unit white noise, sampled every 512 s."""

    step = 512 / 86400

    def time(self, days):
        return self.step * np.arange(int(days / self.step))

    def flux(self, time, period, depth, *, duration=0.12, epoch=0.4, seed=0):
        inside = np.abs((time - epoch + period / 2) % period - period / 2) < duration / 2
        return np.random.default_rng(seed).normal(size=time.size) - depth * inside

    def scale(self, days, period, depth, **options):
        time = self.time(days)
        series = regular_series(time, self.flux(time, period, depth, **options), self.step)
        return select_scale(series.padded, series.covered, self.step, FIXED_WIDTH_HOURS)


@pytest.fixture
def boxes():
    return Boxes()
