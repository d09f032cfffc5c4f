"""Parquet files."""

from collections.abc import Iterator
from dataclasses import replace

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables import limits
from trufas.pipeline.readers.tables.arrow import add_arrow
from trufas.pipeline.readers.tables.source import Source, damage_reported
from trufas.pipeline.readers.tables.table import BATCH_ROWS, Rows, Table, Wanted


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
    from trufas.pipeline.readers.tables.ecsv import parse_header, with_header

    header = parse_header(metadata[b"table_meta_yaml"].decode(errors="replace").split("\n"))
    return replace(with_header(table, header), format="Parquet")
