"""Input past each limit is refused, in a process that may map no more than 1 GB."""

import gzip
import io
import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from astropy.io import fits
from numpy.lib import format as npy_format
from pyarrow import feather, parquet

from tests.pipeline.readers.builders import planet, write_csv, write_kepler
from tests.pipeline.readers.layouts import tarred, zipped
from trufas.pipeline.readers.tables import limits, source

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
from trufas.cli import main
main(sys.argv[1:])
"""
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap"),
]


def capped_search(*arguments):
    command = [sys.executable, "-c", CAPPED, "search", "--json", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def sparse(path, head, size):
    with path.open("wb") as file:
        file.write(head)
        file.truncate(size)


def test_files_past_each_limit(tmp_path):
    sparse(tmp_path / "size.csv", b"time,flux\n", limits.MAX_FILE_BYTES + 1)
    member = gzip.compress(b"2454236.5,1\n" * 2**20)
    (tmp_path / "unpacked.csv.gz").write_bytes(gzip.compress(b"time,flux\n") + 400 * member)
    (tmp_path / "rows.csv").write_bytes(b"star_id,time,flux\n" + b",,\n" * limits.MAX_ROWS)
    (tmp_path / "star_rows.csv").write_bytes(b"time,flux\n" + b"1,1\n" * (limits.MAX_STAR_ROWS + 200_000))
    (tmp_path / "line.csv").write_bytes(b"1," * 2**22)
    (tmp_path / "columns.csv").write_bytes((b"1," * 3000 + b"1\n") * 3)
    (tmp_path / "baseline.csv").write_text("time,flux\n2454236.5,1\n2454237.5,1\n9e9,1\n")
    count = limits.MAX_STARS + 1
    write_csv(tmp_path / "stars.csv", star_id=np.arange(count), time=np.ones(count), flux=np.ones(count))
    header, count = io.BytesIO(), limits.MAX_ROWS + 1
    npy_format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (count, 2)})
    sparse(tmp_path / "rows.npy", header.getvalue(), header.tell() + 16 * count)
    table = fits.BinTableHDU.from_columns([fits.Column(name, "D") for name in ("TIME", "FLUX")]).header
    table["NAXIS2"] = count
    head = (fits.PrimaryHDU().header.tostring() + table.tostring()).encode()
    sparse(tmp_path / "rows.fits", head, len(head) + 2880 * (16 * count // 2880 + 1))
    parquet.write_table(
        pa.table({"time": pa.nulls(count), "flux": pa.nulls(count)}), tmp_path / "rows.parquet"
    )
    sparse(tmp_path / "size.vot", b"<VOTABLE>", limits.MAX_VOTABLE_BYTES + 1)
    feather.write_feather(
        pa.table({"time": pa.nulls(count), "flux": pa.nulls(count)}), tmp_path / "rows.feather"
    )
    empty = dict.fromkeys(map(str, range(limits.MAX_MEMBERS + 1)), b"")
    (tmp_path / "members.zip").write_bytes(zipped(empty))
    (tmp_path / "members.tar").write_bytes(tarred(empty))
    (tmp_path / "index.zip").write_bytes(zipped({f"{n:060000}": b"" for n in range(300)}))
    (tmp_path / "unpacked.zip").write_bytes(zipped({"a.csv": bytes(2**27)}))
    (tmp_path / "twice.zip").write_bytes(zipped({f"{n}.csv.gz": 20 * member for n in range(99)}))
    cut = gzip.compress(b"2454236.5,1\n" * 2**18)[:-9]
    (tmp_path / "cut.zip").write_bytes(zipped({f"{n}.csv.gz": cut for n in range(99)}))
    (tmp_path / "sheet.xlsx").write_bytes(zipped({"xl/workbook.xml": bytes(2**27)}))
    (tmp_path / "nested.ecsv").write_text(
        "# %ECSV 1.0\n# ---\n# datatype: " + "[" * 100_000 + "\ntime flux\n"
    )

    done = capped_search(tmp_path)
    causes = dict(
        line.removeprefix(f"error: {tmp_path}/").split(": ", 1) for line in done.stderr.splitlines()
    )
    expected = {
        "size.csv": "too large: the file is 2,049 MiB",
        "unpacked.csv.gz": "too large: it unpacks to more than",
        "rows.csv": "too many rows",
        "star_rows.csv": "too many rows for one star",
        "line.csv": "a line of more than",
        "columns.csv": "too many columns",
        "baseline.csv": "the baseline is too long",
        "stars.csv": "too many different values in star_id",
        "rows.npy": "too many rows",
        "rows.fits": "too many rows",
        "rows.parquet": "too many rows",
        "size.vot": "too large: the VOTable",
        "rows.feather": "too many rows",
        "members.zip": "too many members",
        "members.tar": "too many members",
        "index.zip": "too large: its index",
        "unpacked.zip": "too large: it unpacks",
        "twice.zip": "too large: it unpacks",
        "cut.zip": "too large: it unpacks",
        "sheet.xlsx": "too large: it unpacks",
        "nested.ecsv": "YAML header",
    }
    assert (done.returncode, json.loads(done.stdout), set(causes)) == (1, [], set(expected))
    for name, cause in expected.items():
        assert cause in causes[name]


def test_a_large_packed_file_is_read_from_disk_up_to_the_limit(read, refusal, monkeypatch, tmp_path):
    time, flux = planet()
    packed = gzip.compress(write_kepler(tmp_path / "a.fits", time, flux).read_bytes())
    monkeypatch.setattr(source, "BLOCK_BYTES", 10_000)
    monkeypatch.setattr(limits, "FREELY_UNPACKED_BYTES", 20_000)
    np.testing.assert_array_equal(read(packed, "a.fits.gz").curve.flux, flux)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100_000)
    assert "too large" in refusal(packed, "a.fits.gz")
    assert "too large" in refusal(packed + gzip.compress(b""), "a.fits.gz")


def test_a_period_grid_past_the_limit_is_narrowed_or_refused_with_the_reason(tmp_path):
    time, flux = planet()
    path = write_csv(tmp_path / "S1.csv", time=time, flux=flux)
    done = capped_search(path, "--period-min", "1e-9", "--period-max", "1e12")
    assert done.returncode == 0, done.stderr
    (result,) = json.loads(done.stdout)
    assert 0.01 < result["period_min_days"] < result["period_max_days"] <= 20
    assert any("period" in note for note in result["notes"])
