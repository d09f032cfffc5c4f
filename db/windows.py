"""The 32 s windows of each CCD: who holds them, who waits, and people's pins and vetoes."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from trufas.db.acts import check_actor, check_comment, lock_field
from trufas.db.allocator import allocate, end_rest, open_switches, resting_stars, unsent_releases
from trufas.db.claims import field_claims
from trufas.db.fields import field_names, find_field, find_star
from trufas.db.models.alarms import Alarm
from trufas.db.models.fields import Field, Star
from trufas.db.models.requests import Request, RequestKind, RequestState
from trufas.db.models.reviews import Mark, StarMark
from trufas.db.request_settings import RequestSettings


@dataclass(frozen=True, kw_only=True)
class WindowRow:
    """A star that holds a window, or waits for one.

    Attributes:
        holds: False for a star in the queue, which has no request and no state.
        rank: Its place among the claims on its CCD, from 1; None for a holder with no claim left.
        note: Why it waits, or why it may lose its window; empty otherwise.
    """

    field: str
    ccd: str | None
    star_id: str
    holds: bool
    rank: int | None
    alarm_id: int | None
    score: float | None
    magnitude: float | None
    pinned: bool
    request_id: int | None
    state: RequestState | None
    overdue: bool
    note: str

    def to_dict(self) -> dict[str, Any]:
        """The row for JSON."""
        return asdict(self)


@dataclass(frozen=True)
class CcdWindows:
    """One CCD of a field, with its stars best first. Stars with no CCD share the one named None."""

    field: str
    ccd: str | None
    budget: int
    held: tuple[WindowRow, ...]
    waiting: tuple[WindowRow, ...]

    def to_dict(self) -> dict[str, Any]:
        """The CCD for JSON."""
        return asdict(self)


@dataclass(frozen=True, kw_only=True)
class MarkRow:
    """A pin, a veto, or the clearing of one."""

    id: int
    field: str
    star_id: str
    mark: Mark
    comment: str
    actor: str
    recorded_at: datetime

    def to_dict(self) -> dict[str, Any]:
        """The row for JSON."""
        return asdict(self)


def list_windows(session: Session, settings: RequestSettings, field: str | None = None) -> list[CcdWindows]:
    """Every CCD of one field or of all."""
    names = field_names(session) if field is None else [field]
    return [each for name in names for each in _field_windows(session, settings, name)]


def mark_star(
    session: Session,
    settings: RequestSettings,
    field: str,
    star_id: str,
    mark: Mark,
    *,
    actor: str,
    comment: str = "",
) -> MarkRow:
    """Pin a star to a window, veto it, or clear either. The field's requests follow at once."""
    field_id = find_field(session, field)
    star_pk = find_star(session, field_id, star_id)
    entry = StarMark(
        star_pk=star_pk, mark=Mark(mark), actor=check_actor(actor), comment=check_comment(comment)
    )
    lock_field(session, field_id)
    session.add(entry)
    if entry.mark is not Mark.CLEAR:
        end_rest(session, star_pk)
    allocate(session, field_id, settings)
    return _mark_row(entry, field, star_id)


def list_marks(
    session: Session, field: str | None = None, *, star_id: str | None = None, log: bool = False
) -> list[MarkRow]:
    """The pins and vetoes in force, oldest first; with `log`, every one that was ever set or cleared."""
    query = (
        select(StarMark, Field.name, Star.name).join_from(StarMark, Star).join(Field).order_by(StarMark.id)
    )
    if field is not None:
        query = query.where(Star.field_id == find_field(session, field))
    if star_id is not None:
        query = query.where(Star.name == star_id)
    rows = [_mark_row(*row) for row in session.execute(query)]
    latest = {(each.field, each.star_id): each.id for each in rows}
    return [
        each
        for each in rows
        if log or (each.id == latest[each.field, each.star_id] and each.mark is not Mark.CLEAR)
    ]


def _mark_row(entry: StarMark, field: str, star_id: str) -> MarkRow:
    return MarkRow(
        id=entry.id,
        field=field,
        star_id=star_id,
        mark=entry.mark,
        comment=entry.comment,
        actor=entry.actor,
        recorded_at=entry.recorded_at,
    )


def _field_windows(session: Session, settings: RequestSettings, field: str) -> list[CcdWindows]:
    field_id = find_field(session, field)
    claims = field_claims(session, field_id, settings).by_star
    switches = {each.star_pk: each for held in open_switches(session, field_id).values() for each in held}
    releases = unsent_releases(session, field_id)
    resting = resting_stars(session, field_id, RequestKind.SWITCH, settings)
    scores = dict(session.execute(select(Alarm.id, Alarm.score).where(Alarm.field_id == field_id)).all())
    rows: dict[str | None, list[WindowRow]] = defaultdict(list)
    for star in session.scalars(select(Star).where(Star.id.in_({*claims, *switches}))):
        claim, switch = claims.get(star.id), switches.get(star.id)
        alarm_id = switch.alarm_id if switch else claims[star.id].alarm_id
        if switch:
            note = _holder_note(switch, releases.get(switch.id), claimed=claim is not None)
        else:
            note = f"rests until week {resting[star.id]}" if star.id in resting else "waits for a free window"
        rows[star.ccd].append(
            WindowRow(
                field=field,
                ccd=star.ccd,
                star_id=star.name,
                holds=switch is not None,
                rank=claim.rank if claim else None,
                alarm_id=alarm_id,
                score=scores.get(alarm_id or 0),
                magnitude=star.magnitude,
                pinned=bool(claim and claim.pinned),
                request_id=switch.id if switch else None,
                state=switch.state if switch else None,
                overdue=bool(switch and switch.overdue),
                note=note,
            )
        )
    ccds = []
    for ccd in session.scalars(
        select(Star.ccd).where(Star.field_id == field_id).distinct().order_by(Star.ccd)
    ):
        ranked = sorted(rows[ccd], key=lambda each: (each.rank is None, each.rank, each.star_id))
        held, waiting = (tuple(each for each in ranked if each.holds is holds) for holds in (True, False))
        ccds.append(CcdWindows(field, ccd, settings.windows_per_ccd, held, waiting))
    return ccds


def _holder_note(switch: Request, release: Request | None, *, claimed: bool) -> str:
    if release:
        return f"release {release.id} is {release.state}"
    if switch.unearned_week is not None:
        return f"{'outranked' if claimed else 'no claim'} since week {switch.unearned_week}"
    return ""
