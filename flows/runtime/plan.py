"""What a run is to do, settled before it starts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy.orm import Session

from trufas.db.engine.store import NotFound
from trufas.db.fields import find_field, inboxes, open_field, remember_inbox
from trufas.db.logs import SERVICE
from trufas.db.models.fields import Field
from trufas.db.models.runs import Run, RunKind
from trufas.db.requests.destinations import destination_of
from trufas.db.runs.comparison import find_past
from trufas.db.runs.lifecycle import Past
from trufas.flows.runtime.service import Service
from trufas.pipeline.errors import InputError
from trufas.settings.load import Settings, with_search


@dataclass(frozen=True)
class Plan:
    """A run's field, kind and settings; the `past` that it repeats; and whether it may `reuse` results."""

    field_id: int
    kind: RunKind
    settings: Settings
    inboxes: list[Path]
    past: Past | None
    reuse: bool


def plan_run(
    session: Session,
    service: Service,
    field: str,
    inbox: str | None,
    dry_run: bool,
    as_of: str | None,
    search_all: bool,
    search: dict[str, Any] | None,
) -> Plan:
    """The plan for the parameters of `weekly_flow`."""
    settings, changes = service.settings, search or {}
    if not dry_run and as_of is None:
        field_id, folders = _locate(session, settings, field, inbox)
        # The settings that a run records hold no URL, so its destination is settled here.
        destination_of(session, session.get_one(Field, field_id), settings.requests, SERVICE)
        kind = RunKind.SCHEDULED if service.on_schedule else RunKind.MANUAL
        return Plan(field_id, kind, with_search(settings, changes), folders, None, not search_all)
    field_id = find_field(session, field)
    past = None if as_of is None else find_past(session, field_id, as_of)
    if dry_run:
        return Plan(field_id, RunKind.DRY_RUN, with_search(settings, changes), [], past, not search_all)
    if past and past.run_id:
        changes = session.get_one(Run, past.run_id).settings["search"] | changes
    # A repeat that copied the results of its original would prove nothing.
    return Plan(field_id, RunKind.AS_OF, with_search(settings, changes), [], past, reuse=False)


def _locate(session: Session, settings: Settings, field: str, inbox: str | None) -> tuple[int, list[Path]]:
    """The field's id and the folders to read. A field is created only by an inbox, never by a typo."""
    if inbox is not None:
        if not (folder := Path(inbox)).exists():
            raise InputError(f"{folder}: no such folder")
        remember_inbox(session, settings, field_id := open_field(session, field), folder)
        return field_id, [folder]
    if not (folders := [each for each in inboxes(session, settings, field) if each.exists()]):
        try:
            find_field(session, field)
        except NotFound as error:
            advice = f"Name its deliveries with --inbox, or put them in {settings.inbox(field)}"
            raise NotFound(f"{error}. {advice}") from None
    return open_field(session, field), folders
