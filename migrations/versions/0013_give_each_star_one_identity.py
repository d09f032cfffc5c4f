"""Give each star one identity, and each known object its source.

Twins, such as a catalogue's `1026957` and a header's `KIC 1026957`, become one star. They stay apart if
one file holds both, or if the mission centre has been sent requests under both names.
"""

import re
from collections import defaultdict
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"

# A copy of the rule in `trufas.pipeline.identity`, so that this step stays as it is when that changes.
_NUMBERED = re.compile(
    r"(?:(tic|kic|kplr|epic|ktwo|corot(?=[ _-]?\d{5}))[ _-]?0*|(?=\d{9}|0+\d{6})0*|(?!0))(\d+)(?:\.0)?",
    re.IGNORECASE | re.ASCII,
)
_MOVED, _LOGS = ("segments", "conflicts", "alarms", "requests"), ("star_marks", "corrections")
_PROPERTIES = ("radius_rsun", "mass_msun", "teff_k", "dilution")
_DROP_SECOND_SWITCH = """
    WITH dropped AS (
        UPDATE requests SET state = 'failed' WHERE star_pk = :twin AND kind = 'switch' AND state = 'proposed'
        AND EXISTS (
            SELECT FROM requests
            WHERE star_pk = :kept AND kind = 'switch' AND state NOT IN ('released', 'failed')
        )
        RETURNING id
    )
    INSERT INTO request_events (request_id, state, actor, reason)
    SELECT id, 'failed', 'trufas', :reason FROM dropped
"""


