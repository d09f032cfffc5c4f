"""Simulated stars by name, and a search run over many of them."""

import os
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from rich.console import Console
from rich.progress import track

from benchmarks import OUT
from trufas.pipeline.ephemeris import SAME_PERIOD
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.results import Candidate
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.simulator.eclipses import Companion
from trufas.pipeline.simulator.stars import START_BJD, SimulatedStar, simulate_star

# Thresholds are set on the first seed and reported on the second.
TUNING_SEED, REPORT_SEED = 8100, 9100
DAYS = 150.0
T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class Trial:
    """One simulated star, with a planet of this S/N over the whole run unless it is zero, seen for `days`."""

    number: int
    harsh: bool = False
    snr: float = 0
    days: float = DAYS
    seed: int = REPORT_SEED

    def star(self) -> SimulatedStar:
        star = simulate_star((self.seed, self.harsh, round(100 * self.snr), self.number), harsh=self.harsh)
        return star.with_planet(self.snr) if self.snr else star

    def curve(self) -> LightCurve:
        return first_days(self.star().curve(), self.days)

    def planet(self) -> Companion:
        return self.star().companions[0]


def is_period(found_days: float | None, true_days: float) -> bool:
    return abs((found_days or 0.0) / true_days - 1) < SAME_PERIOD


def first_days(curve: LightCurve, days: float) -> LightCurve:
    """What the weekly deliveries hold after so many days."""
    weeks = tuple(START_BJD + np.arange(7.0, days, 7.0))
    return replace(curve, breaks=weeks).select(curve.time < START_BJD + days)


def default(trial: Trial) -> tuple[Candidate, ...]:
    return search_curve(trial.curve()).candidates


def paper(trial: Trial) -> tuple[Candidate, ...]:
    return search_curve(trial.curve(), SearchSettings(preset="paper")).candidates


def has_alarm(candidates: Sequence[Candidate]) -> bool:
    """Whether any raises one, periodic or single. On a quiet star, that is a false alarm."""
    return any(each.alarm for each in candidates)


def periodic_alarms(candidates: Sequence[Candidate]) -> list[Candidate]:
    return [each for each in candidates if each.alarm and each.period_days]


def run(work: Callable[[T], U], items: Sequence[T], label: str) -> list[U]:
    """Work on every item, on `BENCHMARK_WORKERS` processes or else all cores."""
    if not items:
        return []
    workers = int(os.environ.get("BENCHMARK_WORKERS", os.cpu_count() or 1))
    with ExitStack() as stack:
        if workers > 1 and len(items) > 1:
            results = stack.enter_context(ProcessPoolExecutor(workers)).map(work, items, chunksize=4)
        else:
            results = map(work, items)
        return list(track(results, label, total=len(items), console=Console(stderr=True), transient=True))


def remembered(work: Callable[[T], U], trials: Sequence[T], name: str) -> list[U]:
    """Like `run`, but kept in benchmarks/out/ from one run to the next. For the peers, which take hours."""
    path = OUT / f"{name}.pickle"
    known = pickle.loads(path.read_bytes()) if path.exists() else {}
    missing = [trial for trial in trials if repr(trial) not in known]
    for start in range(0, len(missing), 24):
        some = missing[start : start + 24]
        known.update(zip(map(repr, some), run(work, some, name), strict=True))
        OUT.mkdir(exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps(known))
        path.with_suffix(".part").replace(path)
    return [known[repr(trial)] for trial in trials]


def percent(flags: Sequence[bool], digits: int = 0) -> str:
    return f"{100 * np.mean(flags):.{digits}f} %"
