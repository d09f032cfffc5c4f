"""Array types, the compiler setting and the robust statistics that all of the science shares."""

from collections.abc import Callable
from functools import partial
from typing import ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from trufas.pipeline.kernel_cache import with_cache

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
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


def median(values: Floats) -> float:
    """The median of finite values, without the overhead of `np.median`, which dominates on short arrays."""
    half = values.size // 2
    ordered = np.partition(values, half)
    return float(ordered[half] if values.size % 2 else 0.5 * (ordered[half] + ordered[:half].max()))


def robust_sigma(values: Floats) -> float:
    """The standard deviation of the Gaussian core, from the median absolute deviation."""
    return MAD_TO_SIGMA * median(np.abs(values - median(values)))


@kernel
def held(values: Floats, known: Bools) -> Floats:
    """The values of the `known` samples, at every sample: each holds until the next."""
    spread, count = np.empty(known.size), 0
    for i in range(known.size):
        count += known[i]
        spread[i] = values[max(count - 1, 0)]
    return spread
