"""Lists of known objects: a plain table, or the KOI, TOI or an eclipsing-binary table as exported."""

import os
import re
from pathlib import Path

from trufas.pipeline.errors import InputError
from trufas.pipeline.known import KnownKind, KnownObject
from trufas.pipeline.readers.catalogue import StarRows
from trufas.pipeline.readers.formats import open_table
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.readers.reading import FIRST_JD, LAST_JD
from trufas.pipeline.readers.tables import names
from trufas.pipeline.readers.tables.source import open_source
from trufas.pipeline.readers.tables.table import Table
from trufas.pipeline.readers.times import BKJD_OFFSET, BTJD_OFFSET, REDUCED_OFFSET

# Each list of columns is in order of preference. A row takes its first cell that is filled.
_CATALOGUES = {
    **dict.fromkeys(("kepid", "kic", "kicid", "keplerid"), "KIC"),
    **dict.fromkeys(("tid", "tic", "ticid", "tessid"), "TIC"),
    **dict.fromkeys(("epic", "epicid"), "EPIC"),
}
_KINDS = ("kind", "koidisposition", "tfopwgdisp", "tfopwgdisposition", "tessdisposition", "toidisposition")
_MORE_KINDS = ("koipdisposition", "userdisposition", "disposition", "type")
_NAMES = ("name", "keplername", "planetname", "plname", "kepoiname", "toi", "fulltoiid", "ctoi")
_PERIODS = ("period", "perioddays", "koiperiod", "plorbper", "per", "orbitalperiod", "orbitalperiodvalue")
_EPOCHS = (
    "epochbjd",
    "koitime0",
    "koitime0bk",
    "pltranmid",
    "epoch",
    "transitepoch",
    "epochvalue",
    "bjd0",
    "t0",
)
# Only the tables of eclipsing binaries have these.
_BINARY_COLUMNS = ("morph", "morphcoeff", "bjd0")
_WORDS = {
    KnownKind.PLANET: "planet confirmed confirmedplanet knownplanet cp kp vp",
    KnownKind.CANDIDATE: "candidate planetcandidate pc apc notdispositioned o",
    KnownKind.BINARY: "binary eclipsingbinary eb triple",
    KnownKind.FALSE_POSITIVE: "falsepositive falsealarm refuted fp fa is v neb beb",
}
_KIND_OF = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_LONGEST_NAME = 100


def read_known(path: str | os.PathLike[str], options: ReadOptions | None = None) -> list[KnownObject]:
    """The objects of a table in any format that a light curve may have.

    Raises:
        InputError: It names no stars or no kinds, or a value cannot be read.
    """
    with open_source(Path(path)) as source:
        return _read_objects(open_table(source, options or ReadOptions()))


def _read_objects(table: Table) -> list[KnownObject]:
    star = table.find(*names.STAR_IDS, *_CATALOGUES, *names.LIKELY_STAR_IDS)
    kinds, labels = (
        [c for name in role if (c := table.find(name)) not in (None, star)]
        for role in ((*_KINDS, *_MORE_KINDS), _NAMES)
    )
    if star is None or not (kinds or table.find(*_BINARY_COLUMNS) is not None):
        raise InputError(
            "expected a header with star_id and kind, or a KOI, TOI or eclipsing-binary table; "
            f"got {', '.join(filter(None, table.names[:30])) or 'no header'}"
        )
    period, epoch, eclipsing = table.find(*_PERIODS), table.find(*_EPOCHS), table.find("koifpflagss")
    rows = StarRows(table, star, [*kinds, *labels, period, epoch, eclipsing])
    catalogue = _CATALOGUES.get(names.key(table.names[star]))
    periods, epochs, flags = rows.numbers(period), rows.numbers(epoch), rows.numbers(eclipsing)
    said, called = ([rows.words(column) for column in role] for role in (kinds, labels))
    objects = []
    for n, star_id in enumerate(rows.ids):
        word = next((column[n] for column in said if column[n]), None)
        if not star_id and word is None:
            continue
        if not star_id:
            raise InputError(f"row {n + 1} has no star id")
        # The archives leave a new object's disposition empty.
        unsaid = KnownKind.BINARY if not kinds else KnownKind.CANDIDATE if catalogue else None
        if (kind := _KIND_OF.get(names.key(word)) if word else unsaid) is None:
            raise InputError(
                f"star {star_id}: expected a kind among {', '.join(KnownKind)}; got {(word or '')[:40]!r}"
            )
        name = next(
            (
                _name(table.names[c], text)
                for c, column in zip(labels, called, strict=True)
                if (text := column[n])
            ),
            None,
        )
        if name and (len(name) > _LONGEST_NAME or not name.isprintable()):
            raise InputError(
                f"star {star_id}: expected a name of up to {_LONGEST_NAME} plain letters; got {name[:40]!r}"
            )
        objects.append(
            KnownObject(
                f"{catalogue} {star_id}" if catalogue and star_id.isdecimal() else star_id,
                KnownKind.BINARY if kind is KnownKind.FALSE_POSITIVE and flags[n] else kind,
                name,
                # The archives write 0 or -1 for a period that is not known.
                days if (days := periods[n]) and 0 < days < 1e6 else None,
                _epoch_bjd(epochs[n], star_id, catalogue),
            )
        )
    if not objects:
        raise InputError("it lists no objects")
    return objects


def _name(column: str, text: str) -> str:
    if koi := re.fullmatch(r"K0*(\d+\.\d\d)", text):
        return f"KOI-{koi[1]}"
    return (
        f"{'CTOI' if names.key(column) == 'ctoi' else 'TOI'}-{text}"
        if "toi" in names.key(column) and text[0].isdigit()
        else text
    )


def _epoch_bjd(days: float | None, star_id: str, catalogue: str | None) -> float | None:
    """The archives count from their mission's day zero, or from 2400000."""
    if days is None or days <= 0:
        return None
    own = {"TIC": BTJD_OFFSET, "KIC": BKJD_OFFSET, "EPIC": BKJD_OFFSET}.get(catalogue or "", 0.0)
    for offset in (0.0, REDUCED_OFFSET, own):
        if FIRST_JD < days + offset < LAST_JD:
            return days + offset
    raise InputError(f"star {star_id}: expected an epoch as a full Julian date; got {days:g}")
