"""NumPy's `.npy` files. Arrays of objects are refused, because loading them would unpickle."""

import math
import warnings
from functools import cache

import numpy as np
from numpy.lib import format as npy_format

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables.source import Source, damage_reported
from trufas.pipeline.readers.tables.table import Table, array_table

_MOST_UNNAMED_COLUMNS = 10


def npy_table(source: Source) -> Table:
    """A record array, or a plain one whose shorter axis runs over the columns."""
    stream = source.rewound()
    with damage_reported(".npy file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        old = npy_format.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0)(
            stream
        )
    if dtype.hasobject:
        raise InputError("the array holds pickled Python objects, which are never loaded; save plain numbers")
    if (needed := stream.tell() + math.prod(shape) * dtype.itemsize) > source.size or min(
        shape, default=0
    ) < 0:
        raise InputError(
            f"the file is truncated: it has {source.size:,} bytes, and its header needs {needed:,}"
        )

    @cache
    def array() -> np.ndarray:
        with damage_reported(".npy file"):
            return np.asarray(np.load(source.rewound(), allow_pickle=False))

    if (names := dtype.names) and len(shape) == 1:
        return array_table("NumPy", names, shape[0], lambda column: array()[names[column]])
    if names or len(shape) != 2:
        raise InputError(f"expected columns of time and flux; got an array of shape {shape}")
    if 2 <= shape[0] <= _MOST_UNNAMED_COLUMNS < shape[1]:
        return array_table("NumPy", [""] * shape[0], shape[1], lambda column: array()[column])
    return array_table("NumPy", [""] * min(shape[1], 10_000), shape[0], lambda column: array()[:, column])
