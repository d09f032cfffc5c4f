import asyncio
import uuid
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import update

from tests.flows.troubles import Troubled
from tests.support import codes, samples, write_table
from trufas.db.engine.store import Clash
from trufas.db.models.runs import Run
from trufas.db.runs.listing import list_runs
from trufas.db.runs.schedules import next_tick
from trufas.flows.runtime.deployments import deployment_name
from trufas.flows.runtime.served import served_fields
from trufas.flows.schedule import Scheduler
from trufas.flows.weekly import run_field
from trufas.operations import Operations
from trufas.servers.workers import WorkerPool
from trufas.settings.load import load_settings

# Half a week away, so that no real tick falls in a test.
CRON = f"0 6 * * {(datetime.now(UTC).isoweekday() + 3) % 7}"


@pytest.fixture
def field(home, service):
    """A field with a name that the session's Prefect server has not seen."""
    name = f"LRa.{uuid.uuid4().hex[:6]}"
    write_table(home / "inbox" / name / "S1.csv", *samples(0, 5))
    return name


def scheduler(store, **schedule):
    def settings():
        return load_settings(schedule={"cron": CRON} | schedule, run={"retries": 0})

    return Scheduler(store, settings, lambda: served_fields(store, settings()))


def turn(serving):
    from prefect import get_client

    with get_client(sync_client=True) as client:
        serving.turn(client)


def runs(store):
    with store.session() as session:
        return [(run.kind, run.state, run.counts.no_delivery) for run in list_runs(session)]


def weeks_pass(store, weeks):
    with store.session() as session:
        session.execute(update(Run).values(started_at=Run.started_at - timedelta(weeks=weeks)))


def deployment_of(field):
    from prefect import get_client

    with get_client(sync_client=True) as client:
        return client.read_deployment_by_name(f"trufas-weekly/{deployment_name(field)}")


def test_missed_weeks_run_once_and_one_with_no_delivery_is_flagged(service, field, home, cli):
    store = service.store
    run_field(service, field)
    turn(scheduler(store))
    assert len(runs(store)) == 1
    write_table(home / "inbox" / field / "S2.csv", *samples(0, 5))
    for expected in (False, True):
        weeks_pass(store, 3)
        assert "run_missed" in [each["code"] for each in cli("status", "--json").json]
        for restarted in (scheduler(store), scheduler(store)):
            turn(restarted)
            turn(restarted)
        assert runs(store)[1 + expected :] == [("scheduled", "completed", expected)]
    status = cli("status", "--json")
    assert (status.status, status.json[0]["code"]) == (0, "no_delivery")


def test_a_run_that_fails_is_made_again_after_a_wait(service, field, monkeypatch):
    store = service.store
    run_field(service, field)
    weeks_pass(store, 1)
    patient, hasty = scheduler(store), scheduler(store, retry_minutes=1e-9)
    with monkeypatch.context() as patch:
        patch.setenv("TRUFAS_RUN__MIN_FREE_MB", "1e12")
        turn(patient)
        turn(hasty)
    turn(patient)
    assert [state for _, state, _ in runs(store)] == ["completed", "failed", "failed"]
    turn(hasty)
    assert [state for _, state, _ in runs(store)][3:] == ["completed"]


def test_the_schedule_outlives_a_run_that_is_suspended_in_prefect(service, field, monkeypatch):
    from prefect import get_client
    from prefect.states import Suspended

    def suspend(star_pks):
        with service.store.session() as session, get_client(sync_client=True) as client:
            client.set_flow_run_state(list_runs(session)[-1].flow_run_id, Suspended(), force=True)

    serving = scheduler(service.store)
    turn(serving)
    with get_client(sync_client=True) as client:
        client.create_flow_run_from_deployment(deployment_of(field).id)
    # A run that is interrupted ends its workers, so it cannot have the session's.
    with WorkerPool(1) as own:
        workers = nullcontext(Troubled(own, suspend))
        monkeypatch.setattr("trufas.flows.schedule.search_workers", lambda _: workers)
        turn(serving)
    assert len(runs(service.store)) == 1


