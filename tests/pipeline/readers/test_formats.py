"""Tables as astropy, Arrow and NumPy write them, whole and damaged."""

import gzip
import io
import pickle
import random
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from astropy import units
from astropy.table import MaskedColumn, Table
from astropy.time import Time
from pyarrow import parquet

from tests.pipeline.readers.builders import planet
from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.formats import read_file

TIME, FLUX = planet(days=1)
FORMATS = {"ecsv": "ascii.ecsv", "tbl": "ascii.ipac", "vot": "votable", "parquet": "parquet", "fits": "fits"}


@pytest.fixture
def written(tmp_path):
    def written(table, suffix):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table.write(tmp_path / f"written.{suffix}", format=FORMATS[suffix], overwrite=True)
        return (tmp_path / f"written.{suffix}").read_bytes()

    return written


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("packed", [False, True])
def test_each_format_gives_the_same_curve(read, written, suffix, packed):
    flux = MaskedColumn(FLUX, mask=np.arange(FLUX.size) == 3)
    table = Table(
        {"Star_ID": ["0042"] * TIME.size, "TIME": TIME, "Flux": flux, "status": np.arange(TIME.size) % 2}
    )
    content = written(table, suffix)
    reading = read(gzip.compress(content), f"a.{suffix}.gz") if packed else read(content, f"a.{suffix}")
    assert (reading.star.star_id, reading.dropped) == ("0042", {"no finite flux": 1})
    np.testing.assert_array_equal(reading.curve.time, np.delete(TIME, 3))
    np.testing.assert_array_equal(reading.curve.flux, np.delete(FLUX, 3))
    np.testing.assert_array_equal(reading.curve.status, np.delete(table["status"], 3))


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_unit_of_magnitudes_is_obeyed(read, written, suffix):
    table = Table({"time": TIME, "flux": -2.5 * np.log10(FLUX) * units.mag})
    flux = read(written(table, suffix), f"a.{suffix}").curve.flux
    np.testing.assert_allclose(flux / flux[0], FLUX / FLUX[0])


@pytest.mark.parametrize("suffix", ["ecsv", "parquet", "fits"])
@pytest.mark.parametrize(("form", "scale"), [("jd", "tdb"), ("mjd", "utc"), ("isot", "utc"), ("isot", "tdb")])
def test_astropy_time_columns_keep_their_scale(read, written, suffix, form, scale):
    time = getattr(Time(TIME, format="jd", scale="tdb"), scale).copy(format=form)
    curve = read(written(Table({"time": time, "flux": FLUX}), suffix), f"a.{suffix}").curve
    assert curve.time_system == "BJD_TDB"
    np.testing.assert_allclose(curve.time, TIME, rtol=0, atol=1e-7)


def test_a_votable_states_its_time_origin(read, written):
    content = written(Table({"time": TIME - 2455197.5, "flux": FLUX}), "vot")
    system = b'<TIMESYS ID="t" timeorigin="2455197.5" timescale="TDB" refposition="BARYCENTER"/><RESOURCE'
    np.testing.assert_allclose(
        read(content.replace(b"<RESOURCE", system), "a.xml").curve.time, TIME, rtol=1e-15
    )


def test_a_votable_that_links_to_its_rows_is_refused(refusal, tmp_path):
    link = f'<DATA><BINARY><STREAM href="{(tmp_path / "rows").as_uri()}"/></BINARY></DATA>'
    assert "refers to other data" in refusal(f"<VOTABLE><RESOURCE><TABLE>{link}</TABLE></RESOURCE></VOTABLE>")


def test_parquet_with_timestamps_and_numbered_stars(tmp_path):
    dates = np.datetime64("2020-01-31T18:00", "ns") + np.arange(4) * np.timedelta64(1, "h")
    columns = {"time": pa.array(dates, pa.timestamp("ns", "Europe/Madrid")), "flux": np.float32([1, 2, 3, 4])}
    parquet.write_table(
        pa.table({**columns, "star_id": [7, 8, None, 7]}), tmp_path / "a.parquet", row_group_size=3
    )
    seven, eight = read_file(tmp_path / "a.parquet")
    assert (seven.star.star_id, seven.curve.flux.tolist(), seven.dropped) == ("7", [1, 4], {"no star id": 1})
    assert eight.curve.time[0] == pytest.approx(2458880.25 + 1 / 24 + 69.184 / 86400, abs=1e-7)


@pytest.mark.parametrize(
    "array",
    [
        np.c_[TIME, FLUX],
        np.array([TIME, FLUX]),
        np.asfortranarray(np.c_[TIME, FLUX, np.full(TIME.size, 5e-4)]).astype(">f8"),
        np.rec.fromarrays([FLUX, TIME], names="Flux,BJD"),
    ],
    ids=["columns", "rows", "big-endian", "records"],
)
def test_npy_layouts(read, array):
    curve = read(npy(array), "a.npy").curve
    np.testing.assert_array_equal([curve.time, curve.flux], [TIME, FLUX])


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(refusal, tmp_path):
    trap = Trap(tmp_path / "sprung")
    assert "never loaded" in refusal(npy(np.array([[trap, trap]])), "a.npy")
    assert "never loaded" in refusal(pickle.dumps(trap), "a.npy")
    assert not trap.path.exists()


@pytest.mark.parametrize("suffix", [*FORMATS, "npy"])
@pytest.mark.parametrize("share", [0.02, 0.6])
def test_a_truncated_file_is_refused(refusal, written, suffix, share):
    content = (
        npy(np.c_[TIME, FLUX]) if suffix == "npy" else written(Table({"time": TIME, "flux": FLUX}), suffix)
    )
    cut = int(share * len(content))
    if suffix in ("ecsv", "tbl") and share > 0.5:
        cut = content.index(b"\n", cut) + 9
    assert "truncated" in refusal(content[:cut], f"a.{suffix}")


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        ("<!DOCTYPE html><html><body>404</body></html>", "a.fits", "expected a FITS file; got a web page"),
        ("\n<html>\n<p>1,2\n3,4\n", "a.csv", "a web page"),
        ("Service unavailable\n", "a.FITS", "starts with 'Service unavailable"),
        ('{"error": "no such file"}', "a.csv", "JSON"),
        (b"PK\x03\x04....", "a.xlsx", "truncated or damaged"),
        ("version https://git-lfs.github.com/spec/v1\n", "a.fits", "git lfs pull"),
        (npy(FLUX), "a.npy", "shape (144,)"),
        (b"", "a.fits", "the file is empty"),
    ],
    ids=range(8),
)
def test_other_files_are_named_for_what_they_are(refusal, content, name, cause):
    assert cause in refusal(content, name)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        read_file(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="got a folder"):
        read_file(tmp_path)


def test_fuzzed_files_are_read_or_refused(written, tmp_path):
    rng, outcomes = random.Random(2), set()
    table = Table({"time": TIME[:20], "flux": FLUX[:20]})
    seeds = [written(table, suffix) for suffix in FORMATS] + [npy(np.c_[TIME, FLUX][:20])]
    for _ in range(200):
        data = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            data[rng.choice([n for n, byte in enumerate(data) if byte not in b" \0"])] = rng.choice(
                b"09-|\n '\xff"
            )
        (tmp_path / "fuzz").write_bytes(data)
        try:
            outcomes.add(len(read_file(tmp_path / "fuzz")))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {1, "refused"}
