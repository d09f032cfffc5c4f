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
from astropy.table import Table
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

    causes = causes_of_refusal(tmp_path)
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
    assert set(causes) == set(expected)
    for name, cause in expected.items():
        assert cause in causes[name]


def with_card(content, name, value):
    """A FITS file whose last card of this name has another value."""
    at = content.rindex(f"{name:8}=".encode())
    return content[:at] + f"{name:8}= {value:>20}".ljust(80).encode() + content[at + 80 :]


def write_small_files_that_declare_much(folder):
    time, flux = planet(days=7.0)
    fits.BinTableHDU(Table({"TIME": time, "FLUX": flux})).writeto(content := io.BytesIO())
    content = content.getvalue()
    (folder / "columns.fits").write_bytes(with_card(content, "TFIELDS", 10**8))
    (folder / "axes.fits").write_bytes(with_card(content[:2880], "NAXIS", 10**8) + content[2880:])
    (folder / "wide.fits").write_bytes(with_card(content, "TFORM2", "'200000000D'"))
    (folder / "twice.fits").write_bytes(content.replace(b"GCOUNT  =", b"TFIELDS ="))
    (folder / "endless.fits.gz").write_bytes(gzip.compress(content[:80] + b" " * 50_000_000))
    cells = np.zeros(5000, ">f8,>2i4")
    cells["f1"] = 100_000, 0
    header = fits.BinTableHDU.from_columns([fits.Column("TIME", "D"), fits.Column("FLUX", "PD()")]).header
    header.update(NAXIS2=len(cells), PCOUNT=800_000)
    (folder / "heap.fits").write_bytes(
        content[:2880] + header.tostring().encode() + cells.tobytes().ljust(2880 * 306, b"\0")
    )
    rows = "<TR><TD>1</TD><TD>1</TD><TD/></TR>" * 2000
    for name, field in {
        "text": 'datatype="char" arraysize="1000000"',
        "array": "datatype='double' arraysize='1000x&#49;000'",
    }.items():
        (folder / f"{name}.vot").write_text(
            '<VOTABLE><RESOURCE><TABLE><FIELD name="time" datatype="double"/>'
            f'<FIELD name="flux" datatype="double"/><FIELD name="note" {field}/>'
            f"<DATA><TABLEDATA>{rows}</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>"
        )
    aliases = "".join(f"#   a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(10))
    (folder / "aliases.ecsv").write_text(
        f"# %ECSV 1.0\n# ---\n# meta:\n#   a0: &a0 x\n{aliases}# datatype:\n"
        "# - {name: time, datatype: float64, unit: *a10}\n# - {name: flux, datatype: float64}\n"
        "time flux\n1 1\n"
    )
    days = 2454236.5 + np.arange(60_000) / 1000
    long = pa.DictionaryArray.from_arrays(np.zeros(days.size, np.int32), ["1" * 100_000])
    for name, columns in {"id": {"star_id": long, "flux": days}, "flux": {"flux": long}}.items():
        table = pa.table({"time": days, **columns})
        parquet.write_table(table, folder / f"{name}.parquet", store_schema=False)
        feather.write_feather(table, folder / f"{name}.feather")
    table = pa.table({"time": days[:2000], "flux": days[:2000], "star_id": ["a" * 100_000] * 2000})
    plain = {"use_dictionary": False, "compression": "zstd"}
    parquet.write_table(table, folder / "packed.parquet", **plain)
    parquet.write_table(
        table, folder / "delta.parquet", column_encoding={"star_id": "DELTA_BYTE_ARRAY"}, **plain
    )
    for codec in ("lz4", "zstd"):
        feather.write_feather(table, folder / f"{codec}.feather", compression=codec)


def causes_of_refusal(folder):
    done = capped_search(folder)
    assert (done.returncode, json.loads(done.stdout)) == (1, [])
    return dict(line.removeprefix(f"error: {folder}/").split(": ", 1) for line in done.stderr.splitlines())


def test_small_files_that_declare_much(tmp_path):
    write_small_files_that_declare_much(tmp_path)
    causes = causes_of_refusal(tmp_path)
    expected = {
        "columns.fits": "too many columns in a FITS header: 100,000,000",
        "axes.fits": "too many axes",
        "wide.fits": "wider than its rows",
        "twice.fits": "two values of TFIELDS",
        "endless.fits.gz": "a FITS header is longer than",
        "heap.fits": "the cells of FLUX are arrays",
        "aliases.ecsv": "with the aliases written out",
        **dict.fromkeys(("text.vot", "array.vot"), "note, declares 1,000,000 values"),
        **dict.fromkeys(("id.parquet", "id.feather", "delta.parquet"), "characters in a cell of star_id"),
        **dict.fromkeys(("flux.parquet", "flux.feather"), "characters in a cell of flux"),
        **dict.fromkeys(("packed.parquet", "lz4.feather", "zstd.feather"), "100 times its size"),
    }
    assert set(causes) == set(expected)
    for name, cause in expected.items():
        assert cause in causes[name]


def test_the_reported_files_that_declare_much(real_data):
    causes = causes_of_refusal(real_data.parent / "reports" / "limits")
    assert [cause.startswith(("too large", "too many")) for cause in causes.values()] == [True] * 5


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
