"""Small builders for the tests of the service."""

import time

import numpy as np

from trufas.db.alarms.listing import list_alarms
from trufas.db.deliveries.histories import load_history
from trufas.db.deliveries.ingest import ingest_paths
from trufas.db.fields import ensure_field, ensure_stars, find_field, find_star, store_catalogue
from trufas.db.models.fields import Field
from trufas.db.models.runs import Outcome
from trufas.db.publish import publish
from trufas.db.requests.destinations import destination_of
from trufas.db.requests.listing import list_requests
from trufas.db.review.decisions import decide
from trufas.db.runs.lifecycle import pin_deliveries, start_run
from trufas.db.runs.searches import StarSearch, stage
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.results import Candidate, Verdict
from trufas.settings.load import load_settings

START = 2454300.0
STEP = 512 / 86400


def samples(first, last):
    """Times and fluxes of the exposures numbered from `first` up to `last`."""
    index = np.arange(first, last)
    return START + STEP * index, 1000.0 + (index * 37 % 101) / 4


def write_table(path, time, flux):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = zip(np.asarray(time).tolist(), np.asarray(flux).tolist(), strict=True)
    path.write_text("time,flux\n" + "".join(f"{t!r},{f!r}\n" for t, f in rows))
    return path


def ingest(store, *paths, field="F", **options):
    with store.session() as session:
        field_id = ensure_field(session, field)
    return ingest_paths(store, field_id, paths, **options)


def history(store, star_id, field="F", pin=None):
    with store.session() as session:
        return load_history(session, find_star(session, find_field(session, field), star_id), pin)


def candidate(period_days=3.0, epoch=1.0, **changes):
    """A planet that raises an alarm, with its epoch in days from START."""
    values = {
        "period_days": period_days,
        "epoch_bjd": START + epoch,
        "duration_hours": 2.4,
        "depth_ppm": 3000.0,
        "coincidence_pct": 80.0 if period_days else None,
        "a_over_sigma": 3.0 if period_days else None,
        "snr": 20.0,
        "alarm": True,
        "verdict": Verdict.PLANET if period_days else Verdict.SINGLE_EVENT,
        "score": 0.5,
    }
    return Candidate(**values | changes)


def stage_run(store, week, found, field="F", behind=(), **flags):
    """Start a run in which each star gave these candidates, or failed where they are None. Returns its id.

    The data of the stars that are `behind` end with week 1.
    """
    settings = load_settings(**{"search": {"vetting": False}} | flags)
    with store.session() as session:
        field_id = ensure_field(session, field)
        keys = ensure_stars(session, field_id, map(StarInfo, found))
        destination_of(session, session.get_one(Field, field_id), settings.requests, "trufas")
        run_id = start_run(session, field_id, settings)
        pin_deliveries(session, run_id)
        searches = [
            StarSearch(keys[name], Outcome.FAILED, "broken")
            if candidates is None
            else StarSearch(
                keys[name],
                Outcome.SEARCHED,
                "",
                samples=1000 * week,
                first_bjd=START,
                last_bjd=START + 7 * (1 if name in behind else week),
                candidates=tuple(each.to_dict() for each in candidates),
            )
            for name, candidates in found.items()
        ]
        stage(session, run_id, searches)
    return run_id


def publish_run(store, week, found, field="F", **flags):
    """A whole run with given findings, and no search. Returns its id."""
    run_id = stage_run(store, week, found, field, **flags)
    with store.session() as session:
        publish(session, run_id)
    return run_id


def wait_for(condition, timeout_s=120):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)
    return value


def act(store, operation, *args, **options):
    """One store operation in a transaction of its own."""
    with store.session() as session:
        return operation(session, *args, **options)


def catalogue(store, stars, field="F"):
    with store.session() as session:
        store_catalogue(session, ensure_field(session, field), stars)


def decide_star(store, settings, star_id, decision, **options):
    """Decide a star's best alarm, in place of whatever decision is in force."""
    alarm = act(store, list_alarms, star_id=star_id)[0]
    options = {"actor": "ana", "replaces": alarm.review_id} | options
    return act(store, decide, settings.requests, alarm.id, decision, **options)


def holders(store):
    """The stars with an open switch, once for each."""
    switches = act(store, list_requests, kind="switch")
    return sorted(each.star_id for each in switches if each.state not in ("released", "failed"))


def codes(cli):
    """The codes of `trufas status`."""
    return {each["code"] for each in cli("status", "--json").json}


def findings(cli):
    """What `trufas status` says is wrong, by code."""
    return {each["code"]: each["problem"] for each in cli("status", "--json").json if each["level"] != "ok"}


def write_week(inbox, week, stars, *, late_days=0.0, gain=1.0, step=STEP, like=None):
    """A file for each star, with noise of its own unless it is `like` another week's."""
    days = np.arange(round(7 * (week - 1) / step), round(7 * week / step))[: int(7 / step)] * step
    return [
        write_table(
            inbox / f"week{week:02d}" / f"{star}.csv",
            START + late_days + days,
            gain * (1000 + np.random.default_rng([like or week, *star.encode()]).standard_normal(days.size)),
        )
        for star in stars
    ]
