from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import numpy as np
import pytest
from sqlalchemy import func, select

from benchmarks.histories import field_histories
from tests.support import history, ingest, samples, write_table
from trufas.db.deliveries import ingest as ingest_module
from trufas.db.deliveries.withdrawal import withdraw
from trufas.db.engine.store import NotFound
from trufas.db.fields import ensure_field, find_field, store_catalogue
from trufas.db.models.deliveries import Conflict, Delivery, Refusal
from trufas.db.models.fields import Star
from trufas.db.runs.lifecycle import pin_deliveries, start_run
from trufas.db.runs.listing import get_run
from trufas.pipeline.readers.reading import StarInfo
from trufas.settings.load import load_settings


def assert_holds(curve, first, last):
    time, flux = samples(first, last)
    np.testing.assert_array_equal(curve.time, time)
    np.testing.assert_array_equal(curve.flux, flux)


def count(store, table):
    with store.session() as session:
        return session.scalar(select(func.count()).select_from(table))


def test_overlapping_and_late_weeks_give_one_history_in_any_order(store, tmp_path):
    spans = [(0, 120), (100, 220), (220, 300)]
    files = [write_table(tmp_path / f"week{n}" / "S1.csv", *samples(*span)) for n, span in enumerate(spans)]
    for number, order in enumerate(permutations(files)):
        reports = [ingest(store, file, field=f"F{number}") for file in order]
        assert_holds(history(store, "S1", f"F{number}"), 0, 300)
        assert sum(report.samples_new for report in reports) == 300
        assert sum(report.samples_repeated for report in reports) == 20
    together = ingest(store, tmp_path)
    assert (together.samples_new, together.samples_repeated, together.conflicts) == (300, 20, [])
    assert history(store, "S1").breaks == tuple(samples(0, 300)[0][[0, 120, 220]])


def test_the_same_file_is_stored_once_wherever_it_is(store, tmp_path):
    ingest(store, write_table(tmp_path / "a" / "S1.csv", *samples(0, 50)))
    write_table(tmp_path / "b" / "S1.csv", *samples(0, 50))
    again = ingest(store, tmp_path)
    assert (again.files_stored, again.files_known, count(store, Delivery)) == (0, 2, 1)


def test_equal_bytes_under_another_name_are_another_star(store, tmp_path):
    for name in ("007", "7"):
        write_table(tmp_path / f"{name}.csv", *samples(0, 50))
    assert ingest(store, tmp_path).files_stored == 2
    assert_holds(history(store, "007"), 0, 50)


def test_a_file_rewritten_in_place_is_a_new_delivery(store, tmp_path):
    ingest(store, write_table(tmp_path / "S1.csv", *samples(0, 50)))
    ingest(store, write_table(tmp_path / "S1.csv", *samples(50, 100)))
    assert_holds(history(store, "S1"), 0, 100)


def test_times_rounded_by_saving_again_are_the_same_samples(store, tmp_path):
    time, flux = samples(0, 50)
    ingest(store, write_table(tmp_path / "a" / "S1.csv", time, flux))
    report = ingest(store, write_table(tmp_path / "b" / "S1.csv", time.round(5), flux))
    assert (report.samples_new, report.samples_repeated) == (0, 50)
    assert_holds(history(store, "S1"), 0, 50)


def test_a_contradiction_is_reported_and_both_versions_are_kept(store, tmp_path):
    ingest(store, write_table(tmp_path / "a" / "S1.csv", *samples(0, 50)))
    time, flux = samples(40, 80)
    flux[:3] += 5
    (conflict,) = ingest(store, write_table(tmp_path / "b" / "S1.csv", time, flux)).conflicts
    assert (conflict.star_id, conflict.samples, conflict.first_bjd) == ("S1", 3, time[0])
    assert count(store, Conflict) == 1
    assert_holds(history(store, "S1"), 0, 80)
    with store.session() as session:
        withdraw(session, "F", ["1"], "ana", "")
    np.testing.assert_array_equal(history(store, "S1").flux, flux)


def test_a_bad_file_is_refused_by_name_and_the_others_go_on(store, tmp_path):
    write_table(tmp_path / "good.csv", *samples(0, 50))
    (tmp_path / "empty.csv").write_text("")
    (tmp_path / "nans.csv").write_text("time,flux\n2454300.0,nan\n2454300.1,nan\n")
    (tmp_path / "noise.csv").write_bytes(bytes(range(256)))
    report = ingest(store, tmp_path, tmp_path / "missing.csv")
    names = {refusal.path.rsplit("/")[-1] for refusal in report.refused if refusal.cause}
    assert names == {"empty.csv", "nans.csv", "noise.csv", "missing.csv"}
    assert (report.files_stored, count(store, Refusal), count(store, Star)) == (1, 4, 1)


