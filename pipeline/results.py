"""What a search returns. Users' pickles name this module, so its public classes stay in it."""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any, Protocol, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from trufas.pipeline.arrays import HOURS_PER_DAY, PPM, Bools, Floats, as_floats
from trufas.pipeline.columns import astropy_table, columns_of
from trufas.pipeline.ephemeris import FARTHEST_DAYS, Ephemeris
from trufas.pipeline.errors import InputError
from trufas.pipeline.lightcurve import BJD_TDB, LightCurve
from trufas.pipeline.periodogram import Periodogram
from trufas.pipeline.printing import Listing
from trufas.pipeline.transit import Transit, exposures_at
from trufas.words import chance, count, rounded, with_error

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

# The fields of a candidate that no single cell of a table can hold.
NESTED = ("tests", "transit_times", "aliases_days", "odds", "binned", "shape")
_ALIASES_NAMED = 5
_LISTED = ("verdict", "alarm", "period_days", "epoch_bjd", "duration_hours", "depth_ppm", "snr", "P(planet)")


class Verdict(StrEnum):
    """One of `planet`, `binary`, `single_event` and `artefact`. Each equals its string."""

    PLANET = "planet"
    BINARY = "binary"
    SINGLE_EVENT = "single_event"
    ARTEFACT = "artefact"


class FollowUpOutcome(StrEnum):
    """What an observer on the ground found."""

    CONFIRMED = "confirmed"
    BINARY = "binary"
    NOTHING_SEEN = "nothing_seen"
    CLOUDED_OUT = "clouded_out"


class VariableKind(StrEnum):
    """The likely cause of a star's variability."""

    ROTATION = "rotation"
    PULSATION = "pulsation"
    CONTACT_BINARY = "contact_binary"
    FLARES = "flares"


@dataclass(frozen=True)
class Variability:
    """A star's variability.

    Attributes:
        kind: Its likely cause, from the light curve alone: rotation, pulsation, contact_binary or flares.
        period_days: Its strongest period, or a contact binary's orbit; None for flares on a star with none.
        amplitude_ppm: That of the strongest sine, or else a usual flare's height.
    """

    kind: VariableKind
    period_days: float | None
    amplitude_ppm: float

    def __str__(self) -> str:
        period = f" at {self.period_days:.4g} d" if self.period_days else ""
        return f"{self.kind.replace('_', ' ')}{period}, of {self.amplitude_ppm:,.0f} ppm"

    def to_dict(self) -> dict[str, Any]:
        """As plain JSON values."""
        return vars(self) | {"kind": self.kind.value}


@dataclass(frozen=True)
class TransitTime:
    """One observed transit: its `epoch_bjd`, the one-sigma `epoch_err_days`, and its own `depth_ppm`."""

    epoch_bjd: float
    epoch_err_days: float
    depth_ppm: float


@dataclass(frozen=True)
class TransitShape:
    """The best-fitting shape, which `Candidate.model` draws. A candidate's own radius ratio is a median.

    Attributes:
        radius_ratio: The radius ratio that gives the shape. The depth is fitted apart from it.
        impact: The impact parameter.
        limb_darkening: The quadratic limb darkening, as a multiple of the Sun's.
        exposure_days: The length of the bins that were searched.
    """

    radius_ratio: float
    impact: float
    limb_darkening: float
    exposure_days: float


@dataclass(frozen=True)
class VettingTest:
    """One vetting test's outcome.

    Attributes:
        name: The test, as the docs name it.
        value: The figure that it measured; None where the data allow none, which passes.
        limit: The figure at which it fails.
        passed: False when the test speaks against a planet.
        weight: How strongly it does: 0 if it passed, and 1 or more for evidence that is clear by itself.
    """

    name: str
    value: float | None
    limit: float
    passed: bool
    weight: float | None = None

    @property
    def result(self) -> str:
        """The outcome as a word: "passed", "failed" or "not measured"."""
        return "failed" if not self.passed else "not measured" if self.value is None else "passed"


@dataclass(frozen=True)
class Odds:
    """The `name` of one reason behind a probability, and its `factor` on the odds of a planet."""

    name: str
    factor: float


