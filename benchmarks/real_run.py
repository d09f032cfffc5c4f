"""The real run: 17 CoRoT light curves, cut into weekly deliveries and fed to `trufas run` a week at a time.

    TRUFAS_REAL_DATA=FOLDER python -m benchmarks.real_run [--weeks N] [--preset paper]

FOLDER holds MANIFEST.csv and corot/resampled_csv. A field's weeks count from its first sample, so all
curves are shifted to one start.
"""

import argparse
import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import OUT
from benchmarks.tables import markdown
from trufas.pipeline.ephemeris import SAME_PERIOD
from trufas.pipeline.simulator.stars import START_BJD
from trufas.servers.postgres import embedded_postgres
from trufas.servers.prefect import prefect_server

FIELD = "corot"
TARGET = 10
Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Target:
    """One curve, and the catalogue's period for its planet."""

    star_id: str
    name: str
    period_days: float
    path: Path

    def matches(self, row: dict[str, Any]) -> bool:
        """Whether an alarm, or a point of its track, stands at the catalogue period."""
        period = row["period_days"] or 0.0
        return row["state"] == "active" and abs(period / self.period_days - 1) < SAME_PERIOD


def read_targets(folder: Path) -> list[Target]:
    """The manifest's resampled CoRoT curves. Two stars were watched twice, so an id has the first day."""
    with (folder / "MANIFEST.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["file"].startswith("corot/resampled_csv/")]
    targets = []
    for row in rows:
        number, start, _ = Path(row["file"]).stem.split("_")[-3:]
        name = row["star"].split(" (")[0]
        targets.append(Target(f"{number}-{start[:8]}", name, float(row["period_d"]), folder / row["file"]))
    return targets


def cut_into_weeks(targets: list[Target], folder: Path) -> list[Path]:
    """Write `weekNN/STAR.csv`, and return the weeks' folders in order."""
    for target in targets:
        table = np.loadtxt(target.path, delimiter=",", skiprows=1)
        table[:, 0] += START_BJD - table[0, 0]
        weeks = ((table[:, 0] - table[0, 0]) // 7).astype(int) + 1
        for week in np.unique(weeks):
            path = folder / f"week{week:02d}" / f"{target.star_id}.csv"
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savetxt(path, table[weeks == week], "%.8f,%.3f", header="time,flux", comments="")
    return sorted(folder.iterdir())


def trufas(*words: object) -> Rows:
    """Run a command as a user would, and return its JSON."""
    command = [sys.executable, "-m", "trufas", *map(str, words), "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def snapshot() -> tuple[Rows, Rows, dict[int, Rows]]:
    """The alarms, the requests and each alarm's track."""
    alarms = trufas("alarms", "--field", FIELD)
    tracks = {alarm["id"]: trufas("alarms", "--track", alarm["id"]) for alarm in alarms}
    return alarms, trufas("requests", "--field", FIELD), tracks


def judge(target: Target, alarms: Rows, requests: Rows, tracks: dict[int, Rows]) -> dict[str, Any]:
    """How one curve ended. It passes with exactly one alarm at the catalogue period, and a switch request."""
    own = [alarm for alarm in alarms if alarm["star_id"] == target.star_id]
    right = [alarm for alarm in own if target.matches(alarm)]
    switch = any(row["star_id"] == target.star_id and row["kind"] == "switch" for row in requests)
    first = right[0] if right else {}
    weeks_right = [point["week"] for point in tracks.get(first.get("id", 0), []) if target.matches(point)]
    return {
        "Planet": target.name,
        "Curve": target.star_id,
        "Catalogue (d)": f"{target.period_days:.4f}",
        "Alarm (d)": f"{first['period_days']:.4f}" if right else "-",
        "Verdict": first.get("verdict") or "-",
        "Raised (week)": first.get("raised_week", "-"),
        "Period right (week)": min(weeks_right, default="-"),
        "Other active": sum(alarm["state"] == "active" for alarm in own) - len(right[:1]),
        "Faded": sum(alarm["state"] == "faded" for alarm in own),
        "Switch": "yes" if switch else "no",
        "Passes": "yes" if len(right) == 1 and switch else "no",
    }


def main() -> None:
    """Print the table, and exit with 1 if too few pass or delivering again changed anything."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weeks", type=int, help="stop after this many weeks")
    parser.add_argument("--preset", default="default")
    options = parser.parse_args()
    if "TRUFAS_REAL_DATA" not in os.environ:
        parser.error("TRUFAS_REAL_DATA must name the folder of real light curves")
    targets = read_targets(Path(os.environ["TRUFAS_REAL_DATA"]))
    for name in ("TRUFAS_DATABASE_URL", "PREFECT_API_URL"):
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory() as scratch:
        home, inbox = Path(scratch, "home"), Path(scratch, "inbox")
        os.environ["TRUFAS_HOME"] = str(home)
        weeks = cut_into_weeks(targets, Path(scratch, "weeks"))[: options.weeks]
        run = ("run", "--field", FIELD, "--inbox", inbox, "--preset", options.preset)
        # Holding the servers, as `trufas serve` does, spares each command their start.
        with prefect_server(home) as connect, embedded_postgres(home):
            connect()
            for week in weeks:
                shutil.copytree(week, inbox / week.name)
                started = time.perf_counter()
                (done,) = trufas(*run)
                print(
                    f"{week.name}: {done['alarms_new']} new alarms, {done['alarms_active']} active, "
                    f"{done['stars_failed']} failed stars, {time.perf_counter() - started:.1f} s",
                    file=sys.stderr,
                )
            final = snapshot()
            for week in weeks:
                shutil.copytree(week, inbox / "again" / week.name)
            (again,) = trufas(*run)
            unchanged = again["files_stored"] == 0 and snapshot() == final
    rows = [judge(target, *final) for target in targets]
    passed = sum(row["Passes"] == "yes" for row in rows)
    alone = sum(row["Passes"] == "yes" and not row["Other active"] for row in rows)
    report = markdown(list(rows[0]), (list(row.values()) for row in rows)) + (
        f"\n{passed} of {len(rows)} end with one alarm at the catalogue period and a switch request; "
        f"{alone} of them have no other active alarm.\n"
        f"Delivering it all again changed {'nothing' if unchanged else 'SOMETHING'}.\n"
    )
    print(report, end="")
    OUT.mkdir(exist_ok=True)
    (OUT / "real_run.md").write_text(report, encoding="utf-8")
    (OUT / "real_run.json").write_text(
        json.dumps(dict(zip(("alarms", "requests", "tracks"), final, strict=True)))
    )
    sys.exit(0 if passed >= TARGET and unchanged else 1)


if __name__ == "__main__":
    main()
