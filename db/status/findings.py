"""What is wrong with the service, and how to fix it."""

import shlex
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from trufas.db.engine.backup_folder import is_backed_up, own_backups
from trufas.db.engine.store import database_time
from trufas.db.fields import find_field
from trufas.db.models.alarms import Alarm, AlarmState
from trufas.db.models.deliveries import Delivery
from trufas.db.models.runs import RunKind, RunState
from trufas.db.outbox.reconcile import unreconciled_restore
from trufas.db.requests.windows import windows_in_use
from trufas.db.status.commands import command_findings
from trufas.db.status.figures import FieldFigures, field_figures
from trufas.db.status.finding import Finding, Level, Line, at
from trufas.servers.disk import BYTES_A_MB, free_bytes
from trufas.settings.load import Settings
from trufas.settings.schedule import FieldSchedule
from trufas.words import count, some_of

# A week, and a day's grace.
SILENT_AFTER = timedelta(days=8)
_RUN_LATE_AFTER = timedelta(minutes=5)
# A run is slow once it has taken this long, and this many times the longest before it.
_SLOW_AFTER, _SLOW_FACTOR = timedelta(hours=2), 4
_BACKUP_LATE_AFTER = timedelta(hours=1)
# The disk is low with less than this many times `run.min_free_mb`.
_LOW_DISK = 10
_OF_THE_LATEST_RUN = ("running", "run_slow", "run_killed", "run_failed")
_OF_THE_LAST_RUN = ("last_run", "files_refused", "files_waiting", "stars_failed")


def diagnose(session: Session, settings: Settings, field: str | None = None) -> list[Finding]:
    """What the store and the disk show, of one field or of all, the gravest first."""
    return findings_of(session, settings, field_figures(session, field))


def findings_of(session: Session, settings: Settings, every: list[FieldFigures]) -> list[Finding]:
    """`diagnose`, for the fields of these figures."""
    now = database_time(session)
    findings = list(check_disk(settings))
    restore = unreconciled_restore(session)
    if restore:
        problem = (
            f"Nothing is sent, for the store was restored from a backup of {at(restore.backup_made_at)}."
        )
        findings.append(
            Finding(Level.ERROR, None, "not_reconciled", problem, "`trufas reconcile` says how to go on.")
        )
    for figures in every:
        findings += judge(figures, settings, now)
        findings += [*command_findings(session, figures.field), *_joins(session, figures.field)]
        findings += _over_budget(
            figures.field, windows_in_use(session, figures.field), settings.requests.windows_per_ccd
        )
    findings += _backups(session, every, settings, now)
    return sorted(findings, key=lambda each: list(Level).index(each.level))


def judge(figures: FieldFigures, settings: Settings, now: datetime) -> list[Finding]:
    """The findings on one field's runs and data."""
    flag = f"--field {shlex.quote(figures.field)}"
    if figures.closed:
        lines = [(Level.OK, "closed", "It is closed.", "")]
    else:
        lines = [*_runs(figures, flag, now), *_data(figures, flag)]
        if figures.paused:
            lines.append((Level.WARNING, "paused", "Its schedule is paused in Prefect.", "Resume it there."))
        elif not settings.schedule.fields.get(figures.field, FieldSchedule()).paused:
            lines += [*_schedule(figures, flag, now), *_deliveries(figures, flag, now)]
    runs = dict.fromkeys(_OF_THE_LATEST_RUN, figures.latest) | dict.fromkeys(
        _OF_THE_LAST_RUN, figures.completed
    )
    return [
        Finding(level, figures.field, code, problem, fix, run.id if (run := runs.get(code)) else None)
        for level, code, problem, fix in lines
    ]


def check_disk(settings: Settings) -> Iterator[Finding]:
    """A finding if the home's disk is full or nearly so."""
    free_mb = free_bytes(settings.home) / BYTES_A_MB
    problem = f"The disk of {settings.home} has {free_mb:,.0f} MB free."
    fix = "Free some space. Old backups can go, and inbox files that a backup on another disk holds."
    if free_mb < max(settings.run.min_free_mb, 1):
        yield Finding(Level.ERROR, None, "disk_full", f"{problem} No run will start.", fix)
    elif free_mb < _LOW_DISK * settings.run.min_free_mb:
        yield Finding(Level.WARNING, None, "disk_low", problem, fix)


