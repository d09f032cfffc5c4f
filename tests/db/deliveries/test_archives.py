import gzip

import pytest

from tests.pipeline.readers.layouts import FLUX, TIME, rows, tarred, zipped
from tests.support import ingest

CURVE = "time,flux\n" + rows(TIME, FLUX)


def stored(cli):
    return [
        (each["path"].partition("week.pack/")[2], bool(each["withdrawn_at"]))
        for each in cli("deliveries", "--json").json
    ]


@pytest.mark.parametrize("pack", [zipped, lambda members: tarred(members, "w:gz")])
def test_each_member_is_a_delivery_and_its_name_is_no_path(store, tmp_path, cli, pack):
    (inbox := tmp_path / "a" / "inbox").mkdir(parents=True)
    members = {
        "../../A.csv": CURVE,
        f"{tmp_path}/B.csv.gz": gzip.compress(CURVE.encode()),
        "MANIFEST.HTML": "<html>",
    }
    (inbox / "week.pack").write_bytes(pack(members))
    assert (ingest(store, inbox).files_stored, ingest(store, inbox).files_stored) == (2, 0)
    assert [each.name for each in tmp_path.rglob("*.*")] == ["week.pack"]
    assert stored(cli)[0] == ("A.csv", False)
    (inbox / "A.csv").write_text(CURVE)
    assert ingest(store, inbox / "A.csv").files_stored == 0
    cli("withdraw", 2, "--field", "F")
    assert (ingest(store, inbox).files_stored, ingest(store, inbox, again=True).files_stored) == (0, 1)


def test_a_bad_member_is_refused_alone_and_tried_again(store, tmp_path, cli):
    members = {
        "A.csv": CURVE,
        "B.csv": "time,flux\n" + rows(TIME - 2457000, FLUX),
        "C.zip": zipped({"C.csv": CURVE}),
    }
    (path := tmp_path / "week.pack").write_bytes(zipped(members))
    report = ingest(store, path)
    assert (report.files_stored, [each.path[-5:] for each in report.refused]) == (1, ["B.csv", "C.zip"])
    assert "within an archive" in report.refused[1].cause
    assert cli("ingest", path, "--field", "F", "--time-format", "btjd", "--json").json[0]["files_stored"] == 1
    searched = cli("search", path, "--json")
    assert (searched.status, [each["star_id"] for each in searched.json]) == (1, ["A", "B"])


def test_an_archive_that_was_cut_short_stores_nothing(store, tmp_path):
    members = {"A.csv": CURVE, "B.csv": CURVE}
    for whole, end in ((zipped(members), -30), (tarred(members), 512 + -(-len(CURVE) // 512) * 512)):
        (tmp_path / "week.pack").write_bytes(whole[:end])
        report = ingest(store, tmp_path / "week.pack")
        assert (report.files_stored, "truncated" in report.refused[0].cause) == (0, True)
