"""ECSV files, and the header that astropy also writes into Parquet files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import yaml
from astropy.table.meta import get_header_from_yaml

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables import limits
from trufas.pipeline.readers.tables.delimited import Blocks, delimited_table
from trufas.pipeline.readers.tables.layout import SPACES, Layout
from trufas.pipeline.readers.tables.source import damage_reported
from trufas.pipeline.readers.tables.table import Kind, Rows, Table, Wanted, astropy_time_label


def parse_header(lines: Sequence[str]) -> Mapping[str, Any]:
    """The YAML header. astropy's loader builds only its own types."""
    text = "\n".join(lines)
    limits.check_size(len(text), "its YAML header", limits.MAX_HEADER_BYTES)
    with damage_reported("table's YAML header"):
        if "&" in text and "*" in text:
            _check_aliases(text)
        return dict(get_header_from_yaml(lines))


def _check_aliases(text: str) -> None:
    """Refuse a header that is too long with its aliases written out."""
    size, anchored, opened = 0, dict[str | None, int](), []
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.AliasEvent):
            size += anchored.get(event.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            anchored[event.anchor] = len(event.value) + 1
            size += anchored[event.anchor]
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, size))
            size += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            anchored[anchor] = size - start
        limits.check_size(size, "its YAML header, with the aliases written out,", limits.MAX_HEADER_BYTES)


def ecsv_table(blocks: Blocks, lines: int) -> Table:
    """The table of an ECSV file. Our parser reads its rows, in far less memory than astropy's."""
    head = next(blocks()).split("\n")
    end = next((n for n, line in enumerate(head) if line.strip() and not line.startswith("#")), None)
    if end is None:
        raise InputError("the file is truncated: it ends within its ECSV header")
    header = parse_header([line[2:] for line in head[1:end] if line.startswith("# ")])
    with damage_reported("ECSV header"):
        names = tuple(str(column["name"]) for column in header["datatype"])
    layout = Layout(
        delimiter="," if header.get("delimiter") == "," else SPACES,
        names=names,
        units=("",) * len(names),
        first_row=end + 1,
        decimals=(".",) * len(names),
    )
    return replace(with_header(delimited_table(blocks, lines, layout), header), format="ECSV")


def with_header(table: Table, header: Mapping[str, Any]) -> Table:
    """The table with the header's units, keywords and masks, and each `Time` as one column."""
    with damage_reported("table's YAML header"):
        meta = dict(header.get("meta") or {})
        described = {column["name"]: str(column.get("unit") or "") for column in header.get("datatype", ())}
        units = [described.get(name, "") for name in table.names]
        names, second_halves = list(table.names), {}
        for name, column in meta.get("__serialized_columns__", {}).items():
            if not str(column.get("__class__")).endswith(".Time"):
                continue
            if f"{name}.jd1" in names:
                index, form = names.index(f"{name}.jd1"), "jd"
                second_halves[index] = names.index(f"{name}.jd2")
                names[index], names[second_halves[index]] = name, ""
            else:
                index, form = names.index(name), column["format"]
            units[index] = astropy_time_label(form, column["scale"])
    keywords = {
        str(name).upper(): value for name, value in meta.items() if isinstance(value, str | int | float)
    }

    def batches(wanted: Wanted) -> Iterator[Rows]:
        halves = {first: second for first, second in second_halves.items() if wanted.get(first) is Kind.TIME}
        masks = {c: names.index(f"{names[c]}.mask") for c in wanted if f"{names[c]}.mask" in names}
        extra = dict.fromkeys(halves.values(), Kind.NUMBER) | dict.fromkeys(masks.values(), Kind.FLAG)
        for rows in table.batches({**wanted, **extra}):
            for column, mask in masks.items():
                masked = rows.numbers.pop(mask) != 0
                if column in rows.numbers:
                    rows.numbers[column] = np.where(masked, np.nan, rows.numbers[column])
            for first, second in halves.items():
                rows.numbers[first] = rows.numbers[first] + rows.numbers.pop(second)
            yield rows

    return replace(table, names=tuple(names), units=tuple(units), keywords=keywords, batches=batches)
