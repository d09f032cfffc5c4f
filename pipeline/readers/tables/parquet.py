"""Parquet files."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables import limits
from trufas.pipeline.readers.tables.arrow import add_arrow
from trufas.pipeline.readers.tables.source import Source, damage_reported
from trufas.pipeline.readers.tables.table import BATCH_ROWS, Rows, Table, Wanted

_FEWEST_ROWS = 8


def parquet_table(source: Source) -> Table:
    """The table of a Parquet file. Only the wanted columns are unpacked."""
    from pyarrow import parquet, types

    open_file = partial(parquet.ParquetFile, source.rewound(), pre_buffer=False, buffer_size=limits.MIB)
    with damage_reported("Parquet file"):
        file = open_file()
        groups = [file.metadata.row_group(n) for n in range(file.num_row_groups)]
        names, metadata = file.schema_arrow.names, file.schema_arrow.metadata or {}
        length = sum(group.num_rows for group in groups)
        limits.check_size(sum(group.total_byte_size for group in groups), "its unpacked size")

    def batches(wanted: Wanted) -> Iterator[Rows]:
        chosen = [names[column] for column in wanted]
        with damage_reported("Parquet file"):
            if nested := [name for name in chosen if types.is_nested(file.schema_arrow.field(name).type)]:
                raise InputError(f"expected one value a row in {nested[0]}; got a list or a record")
            chunks = [group.column(n) for group in groups for n in range(group.num_columns)]
            chunks = [each for each in chunks if each.path_in_schema in chosen]
            limits.check_unpacked(
                sum(each.total_uncompressed_size for each in chunks), source.size, hint="save it uncompressed"
            )
            # Text stays a dictionary where Arrow can keep it so. Any other cell may be as long as its chunk.
            texts = [each for each in chunks if each.physical_type.endswith("BYTE_ARRAY")]
            plain = [c for c in texts if c.physical_type != "BYTE_ARRAY" or "DELTA" in "".join(c.encodings)]
            longest = max((each.total_uncompressed_size for each in plain), default=1)
            coded = {each.path_in_schema for each in texts} - {each.path_in_schema for each in plain}
            reader = open_file(metadata=file.metadata, read_dictionary=sorted(coded)) if coded else file
            size = min(max(limits.FREELY_UNPACKED_BYTES // longest, _FEWEST_ROWS), BATCH_ROWS)
            for batch in reader.iter_batches(size, columns=chosen, use_threads=False):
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
