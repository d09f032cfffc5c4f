from collections import Counter

import numpy as np
import pytest

from trufas.pipeline.history import merge
from trufas.pipeline.instruments import measure_cadence_s
from trufas.pipeline.readers.files import find_files
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.simulator.field import SimulatedField

FIELD = SimulatedField(
    stars=6, days=17, seed=3, harsh=True, planets=2, binaries=1, triples=1, snr_range=(30, 30)
)


def test_weekly_files_add_up_to_the_star_and_the_truth_names_its_companions(tmp_path):
    catalogue, truth = FIELD.write_deliveries(tmp_path)
    assert Counter(row.kind for row in truth) == {"planet": 2, "binary": 1, "triple": 2, "quiet": 2}
    assert [row.snr for row in truth if row.kind == "planet"] == pytest.approx([30, 30], abs=0.2)
    assert [star.star_id for star in catalogue] == [f"S000{n}" for n in range(1, 7)]
    history = merge([read_file(path)[0].curve for path in sorted(tmp_path.glob("week0[123]/S0002.csv"))])
    np.testing.assert_allclose(history.time, FIELD.star(1).time, rtol=0, atol=1e-7)
    np.testing.assert_allclose(history.flux, FIELD.star(1).flux, rtol=1e-6)


def test_one_week_alone_is_that_week_of_the_whole_and_can_be_fast(tmp_path):
    FIELD.write_deliveries(tmp_path / "all")
    FIELD.write_deliveries(tmp_path / "one", [2], fast={"S0001"})
    assert len(find_files([tmp_path / "one"])) == 6
    assert (tmp_path / "one/week02/S0003.csv").read_text() == (tmp_path / "all/week02/S0003.csv").read_text()
    assert measure_cadence_s(read_file(tmp_path / "one/week02/S0001.csv")[0].curve.time) == pytest.approx(
        32, 0.01
    )
