"""Where transits may be that a model would explain away, found without trusting that model.

A model that knows of no transit can take a deep one for red noise, and a train of them for a cycle. So
suspect bins are held out of one fit, and the search sees them against the noise between them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trufas.pipeline.arrays import Bools
from trufas.pipeline.detection.absorbed import Eclipses, nightly_eclipses, periodic_eclipses
from trufas.pipeline.detection.proposals import PeriodRange
from trufas.pipeline.detection.visible import visible_events
from trufas.pipeline.detrending.binning import Series
from trufas.pipeline.detrending.model import StarModel, Transits, fit_star
from trufas.pipeline.detrending.steps import Step


@dataclass(frozen=True, eq=False)
class Models:
    """A `series` fitted beside some `transits`, from the `steps` that have beaten a proposal. Fits are lazy.

    The `held` bins were suspects before, and stay so.
    """

    series: Series
    transits: Transits
    periods: PeriodRange
    steps: tuple[Step, ...] = ()
    held: Bools | np.bool_ = np.False_

    @cached_property
    def plain(self) -> StarModel:
        """The fit to every bin."""
        return fit_star(self.series, self.transits, self.steps)

    @cached_property
    def absorbed(self) -> Eclipses | None:
        """What looks like eclipses in its periodic light."""
        return periodic_eclipses(self.plain, self.transits)

    @cached_property
    def holding(self) -> tuple[StarModel, Bools]:
        """The fit that learns nothing from the suspects, and their bins."""
        if (held := self.held | visible_events(self.series, self.transits, self.steps)).any():
            found = periodic_eclipses(model := self._without(held), self.transits)
        else:
            model, found = self.plain, self.absorbed
        found = found or nightly_eclipses(model, self.transits, held, self.periods)
        return (self._without(held | found.rows), held | found.rows) if found else (model, held)

    def _without(self, held: Bools) -> StarModel:
        return fit_star(self.series, self.transits + Transits.held_out(held), self.steps)
