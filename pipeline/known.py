"""Objects that others have found, and which of a star's signals each one is."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from trufas.pipeline.arrays import HOURS_PER_DAY
from trufas.pipeline.ephemeris import same_period
from trufas.pipeline.identity import star_key
from trufas.pipeline.results import Candidate

__all__ = ["KnownKind", "KnownObject", "identify", "matching", "star_key"]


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


# Among objects that fit a signal equally well.
_STANDING = (KnownKind.PLANET, KnownKind.BINARY, KnownKind.FALSE_POSITIVE, KnownKind.CANDIDATE)
# Two tables' periods of one object differ by this share, so a smaller difference decides nothing.
_PERIOD_SLACK = 1e-4


@dataclass(frozen=True)
class KnownObject:
    """One row of a list. Without a period or an epoch, it stands for any signal of its star.

    Attributes:
        source: The name of the file that listed it; empty if that was not kept.
        table: Which of the archives' tables that was; empty for a user's own list.
        ra_deg: With `dec_deg`, the position of a star that the list gives no catalogue number.
    """

    star_id: str
    kind: KnownKind
    name: str | None = None
    period_days: float | None = None
    epoch_bjd: float | None = None
    source: str = field(default="", compare=False)
    table: str = field(default="", compare=False)
    ra_deg: float | None = field(default=None, compare=False)
    dec_deg: float | None = field(default=None, compare=False)

    @property
    def is_timed(self) -> bool:
        """Whether it has a period or an epoch."""
        return bool(self.period_days or self.epoch_bjd)

    @property
    def listed_in(self) -> str:
        """Its source, for people."""
        return f"{self.table} ({self.source})" if self.table else self.source or "an earlier list"

    def replaces(self, old: "KnownObject") -> bool:
        """Whether it is a new version of an object of its star. What two tables say stands side by side."""
        if self.name != old.name or (old.source and self.table != old.table):
            return False
        alike = old.period_days == self.period_days or same_period(old.period_days, self.period_days)
        return bool(self.name) or (alike and (bool(self.table) or old.source in ("", self.source)))

    def is_signal(self, signal: Candidate) -> bool:
        """Whether it has this signal's period, or has this signal's transits among its own."""
        if same_period(signal.period_days, self.period_days) or not self.is_timed:
            return True
        if signal.period_days and self.period_days:
            short, long = sorted((signal.period_days, self.period_days))
            if not same_period(short * (times := round(long / short)), long):
                return False
            if self.kind.is_ruled_out and times == 2:
                return True
        lag = self.lag_days(signal)
        return lag is not None and lag < signal.duration_hours / HOURS_PER_DAY

    def explains(self, period_days: float | None) -> bool:
        """Whether its transits come at least as often as those of this period."""
        own = self.period_days
        return period_days is None or (
            own is not None and (own < period_days or same_period(own, period_days))
        )

    def lag_days(self, signal: Candidate) -> float | None:
        """How far apart its transits and the signal's lie; None without an epoch."""
        if self.epoch_bjd is None:
            return None
        lag = signal.epoch_bjd - self.epoch_bjd
        period = min(filter(None, (signal.period_days, self.period_days)), default=None)
        return abs(lag - period * round(lag / period) if period else lag)


def matching(signal: Candidate, objects: Sequence[KnownObject]) -> list[KnownObject]:
    """Those of its star's objects that a signal may be, the likeliest first, whatever their order.

    The closest ephemeris comes first. A binary stands last for any other signal of its star. But a confirmed
    planet goes before a listing as a binary, for the binaries' catalogues hold many hot Jupiters.
    An object of a user's own list overrules the archives' of that name.
    """
    corrected = {each.name for each in objects if each.name and each.source and not each.table}
    objects = [each for each in objects if not (each.table and each.name in corrected)]
    planets = [each for each in objects if each.kind is KnownKind.PLANET and each.is_timed]
    is_planet = any(each.is_signal(signal) and each.explains(signal.period_days) for each in planets)

    def is_binary(each: KnownObject) -> bool:
        if each.kind is not KnownKind.BINARY:
            return False
        return not each.period_days or not any(
            same_period(each.period_days * half, planet.period_days)
            for planet in planets
            for half in (1, 0.5)
        )

    def fit(each: KnownObject) -> tuple[bool, ...]:
        fits, lag = each.is_signal(signal), each.lag_days(signal)
        return (
            is_planet and each.kind is KnownKind.BINARY,
            not (fits and each.is_timed),
            not same_period(each.period_days, signal.period_days),
            lag is not None and lag > signal.duration_hours / HOURS_PER_DAY,
            not fits,
        )

    def apart_days(each: KnownObject) -> float:
        own, its = signal.period_days, each.period_days
        return abs(own - its) if own and its and same_period(own, its) else 0.0

    found = [each for each in objects if each.is_signal(signal) or is_binary(each)]
    closest = min(((fit(each), apart_days(each)) for each in found), default=((), 0.0))[1]
    slack = max(3 * (signal.period_err_days or 0.0), _PERIOD_SLACK * (signal.period_days or 0.0))

    def closeness(each: KnownObject) -> tuple[Any, ...]:
        standing = _STANDING.index(each.kind), apart_days(each), each.name is None
        return fit(each), apart_days(each) > closest + slack, standing, each.name or "", each.listed_in

    return sorted(found, key=closeness)


def identify(signal: Candidate, objects: Sequence[KnownObject]) -> KnownObject | None:
    """Which of its star's objects a signal is."""
    return next(iter(matching(signal, objects)), None)
