"""Archives' files and odd tables through ingest and the weekly run."""

import numpy as np
import pytest

from tests.pipeline.readers.builders import (
    SECOND,
    START,
    corot_samples,
    epoch_error_days,
    planet,
    write_corot,
    write_csv,
    write_kepler,
)
from tests.support import history, ingest
from trufas.db.alarms.listing import list_alarms
from trufas.db.engine.store import NotFound
from trufas.flows.weekly import run_field


def alarms(service):
    with service.store.session() as session:
        return list_alarms(session)


def test_corot_files_of_both_layouts_raise_alarms_at_the_right_epoch(service, tmp_path):
    stars = {101: ("old", "CHR"), 102: ("old", "MON"), 103: ("legacy", "CHR"), 104: ("legacy", "MON")}
    # Stars that share an ephemeris would be vetted as one artefact.
    periods = {"101": 3.217, "102": 2.371, "103": 4.093, "104": 1.789}
    for star, (layout, kind) in stars.items():
        time, flux, fast = corot_samples(slow_days=18, fast_days=3, seed=star, period=periods[str(star)])
        # The flagged rows would make a deeper, false transit every 2 days.
        status = 4 * ((time - START) % 2 < 0.03)
        for week in range(3):
            rows = (time - START) // 7 == week
            columns = (time[rows], (flux * (1 - status / 100))[rows], fast[rows], kind, status[rows])
            write_corot(tmp_path / f"week{week}", layout, *columns, star=star)
    run_field(service, "F", tmp_path)
    found = alarms(service)
    assert sorted(alarm.star_id for alarm in found) == list(periods)
    for alarm in found:
        assert alarm.candidate.period_days == pytest.approx(periods[alarm.star_id], rel=5e-4)
        # Half of the 224 s by which an old file's stamps precede mid-exposure.
        assert epoch_error_days(alarm.candidate.epoch_bjd, period=periods[alarm.star_id]) < 112 * SECOND
        np.testing.assert_allclose(
            history(service.store, alarm.star_id).time, time, rtol=0, atol=0.01 * SECOND
        )


def test_three_quarters_of_kepler_8_give_one_star_and_one_alarm(service, real_data, tmp_path):
    quarters = sorted((real_data / "kepler").glob("kplr006922244-*"))
    assert len(quarters) == 3
    for quarter in quarters:
        (tmp_path / quarter.name).symlink_to(quarter)
        summary = run_field(service, "F", tmp_path)
        assert (summary.run.counts.files_stored, summary.run.counts.stars_searched) == (1, 1)
    (alarm,) = alarms(service)
    assert (alarm.star_id, alarm.state) == ("KIC 6922244", "active")
    assert alarm.candidate.period_days == pytest.approx(3.52254, rel=1e-4)


def test_damaged_files_are_refused_by_name_and_nothing_is_stored(store, tmp_path):
    time, flux = planet(days=2)
    whole = write_kepler(tmp_path / "cut.fits", time, flux).read_bytes()
    (tmp_path / "cut.fits").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "page.fits").write_text("<html><body>503</body></html>")
    (tmp_path / "empty.csv").touch()
    short = write_csv(tmp_path / "short.csv", time=time, flux=flux)
    short.write_bytes(short.read_bytes()[:-15])
    report = ingest(store, tmp_path)
    assert sorted(each.path for each in report.refused) == sorted(map(str, tmp_path.iterdir()))
    for star_id in ("KIC 1234567", "short"):
        with pytest.raises(NotFound):
            history(store, star_id)


def test_an_ingest_asks_for_an_unknown_offset(cli, store, tmp_path):
    time, flux = planet(days=2)
    path = write_csv(tmp_path / "S1.csv", time=time - 2400000.5, flux=flux)
    asked = cli("ingest", path, "--field", "F")
    assert asked.status == 1
    assert "--time-format" in asked.err
    assert cli("ingest", path, "--field", "F", "--time-format", "mjd").status == 0
    np.testing.assert_allclose(history(store, "S1").time, time, rtol=0, atol=1e-3 * SECOND)
