"""Arrow's columns as ours."""

import numpy as np
import pyarrow as pa

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables import limits
from trufas.pipeline.readers.tables.table import Kind, Labels, Rows


def add_arrow(rows: Rows, column: int, kind: Kind, values: pa.ChunkedArray | pa.Array, name: str) -> None:
    """Convert a column into `rows`."""
    if isinstance(values, pa.ChunkedArray):
        values = values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
    if pa.types.is_nested(values.type.value_type if pa.types.is_dictionary(values.type) else values.type):
        raise InputError(f"expected one value a row in {name}; got {values.type}")
    if kind is Kind.LABEL or not pa.types.is_primitive(values.type):
        values = coded = _with_short_cells(values, name)
    if kind is Kind.LABEL:
        distinct = Rows()
        distinct.add_array(0, kind, np.array([*coded.dictionary.to_pylist(), None], dtype=object), name)
        index = (
            coded.indices.cast(pa.int32()).fill_null(len(coded.dictionary))
            if coded.null_count
            else coded.indices
        )
        rows.labels[column] = Labels(distinct.labels[0].codes[index.to_numpy()], distinct.labels[0].names)
    elif pa.types.is_float64(values.type) and len(values) and not values.null_count:
        # Arrow's own conversion imports pandas where that is installed, which takes a third of a second.
        rows.numbers[column] = np.frombuffer(values.buffers()[1], np.float64, len(values), 8 * values.offset)
    elif pa.types.is_float64(values.type):
        rows.numbers[column] = values.to_numpy(zero_copy_only=False)
    else:
        plain = values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
        rows.add_array(column, kind, plain.to_numpy(zero_copy_only=False), name)


def _with_short_cells(values: pa.Array, name: str) -> pa.DictionaryArray:
    """The column as its distinct values. One long text, written out for every row, would fill the memory."""
    coded = values if pa.types.is_dictionary(values.type) else values.dictionary_encode()
    if coded.dictionary.nbytes > limits.MAX_CELL_LENGTH:
        texts = (each for each in coded.dictionary.to_pylist() if isinstance(each, str | bytes))
        limits.check(
            max(map(len, texts), default=0), limits.MAX_CELL_LENGTH, f"characters in a cell of {name}"
        )
    return coded
