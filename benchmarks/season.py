"""Whole seasons, week by week, through the store's own search, tracking and allocator.

Every request is approved at once. With `--fast`, a simulated star that holds a window is sampled at 32 s.
"""

import argparse
import hashlib
import os
import pickle
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import get_args

import numpy as np

from benchmarks.injections import REPORT_SEED, is_period, run
from benchmarks.real_fields import real_stars
from benchmarks.season_stars import WEEKS, Kind, Member, Simulated, corot_planets, kepler_11, other_planets
from benchmarks.tables import markdown
from trufas.db.alarms.listing import list_alarms
from trufas.db.deliveries.admission import check_deliveries
from trufas.db.deliveries.ingest import store_files
from trufas.db.deliveries.reading import PackedFile, Source, pack_star
from trufas.db.deliveries.report import IngestReport
from trufas.db.engine.schema import migrate
from trufas.db.engine.store import Store
from trufas.db.fields import ensure_field
from trufas.db.models.fields import Field
from trufas.db.publish import publish
from trufas.db.requests.destinations import destination_of
from trufas.db.requests.windows import list_windows
from trufas.db.runs.lifecycle import pin_deliveries, start_run
from trufas.db.runs.reuse import reuse_searches
from trufas.db.runs.searches import pending_stars, search_stars
from trufas.flows.runtime.in_worker import load_kernels
from trufas.flows.sending.dispatch import dispatch_due
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.results import Candidate, Verdict
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.simulator.stars import START_BJD
from trufas.servers.postgres import embedded_postgres
from trufas.settings.load import load_settings

CLEAR_SNR, CONFIDENT = 10.0, 0.5
SETS = ("corot", "kepler-11", "others", "simulated")
KINDS = get_args(Kind)


@dataclass(frozen=True)
class Week:
    """What a run left of one star: its active alarms by id, and whether it holds a window."""

    alarms: dict[int, Candidate]
    holds: bool

    def at(self, period_days: float) -> list[Candidate]:
        return [each for each in self.alarms.values() if is_period(each.period_days, period_days)]


