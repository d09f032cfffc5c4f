"""Arrow's columns, and Parquet files."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers import limits
from trufas.pipeline.readers.source import Source, damage_reported
from trufas.pipeline.readers.table import BATCH_ROWS, Kind, Labels, Rows, Table, Wanted


def add_arrow(rows: Rows, column: int, kind: Kind, values: pa.ChunkedArray | pa.Array, name: str) -> None:
    """Convert a column into `rows`."""
    if isinstance(values, pa.ChunkedArray):
        values = values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
    if pa.types.is_nested(values.type):
        raise InputError(f"expected one value a row in {name}; got {values.type}")
    if kind is Kind.LABEL:
        coded = values if pa.types.is_dictionary(values.type) else values.dictionary_encode()
        distinct = Rows()
        distinct.add_array(0, kind, np.array([*coded.dictionary.to_pylist(), None], dtype=object), name)
        index = (
            coded.indices.cast(pa.int32()).fill_null(len(coded.dictionary))
            if coded.null_count
            else coded.indices
        )
        rows.labels[column] = Labels(distinct.labels[0].codes[index.to_numpy()], distinct.labels[0].names)
    elif pa.types.is_float64(values.type):
        rows.numbers[column] = values.to_numpy(zero_copy_only=False)
    else:
        rows.add_array(column, kind, values.to_numpy(zero_copy_only=False), name)


def parquet_table(source: Source) -> Table:
    """The table of a Parquet file. Only the wanted columns are unpacked."""
    from pyarrow import parquet

    with damage_reported("Parquet file"):
        file = parquet.ParquetFile(source.rewound(), pre_buffer=False, buffer_size=limits.MIB)
        groups = [file.metadata.row_group(n) for n in range(file.num_row_groups)]
        names, metadata = file.schema_arrow.names, file.schema_arrow.metadata or {}
        length = sum(group.num_rows for group in groups)
        limits.check_size(sum(group.total_byte_size for group in groups), "its unpacked size")

    def batches(wanted: Wanted) -> Iterator[Rows]:
        with damage_reported("Parquet file"):
            for batch in file.iter_batches(BATCH_ROWS, columns=[names[c] for c in wanted], use_threads=False):
                rows = Rows()
                for column, kind in wanted.items():
                    add_arrow(rows, column, kind, batch.column(names[column]), names[column])
                yield rows

    if length == 0:
        raise InputError("the table holds no rows of data")
    table = Table(
        format="Parquet", names=tuple(names), units=("",) * len(names), most_rows=length, batches=batches
    )
    if b"table_meta_yaml" not in metadata:
        return table
    from trufas.pipeline.readers.ecsv import parse_header, with_header

    header = parse_header(metadata[b"table_meta_yaml"].decode(errors="replace").split("\n"))
    return replace(with_header(table, header), format="Parquet")
