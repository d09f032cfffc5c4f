"""The survey benchmark's field: its earlier weeks in a store, and its last week as files."""

import os
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from trufas.db.deliveries.admission import check_deliveries
from trufas.db.deliveries.ingest import CHUNK_FILES, store_files
from trufas.db.deliveries.reading import PackedFile, PackedStar, identify, pack_star, stamp_of
from trufas.db.deliveries.report import IngestReport
from trufas.db.engine.store import open_store
from trufas.db.fields import ensure_field, store_catalogue
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.simulator.field import DAYS_A_WEEK, SimulatedField, Truth
from trufas.pipeline.simulator.stars import START_BJD
from trufas.settings.load import Settings

FIELD = "survey"
PLANETS_A_STAR, BINARIES_A_STAR = 0.02, 0.01


def sky_of(stars: int, days: float) -> SimulatedField:
    return SimulatedField(
        stars=stars,
        days=days,
        seed=2026,
        harsh=True,
        planets=round(PLANETS_A_STAR * stars),
        binaries=round(BINARIES_A_STAR * stars),
    )


def simulate(
    sky: SimulatedField, inbox: Path, index: int
) -> tuple[StarInfo, list[Truth], list[PackedStar | None]]:
    """Write a star's last week as a file, and pack the earlier ones. Weeks are counted back from the end."""
    star = sky.star(index)
    curve = replace(star.curve(sky.star_id(index)), instrument="auto")
    # As precise as the files are.
    curve = replace(curve, time=curve.time.round(7), flux=curve.flux.round(2))
    edges = START_BJD + sky.days - DAYS_A_WEEK * np.arange(sky.weeks - 1, 0, -1)
    week = np.searchsorted(edges, curve.time, side="right")
    *earlier, last = (curve.select(week == number) for number in range(sky.weeks))
    cells = tuple(np.column_stack([last.time, last.flux]).ravel().tolist())
    path = inbox / f"week{sky.weeks:02d}" / f"{curve.star_id}.csv"
    path.write_text("time,flux\n" + "%.7f,%.2f\n" * len(last) % cells)
    packed = [pack_star(StarInfo(curve.star_id), each) if len(each) else None for each in earlier]
    return sky.info(index, star), sky.truth(index, star), packed


def prepare(folder: Path, stars: int, days: float) -> None:
    """Store all weeks but the last. Their files stay in the inbox as stand-ins, which a run only lists."""
    shutil.rmtree(folder, ignore_errors=True)
    sky, inbox = sky_of(stars, days), folder / "inbox"
    for week in range(1, sky.weeks + 1):
        (inbox / f"week{week:02d}").mkdir(parents=True)
    simulated = [simulate(sky, inbox, index) for index in range(stars)]
    with open_store(Settings(home=folder / "prepared")) as store:
        with store.session() as session:
            field_id = ensure_field(session, FIELD)
            store_catalogue(session, field_id, [info for info, _, _ in simulated])
        for week in range(sky.weeks - 1):
            files = []
            for packed in filter(None, (weeks[week] for _, _, weeks in simulated)):
                path = inbox / f"week{week + 1:02d}" / f"{packed.star.star_id}.csv"
                path.touch()
                source = replace(identify(path, stamp_of(path)), digest=os.urandom(32))
                files.append(PackedFile(source, (packed,), {"rows_dropped": 0}))
            for start in range(0, len(files), CHUNK_FILES):
                with store.session() as session:
                    store_files(session, IngestReport(), field_id, files[start : start + CHUNK_FILES])
        with store.session() as session:
            check_deliveries(session, field_id, IngestReport())
        # In life, autovacuum has had a week.
        with store.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.exec_driver_sql("VACUUM ANALYZE")
    (folder / "truth.pickle").write_bytes(pickle.dumps([row for _, rows, _ in simulated for row in rows]))
