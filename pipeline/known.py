"""Objects that others have found, and which of a star's signals each one is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from trufas.pipeline.arrays import HOURS_PER_DAY
from trufas.pipeline.ephemeris import same_period
from trufas.pipeline.results import Candidate

_NUMBERED = re.compile(r"(?i)(?:(tic|kic|kplr|epic|ktwo|corot)[ _-]?0*(\d+)|0*(\d{5,})|([1-9]\d*))(?:\.0)?")
_CATALOGUES = {"kplr": "kic", "ktwo": "epic"}


class KnownKind(StrEnum):
    """What a list says that an object is."""

    PLANET = "planet"
    CANDIDATE = "candidate"
    BINARY = "binary"
    FALSE_POSITIVE = "false_positive"

    @property
    def is_ruled_out(self) -> bool:
        """Whether it is known to be no planet."""
        return self in (KnownKind.BINARY, KnownKind.FALSE_POSITIVE)


@dataclass(frozen=True)
class KnownObject:
    """One row of a list. Without a period or an epoch, it stands for any signal of its star."""

    star_id: str
    kind: KnownKind
    name: str | None = None
    period_days: float | None = None
    epoch_bjd: float | None = None

    def is_signal(self, signal: Candidate) -> bool:
        """Whether it has this signal's period, or has this signal's dips among its own."""
        if same_period(signal.period_days, self.period_days) or not (self.period_days or self.epoch_bjd):
            return True
        if signal.period_days and self.period_days:
            short, long = sorted((signal.period_days, self.period_days))
            if not same_period(short * (times := round(long / short)), long):
                return False
            if self.kind.is_ruled_out and times == 2:
                return True
        if self.epoch_bjd is None:
            return False
        lag, periods = (
            signal.epoch_bjd - self.epoch_bjd,
            [*filter(None, (signal.period_days, self.period_days))],
        )
        lag -= min(periods) * round(lag / min(periods)) if periods else 0.0
        return abs(lag) < signal.duration_hours / HOURS_PER_DAY


def star_key(star_id: str) -> tuple[str, str]:
    """A star's catalogue, if its id names one, and its number: "TIC 12" may also be "12" or "tic0012"."""
    if not (found := _NUMBERED.fullmatch(star_id)):
        return "", star_id
    catalogue = (found[1] or "").lower()
    return _CATALOGUES.get(catalogue, catalogue), found[2] or found[3] or found[4]


def identify(signal: Candidate, objects: Sequence[KnownObject]) -> KnownObject | None:
    """Which of its star's objects, given oldest first, a signal is. On a binary, any other is that binary's.

    An object with an ephemeris goes before one without, a settled one before a candidate, and then the newer.
    """
    own = [each for each in objects if each.kind is KnownKind.BINARY or each.is_signal(signal)]

    def standing(each: KnownObject) -> tuple[bool, bool]:
        timed = bool(each.period_days or each.epoch_bjd)
        return timed and each.is_signal(signal), each.kind is not KnownKind.CANDIDATE

    return max(reversed(own), key=standing, default=None)