def test_deployments_follow_the_inbox_and_the_settings_and_take_runs_by_hand(service, field, home):
    from prefect import get_client

    serving = scheduler(service.store, timezone="Europe/Madrid")
    turn(serving)
    (home / "inbox" / f"{field}b").mkdir()
    (home / "trufas.toml").write_text(f'[schedule.fields."{field}b"]\ncron = "30 4 29 2 *"\n')
    with get_client(sync_client=True) as client:
        asked = client.create_flow_run_from_deployment(deployment_of(field).id)
        turn(serving)
        assert client.read_flow_run(asked.id).state.is_completed()
    assert runs(service.store) == [("manual", "completed", False)]
    schedules = [deployment_of(name).schedules[0].schedule for name in (field, f"{field}b")]
    assert [(each.cron, each.timezone) for each in schedules] == [
        (CRON, "Europe/Madrid"),
        ("30 4 29 2 *", "Europe/Madrid"),
    ]
    for paused in (True, False):
        (home / "trufas.toml").write_text(f'[schedule.fields."{field}"]\npaused = {str(paused).lower()}\n')
        turn(serving)
        assert deployment_of(field).paused is paused


def test_a_tick_keeps_its_local_hour_when_the_clocks_change():
    before = datetime(2027, 3, 22, 5, 1, tzinfo=UTC)
    assert next_tick("0 6 * * 1", "Europe/Madrid", before) == datetime(2027, 3, 29, 4, tzinfo=UTC)


@pytest.mark.parametrize("switch", ["deployment", "schedule"])
def test_a_pause_in_prefect_stands_through_restarts_until_it_is_lifted_there(service, field, cli, switch):
    from prefect import get_client

    def pause(paused):
        deployment = deployment_of(field)
        with get_client(sync_client=True) as client:
            if switch == "schedule":
                client.update_deployment_schedule(
                    deployment.id, deployment.schedules[0].id, active=not paused
                )
            else:
                (client.pause_deployment if paused else client.resume_deployment)(deployment.id)

    run_field(service, field)
    turn(serving := scheduler(service.store))
    pause(True)
    weeks_pass(service.store, 2)
    for each in (serving, scheduler(service.store), scheduler(service.store, timezone="Europe/Madrid")):
        turn(each)
        assert len(runs(service.store)) == 1
    assert codes(cli) & {"paused", "run_missed"} == {"paused"}
    pause(False)
    turn(scheduler(service.store))
    assert (len(runs(service.store)), "paused" in codes(cli)) == (2, False)


@pytest.mark.parametrize(
    "cron", ["0 6 * * 5L", "0 6 LW * *", "0 6 */2 * 1", "0 6 1,15 * mon", "0 6 * * 1#2", "5 */7 * * 1-5"]
)
def test_prefect_ticks_when_we_do(service, field, cron):
    from prefect.server.schemas import schedules

    turn(scheduler(service.store, cron=cron, timezone="Europe/Madrid"))
    given = deployment_of(field).schedules[0].schedule
    ticks = [datetime.now(UTC)]
    for _ in range(12):
        ticks.append(next_tick(cron, "Europe/Madrid", ticks[-1]))
    theirs = getattr(schedules, type(given).__name__)(**given.model_dump())
    found = asyncio.run(theirs.get_dates(n=12, start=ticks[0]))
    assert [each.timestamp() for each in found] == [each.timestamp() for each in ticks[1:]]


def test_a_field_that_cannot_be_deployed_holds_up_no_other(service, field, home, monkeypatch):
    from prefect.deployments.runner import RunnerDeployment

    def refuse(self, **options):
        return 1 / 0 if self.name == "A" else apply(self, **options)

    apply = RunnerDeployment.apply
    monkeypatch.setattr(RunnerDeployment, "apply", refuse)
    (home / "inbox" / "A").mkdir()
    run_field(service, field)
    weeks_pass(service.store, 2)
    turn(scheduler(service.store))
    assert len(runs(service.store)) == 2


def test_an_operator_starts_one_run_which_reads_the_inbox_that_was_once_named(service, field, tmp_path, cli):
    store, inbox = service.store, tmp_path / "share"
    operator = Operations(store, load_settings(), "ana")
    write_table(inbox / "S2.csv", *samples(0, 5))
    run_field(service, field, inbox)
    with pytest.raises(Clash, match="does not run field"):
        operator.ask_for_run(field)
    turn(serving := scheduler(store))
    write_table(inbox / "S3.csv", *samples(0, 5))
    operator.ask_for_run(field)
    with pytest.raises(Clash, match="ana has asked"):
        operator.ask_for_run(field)
    turn(serving)
    turn(serving)
    assert runs(store) == [("manual", "completed", False)] * 2
    assert [each["path"][-6:] for each in cli("deliveries", "--json").json] == ["S2.csv", "S3.csv", "S1.csv"]
    inbox.rename(tmp_path / "unmounted")
    assert "inbox_missing" in codes(cli)
    run_field(service, field, load_settings().inbox(field))
    assert "inbox_missing" not in codes(cli)
