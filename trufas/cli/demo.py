"""A simulated field, run week by week through the whole service."""

import shlex
import shutil
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import count as numbers
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trufas.cli import flags, output, tables
from trufas.pipeline.errors import InputError
from trufas.settings.load import DEFAULT_HOME, Settings, load_settings
from trufas.words import count

if TYPE_CHECKING:
    from trufas.db.alarms.listing import AlarmRow
    from trufas.flows.runtime.service import Service
    from trufas.pipeline.simulator.field import SimulatedField, Truth

OPERATOR = "demo"


def demo(
    field: Annotated[
        str | None, typer.Option("--field", help="A new field's name; demo, demo-2, ... unless set.")
    ] = None,
    stars: Annotated[int, typer.Option(min=1, help="Stars in the field.")] = 60,
    weeks: Annotated[int, typer.Option(min=1, max=52, help="Weeks to run.")] = 6,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same field.")] = 1,
    harsh: Annotated[bool, typer.Option("--harsh/--calm", help="Add steps, flares, spikes and gaps.")] = True,
    preset: flags.PresetFlag = None,
) -> None:
    """Simulate a mixed field, run it week by week, and show its alarms and requests."""
    settings = load_settings(search={"preset": preset}, run={"settle_s": 0})
    # The demo's own files need no overrides, and a user's would misread them.
    settings = settings.model_copy(update={"read": type(settings.read)()})
    output.note(
        f"Starting in {settings.home}. The first start compiles the search, which takes up to a minute."
    )

    from trufas.flows.runtime.service import open_service

    with open_service(settings) as service:
        from trufas.db.alarms.listing import list_alarms
        from trufas.db.requests.listing import list_requests
        from trufas.pipeline.simulator.field import DAYS_A_WEEK, SimulatedField

        sky = SimulatedField(
            stars=stars,
            days=weeks * DAYS_A_WEEK,
            seed=seed,
            harsh=harsh,
            mixed=True,
            planets=max(stars // 8, 1),
            binaries=stars // 30,
            brief_binaries=int(stars >= 30),
            snr_range=(15.0, 80.0),
        )
        name = _new_field(service, field)
        output.say(
            f"Field {name}: {count(stars, 'star')}, with {count(sky.planets, 'planet')} hidden among them",
            "bold",
        )
        truth = _run_weeks(service, name, sky)
        with service.store.session() as session:
            alarms, requests = list_alarms(session, name), list_requests(session, name)
    output.say("")
    tables.print_alarms(alarms, "Alarms")
    output.say("")
    tables.print_requests(requests, "Requests for a 32 s window")
    output.say("")
    _print_score(truth, alarms)
    _print_next_steps(settings, name, alarms)


def _new_field(service: "Service", wanted: str | None) -> str:
    """Simulated samples must never join a field that exists."""
    from trufas.db.fields import field_names

    with service.store.session() as session:
        stored = field_names(session)

    def free(name: str) -> bool:
        return name not in stored and not service.settings.inbox(name).exists()

    if wanted is not None and not free(wanted):
        raise InputError(f"field {wanted!r} exists already: the demo needs a new one")
    return wanted or next(filter(free, (f"demo-{n}" if n > 1 else "demo" for n in numbers(1))))


def _run_weeks(service: "Service", name: str, sky: "SimulatedField") -> list["Truth"]:
    from trufas.db.fields import ensure_field, mark_simulated, store_catalogue
    from trufas.flows.weekly import run_field

    fast: set[str] = set()
    for week in range(1, sky.weeks + 1):
        if week > 1:
            fast = _command(service, name)
        catalogue, truth = sky.write_deliveries(service.settings.inbox(name), [week], fast=fast)
        if week == 1:
            with service.store.session() as session:
                field_id = ensure_field(session, name)
                mark_simulated(session, field_id)
                store_catalogue(session, field_id, catalogue)
        with output.progress() as progress:
            summary = run_field(service, name, progress=progress)
        counts = summary.run.counts
        raised = ", ".join(dict.fromkeys(alarm.star_id for alarm in summary.new_alarms))
        output.say(
            f"Week {week}: searched {count(counts.stars_searched, 'star')} ({len(fast)} at 32 s), "
            + count(counts.alarms_new, "new alarm")
            + (f" ({raised})" if raised else "")
            + f", {count(counts.requests_new, 'new request')}"
        )
        _tell_of_fast_data(service, name, fast)
        for problem in (
            *summary.ingest.refused,
            *(f"{each.star_id}: {each.error}" for each in summary.failed),
        ):
            output.warn(str(problem))
    return truth


def _tell_of_fast_data(service: "Service", name: str, fast: set[str]) -> None:
    """Say which of the stars that hold a window its data have just shown to be binaries."""
    from trufas.db.alarms.listing import list_alarms

    with service.store.session() as session:
        alarms = [
            each for each in list_alarms(session, name) if each.star_id in fast and each.state == "active"
        ]
    for alarm in alarms:
        signal = alarm.candidate
        if signal.verdict == "binary" and signal.binned and signal.binned.verdict == "planet":
            output.say(
                f"  At 32 s, {alarm.star_id} fails {', '.join(signal.reasons)}, "
                "and is clearly a binary, though not at 512 s. "
                "It gives up its window."
            )


def _command(service: "Service", name: str) -> set[str]:
    """Play the operator, who approves what is proposed, and the satellite, which obeys what was sent.

    Returns the stars that are now at the fast cadence.
    """
    from trufas.db.models.requests import RequestKind, RequestState
    from trufas.db.requests.listing import list_requests
    from trufas.flows.sending.dispatch import dispatch_due
    from trufas.operations import Operations

    store, operations = service.store, Operations(service.store, service.settings, OPERATOR)
    approved = True
    # A release frees a window once it is sent, and the switch that takes it is then proposed.
    while approved:
        approved = bool(operations.approve_all(name))
        dispatch_due(store, service.settings)
    sent = store.read(list_requests, name, state=RequestState.SENT)
    operations.acknowledge([each.id for each in sent], "the simulated satellite has it")
    switches = store.read(list_requests, name, kind=RequestKind.SWITCH)
    return {
        each.star_id for each in switches if each.state in (RequestState.ACKNOWLEDGED, RequestState.ACTIVE)
    }


def _print_score(truth: Sequence["Truth"], alarms: Sequence["AlarmRow"]) -> None:
    from trufas.pipeline.ephemeris import same_period

    active = [alarm for alarm in alarms if alarm.state == "active"]
    planets = [each for each in truth if each.kind == "planet"]
    found = sum(
        any(
            alarm.star_id == planet.star_id and same_period(alarm.candidate.period_days, planet.period_days)
            for alarm in active
        )
        for planet in planets
    )
    quiet = {each.star_id for each in truth if each.kind == "quiet"}
    false = sum(alarm.star_id in quiet for alarm in active)
    output.say(
        f"Against the truth: {found} of {count(len(planets), 'planet')} found at the right period, "
        f"and {count(false, 'active alarm')} on the {count(len(quiet), 'quiet star')}."
    )


def _short(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _program() -> list[str]:
    """How this user can start us again: after `make demo`, `trufas` is not on the PATH."""
    script = Path(sys.executable).with_name("trufas")
    found = shutil.which("trufas")
    if found and script.exists() and script.samefile(found):
        return ["trufas"]
    return [_short(script)] if script.exists() else [_short(Path(sys.executable)), "-m", "trufas"]


def _print_next_steps(settings: Settings, name: str, alarms: Sequence["AlarmRow"]) -> None:
    usual = settings.home == DEFAULT_HOME.expanduser().resolve()
    command = shlex.join([*_program(), *([] if usual else ["--home", _short(settings.home)])])
    field = shlex.quote(name)
    output.say("\nThe data stays. Try:")
    output.say(f"  {command} windows --field {field}")
    for alarm in alarms[:1]:
        output.say(f"  {command} review {alarm.id}")
        output.say(f"  {command} export alarm {alarm.id} --out report.pdf")
    output.say("To open the console on it, run this and follow the link that it prints:")
    output.say(f"  {command} serve --port {_free_port(settings.console.port)}", "bold")


def _free_port(wanted: int) -> int:
    """The first of a few ports that nothing listens on, or else 0 for any."""
    for port in range(wanted, min(wanted + 20, 65536)):
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    return 0
