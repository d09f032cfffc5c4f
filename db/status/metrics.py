"""Prometheus metrics. They are read from the store, so they cover every process and outlive a restart."""

from dataclasses import asdict
from datetime import datetime
from importlib.metadata import version

from prometheus_client import CollectorRegistry, Gauge, Info, generate_latest
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.engine.store import database_time
from trufas.db.models.alarms import Alarm
from trufas.db.models.fields import Field
from trufas.db.models.outbox import Message
from trufas.db.models.requests import Request
from trufas.db.models.runs import Run, RunState
from trufas.db.outbox.reconcile import unreconciled_restore
from trufas.db.status.figures import FieldFigures, field_figures

_TALLIES = {
    "runs": (Run.field_id, Run.kind, Run.state),
    "alarms": (Alarm.field_id, Alarm.state),
    "requests": (Request.field_id, Request.kind, Request.state),
    "messages": (Message.field_id, Message.state),
}
_OF_A_FIELD = {
    "stars": "Stars in the field.",
    "served": "1 while trufas serve has the field.",
    "run_in_progress": "1 while a run is going.",
    "last_run_failed": "1 if the newest run failed or was killed.",
    "last_success_timestamp_seconds": "When the newest published run ended.",
    "last_run_duration_seconds": "How long that run took.",
    "run_due_timestamp_seconds": "The first tick that no run has covered.",
    "last_delivery_timestamp_seconds": "When the newest delivery was stored.",
    "requests_overdue": "Requests that went out and brought no fast data.",
    "requests_refused": "Requests that the mission centre refused, and that nobody has dealt with.",
    "files_quarantined": "Files that wait for a person outside the histories.",
    "week_incomplete": "1 if the latest week lacks most stars, or repeats the one before.",
    "destination_missing": "1 while a message waits for its destination.",
}
_COUNTS = ("week", "no_delivery", "files_stored", "files_refused", "files_waiting", "conflicts")
_COUNTS_OF_STARS = ("stars_searched", "stars_failed", "alarms_new")
_OF_THE_LAST_RUN = {name: name for name in _COUNTS + _COUNTS_OF_STARS}
_OF_THE_LAST_RUN["search_cpu_seconds"] = "search_cpu_s"


def render_metrics(session: Session) -> bytes:
    """Every metric, in Prometheus's text format."""
    registry = CollectorRegistry()

    def gauge(name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"trufas_{name}", meaning, labels, registry=registry)

    Info("trufas", "The version of TRUFAS.", registry=registry).info({"version": version("trufas")})
    size = session.execute(select(func.pg_database_size(func.current_database()))).scalar_one()
    gauge("database_bytes", "The size of the store.").set(size)
    gauge("not_reconciled", "1 while a restore has stopped the sending.").set(
        unreconciled_restore(session) is not None
    )
    for name, (field_id, *labels) in _TALLIES.items():
        tally = gauge(name, f"The {name} in the store.", "field", *(label.key for label in labels))
        rows = (
            select(Field.name, *labels, func.count())
            .where(Field.id == field_id)
            .group_by(Field.name, *labels)
        )
        for *values, number in session.execute(rows):
            tally.labels(*values).set(number)
    gauges = {name: gauge(name, meaning, "field") for name, meaning in _OF_A_FIELD.items()}
    for name, count in _OF_THE_LAST_RUN.items():
        gauges[f"last_run_{name}"] = gauge(
            f"last_run_{name}", f"{count} of the newest published run.", "field"
        )
    now = database_time(session)
    for figures in field_figures(session):
        for name, value in _values(figures, now).items():
            if value is not None:
                gauges[name].labels(figures.field).set(
                    value.timestamp() if isinstance(value, datetime) else value
                )
    return generate_latest(registry)


def _values(figures: FieldFigures, now: datetime) -> dict[str, float | datetime | None]:
    state = figures.latest.state if figures.latest else None
    values: dict[str, float | datetime | None] = {
        "stars": figures.stars,
        "served": figures.served_until is not None and figures.served_until > now,
        "run_in_progress": state is RunState.RUNNING,
        "last_run_failed": state in (RunState.FAILED, RunState.KILLED),
        "run_due_timestamp_seconds": figures.due_at,
        "last_delivery_timestamp_seconds": figures.last_arrival,
        "requests_overdue": figures.requests_overdue,
        "requests_refused": figures.requests_refused,
        "files_quarantined": figures.quarantined,
        "week_incomplete": figures.week_problem is not None,
        "destination_missing": figures.messages_waiting > 0,
    }
    if (run := figures.completed) and run.finished_at:
        counts = asdict(run.counts)
        values["last_success_timestamp_seconds"] = run.finished_at
        values["last_run_duration_seconds"] = (run.finished_at - run.started_at).total_seconds()
        values |= {f"last_run_{name}": counts[count] for name, count in _OF_THE_LAST_RUN.items()}
    return values
