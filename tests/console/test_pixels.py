"""A delivery of pixels, from the ingest to the alarm's page and its report."""

from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

import trufas
from benchmarks.pixels import Scene
from tests.console.browser import NEEDS_BROWSER, drawn
from tests.searched import Field
from tests.support import history, holders, ingest, write_table

pytestmark = NEEDS_BROWSER
SCENE = Scene("TESScut", 1, 2, 40)


@pytest.fixture
def field(store, tmp_path, cli):
    ingest(
        store,
        SCENE.write(tmp_path / "blend.fits"),
        replace(SCENE, seed=3, apart_pixels=0).write(tmp_path / "host.fits"),
    )
    made = Field(store, tmp_path, cli)
    made.run()
    return made


def test_the_page_and_the_report_show_where_the_source_lies(page, field, store, tmp_path, cli):
    (alarm,) = field.alarms("blend")
    assert (alarm["reasons"], holders(store)) == (["pixel_offset"], ["host"])
    drawn(page, f"/alarms/{alarm['id']}")
    expect(page.locator("#pixels-caption")).to_contain_text(f"lies {alarm['source_offset_arcsec']:.1f} ±")
    expect(page.get_by_text("the difference image places the source.")).to_be_visible()
    expect(page.locator("#pixels-lost path")).to_have_count(2)
    assert cli("export", "alarm", alarm["id"], "--out", tmp_path / "report.pdf").status == 0
    assert (tmp_path / "report.pdf").read_bytes().startswith(b"%PDF")


def test_pixels_may_follow_a_stars_light_curve(store, tmp_path):
    curve = trufas.read(SCENE.write(tmp_path / "blend.fits"))
    ingest(store, write_table(tmp_path / "blend.csv", curve.time, 1.01 * curve.flux))
    report = ingest(store, tmp_path / "blend.fits")
    stored = history(store, "blend")
    assert (len(report.conflicts), report.quarantined, len(stored.pixels)) == (1, [], 1)
    np.testing.assert_allclose(stored.flux, 1.01 * curve.flux, rtol=1e-6)
