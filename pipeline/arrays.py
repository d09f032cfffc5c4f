"""Array types, the compiler setting and the robust statistics that all of the science shares."""

import reprlib
from collections.abc import Callable
from functools import partial
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from trufas.pipeline.errors import InputError
from trufas.pipeline.kernel_cache import with_cache

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Rows = NDArray[np.int32]
Bools = NDArray[np.bool_]

SECONDS_PER_DAY = 86400.0
HOURS_PER_DAY = 24.0
PPM = 1e-6
MAD_TO_SIGMA = 1.4826

P = ParamSpec("P")
R = TypeVar("R")


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a hot loop, cached on disk. Kernels take finite, contiguous arrays and check no bounds.

    One that another calls is inlined. Linked, it rounds differently when fresh than when read from the cache.
    """
    compiler = partial(
        numba.njit, fastmath=True, nogil=True, error_model="numpy", inline="always", no_cfunc_wrapper=True
    )
    return cast(Callable[P, R], with_cache(compiler, function))


def as_floats(name: str, values: ArrayLike, unit: str) -> Floats:
    """A user's argument in this unit, from numbers or a `Quantity`; from a `Time`, Julian dates in TDB.

    Masked values become NaN.
    """
    given: Any = values
    try:
        if hasattr(given, "jd1"):
            given = getattr(given, "tdb", given).jd if unit == "d" else given.to_value(unit)
        elif getattr(given, "unit", None) is not None:
            given = getattr(given, "quantity", given).to_value(unit)
        numbers = np.asarray(getattr(given, "unmasked", given))
        if numbers.dtype.kind not in "iuf":
            raise TypeError
    except (TypeError, ValueError):
        kind = f"numbers, or a quantity in {unit}" if unit else "a number"
        raise InputError(f"{name}: expected {kind}; got {reprlib.repr(values)}") from None
    mask = getattr(given, "mask", False)
    return np.where(False if callable(mask) else mask, np.nan, numbers.astype(np.float64))


def median(values: Floats | Singles) -> float:
    """The median of finite values, without the overhead of `np.median`, which dominates on short arrays."""
    half = values.size // 2
    ordered = np.partition(values, half)
    return float(ordered[half] if values.size % 2 else 0.5 * (ordered[half] + ordered[:half].max()))


def quantile(values: Floats, share: float) -> float:
    """As `np.quantile`, likewise."""
    below, part = divmod(share * (values.size - 1), 1)
    ordered = np.partition(values, at := int(below))
    return float(ordered[at] + (part and part * (ordered[at + 1 :].min() - ordered[at])))


def run_starts(values: Floats | Ints) -> Ints:
    """Where each run of equal values begins."""
    is_new = np.ones(values.size, np.bool_)
    is_new[1:] = values[1:] != values[:-1]
    return np.flatnonzero(is_new)


def summits(values: Floats | Singles, least: float) -> Ints:
    """The local maxima over this height, the highest first."""
    at = np.flatnonzero(values[1:-1] > least) + 1
    heights = values[at]
    at = at[(heights > values[at - 1]) & (heights >= values[at + 1])]
    return at[np.argsort(-values[at])]


def robust_sigma(values: Floats) -> float:
    """The standard deviation of the Gaussian core, from the median absolute deviation."""
    return MAD_TO_SIGMA * median(np.abs(values - median(values)))


@kernel
def running_sums(values: Floats) -> Floats:
    """The sum of the values before each, and then that of all. It takes a third of `np.cumsum`'s time."""
    sums, total = np.empty(values.size + 1), 0.0
    for i in range(values.size):
        sums[i], total = total, total + values[i]
    sums[-1] = total
    return sums


@kernel
def first_rows(time: Floats, start: float, cells_a_day: float, count: int) -> Rows:
    """For so many even cells from `start` on, the first row of sorted times in or after each."""
    first, latest = np.zeros(count, np.int32), np.int32(0)
    for i in range(time.size):
        first[np.uint64(min(max((time[i] - start) * cells_a_day + 1, 1.0), count - 1.0))] = i + 1
    for cell in range(count):
        first[cell] = latest = max(first[cell], latest)
    return first


@kernel
def held(values: Floats, known: Bools) -> Floats:
    """The values of the `known` samples, at every sample: each holds until the next."""
    spread, count = np.empty(known.size), 0
    for i in range(known.size):
        count += known[i]
        spread[i] = values[max(count - 1, 0)]
    return spread


@kernel
def cos_sin(turns: float) -> tuple[float, float]:
    """Half-angle polynomials vectorise, where the library's sine does not; they are good to 1e-7."""
    x = np.pi * (turns - np.floor(turns + 0.5))
    q = x * x
    s = x * (1 - q / 6 * (1 - q / 20 * (1 - q / 42 * (1 - q / 72 * (1 - q / 110)))))
    c = 1 - q / 2 * (1 - q / 12 * (1 - q / 30 * (1 - q / 56 * (1 - q / 90 * (1 - q / 132)))))
    return 1 - 2 * s * s, 2 * s * c


@kernel
def waves_of(turns: Floats) -> Floats:
    """A row of cosines and one of sines, whose squares add up to 1 to the last digit."""
    waves = np.empty((2, turns.size))
    for i in range(turns.size):
        cos, sin = cos_sin(turns[i])
        scale = 1.5 - 0.5 * (cos * cos + sin * sin)
        waves[0, i], waves[1, i] = scale * cos, scale * sin
    return waves
