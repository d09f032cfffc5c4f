import numpy as np
import pytest

from trufas.pipeline.simulator.stars import simulate_star

pytestmark = pytest.mark.slow


def test_a_field_is_calibrated_and_left_as_it_was(cli, database_url, tmp_path):
    (tmp_path / "in").mkdir()
    for n in range(4):
        star = simulate_star((41, n), days=21)
        table = np.column_stack([star.time, star.flux])
        np.savetxt(tmp_path / "in" / f"S{n}.csv", table, delimiter=",", header="time,flux", comments="")
    assert cli("ingest", tmp_path / "in", "--field", "F").status == 0
    words = (
        "calibrate",
        "--field",
        "F",
        "--false-alarms",
        "0.01",
        "--plot",
        tmp_path / "c.png",
        "--workers",
        "1",
    )
    now, chosen = cli(*words, "--json").json
    assert chosen["false_alarms"] <= 0.01 < now["false_alarms"]
    assert chosen["snr_threshold"] > now["snr_threshold"]
    assert 0 < chosen["completeness"] <= now["completeness"] <= 1
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    assert cli("runs", "--json").json == []
    assert "no field" in cli("calibrate", "--field", "G").err.lower()
