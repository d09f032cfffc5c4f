import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import history, ingest, samples, write_table
from trufas.db.deliveries.reading import identify


def lines(first, last):
    return "".join(
        f"{t!r},{f!r}\n" for t, f in zip(*(each.tolist() for each in samples(first, last)), strict=True)
    )


def test_a_file_that_was_just_written_is_stored_at_once(store, tmp_path):
    future = write_table(tmp_path / "S2.csv", *samples(0, 50))
    os.utime(future, (time.time() + 3600,) * 2)
    write_table(tmp_path / "S1.csv", *samples(0, 50))
    report = ingest(store, tmp_path, settle_s=0.2)
    assert (report.files_stored, report.waiting) == (2, [])


def test_an_ingest_waits_for_a_growing_file_and_for_those_that_follow_it(store, tmp_path):
    path = write_table(tmp_path / "S1.csv", *samples(0, 10))

    def copy():
        for first in range(10, 100, 10):
            time.sleep(0.1)
            with path.open("a") as file:
                file.write(lines(first, first + 10))
        write_table(tmp_path / "S2.csv", *samples(0, 10))

    with ThreadPoolExecutor(1) as thread:
        thread.submit(copy)
        report = ingest(store, tmp_path, settle_s=1.0, copy_wait_s=60)
    assert (report.files_stored, len(history(store, "S1"))) == (2, 100)


def test_files_that_come_after_the_wait_are_named_as_waiting(store, tmp_path, monkeypatch):
    write_table(tmp_path / "S1.csv", *samples(0, 10))
    late = tmp_path / "S2.csv"

    def watch(files, settle_s):
        write_table(late, *samples(0, 10))
        return set(), True

    monkeypatch.setattr("trufas.db.deliveries.inbox.unfinished", watch)
    report = ingest(store, tmp_path, settle_s=1.0, copy_wait_s=0)
    assert (report.files_stored, report.waiting) == (1, [str(late)])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells that a file is open for writing")
def test_a_stalled_copy_waits_for_the_next_ingest_and_the_rest_goes_on(store, tmp_path):
    write_table(tmp_path / "whole.csv", *samples(0, 50))
    with (tmp_path / "S1.csv").open("w") as file:
        file.write("time,flux\n" + lines(0, 50)[:-4])
        file.flush()
        time.sleep(0.1)
        report = ingest(store, tmp_path, settle_s=0.05, copy_wait_s=0.3)
        assert (report.files_stored, report.waiting, report.refused) == (1, [file.name], [])
        file.write(lines(0, 50)[-4:] + lines(50, 90))
    report = ingest(store, tmp_path, settle_s=0.05)
    assert (report.samples_new, report.conflicts, report.waiting) == (90, [], [])


def test_an_inbox_that_was_moved_is_read_once_more_and_then_left_alone(store, tmp_path, monkeypatch):
    for star in ("S1", "S2"):
        write_table(tmp_path / "old" / f"{star}.csv", *samples(0, 10))
    ingest(store, tmp_path)
    (tmp_path / "old").rename(tmp_path / "new")
    opened = []
    monkeypatch.setattr(
        "trufas.db.deliveries.inbox.identify", lambda *found: opened.append(found) or identify(*found)
    )
    for _ in range(2):
        report = ingest(store, tmp_path)
        assert (report.files_known, report.files_stored, len(opened)) == (2, 0, 2)
