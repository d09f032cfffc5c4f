"""What a search returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

from trufas.pipeline.lightcurve import BJD_TDB

_ALIASES_NAMED = 5


class Verdict(StrEnum):
    """What vetting takes a signal for."""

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
    """What makes a star's own light change."""

    ROTATION = "rotation"
    PULSATION = "pulsation"
    CONTACT_BINARY = "contact_binary"
    FLARES = "flares"


@dataclass(frozen=True)
class Variability:
    """A star's own light.

    Attributes:
        kind: Its likely cause, from the light curve alone.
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
    """One observed dip: its centre, one sigma of that, and its own depth."""

    epoch_bjd: float
    epoch_err_days: float
    depth_ppm: float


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
        """For people."""
        return "failed" if not self.passed else "not measured" if self.value is None else "passed"


@dataclass(frozen=True)
class Odds:
    """One reason behind a probability, as the docs name it, and its factor on the odds of a planet."""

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


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One transit-like signal. Every number is finite; what is unknown is None.

    Attributes:
        period_days: The period; None for a lone event.
        epoch_bjd: The centre of an observed dip, in the result's time system.
        duration_hours: First to last contact.
        depth_ppm: The depth at the centre of the dip.
        coincidence_pct: The share of TRUFAS's 50 trials that vote for this period; None for a lone event.
        a_over_sigma: The recovered signal's amplitude over the selected scale's sigma; None for a lone event.
        snr: The folded signal over the noise at this duration.
        alarm: Whether it passes the preset's thresholds.
        verdict: What vetting takes it for; None where vetting is off.
        score: From 0 to 1; scarce windows go to the highest.
        period_err_days: One-sigma error of the period.
        epoch_err_days: One-sigma error of the epoch, which is chosen to be nearly independent of the period.
        duration_err_hours: One-sigma error of the duration.
        depth_err_ppm: One-sigma error of the depth.
        transits_observed: Predicted transits that hold data.
        transits_in_gaps: Predicted transits within the baseline that fall in gaps.
        tests: Each vetting test's figure and result.
        transit_times: Each observed dip.
        aliases_days: Other periods that the data allow, likeliest first.
        radius_ratio: The body's radius over the star's, from a limb-darkened fit.
        radius_rearth: Its radius in the Earth's, where the star's is known.
        impact: Its least distance from the star's centre, in stellar radii.
        density_sun: The star's density, in the Sun's, that the dips imply for a circular orbit.
        radius_ratio_err: One-sigma error of the radius ratio; and likewise the next three.
        planet_probability: From 0 to 1; None where vetting is off.
        odds: The factors whose product is the odds on a planet.
        fast_samples: Samples in the dips that the search binned, and the fit did not.
        binned: What the fit gives with those binned too; None if there are none.
        period_provisional: True while the period rests on two transits, or on some that may be two bodies'.
        period_certainty: For a few strong transits: the chance that they are one body's, at this period.
        previous_verdict: In a weekly run: its last verdict as an alarm, which stands unless clearly wrong.
        secondary_phase: If the `secondary` test fails: that event's orbital phase, counted from a transit.
        tentative: Whether noise or variability may well have raised it, so that it asks for no window yet.
        source_offset_arcsec: With pixels: how far from the target the light is lost.
        source_offset_err_arcsec: One sigma of that.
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
            "transit_times": [dict(vars(dip)) for dip in self.transit_times],
            "aliases_days": list(self.aliases_days),
            "odds": [dict(vars(each)) for each in self.odds],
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
        known["transit_times"] = tuple(TransitTime(**dip) for dip in fields.get("transit_times", ()))
        known["aliases_days"] = tuple(fields.get("aliases_days", ()))
        known["odds"] = tuple(Odds(**each) for each in fields.get("odds", ()))
        if binned := fields.get("binned"):
            own = {
                "verdict": binned["verdict"] and Verdict(binned["verdict"]),
                "reasons": tuple(binned["reasons"]),
            }
            known["binned"] = BinnedFit(**binned | own)
        return cls(**known)


def provisional_note(candidate: Candidate) -> str:
    """For people: why its period is provisional, and what else it may be. Empty if it is not."""
    if not candidate.period_provisional:
        return ""
    why = "two transits" if candidate.transits_observed <= 2 else "a few transits that may be two bodies'"
    aliases = ", ".join(f"{each:.4f}" for each in candidate.aliases_days[:_ALIASES_NAMED])
    return f"The period is provisional: it rests on {why}." + (
        f" It could also be {aliases} d." if aliases else ""
    )


@dataclass(frozen=True, kw_only=True)
class SearchResult:
    """The outcome of one star's search.

    Attributes:
        candidates: Best first; empty is a normal answer.
        star_id: The star's name, where the input has one.
        time_system: What `epoch_bjd` counts in: "BJD_TDB", or "input" for the input's own days.
        searched: False when the curve could not be searched at all; `notes` says why.
        period_min_days: The shortest period really searched; None when none was.
        period_max_days: The longest period really searched; None when none was.
        notes: Why the result is empty or the range narrower than asked, and what was left out.
        variability: What the star's own light does; None where it has neither a period nor many flares.
    """

    candidates: tuple[Candidate, ...] = ()
    star_id: str = ""
    time_system: str = BJD_TDB
    searched: bool = True
    period_min_days: float | None = None
    period_max_days: float | None = None
    notes: tuple[str, ...] = ()
    variability: Variability | None = None

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON values."""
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
