"""Feather files, which are Arrow's own."""

from collections.abc import Iterator

import numpy as np
from pyarrow import ipc

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables import limits
from trufas.pipeline.readers.tables.arrow import add_arrow
from trufas.pipeline.readers.tables.source import BLOCK_BYTES, Source, damage_reported
from trufas.pipeline.readers.tables.table import BATCH_ROWS, Rows, Table, Wanted

# What a frame of LZ4 and one of Zstandard start with.
_FRAMES = (0x184D2204, 0xFD2FB528)
# No machine could grant more. A larger word is one of the table's numbers, before a chance match.
_LARGEST_BUFFER = 2**47


def feather_table(source: Source) -> Table:
    """The table. Only the wanted columns are unpacked."""
    limits.check_unpacked(_declared_bytes(source), source.size, hint="save it uncompressed")
    with damage_reported("Feather file"):
        names = tuple(ipc.open_file(source.rewound()).schema.names)
        first, length = _reader(source, [0]), 0
        for batch in map(first.get_batch, range(first.num_record_batches)):
            limits.check(length := length + batch.num_rows, limits.MAX_ROWS, "rows")

    def batches(wanted: Wanted) -> Iterator[Rows]:
        chosen = sorted(wanted)
        with damage_reported("Feather file"):
            reader = _reader(source, chosen)
            for batch in map(reader.get_batch, range(reader.num_record_batches)):
                # Arrow trusts the offsets in a file unless it is asked not to.
                batch.validate(full=True)
                for start in range(0, batch.num_rows, BATCH_ROWS):
                    rows = Rows()
                    for column, values in zip(chosen, batch.slice(start, BATCH_ROWS).columns, strict=False):
                        add_arrow(rows, column, wanted[column], values, names[column])
                    yield rows

    if length == 0:
        raise InputError("the table holds no rows of data")
    return Table(format="Feather", names=names, units=("",) * len(names), most_rows=length, batches=batches)


def _declared_bytes(source: Source) -> int:
    """What the compressed buffers unpack to. Each is a word with that size, and then a frame.

    Arrow takes that memory on trust, and has no call that gives the sizes first.
    """
    stream, total, last = source.rewound(), 0, b""
    while block := stream.read(BLOCK_BYTES):
        words = np.frombuffer(last + block[: len(block) // 8 * 8], "<u8")
        sizes = words[:-1][np.isin(words[1:].astype(np.uint32), _FRAMES)]
        total, last = total + sum(sizes[sizes < _LARGEST_BUFFER].tolist()), block[-8:]
    return total


def _reader(source: Source, columns: list[int]) -> ipc.RecordBatchFileReader:
    return ipc.open_file(
        source.rewound(), options=ipc.IpcReadOptions(included_fields=columns, use_threads=False)
    )