def _over_budget(field: str, in_use: dict[str | None, int], budget: int) -> Iterator[Finding]:
    for ccd, held in in_use.items():
        if held > budget:
            place = f"CCD {ccd}" if ccd else "It"
            problem = f"{place} holds {count(held, 'window')}: {held - budget:,} over the budget."
            fix = f"`trufas approve --all --field {shlex.quote(field)}` releases the lowest in rank."
            yield Finding(Level.WARNING, field, "over_budget", problem, fix)


def _backups(
    session: Session, every: list[FieldFigures], settings: Settings, now: datetime
) -> Iterator[Finding]:
    connection, folder = session.connection(), settings.backups
    ends = [each.completed.finished_at for each in every if each.served_until and each.completed]
    last_run = max(filter(None, ends), default=None)
    is_due = settings.backup.keep and last_run and abs(now - last_run) > _BACKUP_LATE_AFTER
    if is_due and not is_backed_up(connection, folder):
        problem = f"{folder} holds no backup since the run of {at(last_run)}."
        fix = "The log of `trufas serve` says why. Delete no inbox file until there is one."
        yield Finding(Level.WARNING, None, "not_backed_up", problem, fix)
    elif (own := own_backups(connection, folder)) and (manifest := own[-1].manifest):
        stored = session.execute(select(func.count()).select_from(Delivery)).scalar_one()
        if lacking := stored - manifest.rows["deliveries"]:
            problem = f"{own[-1].path} holds all but the last {lacking:,} of {count(stored, 'stored file')}."
            yield Finding(
                Level.OK, None, "backed_up", problem, f"`trufas deliveries --last {lacking}` lists those."
            )
        else:
            yield Finding(Level.OK, None, "backed_up", f"{own[-1].path} holds every file that is stored.")


def _joins(session: Session, field: str) -> Iterator[Finding]:
    doubted = select(Alarm.id, Alarm.join_doubt).where(
        Alarm.field_id == find_field(session, field),
        Alarm.join_doubt.is_not(None),
        Alarm.state != AlarmState.MERGED,
    )
    for alarm_id, doubt in session.execute(doubted.order_by(Alarm.id)):
        fix = f"`trufas review {alarm_id}` shows it. Undo the join, or decide the alarm as it now is."
        problem = f"Alarm {alarm_id} rests on a join, but {doubt}."
        yield Finding(Level.WARNING, field, "join_in_doubt", problem, fix, alarm_id)


def _runs(figures: FieldFigures, flag: str, now: datetime) -> Iterator[Line]:
    latest, completed = figures.latest, figures.completed
    resume = f"`trufas run {flag}` carries on where it stopped."
    if latest is not None and latest.state is RunState.RUNNING:
        going = f"Run {latest.id} has been going since {at(latest.started_at)}"
        if now - latest.started_at > max(_SLOW_AFTER, _SLOW_FACTOR * figures.longest_run):
            fix = f"If it is stuck, end its process. Then {resume}"
            yield Level.WARNING, "run_slow", f"{going}, far longer than any before it.", fix
        else:
            yield Level.OK, "running", f"{going}.", ""
    elif latest is not None and latest.state is RunState.KILLED:
        fix = f"{resume} If nobody stopped it, look for a reboot or a lack of memory."
        yield Level.ERROR, "run_killed", f"Run {latest.id} was killed.", fix
    elif latest is not None and latest.state is RunState.FAILED:
        yield (
            Level.ERROR,
            "run_failed",
            f"Run {latest.id} failed: {latest.error}",
            f"Once the cause is gone, {resume}",
        )
    if completed is None:
        return
    counts, listing = completed.counts, f"`trufas runs --problems {completed.id}` gives each cause."
    summary = f"Run {completed.id} completed at {at(completed.finished_at)}: week {counts.week}"
    yield Level.OK, "last_run", f"{summary}, {count(counts.alarms_active, 'active alarm')}.", ""
    if counts.files_refused:
        problem = f"Run {completed.id} refused {count(counts.files_refused, 'file')}."
        fix = f"{listing} Mend or remove the files; each run tries them again."
        yield Level.WARNING, "files_refused", problem, fix
    if counts.files_waiting:
        problem = f"Run {completed.id} left {count(counts.files_waiting, 'file')} in the middle of a copy."
        yield Level.WARNING, "files_waiting", problem, f"Let the copy end; then `trufas run {flag}`."
    if counts.stars_failed:
        level = Level.WARNING if counts.stars_searched + counts.stars_too_short else Level.ERROR
        problem = f"Run {completed.id} could not search {count(counts.stars_failed, 'star')}."
        yield level, "stars_failed", problem, f"{listing} Each run tries them again."


