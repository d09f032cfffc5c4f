"""Feather files, which are Arrow's own."""

from collections.abc import Iterator

from pyarrow import ipc

from trufas.pipeline.readers.tables import limits
from trufas.pipeline.readers.tables.arrow import add_arrow
from trufas.pipeline.readers.tables.source import Source, damage_reported
from trufas.pipeline.readers.tables.table import Rows, Table, Wanted


def feather_table(source: Source) -> Table:
    """The table. Only the wanted columns are unpacked."""
    with damage_reported("Feather file"):
        names = tuple(ipc.open_file(source.rewound()).schema.names)
        first, length = _reader(source, [0]), 0
        for number in range(first.num_record_batches):
            limits.check(length := length + first.get_batch(number).num_rows, limits.MAX_ROWS, "rows")

    def batches(wanted: Wanted) -> Iterator[Rows]:
        chosen = sorted(wanted)
        with damage_reported("Feather file"):
            table, rows = _reader(source, chosen).read_all(), Rows()
            # Arrow trusts the offsets in a file unless it is asked not to.
            table.validate(full=True)
            for column, values in zip(chosen, table.columns, strict=False):
                add_arrow(rows, column, wanted[column], values, names[column])
        yield rows

    return Table(format="Feather", names=names, units=("",) * len(names), most_rows=length, batches=batches)


def _reader(source: Source, columns: list[int]) -> ipc.RecordBatchFileReader:
    return ipc.open_file(
        source.rewound(), options=ipc.IpcReadOptions(included_fields=columns, use_threads=False)
    )