@dataclass(frozen=True)
class Record:
    """One star's season, up to its last week with data."""

    name: str
    kind: str
    periods_days: tuple[float, ...]
    weeks: list[Week]
    has_ttv: bool = False

    def lapses(self, period_days: float) -> list[bool]:
        """For each week after this planet first alarmed clearly: whether it was no `planet` at its period."""
        seen = [week.at(period_days) for week in self.weeks]
        first = next((n for n, own in enumerate(seen) if any(each.snr >= CLEAR_SNR for each in own)), WEEKS)
        return [all(each.verdict is not Verdict.PLANET for each in own) for own in seen[first + 1 :]]

    def phantoms(self, week: Week) -> list[Candidate]:
        """Confident alarms at a period that none of its planets has."""
        return [
            each
            for each in week.alarms.values()
            if each.period_days
            and (each.planet_probability or 0.0) > CONFIDENT
            and not any(is_period(each.period_days, period) for period in self.periods_days)
        ]

    @property
    def first_window(self) -> int | None:
        return next((n for n, week in enumerate(self.weeks, 1) if week.holds), None)

    def lost_window(self, least_snr: float) -> bool:
        """Whether it was without one in any week since it held one for a planet of this S/N."""
        earned = False
        for week in self.weeks:
            if earned and not week.holds:
                return True
            own = (each for period in self.periods_days for each in week.at(period))
            earned |= week.holds and any(each.snr >= least_snr for each in own)
        return False

    def transits_in_window(self, period_days: float) -> list[bool]:
        """A window counts from the week after its request. The phase is that of the planet's last alarm."""
        alarms = [each for week in self.weeks for each in week.at(period_days)]
        epoch = alarms[-1].epoch_bjd - START_BJD if alarms else period_days / 2
        days = Ephemeris(period_days, epoch, 0.0).centres(0, 7 * len(self.weeks) - 1e-6)
        return [bool(day >= 7 and self.weeks[int(day // 7) - 1].holds) for day in days]


def packed(member: Member, week: int, curve: LightCurve) -> PackedFile | None:
    curve = curve.select((curve.time - START_BJD) // 7 == week - 1)
    name = f"week{week:02d}/{member.info.star_id}"
    source = Source(Path(name), 0, hashlib.sha256(name.encode()).digest(), 0)
    return PackedFile(source, (pack_star(member.info, curve),), {"rows_dropped": 0}) if len(curve) else None


def fast_week(week: int, pair: tuple[Simulated, Member]) -> PackedFile | None:
    star, member = pair
    return packed(member, week, star.star().fast_curve(START_BJD + 7 * (week - 1), START_BJD + 7 * week))


@cache
def _store(url: str) -> Store:
    return Store(url)


def search_batch(url: str, run_id: int, stars: Sequence[int]) -> None:
    search_stars(_store(url), run_id, stars)


def play(url: str, field: str, members: list[Member], drawn: Sequence[Simulated] = ()) -> list[Record]:
    """A season of one field. Holders that were `drawn` are delivered at the fast cadence."""
    store, settings = Store(url), load_settings(requests={"automatic": True})
    records = {
        each.info.star_id: Record(each.info.star_id, each.kind, each.periods_days, [], each.has_ttv)
        for each in members
    }
    holders: set[str] = set()
    for week in range(1, WEEKS + 1):
        fast = [pair for pair in zip(drawn, members, strict=False) if pair[1].info.star_id in holders]
        slow = (each for each in members if not (drawn and each.info.star_id in holders))
        files = [*(packed(each, week, each.curve) for each in slow), *run(partial(fast_week, week), fast, "")]
        with store.session() as session:
            field_id = ensure_field(session, field)
            destination_of(session, session.get_one(Field, field_id), settings.requests, "trufas")
            store_files(session, IngestReport(), field_id, [each for each in files if each])
            check_deliveries(session, field_id, IngestReport())
        with store.session() as session:
            pin_deliveries(session, run_id := start_run(session, field_id, settings))
            reuse_searches(session, run_id)
            stars = pending_stars(session, run_id)
        size = len(stars) // 64 + 1
        batches = [stars[start : start + size] for start in range(0, len(stars), size)]
        store.engine.dispose()
        run(partial(search_batch, url, run_id), batches, f"{field}, week {week}")
        with store.session() as session:
            publish(session, run_id)
        dispatch_due(store, settings)
        with store.session() as session:
            active = [each for each in list_alarms(session, field) if each.state == "active"]
            holders = {
                each.star_id for ccd in list_windows(session, settings.requests, field) for each in ccd.held
            }
        for member in members:
            if member.curve.time[-1] >= START_BJD + 7 * (week - 1):
                name = member.info.star_id
                own = {each.id: each.candidate for each in active if each.star_id == name}
                records[name].weeks.append(Week(own, name in holders))
    store.close()
    return list(records.values())


def seasons(
    sets: Sequence[str], stars: int, seed: int, fast: bool = False, kinds: Sequence[Kind] = KINDS
) -> dict[str, list[Record]]:
    """Each set as one field, in a store that is gone afterwards. `kinds` picks among the simulated stars."""
    records = {}
    # Each week's workers inherit the kernels.
    load_kernels(SearchSettings())
    with tempfile.TemporaryDirectory() as home, embedded_postgres(Path(home)) as url:
        os.environ["TRUFAS_HOME"] = home
        migrate((store := Store(url)).engine)
        store.close()
        for name in sets:
            drawn = [Simulated(seed, number) for number in range(stars * (name == "simulated"))]
            drawn = [each for each in drawn if each.kind in kinds]
            if drawn:
                members = run(Simulated.member, drawn, "stars")
            else:
                with real_stars() as real:
                    # Another seed cuts Kepler-11 at other days.
                    shifted = partial(kepler_11, first_day=(seed - REPORT_SEED) % 147)
                    members = (
                        corot_planets()
                        if name == "corot"
                        else (shifted if name == "kepler-11" else other_planets)(real)
                    )
            records[name] = play(url, name, members, drawn if fast else ())
    return records


def figures(records: list[Record]) -> dict[str, str]:
    """One column of the table."""
    hosts, binaries, quiet = (
        [each for each in records if each.kind == kind] for kind in ("planet", "binary", "quiet")
    )
    planets = [(host, period) for host in hosts for period in host.periods_days]
    firsts = [each.first_window for each in hosts if each.first_window]
    phantoms = [len(host.phantoms(week)) for host in hosts for week in host.weeks]
    caught = [each for host, period in planets for each in host.transits_in_window(period)]

    def share(flags: Sequence[int]) -> str:
        return f"{sum(flags):,} of {len(flags):,}" if flags else ""

    return {
        "Hosts that get a window": share([bool(each.first_window) for each in hosts]),
        "Median week of their first": f"{np.median(firsts):g}" if firsts else "",
        "Planets' transits in a window": f"{100 * np.mean(caught):.0f} %" if caught else "",
        "Lapses, in planet-weeks": share([each for host, period in planets for each in host.lapses(period)]),
        "Lapses without simulated TTVs": share(
            [each for host, period in planets if not host.has_ttv for each in host.lapses(period)]
        ),
        "Windows lost after S/N 10": share([each.lost_window(CLEAR_SNR) for each in hosts]),
        "Windows lost at any S/N": share([each.lost_window(0.0) for each in hosts]),
        "Phantoms, in host-weeks": share(phantoms),
        "Phantoms without simulated TTVs": share(
            [len(host.phantoms(week)) for host in hosts if not host.has_ttv for week in host.weeks]
        ),
        "Quiet stars that ever hold a window": share([bool(each.first_window) for each in quiet]),
        "Binaries that ever do": share([bool(each.first_window) for each in binaries]),
        "Binaries that do at the end": share([each.weeks[-1].holds for each in binaries]),
    }


def table(records: dict[str, list[Record]]) -> str:
    columns = [figures(each) for each in records.values()]
    return markdown(["", *records], ([name, *(each[name] for each in columns)] for name in columns[0]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--stars", type=int, default=2000, help="of the simulated field")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS, help="of its stars")
    parser.add_argument("--seed", type=int, default=REPORT_SEED)
    parser.add_argument("--fast", action="store_true")
    parser.add_argument("--records", type=Path, help="pickle each star's weeks here, to trace a failure")
    options = parser.parse_args()
    records = seasons(options.sets, options.stars, options.seed, options.fast, options.kinds)
    print(table(records))
    if options.records:
        options.records.write_bytes(
            pickle.dumps({name: [vars(each) for each in own] for name, own in records.items()})
        )


if __name__ == "__main__":
    main()
