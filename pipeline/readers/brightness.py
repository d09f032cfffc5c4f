"""Magnitudes and parts per million as flux."""

import numpy as np

from trufas.pipeline.arrays import Floats, median, robust_sigma
from trufas.pipeline.errors import InputError

# One zero point for every file keeps a star's weeks on one scale.
ZERO_POINT_MAG = 25.0
_FRACTIONS = {"fraction": 1.0, "ppm": 1e-6, "ppt": 1e-3, "percent": 1e-2}
_PLACEHOLDERS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0)
_ASK_KIND = "say which with --flux-kind mag or flux (the setting read.flux_kind)"
_FAINTEST_MAG = 50.0
_STELLAR_MAGNITUDES = (3.0, 22.0)
_NORMALISED = 0.01


def point_scatter(values: Floats) -> float:
    """The noise of one sample, from the steps between neighbours."""
    return robust_sigma(np.diff(values)) / np.sqrt(2) if values.size > 2 else 0.0


def is_magnitude(value: float | None) -> bool:
    """Whether it was measured. Headers and catalogues write 99.99, 999 or -99 for one that was not."""
    return value is not None and abs(value) < _FAINTEST_MAG


def placeholder_rows(values: Floats, errors: Floats) -> np.ndarray:
    """The rows that give one run of nines, such as 99.99, for both the value and its error."""
    same = values == errors
    if same.any():
        same &= (values >= 99) & (np.log10(np.abs(values) + 1e-9) % 1 >= np.log10(9.9))
    return same


def placeholders(values: Floats, kind: str) -> np.ndarray | None:
    """The values, such as -999 or magnitude 99.99, that stand for none; None when there are none."""
    if kind == "mag":
        return np.abs(values) > _FAINTEST_MAG
    if values.size == 0 or not np.fmin.reduce(values) <= max(_PLACEHOLDERS):
        return None
    marked = np.isin(values, _PLACEHOLDERS)
    others = values[~marked & np.isfinite(values)]
    # Among fluxes that scatter down to such values, they are measurements.
    return marked if others.size and others.min() > 0.5 * values[marked].max(initial=-np.inf) else None


def guess_kind(values: Floats, column: str) -> tuple[str, str]:
    """Whether unlabelled values in time order are flux or magnitudes, and a note if it matters.

    Raises:
        InputError: Their size says one thing and their dips another.
    """
    if values.size and abs(median(values)) < 3 * robust_sigma(values) < 1 and _dips_outweigh_bumps(-values):
        raise InputError(
            f"the values of {column} lie around zero and rise at times, as differential magnitudes or flares "
            f"would; {_ASK_KIND}"
        )
    if not _like_magnitudes(values):
        return _by_their_events(values, column) if _like_differences(values) else ("flux", "")
    if _dips_outweigh_bumps(values):
        raise InputError(
            f"the values of {column}, near {median(values):.4g}, look like magnitudes but dip as a flux "
            f"would; {_ASK_KIND}"
        )
    return (
        "mag",
        f"the values of {column}, near {median(values):.4g}, are taken as magnitudes; --flux-kind overrides",
    )


def check_flux(values: Floats, column: str) -> tuple[str, str]:
    """The same for values named flux.

    Raises:
        InputError: They look like magnitudes, and their bumps could be either.
    """
    return _by_their_events(values, column) if _like_magnitudes(values) else ("flux", "")


def _by_their_events(values: Floats, column: str) -> tuple[str, str]:
    """A transit in magnitudes rises with two steep sides, and a flare has one."""
    near = f"the values of {column}, near {median(values):.4g},"
    if _dips_outweigh_bumps(-values):
        smooth = np.median(np.lib.stride_tricks.sliding_window_view(values, 3), axis=1)
        rise, fall = (steps := smooth[2:] - smooth[:-2]).max(), -steps.min()
        if rise < 1.5 * fall and fall > 6 * point_scatter(values):
            return (
                "mag",
                f"{near} rise as magnitudes do in a transit, and are taken as such; --flux-kind overrides",
            )
        if rise < 2 * fall and _like_magnitudes(values):
            raise InputError(
                f"{near} look like magnitudes, and rise at times as those or flares would; {_ASK_KIND}"
            )
    return "flux", "" if _dips_outweigh_bumps(
        values
    ) else f"{near} could be magnitudes; if so, give --flux-kind mag"


def _like_magnitudes(values: Floats) -> bool:
    usual = median(values[:: values.size // 512 + 1]) if values.size else 0.0
    return _STELLAR_MAGNITUDES[0] < usual < _STELLAR_MAGNITUDES[1] and robust_sigma(values) <= 0.1 * usual


def _like_differences(values: Floats) -> bool:
    """Whether they could be magnitudes against a comparison star. Most fluxes are normalised to 1 or 0."""
    usual = median(values[:: values.size // 512 + 1]) if values.size else 0.0
    offset = min(abs(usual), abs(usual - 1))
    return abs(usual) <= _STELLAR_MAGNITUDES[0] and offset > _NORMALISED and offset > robust_sigma(values)


def _dips_outweigh_bumps(values: Floats) -> bool:
    for width in (3, 9, 27):
        count = values.size // width
        if count < 30:
            break
        binned = np.median(values[: count * width].reshape(count, width), axis=1)
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(binned, 7, mode="reflect"), 15)
        residual = binned - np.median(windows, axis=1)
        limit = 4 * point_scatter(binned)
        if np.sum(residual < -limit) >= 3 + 3 * np.sum(residual > limit):
            return True
    return False


def as_flux(values: Floats, errors: Floats | None, kind: str) -> tuple[Floats, Floats | None]:
    """Finite values of this kind, and their errors, as a linear flux."""
    if kind in ("mag", "mmag"):
        unit = 1e-3 if kind == "mmag" else 1.0
        flux = 10 ** (-0.4 * (np.clip(values * unit, -_FAINTEST_MAG, _FAINTEST_MAG) - ZERO_POINT_MAG))
        return flux, None if errors is None else 0.4 * np.log(10) * unit * errors * flux
    if kind in _FRACTIONS and values.size:
        fraction = values * _FRACTIONS[kind]
        # Such a column holds either the flux itself, near one, or its offset from one.
        return fraction + (abs(median(fraction)) < 0.5), None if errors is None else errors * _FRACTIONS[kind]
    return values, errors