@dataclass(frozen=True)
class BinnedFit:
    """What a candidate would be if its fast samples were binned. `Candidate` explains the attributes."""

    verdict: Verdict | None
    reasons: tuple[str, ...]
    planet_probability: float | None
    radius_ratio: float | None
    radius_ratio_err: float | None
    impact: float | None
    impact_err: float | None
    epoch_err_days: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class Candidate:
    """One transit-like signal. Every number is finite; what is unknown is None.

    Attributes:
        period_days: The period; None for a single event.
        epoch_bjd: The mid-time of an observed transit, in the result's time system. It is chosen so that its
            error is nearly independent of the period's.
        duration_hours: The time from first to last contact.
        depth_ppm: The depth at mid-transit.
        coincidence_pct: The share of the wavelet search's 50 trials that vote for this period; None for a
            single event.
        a_over_sigma: The amplitude of the wavelet search's recovered signal over the standard deviation of
            its selected scale; None for a single event.
        snr: The signal-to-noise ratio of all transits together.
        alarm: Whether it passes the preset's thresholds.
        verdict: What vetting takes it for; None where vetting is off.
        score: A number from 0 to 1 that orders lists, by verdict and then by probability.
        period_err_days: The one-sigma error of the period.
        epoch_err_days: The one-sigma error of the epoch.
        duration_err_hours: The one-sigma error of the duration.
        depth_err_ppm: The one-sigma error of the depth.
        transits_observed: The number of predicted transits that hold data.
        transits_in_gaps: The number of predicted transits within the baseline that fall in gaps.
        tests: Each vetting test's figure and result.
        transit_times: The time and depth of each observed transit.
        aliases_days: Other periods that the data allow, likeliest first.
        radius_ratio: The body's radius over the star's, from a limb-darkened fit.
        radius_rearth: The body's radius in Earth radii, where the star's radius is known.
        impact: The impact parameter.
        density_sun: The stellar density that the transits imply for a circular orbit, in solar units.
        radius_ratio_err: The one-sigma error of the radius ratio.
        radius_err_rearth: The one-sigma error of the radius.
        impact_err: The one-sigma error of the impact parameter.
        density_err_sun: The one-sigma error of the density.
        planet_probability: The probability that it is a planet; None where vetting is off.
        odds: The factors whose product is the odds on a planet.
        fast_samples: The number of fast-cadence samples in transit, which the fit took unbinned.
        binned: The verdict, reasons, probability, radius ratio, impact and epoch error that the fit gives
            with those samples binned too; None if there are none.
        period_provisional: True while the period rests on two transits, or on some that may be two bodies'.
        period_certainty: For a few strong transits, the chance that they are one body's, at this period.
        previous_verdict: In a weekly run, its last verdict as an alarm, which stands unless clearly wrong.
        secondary_phase: If the `secondary` test fails, the orbital phase of that eclipse, from a transit.
        tentative: Whether noise or variability may well have raised it, so that it asks for no window yet.
        source_offset_arcsec: With pixels, the distance of the transit's source from the target.
        source_offset_err_arcsec: The one-sigma error of that distance.
        a_over_rstar: The semi-major axis over the star's radius, from the fit of a circular orbit.
        a_over_rstar_err: The one-sigma error of that ratio.
        equilibrium_temperature_k: The equilibrium temperature for zero albedo and full heat redistribution.
            It needs the star's temperature. The orbit follows from the star's density if that is known, and
            otherwise from the fit.
        insolation_earth: The flux that the body receives on that orbit, over the Earth's.
        secondary_depth_ppm: The depth at `secondary_phase`, or else at half phase.
        secondary_depth_err_ppm: The one-sigma error of that depth.
        reduced_chi2: The fit's χ² per degree of freedom, over the samples in and beside the transits.
        shape: The parameters of `model`; None where no limb-darkened fit was made.
    """

    period_days: float | None
    epoch_bjd: float
    duration_hours: float
    depth_ppm: float
    coincidence_pct: float | None
    a_over_sigma: float | None
    snr: float
    alarm: bool
    verdict: Verdict | None = None
    score: float = 0.0
    period_err_days: float | None = None
    epoch_err_days: float | None = None
    duration_err_hours: float | None = None
    depth_err_ppm: float | None = None
    transits_observed: int = 0
    transits_in_gaps: int = 0
    tests: tuple[VettingTest, ...] = ()
    transit_times: tuple[TransitTime, ...] = ()
    aliases_days: tuple[float, ...] = ()
    radius_ratio: float | None = None
    radius_rearth: float | None = None
    impact: float | None = None
    density_sun: float | None = None
    radius_ratio_err: float | None = None
    radius_err_rearth: float | None = None
    impact_err: float | None = None
    density_err_sun: float | None = None
    planet_probability: float | None = None
    odds: tuple[Odds, ...] = ()
    fast_samples: int = 0
    binned: BinnedFit | None = None
    period_provisional: bool = False
    period_certainty: float | None = None
    previous_verdict: Verdict | None = None
    secondary_phase: float | None = None
    tentative: bool = False
    source_offset_arcsec: float | None = None
    source_offset_err_arcsec: float | None = None
    a_over_rstar: float | None = None
    a_over_rstar_err: float | None = None
    equilibrium_temperature_k: float | None = None
    insolation_earth: float | None = None
    secondary_depth_ppm: float | None = None
    secondary_depth_err_ppm: float | None = None
    reduced_chi2: float | None = None
    shape: TransitShape | None = None

    def __repr__(self) -> str:
        period = with_error(self.period_days, self.period_err_days, 5, "d")
        parts = (
            f"{self.verdict or 'not vetted'}{'' if self.alarm else ', no alarm'}",
            f"{'provisional ' * self.period_provisional}period {period}" if self.period_days else "no period",
            f"epoch {rounded(self.epoch_bjd, self.epoch_err_days, 4)}",
            f"{self.duration_hours:.2f} h, {self.depth_ppm:,.0f} ppm, S/N {self.snr:.1f}",
            *(f"fails {name}" for name in self.reasons),
        )
        return f"<Candidate: {', '.join(parts)}>"

    def model(self, time: ArrayLike, exposure_days: float | None = None) -> Floats:
        """The fitted transit model: relative flux, which is 1 outside the transits.

        Where the transit times clearly vary, each transit lies at its measured time.

        Args:
            time: Days in the result's time system, or an astropy `Time`.
            exposure_days: The exposure over which the model is averaged. By default it is the spacing of
                `time`, but no longer than the bins that were searched.
        """
        days, transit = self._days(time), Transit(Ephemeris.of(self))
        if own := self.shape:
            transit = Transit(transit.ephemeris, 0.0, own.radius_ratio, own.impact, own.limb_darkening)
        known, flux = np.isfinite(days), np.full(days.shape, np.nan)
        if exposure_days is None:
            exposures = exposures_at(days[known], own.exposure_days if own else 0.0)
        else:
            exposures = np.full(known.sum(), _positive("exposure_days", exposure_days, "d", or_zero=True))
        flux[known] = 1 - self.depth_ppm * PPM * transit.shape(days[known], exposures)
        return flux

    def in_transit(self, time: ArrayLike, durations: float = 1.0) -> Bools:
        """A mask that is true at the times in transit.

        Args:
            time: Days in the result's time system, or an astropy `Time`.
            durations: The width of the mask, in transit durations. Use 1.5 to remove a planet whole.
        """
        days, width = self._days(time), _positive("durations", durations, "")
        known, inside = np.isfinite(days), np.zeros(days.shape, np.bool_)
        inside[known] = Ephemeris.of(self).covers(days[known], width)
        return inside

    def hours_from_transit(self, time: ArrayLike) -> Floats:
        """The hours from the nearest mid-transit, which fold a light curve.

        Args:
            time: Days in the result's time system, or an astropy `Time`.
        """
        days = self._days(time)
        known, hours = np.isfinite(days), np.full(days.shape, np.nan)
        hours[known] = HOURS_PER_DAY * Ephemeris.of(self).offset(days[known])
        return hours

    def _days(self, time: ArrayLike) -> Floats:
        days = as_floats("time", time, "d")
        # Julian dates and the truncated ones of the missions lie further apart than any two observations.
        if (known := days[np.isfinite(days)]).size and np.abs(
            known - self.epoch_bjd
        ).min() > 5 * FARTHEST_DAYS:
            raise InputError(
                f"time: expected days in the result's time system, in which the epoch is "
                f"{self.epoch_bjd:.1f}; got {known[0]:g}"
            )
        return days

    @property
    def reasons(self) -> tuple[str, ...]:
        """The failed tests. They lower the probability, and decide the verdict if they weigh enough."""
        return tuple(test.name for test in self.tests if not test.passed)

    def to_dict(self) -> dict[str, Any]:
        """The candidate as plain JSON values."""
        binned = self.binned
        return vars(self) | {
            "verdict": self.verdict and self.verdict.value,
            "previous_verdict": self.previous_verdict and self.previous_verdict.value,
            "tests": [dict(vars(test)) for test in self.tests],
            "transit_times": [dict(vars(each)) for each in self.transit_times],
            "aliases_days": list(self.aliases_days),
            "odds": [dict(vars(each)) for each in self.odds],
            "shape": self.shape and dict(vars(self.shape)),
            "binned": binned
            and vars(binned)
            | {"verdict": binned.verdict and binned.verdict.value, "reasons": list(binned.reasons)},
            "reasons": list(self.reasons),
        }

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`; other keys are ignored."""
        known = {name: value for name, value in fields.items() if name in cls.__dataclass_fields__}
        for name in ("verdict", "previous_verdict"):
            known[name] = Verdict(fields[name]) if fields.get(name) else None
        # Releases up to ff4546e did not store it.
        known.setdefault(
            "period_provisional", bool(known["period_days"] and known.get("transits_observed") == 2)
        )
        known["tests"] = tuple(VettingTest(**test) for test in fields.get("tests", ()))
        known["transit_times"] = tuple(TransitTime(**each) for each in fields.get("transit_times", ()))
        known["aliases_days"] = tuple(fields.get("aliases_days", ()))
        known["odds"] = tuple(Odds(**each) for each in fields.get("odds", ()))
        known["shape"] = TransitShape(**fields["shape"]) if fields.get("shape") else None
        if binned := fields.get("binned"):
            own = {
                "verdict": binned["verdict"] and Verdict(binned["verdict"]),
                "reasons": tuple(binned["reasons"]),
            }
            known["binned"] = BinnedFit(**binned | own)
        return cls(**known)


def _positive(name: str, value: ArrayLike, unit: str, or_zero: bool = False) -> float:
    number = as_floats(name, value, unit)
    if number.ndim or not np.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name}: expected one positive number; got {value!r}")
    return float(number)


def shape_of(transit: Transit, exposure_days: float) -> TransitShape:
    """That of a transit that was fitted to bins of this length."""
    return TransitShape(*map(float, (transit.ratio, transit.impact, transit.darkening, exposure_days)))


def provisional_note(candidate: Candidate) -> str:
    """For people: why its period is provisional, and what else it may be. Empty if it is not."""
    if not candidate.period_provisional:
        return ""
    why = "two transits" if candidate.transits_observed <= 2 else "a few transits that may be two bodies'"
    aliases = ", ".join(f"{each:.4f}" for each in candidate.aliases_days[:_ALIASES_NAMED])
    return f"The period is provisional: it rests on {why}." + (
        f" It could also be {aliases} d." if aliases else ""
    )


class Products(Protocol):
    """The arrays and plots behind a result. A candidate is given by its place among the result's."""

    def periodogram(self, result: "SearchResult", place: int | None) -> Periodogram: ...
    def flattened(self, result: "SearchResult") -> LightCurve: ...
    def noise_ppm(self, result: "SearchResult", durations_hours: Floats) -> Floats: ...
    def plot(self, result: "SearchResult", place: int) -> "Figure": ...


@dataclass(frozen=True, kw_only=True, repr=False)
class SearchResult:
    """The outcome of one star's search.

    Attributes:
        candidates: Best first; empty is a normal answer.
        star_id: The star's name, where the input has one.
        time_system: What `epoch_bjd` counts in: "BJD_TDB", or "input" for the input's own days.
        searched: False when the curve could not be searched at all; `notes` says why.
        period_min_days: The shortest period really searched; None when none was.
        period_max_days: The longest period really searched; None when none was.
        notes: Why the result is empty or the range narrower than asked, and what was dropped or assumed. They
            are for people, and their wording may change.
        variability: The star's variability; None where it has neither a period nor many flares.
    """

    candidates: tuple[Candidate, ...] = ()
    star_id: str = ""
    time_system: str = BJD_TDB
    searched: bool = True
    period_min_days: float | None = None
    period_max_days: float | None = None
    notes: tuple[str, ...] = ()
    variability: Variability | None = None
    # It is no field, so that comparisons and `dataclasses.asdict` see the figures alone.
    _products: InitVar[Products | None] = None

    def __post_init__(self, _products: Products | None) -> None:
        object.__setattr__(self, "_products", _products)

    def __repr__(self) -> str:
        return self._listing().text()

    def _repr_html_(self) -> str:
        return self._listing().html()

    def periodogram(self, candidate: Candidate | int | None = None) -> Periodogram:
        """The S/N of the best fold at each period, from the search's own noise model and fast fold.

        Args:
            candidate: One of `candidates`, or its index, to see it with the star's other signals removed.
                By default every periodic alarm shows its peak.
        """
        return self._behind().periodogram(self, None if candidate is None else self._place(candidate))

    def flattened(self) -> LightCurve:
        """Relative flux about 1, without the stellar variability and the systematics, but with the transits.

        Flagged, masked and outlying samples are left out. `flux_err` is the measured white noise.
        """
        return self._behind().flattened(self)

    @overload
    def noise_ppm(self, duration_hours: float) -> float: ...
    @overload
    def noise_ppm(self, duration_hours: ArrayLike) -> Floats | float: ...
    def noise_ppm(self, duration_hours: ArrayLike) -> Floats | float:
        """The one-sigma error of the depth of one box-shaped transit, like Kepler's CDPP.

        Args:
            duration_hours: One duration, or an array of them.
        """
        hours = as_floats("duration_hours", duration_hours, "h")
        if not np.all(np.isfinite(hours) & (hours > 0)):
            raise InputError(f"duration_hours: expected positive numbers; got {duration_hours!r}")
        noise = self._behind().noise_ppm(self, hours.ravel()).reshape(hours.shape)
        return noise if noise.ndim else float(noise)

    def plot(self, candidate: Candidate | int | None = None) -> "Figure":
        """The vetting sheet as a matplotlib figure, or for the `paper` preset the paper's panels.

        Args:
            candidate: One of `candidates`, or its index. By default it is the first, if there is any.
        """
        return self._behind().plot(self, 0 if candidate is None else self._place(candidate))

    def to_table(self) -> "Table":
        """The candidates as an astropy table with units, one a row. What is unknown is masked."""
        columns = {"star_id": str} | columns_of(Candidate, without=NESTED) | {"reasons": str}
        table = astropy_table(
            columns, [{"star_id": self.star_id} | each.to_dict() for each in self.candidates]
        )
        table.meta.update(star_id=self.star_id, time_system=self.time_system, notes=list(self.notes))
        return table

    def _behind(self) -> Products:
        if (products := vars(self).get("_products")) is None:
            raise InputError("this result holds no light curve; get one from trufas.search or trufas.fit")
        return products

    def _place(self, candidate: Candidate | int) -> int:
        total = len(self.candidates)
        if isinstance(candidate, int | np.integer) and -total <= candidate < total:
            return int(candidate) % total
        if isinstance(candidate, Candidate) and candidate in self.candidates:
            return self.candidates.index(candidate)
        raise InputError(
            f"candidate: expected one of the result's {count(total, 'candidate')}, or its index; "
            f"got {candidate!r}"
        )

    def _listing(self) -> Listing:
        rows = [
            (
                str(each.verdict or "-"),
                "yes" if each.alarm else "no",
                rounded(each.period_days, each.period_err_days, 5) + "?" * each.period_provisional,
                rounded(each.epoch_bjd, each.epoch_err_days, 4),
                f"{each.duration_hours:.2f}",
                f"{each.depth_ppm:.0f}",
                f"{each.snr:.1f}",
                chance(each.planet_probability),
            )
            for each in self.candidates
        ]
        title = count(len(rows), "candidate") if self.searched else "not searched"
        if self.period_min_days and self.period_max_days:
            title += f"; searched from {self.period_min_days:.3g} to {self.period_max_days:.4g} d"
        notes = [
            *(
                f"candidate {n} fails {', '.join(c.reasons)}"
                for n, c in enumerate(self.candidates)
                if c.reasons
            ),
            *["? marks a provisional period"] * any(each.period_provisional for each in self.candidates),
            *([f"stellar variability: {self.variability}"] if self.variability else []),
            *self.notes,
        ]
        return Listing(f"{self.star_id or 'SearchResult'}: {title}", _LISTED, rows, notes)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON values: one row of `trufas search --json`."""
        return {
            "star_id": self.star_id,
            "candidates": [candidate.to_dict() for candidate in self.candidates],
            "time_system": self.time_system,
            "searched": self.searched,
            "period_min_days": self.period_min_days,
            "period_max_days": self.period_max_days,
            "notes": list(self.notes),
            "variability": self.variability and self.variability.to_dict(),
        }