def _schedule(figures: FieldFigures, flag: str, now: datetime) -> Iterator[Line]:
    if figures.due_at is None or figures.served_until is None:
        return
    served = figures.served_until > now
    going = figures.latest is not None and figures.latest.state is RunState.RUNNING
    start = "Start `trufas serve`, which makes up for a missed run; or pause the field in the settings."
    if not served:
        yield Level.WARNING, "not_served", f"`trufas serve` stopped at {at(figures.served_until)}.", start
    if figures.due_at + _RUN_LATE_AFTER < now and not going:
        fix = f"The log of `trufas serve` says why. `trufas run {flag}` makes it now." if served else start
        yield Level.ERROR, "run_missed", f"The run of {at(figures.due_at)} has not been made.", fix
    elif served and not going:
        yield Level.OK, "scheduled", f"The next run is at {at(figures.due_at)}.", ""


def _deliveries(figures: FieldFigures, flag: str, now: datetime) -> Iterator[Line]:
    completed, arrival = figures.completed, figures.last_arrival
    # Repeating a run by hand finds nothing new either, and is no sign of trouble.
    empty_week = completed and completed.kind is RunKind.SCHEDULED and completed.counts.no_delivery
    if arrival is None or arrival + SILENT_AFTER < now or (empty_week and not figures.unsearched):
        problem = (
            f"No delivery has been stored since {at(arrival)}." if arrival else "No delivery has come yet."
        )
        fix = "Check the transfer into the inbox. If the field has ended, close it with `trufas fields`."
        yield Level.WARNING, "no_delivery", problem, fix
    if figures.inbox and figures.served_until and not Path(figures.inbox).exists():
        fix = f"Bring it back, or name another with `trufas run {flag} --inbox FOLDER`."
        yield Level.WARNING, "inbox_missing", f"Its inbox {figures.inbox} is not there.", fix
    if figures.unsearched and (figures.latest is None or figures.latest.state is RunState.COMPLETED):
        problem = f"No run has seen {count(figures.unsearched, 'file')} stored or withdrawn lately."
        yield Level.WARNING, "not_searched", problem, f"Wait for the next run, or `trufas run {flag}`."
    if figures.conflicts:
        problem = f"Stored samples are contradicted by {count(figures.conflicts, 'new file')}."
        fix = f"`trufas deliveries {flag} --problems` lists them. `trufas withdraw` the wrong version."
        yield Level.WARNING, "conflicts", problem, fix


def _data(figures: FieldFigures, flag: str) -> Iterator[Line]:
    if figures.quarantined:
        problem = f"Quarantine keeps {count(figures.quarantined, 'file')} out of the histories."
        fix = f"`trufas deliveries {flag} --quarantined` says why. Accept or withdraw each."
        yield Level.WARNING, "files_quarantined", problem, fix
    if figures.week_problem:
        fix = "Check the transfer. No window is released for the lack of data."
        yield Level.WARNING, "week_incomplete", figures.week_problem, fix
    holders = [each.star_id for each in figures.missing if each.holds_window]
    if holders or len(figures.missing) > figures.most_missing:
        problem = f"Week {figures.missing[0].week} has no data for {count(len(figures.missing), 'star')}"
        problem += f". A window is held for {some_of(holders)}." if holders else ", which is more than usual."
        yield Level.WARNING, "stars_missing", problem, f"`trufas quality {flag} --missing` says why."
    if figures.twin_problem:
        fix = "If one name was mistyped, `trufas fields --close` it, and ingest its files into the other."
        yield Level.WARNING, "twin_field", figures.twin_problem, fix
    if figures.unplaced:
        problem = (
            f"The epochs of {count(figures.unplaced, 'star')} may be 10 min off, for lack of a position."
        )
        yield (
            Level.WARNING,
            "no_position",
            problem,
            f"`trufas ingest {flag} --catalogue FILE` mends their times.",
        )
