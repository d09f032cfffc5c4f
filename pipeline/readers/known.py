"""Lists of known objects: a plain table, or one of the archives' tables as downloaded."""

import os
import re
from dataclasses import replace
from pathlib import Path

from trufas.pipeline.errors import InputError
from trufas.pipeline.identity import star_key
from trufas.pipeline.known import KnownKind, KnownObject
from trufas.pipeline.readers.formats import open_table
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import FIRST_JD, LAST_JD
from trufas.pipeline.readers.star_rows import StarRows, Warn, position_columns, star_column
from trufas.pipeline.readers.tables import names
from trufas.pipeline.readers.tables.source import open_source
from trufas.pipeline.readers.tables.table import Table
from trufas.pipeline.readers.times import BKJD_OFFSET, BTJD_OFFSET, REDUCED_OFFSET

# Each list of columns is in order of preference. A row takes its first cell that is filled.
_KINDS = ("kind", "koidisposition", "tfopwgdisp", "tfopwgdisposition", "tessdisposition", "toidisposition")
_MORE_KINDS = ("koipdisposition", "userdisposition", "disposition", "type")
_PERIODS = ("period", "perioddays", "koiperiod", "plorbper", "per", "orbitalperiod", "orbitalperiodvalue")
_EPOCHS = (
    "epochbjd",
    "koitime0",
    "koitime0bk",
    "pltranmid",
    "epoch",
    "transitepoch",
    "epochvalue",
    "orbitalepochvalue",
    "orbitalepoch",
    "bjd0",
    "t0",
)
_BINARIES = "a catalogue of binaries"
# Each of the archives' tables, by a column that only it has.
_TABLES = {
    **dict.fromkeys(("koidisposition", "koipdisposition"), "the KOI table"),
    "ctoi": "ExoFOP's CTOI table",
    "tfopwgdisp": "the Exoplanet Archive's TOI table",
    "tfopwgdisposition": "ExoFOP's TOI table",
    "toidisposition": "MIT's TOI table",
    "hostname": "the Exoplanet Archive's planets",
    **dict.fromkeys(("morph", "morphcoeff", "bjd0"), _BINARIES),
}
_SKIPPED = "the row is skipped"
_WORDS = {
    KnownKind.PLANET: "planet confirmed confirmedplanet knownplanet cp kp vp",
    KnownKind.CANDIDATE: "candidate planetcandidate pc apc notdispositioned o",
    KnownKind.BINARY: "binary eclipsingbinary eb triple",
    KnownKind.FALSE_POSITIVE: "falsepositive falsealarm refuted fp fa is v neb beb",
}
_KIND_OF = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_LONGEST_NAME = 100


def read_known(
    path: str | os.PathLike[str], options: ReadOptions | None = None, warn: Warn | None = None
) -> list[KnownObject]:
    """The objects of a table in any format that a light curve may have.

    `warn` is told of each row or value that is left out.

    Raises:
        InputError: It names no stars or no kinds, or more than one row in 20 has a value that cannot be read.
    """
    with open_source(Path(path)) as source:
        name = "".join(filter(str.isprintable, source.path.name))
        objects, faults = _read_objects(open_table(source, options or ReadOptions()), name)
    if warn:
        for fault in faults:
            warn(f"{path}: {fault}")
    return objects