def upgrade() -> None:
    op.add_column("stars", sa.Column("catalogue", sa.Text(), server_default="", nullable=False))
    op.add_column("stars", sa.Column("number", sa.Text(), nullable=True))
    for name in ("source", "archive_table"):
        op.add_column("known", sa.Column(name, sa.Text(), server_default="", nullable=False))
    for name in ("ra_deg", "dec_deg"):
        op.add_column("known", sa.Column(name, sa.Double(), nullable=True))
    op.execute("UPDATE stars SET magnitude = NULL WHERE abs(magnitude) >= 50")
    stars = _run("SELECT id, field_id, name FROM stars ORDER BY id").all()
    keys = [_key(star.name) for star in stars]
    _run(
        "UPDATE stars SET catalogue = c, number = n FROM unnest(CAST(:ids AS bigint[]), "
        "CAST(:catalogues AS text[]), CAST(:numbers AS text[])) AS keys (i, c, n) WHERE id = i",
        ids=[star.id for star in stars],
        catalogues=[key[0] for key in keys],
        numbers=[key[1] for key in keys],
    )
    op.create_index(op.f("ix_stars_field_id_number"), "stars", ["field_id", "number"], unique=False)
    groups: dict[tuple[int, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for star, (catalogue, number) in zip(stars, keys, strict=True):
        groups[star.field_id, number][catalogue].append(star.id)
    changes: dict[int, int] = {}
    for log in _LOGS:
        op.execute(f"ALTER TABLE {log} DISABLE TRIGGER append_only")
    for (field_id, _), by_catalogue in groups.items():
        if len(by_catalogue) == 2 and (bare := by_catalogue.pop("", None)):
            next(iter(by_catalogue.values())).extend(bare)
        for catalogue, twins in by_catalogue.items():
            if len(twins) > 1:
                if field_id not in changes:
                    noting = "INSERT INTO changes (field_id) VALUES (:id) RETURNING id"
                    changes[field_id] = _run(noting, id=field_id).scalar_one()
                _join(twins, catalogue, changes[field_id])
    for log in _LOGS:
        op.execute(f"ALTER TABLE {log} ENABLE TRIGGER append_only")


def _run(statement: str, **values: object) -> sa.CursorResult[Any]:
    return op.get_bind().execute(sa.text(statement), values)


def _key(name: str) -> tuple[str, str]:
    if not (found := _NUMBERED.fullmatch(name)):
        return "", name
    catalogue = (found[1] or "").lower()
    return {"kplr": "kic", "ktwo": "epic"}.get(catalogue, catalogue), found[2]


def _join(ids: list[int], catalogue: str, change_id: int) -> None:
    stars = _run(
        "SELECT *, EXISTS (SELECT FROM requests WHERE star_pk = stars.id AND kind <> 'follow_up' "
        "AND (message_id IS NOT NULL OR state NOT IN ('proposed', 'failed'))) AS requested, "
        "ARRAY(SELECT delivery_id FROM segments WHERE star_pk = stars.id) AS deliveries "
        "FROM stars WHERE id = ANY(:ids) ORDER BY id",
        ids=ids,
    ).all()
    deliveries = [each for star in stars for each in star.deliveries]
    if len(set(deliveries)) < len(deliveries):
        return
    kept, *twins = sorted(stars, key=lambda star: (not star.requested, -len(star.deliveries)))
    for star in (kept, *(each for each in twins if each.requested)):
        _describe(
            star,
            sorted(stars, key=lambda each: (not each.catalogued, each is not star)),
            catalogue,
            change_id,
        )
    for twin in (each for each in twins if not each.requested):
        _run(_DROP_SECOND_SWITCH, kept=kept.id, twin=twin.id, reason=f"its star was joined to {kept.name}")
        for table in (*_MOVED, *_LOGS):
            _run(f"UPDATE {table} SET star_pk = :kept WHERE star_pk = :twin", kept=kept.id, twin=twin.id)
        if _run("SELECT EXISTS (SELECT FROM searches WHERE star_pk = :id)", id=twin.id).scalar():
            _run(
                "UPDATE stars SET number = NULL, catalogued = false, ra_deg = NULL, dec_deg = NULL "
                "WHERE id = :id",
                id=twin.id,
            )
        else:
            for table, column in (("positions", "star_pk"), ("properties", "star_pk"), ("stars", "id")):
                _run(f"DELETE FROM {table} WHERE {column} = :id", id=twin.id)
        _run(
            "INSERT INTO field_events (field_id, actor, reason) VALUES (:id, 'trufas', :reason)",
            id=kept.field_id,
            reason=f"star {twin.name} is the same as {kept.name}, and was joined to it",
        )


def _describe(star: sa.Row[Any], sources: list[sa.Row[Any]], catalogue: str, change_id: int) -> None:
    """Give a star the first of each fact that its twins have. Past runs keep what they saw."""

    def first(rows: list[sa.Row[Any]], name: str) -> object:
        return next((value for row in rows if (value := getattr(row, name)) is not None), None)

    facts = {name: first(sources, name) for name in ("ra_deg", "dec_deg", "magnitude", "ccd")}
    _run(
        "UPDATE stars SET ra_deg = :ra_deg, dec_deg = :dec_deg, magnitude = :magnitude, ccd = :ccd, "
        "catalogued = :catalogued, catalogue = :catalogue WHERE id = :id",
        **facts,
        catalogued=sources[0].catalogued,
        catalogue=catalogue,
        id=star.id,
    )
    _run(
        "INSERT INTO positions (star_pk, ra_deg, dec_deg, change_id) SELECT id, ra_deg, dec_deg, :change "
        "FROM stars WHERE id = :id AND num_nulls(ra_deg, dec_deg) = 0",
        id=star.id,
        change=change_id,
    )
    latest = "SELECT * FROM properties WHERE star_pk = :id ORDER BY id DESC LIMIT 1"
    held = [row for each in sources for row in _run(latest, id=each.id)]
    # This row also tells the next run that the star has changed.
    _run(
        "INSERT INTO properties (star_pk, radius_rsun, mass_msun, teff_k, dilution, change_id) "
        "VALUES (:id, :radius_rsun, :mass_msun, :teff_k, :dilution, :change)",
        **{name: first(held, name) for name in _PROPERTIES},
        id=star.id,
        change=change_id,
    )
