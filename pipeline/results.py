"""What a search returns. Its candidates and their parts are imported from here too."""

from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING, Any, Protocol, overload

import numpy as np
from numpy.typing import ArrayLike

from trufas.pipeline.arrays import Floats, as_floats
from trufas.pipeline.candidates import (
    NESTED,
    BinnedFit,
    Candidate,
    FollowUpOutcome,
    Odds,
    TransitShape,
    TransitTime,
    Variability,
    VariableKind,
    Verdict,
    VettingTest,
    provisional_note,
)
from trufas.pipeline.columns import astropy_table, columns_of
from trufas.pipeline.errors import InputError
from trufas.pipeline.lightcurve import BJD_TDB, LightCurve
from trufas.pipeline.periodogram import Periodogram
from trufas.pipeline.printing import Listing
from trufas.words import chance, count, rounded

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

__all__ = [
    "NESTED",
    "BinnedFit",
    "Candidate",
    "FollowUpOutcome",
    "Odds",
    "Products",
    "SearchResult",
    "TransitShape",
    "TransitTime",
    "Variability",
    "VariableKind",
    "Verdict",
    "VettingTest",
    "provisional_note",
]

_LISTED = ("verdict", "alarm", "period_days", "epoch_bjd", "duration_hours", "depth_ppm", "snr", "P(planet)")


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
