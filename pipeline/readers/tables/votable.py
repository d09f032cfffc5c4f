"""VOTable files."""

import html
import io
import math
import re
import warnings

from astropy.io import votable

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.tables import limits
from trufas.pipeline.readers.tables.source import Source, damage_reported
from trufas.pipeline.readers.tables.table import Table, array_table
from trufas.pipeline.readers.tables.text import decode

_ORIGINS = {"JD-origin": 0.0, "MJD-origin": 2400000.5}
_ELEMENT = re.compile(r"""<(?:\w+:)?(FIELD|PARAM|TABLE)\s((?:[^>"']|"[^"]*"|'[^']*')*)>""")
_ATTRIBUTE = re.compile(r"""([\w:.-]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
# astropy reserves this many rows at least, and a character takes as much as most numbers do.
_FEWEST_ROWS, _VALUE_BYTES = 512, 4


def votable_table(source: Source) -> Table:
    """The first table of the file. Nothing that it links to is opened."""
    limits.check_size(source.size, "the VOTable", limits.MAX_VOTABLE_BYTES)
    text = re.sub(r"^\s*<\?xml[^>]*>", "", decode(source.rewound().read()))
    if "<!ENTITY" in text or re.search(r"<(\w+:)?(STREAM\b[^>]*\bhref|FITS\b|PARQUET\b)", text):
        raise InputError("expected a VOTable that holds its own rows; got one that refers to other data")
    _check_declared_size(text)
    with damage_reported("VOTable"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file = votable.parse(io.BytesIO(b'<?xml version="1.0"?>' + text.encode()), verify="ignore")
        table = next(file.iter_tables(), None)
        if table is None:
            causes = [info.content or info.value for info in file.iter_info() if info.value == "ERROR"]
            raise InputError(f"the VOTable holds no table{': ' + causes[0].strip()[:200] if causes else ''}")
        keywords = {
            each.name.upper(): each.value for each in file.iter_fields_and_params() if hasattr(each, "value")
        }
        for system in list(file.iter_timesys())[:1]:
            keywords |= {"TIMESYS": system.timescale, "TREFPOS": system.refposition}
            keywords["JDREF"] = _ORIGINS.get(system.timeorigin, system.timeorigin)
        return array_table(
            "VOTable",
            [field.name for field in table.fields],
            len(table.array),
            lambda column: table.array[table.array.dtype.names[column]],
            [str(field.unit or "") for field in table.fields],
            keywords,
        )


def _check_declared_size(text: str) -> None:
    """astropy takes the memory for each field's declared width in every row, however short the cells."""
    rows = max(text.count("<TR") + text.count(":TR") // 2, _FEWEST_ROWS)
    values, stored, widest = 0, 0, (0, "")
    for element, inside in _ELEMENT.findall(text):
        said = {name: html.unescape(a or b) for name, a, b in _ATTRIBUTE.findall(inside)}
        size = said.get("nrows" if element == "TABLE" else "arraysize", "")
        count = math.prod(int(each) for each in re.findall(r"\d{1,30}", size.replace("_", ""))[:30])
        if element == "TABLE":
            limits.check(count, limits.MAX_STAR_ROWS, "rows in a VOTable")
            rows = max(rows, count)
        else:
            values, widest = values + count, max(widest, (count, said.get("name", "")[:40]))
            stored += (element == "FIELD") * (4 if "*" in size else count)
    if "STREAM" in text:
        rows = max(rows, len(text) // max(stored, 1))
    hint = f"the widest field, {widest[1]}, declares {widest[0]:,} values or characters a row"
    limits.check_unpacked(rows * values * _VALUE_BYTES, len(text), hint=hint)