def test_a_table_of_many_stars_is_stored_whole_or_not_at_all(store, tmp_path):
    rows = [f"{star},{t},{f}\n" for t, f in zip(*samples(0, 40), strict=True) for star in ("A", "o'B;--")]
    (tmp_path / "bad.csv").write_text("star_id,time,flux\n" + "".join(rows) + f"{'x' * 300},2454300.0,1\n")
    assert len(ingest(store, tmp_path / "bad.csv").refused) == 1
    assert count(store, Star) == 0
    (tmp_path / "good.csv").write_text("star_id,time,flux\n" + "".join(rows))
    ingest(store, tmp_path / "good.csv")
    assert_holds(history(store, "o'B;--"), 0, 40)
    with pytest.raises(NotFound, match="no star 'good'"):
        history(store, "good")


def test_a_failure_while_storing_leaves_no_trace_of_the_file(store, tmp_path, monkeypatch):
    file = write_table(tmp_path / "S1.csv", *samples(0, 50))
    with monkeypatch.context() as patch:
        patch.setattr(ingest_module, "copy_rows", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            ingest(store, file)
    assert count(store, Delivery) == 0
    assert ingest(store, file).files_stored == 1


@pytest.mark.slow
def test_ingests_at_once_store_each_file_once(store, tmp_path, workers, monkeypatch):
    monkeypatch.setattr(ingest_module, "CHUNK_FILES", 7)
    for star in range(30):
        write_table(tmp_path / f"S{star}.csv", *samples(0, 40))
    with ThreadPoolExecutor(3) as threads:
        reports = list(
            threads.map(lambda mapper: ingest(store, tmp_path, mapper=mapper), [map, map, workers.map])
        )
    assert sum(report.files_stored for report in reports) == count(store, Delivery) == 30
    with store.session() as session:
        assert [len(curve) for curve in field_histories(session, find_field(session, "F"))] == [40] * 30


def test_a_run_counts_what_it_stored_before_its_ingest_broke_off(store, tmp_path, monkeypatch):
    monkeypatch.setattr(ingest_module, "CHUNK_FILES", 2)
    for star in range(5):
        write_table(tmp_path / f"S{star}.csv", *samples(0, 40))
    with store.session() as session:
        run_id = start_run(session, ensure_field(session, "F"), load_settings())

    def counted():
        with store.session() as session:
            counts = get_run(session, run_id).counts
        return counts.files_stored, counts.samples_new

    with pytest.raises(ZeroDivisionError):
        ingest(store, tmp_path, run_id=run_id, progress=lambda _, done, total: 1 / (done - 4))
    # Samples count once their files have been checked, at the end of an ingest.
    assert counted() == (4, 0)
    ingest(store, tmp_path, run_id=run_id)
    assert counted() == (5, 200)


def test_a_pin_hides_later_arrivals_and_later_withdrawals(store, tmp_path):
    ingest(store, write_table(tmp_path / "a" / "S1.csv", *samples(0, 50)))
    with store.session() as session:
        pin = pin_deliveries(session, start_run(session, find_field(session, "F"), load_settings()))
    ingest(store, write_table(tmp_path / "b" / "S1.csv", *samples(50, 90)))
    with store.session() as session:
        withdraw(session, "F", ["1"], "ana", "")
    assert_holds(history(store, "S1", pin=pin), 0, 50)
    assert_holds(history(store, "S1"), 50, 90)


def test_a_catalogue_updates_what_it_says_and_keeps_the_rest(store, tmp_path):
    ingest(store, write_table(tmp_path / "S1.csv", *samples(0, 50)))
    with store.session() as session:
        field_id = find_field(session, "F")
        store_catalogue(session, field_id, [StarInfo("S1", 10.0, 20.0, 13.0, "E1"), StarInfo("S2")])
        store_catalogue(session, field_id, [StarInfo("S1", ccd="E2")])
        stars = session.execute(select(Star.name, Star.ra_deg, Star.ccd).order_by(Star.name)).all()
        assert stars == [("S1", 10.0, "E2"), ("S2", None, None)]
        assert [curve.star_id for curve in field_histories(session, field_id)] == ["S1"]
