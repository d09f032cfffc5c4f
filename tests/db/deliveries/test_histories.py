import numpy as np
import pytest
from astropy import units
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from tests.support import catalogue, codes, history, ingest
from trufas.pipeline.readers.reading import StarInfo

STAR = StarInfo("S1", 100.0, 20.0)
UTC_DAYS = np.round(2459190.0 + np.arange(0, 14, 0.01), 6)


@pytest.fixture(scope="module")
def barycentric():
    with iers.conf.set_temp("auto_download", False):
        times = Time(UTC_DAYS, format="jd", scale="utc", location=EarthLocation(0, 0, 0, unit="m"))
        return (times.tdb + times.light_travel_time(SkyCoord(100 * units.deg, 20 * units.deg))).jd


@pytest.fixture
def file(tmp_path, barycentric):
    dips = np.abs((barycentric - 2459191.0 + 1) % 2 - 1) < 0.05
    flux = 1 - 0.01 * dips + 2e-4 * np.random.default_rng(1).standard_normal(dips.size)
    path = tmp_path / "S1.csv"
    path.write_text(
        "JD_UTC,flux\n" + "".join(f"{t:.6f},{f:.6f}\n" for t, f in zip(UTC_DAYS, flux, strict=True))
    )
    return path


@pytest.mark.parametrize("catalogue_first", [True, False])
def test_the_catalogues_position_takes_times_to_the_barycentre(
    store, cli, file, barycentric, catalogue_first
):
    steps = [lambda: catalogue(store, [STAR]), lambda: ingest(store, file)]
    for step in steps if catalogue_first else steps[::-1]:
        step()
    np.testing.assert_allclose(history(store, "S1").time, barycentric, rtol=0, atol=0.05 / 86400)
    delivered = cli("history", "S1", "--field", "F", "--all-versions", "--json").json
    assert [row["time"] for row in delivered] == UTC_DAYS.tolist()


def test_a_late_catalogue_mends_the_epoch_and_the_earlier_run_can_be_repeated(service, cli, file):
    def epoch_error_min():
        (run,) = cli("run", "--field", "F", "--inbox", file.parent, "--json").json
        (alarm,) = cli("alarms", "--json").json
        return abs((alarm["epoch_bjd"] - 2459191.0 + 1) % 2 - 1) * 1440, run["stars_unchanged"]

    assert epoch_error_min()[0] > 5
    warned = "no_position" in codes(cli)
    catalogue(service.store, [STAR])
    assert epoch_error_min() == (pytest.approx(0, abs=2), 0)
    assert (warned, "no_position" in codes(cli)) == (True, False)
    catalogue(service.store, [STAR])
    assert epoch_error_min()[1] == 1
    assert cli("run", "--field", "F", "--as-of", 1, "--json").json[0]["identical"]
