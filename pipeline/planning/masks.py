"""What masked stretches of a history do to a signal."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.results import Candidate

Stretch = tuple[float, float]


def hidden_transits(signal: Candidate, stretch: Stretch) -> str | None:
    """Which of a signal's transits lie in a stretch, wholly or in part, in words.

    Without the middle one of three transits a search gives twice the period, so its aliases count too.
    """

    def count(transits: Ephemeris) -> int:
        half = transits.duration_days / 2
        return transits.centres(stretch[0] - half, stretch[1] + half).size

    if hidden := count(own := Ephemeris.of(signal)):
        return f"{hidden} of its transits" if signal.period_days else "its only transit"
    for alias in signal.aliases_days:
        if hidden := count(Ephemeris(alias, own.epoch, own.duration_days)):
            return f"{hidden} of its transits if the period is {alias:.3f} d"
    return None


def with_unmasked_epoch(signal: Candidate, masks: Collection[Stretch], span: Stretch) -> Candidate:
    """The same ephemeris, with its epoch at the nearest transit in the data's `span` that no mask hides.

    An earlier one is preferred, since the errors of later transits then come out too large and not too small.
    """

    def is_masked(bjd: float) -> bool:
        return any(first <= bjd <= last for first, last in masks)

    if not (period := signal.period_days) or not is_masked(signal.epoch_bjd):
        return signal
    centres = Ephemeris(period, signal.epoch_bjd, 0.0).centres(*span)
    cycles = [int(np.rint((each - signal.epoch_bjd) / period)) for each in centres if not is_masked(each)]
    cycle = min(cycles, key=lambda each: (each > 0, abs(each)), default=0)
    error = signal.epoch_err_days and math.hypot(
        signal.epoch_err_days, cycle * (signal.period_err_days or 0.0)
    )
    return replace(signal, epoch_bjd=signal.epoch_bjd + cycle * period, epoch_err_days=error)