def _read_objects(table: Table, source: str) -> tuple[list[KnownObject], list[str]]:
    numbered = (column for columns in names.CATALOGUE_IDS.values() for column in columns)
    star, catalogue = star_column(table, (*numbered, *names.LIKELY_STAR_IDS))
    kinds, labels = (
        [c for name in role if (c := table.find(name)) not in (None, star)]
        for role in ((*_KINDS, *_MORE_KINDS), ("name", *names.PLANET_NAMES))
    )
    layout = next((name for column, name in _TABLES.items() if table.find(column) is not None), "")
    layout = layout if table.find("kind") is None else ""
    # The TIC's `disposition` marks its own duplicates.
    kinds = [] if table.find("duplicateid") is not None and table.find("kind") is None else kinds
    if star is None or not (kinds or layout == _BINARIES):
        raise InputError(
            "expected a header with star_id and kind, or a KOI, TOI, K2 or eclipsing-binary table; "
            f"got {', '.join(filter(None, table.names[:30])) or 'no header'}"
        )
    period, epoch, eclipsing = table.find(*_PERIODS), table.find(*_EPOCHS), table.find("koifpflagss")
    ra, dec = position_columns(table) if table.find("hostname") is not None else (None, None)
    rows = StarRows(table, star, catalogue, [*kinds, *labels, period, epoch, eclipsing, ra, dec])
    periods, epochs, flags = rows.numbers(period), rows.numbers(epoch), rows.numbers(eclipsing)
    places, written = rows.positions(ra, dec), rows.words(period)
    said, called = ([rows.words(column) for column in role] for role in (kinds, labels))
    # The archives leave a new object's disposition empty.
    unsaid = KnownKind.BINARY if not kinds else KnownKind.CANDIDATE if catalogue else None
    objects: dict[int, KnownObject] = {}
    for n in rows.preferred:
        star_id, word = rows.ids[n], next((column[n] for column in said if column[n]), None)
        titled = zip(labels, called, strict=True)
        name = next((_name(table.names[c], text) for c, column in titled if (text := column[n])), None)
        kind = _KIND_OF.get(names.key(word)) if word else unsaid
        if not star_id:
            if word is not None:
                rows.fault(f"row {n + 1} has no star id", _SKIPPED)
        elif kind is None:
            expected = f"a kind among {', '.join(KnownKind)}"
            rows.fault(f"star {star_id}: expected {expected}; got {(word or '')[:40]!r}", _SKIPPED)
        elif name and (len(name) > _LONGEST_NAME or not name.isprintable()):
            expected = f"a name of up to {_LONGEST_NAME} plain letters"
            rows.fault(f"star {star_id}: expected {expected}; got {name[:40]!r}", _SKIPPED)
        else:
            objects[n] = KnownObject(
                star_id,
                KnownKind.BINARY if kind is KnownKind.FALSE_POSITIVE and flags[n] else kind,
                name,
                # The archives write 0 or -1 for a period that is not known.
                days if (days := periods[n]) and 0 < days < 1e6 else None,
                _epoch_bjd(rows, epochs[n], star_id),
                source,
                layout,
                *((None, None) if star_key(star_id)[0] else places[n]),
            )
            # With its period unreadable, it would stand for every signal of its star.
            if written[n] and periods[n] is None and not objects[n].is_timed:
                del objects[n]
    if not objects:
        raise InputError("it lists no objects")
    return _one_for_each_name(objects) if layout else [objects[n] for n in sorted(objects)], rows.faults


def _one_for_each_name(objects: dict[int, KnownObject]) -> list[KnownObject]:
    """An archive may have a row for each publication. Later ones give what the preferred one lacks."""
    first: dict[tuple[str, str | int], int] = {}
    for n, each in objects.items():
        best = objects[chosen := first.setdefault((each.star_id, each.name or n), n)]
        objects[chosen] = replace(
            best, period_days=best.period_days or each.period_days, epoch_bjd=best.epoch_bjd or each.epoch_bjd
        )
    return [objects[n] for n in sorted(first.values())]


def _name(column: str, text: str) -> str:
    if koi := re.fullmatch(r"K0*(\d+\.\d\d)", text):
        return f"KOI-{koi[1]}"
    return (
        f"{'CTOI' if names.key(column) == 'ctoi' else 'TOI'}-{text}"
        if "toi" in names.key(column) and text[0].isdigit()
        else text
    )


def _epoch_bjd(rows: StarRows, days: float | None, star_id: str) -> float | None:
    """The archives count from their mission's day zero, or from 2400000."""
    if days is None or days <= 0:
        return None
    own = {"TIC": BTJD_OFFSET, "KIC": BKJD_OFFSET, "EPIC": BKJD_OFFSET}.get(rows.catalogue, 0.0)
    for offset in (0.0, REDUCED_OFFSET, own):
        if FIRST_JD < days + offset < LAST_JD:
            return days + offset
    rows.fault(f"star {star_id}: expected an epoch as a full Julian date; got {days:.12g}", "it is left out")
    return None
