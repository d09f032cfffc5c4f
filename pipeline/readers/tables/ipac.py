"""IPAC tables, as the NASA Exoplanet Archive and IRSA export them."""

import re
from collections.abc import Iterator
from itertools import pairwise

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables.delimited import Blocks, add_lines
from trufas.pipeline.readers.tables.layout import SPACES, Layout
from trufas.pipeline.readers.tables.table import Rows, Table, Wanted

_KEYWORD = re.compile(r"\\(\w[\w-]*)\s*=\s*(.*)")
_TYPES = re.compile(r"\|[ -]*(double|float|real|int|long|char|date)\b")


def is_ipac(text: str) -> bool:
    """Whether the text starts with keywords and a header between bars, above rows that have no bars."""
    if not text[:100].lstrip().startswith(("\\", "|")):
        return False
    lines = [line for line in text[:200_000].split("\n") if line.strip() and not line.startswith("\\")][:6]
    if not lines or not lines[0].startswith("|"):
        return False
    return "|" not in lines[-1] or text.startswith("\\") or any(_TYPES.match(line) for line in lines[1:2])


def ipac_table(blocks: Blocks, lines: int) -> Table:
    """The table, read a block at a time: a CoRoT export runs to 100 MB."""
    head = next(blocks()).split("\n")
    start = next((n for n, line in enumerate(head) if line.strip() and line[0] not in "\\|"), len(head))
    if start == len(head):
        raise InputError("the table holds no rows of data, or the file is truncated")
    barred = [line.rstrip() for line in head[:start] if line.startswith("|")]
    spans = list(pairwise(found.start() for found in re.finditer(r"\|", barred[0])))
    names, _, units, nulls = (
        tuple(line[left + 1 : right].strip(" -" if n < 2 else " ") for left, right in spans)
        for n, line in enumerate([*barred, "", "", ""][:4])
    )
    layout = Layout(delimiter=SPACES, names=names, units=units, first_row=start, decimals=(".",) * len(names))

    def batches(wanted: Wanted) -> Iterator[Rows]:
        first_line = 1
        for block in blocks():
            numbered = [(n, line) for n, line in enumerate(block.split("\n"), first_line) if n > start]
            numbered = [(n, line) for n, line in numbered if line.strip()]
            if (
                not block.endswith("\n")
                and len(numbered) > 1
                and len(numbered[-1][1]) < len(numbered[-2][1].rstrip())
            ):
                raise InputError(
                    f"the file is truncated: line {numbered[-1][0]} stops short with no line end"
                )
            # Values may spill past their bars, so the spaces decide wherever they give one cell a column.
            records = [
                words if len(words := line.split()) == len(spans) else [line[a:b].strip() for a, b in spans]
                for _, line in numbered
            ]
            rows = Rows()
            for column, kind in wanted.items():
                values = ["" if record[column] == nulls[column] else record[column] for record in records]
                add_lines(rows, column, kind, values, [n for n, _ in numbered], layout)
            yield rows
            first_line += block.count("\n")

    found = filter(None, map(_KEYWORD.match, head[:start]))
    return Table(
        format="IPAC",
        names=names,
        units=units,
        most_rows=max(lines - start, 0),
        batches=batches,
        keywords={each[1].upper(): each[2].strip().strip("'\"") for each in found},
        comments="\n".join(head[:start]),
    )
