"""A plain table, saved in every way that people save one."""

import bz2
import gzip
import lzma
import random
import re

import numpy as np
import pytest

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.readers.tables import delimited

TIME = np.round(2454236.5 + 0.00593 * np.arange(150), 5)
FLUX = np.round(np.random.default_rng(0).normal(112345, 80, TIME.size), 2)
ROWS = [f"{time:.5f},{flux:.2f}" for time, flux in zip(TIME, FLUX, strict=True)]
BODY = "".join(f"{row}\n" for row in ROWS)
CLEAN = "time,flux\n" + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def table(header, row):
    return (
        header
        + "\n"
        + "".join(row.format(t=t, f=f, n=n) + "\n" for n, (t, f) in enumerate(zip(TIME, FLUX, strict=True)))
    )


FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": ("# Observatorio de Izaña, 20 °C\n" + CLEAN).encode("cp1252"),
    "cp1251": ("Кривая блеска\n" + CLEAN).encode("cp1251"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "two tabs": "time\tflux\n" + BODY.replace(",", "\t\t"),
    "aligned spaces": table("   time            flux", "  {t:14.5f} {f:12.2f}  "),
    "commented header": "# S1, from the spring run\n# time flux\n" + BODY.replace(",", " "),
    "commented csv header": "#flux,time\n" + table("", "{f},{t}"),
    "listed columns": "# Column 1: flux\n# Column 2: BJD\n" + table("", "{f} {t}"),
    "prose comment": table("# time and flux", "{t} {f} x"),
    "no header": BODY,
    "no header, spaces": BODY.replace(",", " "),
    "no header, row numbers": table("", "{n},{t},{f}"),
    "no header, flux first": table("", "{f},{t}"),
    "no header, title": "Spring run,\n,\n" + BODY,
    "no header, decimal commas": BODY.replace(",", " ").replace(".", ","),
    "no header, pandas numbers": table(",0,1", "{n},{t},{f}"),
    "t and y": "t,y\n" + BODY,
    "marks in other cells": table("time,flux,note", "{t},{f},a;b|c"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": "time,flux\n"
    + "".join('"{}","{}"\n'.format(*row.split(";")) for row in EUROPEAN.split()[1:]),
    "thousands commas": table("time,flux", '"{t:,.5f}","{f:,.2f}"'),
    "thousands points": table("time;flux", "{t:_.5f};{f:_.2f}").replace(".", ",").replace("_", "."),
    "thousands spaces": table("time;flux", "{t:_.5f};{f:_.2f}").replace(".", ",").replace("_", "\xa0"),
    "exponents": table("time,flux", "{t:.11e},{f:.7E}"),
    "fortran": table("time flux", "{t:.11E} {f:.7E}").replace("E", "D"),
    "quotes": table('"time","flux"', '"{t}","{f}"'),
    "spaces around cells": table(" Time , FLUX ", " {t} , {f} "),
    "markdown": table("| time | flux |\n|---|---|", "| {t} | {f} |"),
    "title": "Light curve of S1\nExported 2024-01-31\nRows,150\n\n" + CLEAN,
    "title with spaces": "Flux table\n" + CLEAN.replace(",", " "),
    "excel separator line": "sep=;\n" + EUROPEAN,
    "units row": "time,flux\nd,e-/s\n" + BODY,
    "units in names": table("Time (days)  Rel. Flux [e-/s]", "{t} {f}"),
    "blank rows": CLEAN.replace(ROWS[7], f"\n  \n,\n{ROWS[7]}") + ",\n,\n\n",
    "comments": CLEAN.replace(ROWS[7], f"# clouds\n{ROWS[7]} # moon"),
    "percent comments": "% from MATLAB\n" + CLEAN.replace(ROWS[7], f"% clouds\n{ROWS[7]}"),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "trailing commas": "time,flux\n" + BODY.replace("\n", ",\n"),
    "other columns": table("airmass,flux,note,time", '1.2,{f},"dark, dry",{t}'),
    "cell of two lines": table("time,flux,note", '{t},{f},"dark\ndry"'),
    "pandas index": table(",time,flux", "{n},{t},{f}"),
    "r row names": table('"time" "flux"', '"{n}" {t} {f}'),
    "id numbers the rows": table("id,time,flux", "{n},{t},{f}"),
    "joined files": CLEAN.replace(ROWS[70], f"\ufefftime,flux\n{ROWS[70]}"),
    "totals": CLEAN + "Total,16851750\n",
    "footer": CLEAN + "\n(150 rows)\n",
    "reversed": "time,flux\n" + "\n".join(ROWS[::-1]) + "\n",
    "repeated rows": CLEAN + BODY,
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("blocks", ["whole", "in blocks"])
def test_resaved_forms_give_the_clean_curve(read, form, blocks, monkeypatch):
    if blocks == "in blocks" and form != "cell of two lines":
        monkeypatch.setattr(delimited, "BLOCK_BYTES", 1000)
    reading = read(FORMS[form])
    assert reading.star.star_id == reading.curve.star_id == "S1"
    assert reading.curve.time_system == "BJD_TDB"
    np.testing.assert_array_equal(reading.curve.time, TIME)
    np.testing.assert_array_equal(reading.curve.flux, FLUX)


@pytest.mark.parametrize("cell", ["", "nan", "NaN", "inf", "-Infinity", "N/A", "#DIV/0!", "--", "null"])
@pytest.mark.parametrize("column", range(3))
def test_rows_without_a_finite_value_are_dropped_and_counted(read, cell, column):
    rows = [[*row.split(","), "80"] for row in ROWS]
    rows[0][column] = rows[9][column] = cell
    reading = read("time,flux,flux_err\n" + "".join(",".join(row) + "\n" for row in rows))
    assert reading.dropped == {f"no finite {('time', 'flux', 'error')[column]}": 2}
    np.testing.assert_array_equal(reading.curve.flux, np.delete(FLUX, [0, 9]))


def test_a_missing_cell_between_spaces_never_shifts_the_others(read):
    reading = read(table("time flux err", "{t} {f} 80").replace(f" {FLUX[5]} ", "  "))
    np.testing.assert_array_equal(reading.curve.flux, np.delete(FLUX, 5))
    assert sum(reading.dropped.values()) == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("\n \n", "no rows"),
        ("time,flux\n", "no rows"),
        (CLEAN.replace(ROWS[0], "about " + ROWS[0]), "line 2, time: expected a number; got 'about 2454236.5"),
        (BODY.replace(ROWS[0], "about " + ROWS[0]), "line 1, column 1: expected a number"),
        (CLEAN.replace(ROWS[40], "2454236.7,dark"), "line 42, flux: expected a number; got 'dark'"),
        (CLEAN + "abc,def\n", "line 152"),
        (CLEAN.replace(".", ","), "a comma may be both the separator and a decimal mark"),
        (table("time,flux,note", "{t},{f},dry").replace("dry", '"dry', 1), "line 2: a quote is opened"),
        ("time,humidity\n" + BODY, "among time, humidity; name it with --flux-column"),
        (table("time,flux_a,flux_b", "{t},{f},{f}"), "--flux-column"),
        (table("time,flux,flux", "{t},{f},1"), "several columns are named flux"),
        ("frame,flux\n" + BODY, "--time-column"),
        (table("time", "{t}"), "single column"),
        (table("time,flux", "{t:.1f},{f}"), "rounded the times"),
        (table("", "{f},{n}.5"), "--time-column and --flux-column"),
        (CLEAN[:-2], "truncated"),
        (CLEAN[:-6], "truncated"),
        (CLEAN[:-10], "truncated"),
        (CLEAN[:-14], "truncated"),
        (CLEAN + "\0" * 500, "zero bytes"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
        (gzip.compress(CLEAN.encode())[:-20], "truncated"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_refusals_name_the_cause(refusal, content, cause):
    assert cause in refusal(content)


def test_options_choose_columns_by_name_or_number(read):
    content = table("frame,when,a,b,b_err,error", "{n},{t},1,{f},80,7")
    for choice in ({"time_column": "WHEN", "flux_column": "b"}, {"time_column": 2, "flux_column": "4"}):
        curve = read(content, **choice).curve
        np.testing.assert_array_equal(curve.flux, FLUX)
        assert set(curve.flux_err) == {80}


def test_an_unknown_column_is_refused_with_the_real_ones(refusal):
    assert refusal(CLEAN, flux_column="mag") == "--flux-column mag is none of the columns: time, flux"


def test_a_line_number_counts_from_the_top_of_a_file_of_many_blocks(refusal, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 500)
    assert refusal("# run 2\n" + CLEAN.replace(ROWS[120], "x,1")).startswith("line 123, time")


def test_fuzzed_tables_are_read_or_refused(tmp_path):
    rng = random.Random(5)
    seeds = [each if isinstance(each, bytes) else each.encode() for each in FORMS.values()]
    seeds += [
        b"star_id,date,mag,err,flag,band\n"
        + b"".join(b"0%d,2020-01-%02d 10:00,12.%d,.1,G,V\n" % (n % 2, n + 1, n) for n in range(28))
    ]
    pieces = [
        *(bytes([c]) for c in b',;\t |"#\n\r\0\xff-.e:\\'),
        b"1e999",
        b"nan",
        b"9" * 400,
        b"time",
        b"\n\n",
    ]
    path, outcomes = tmp_path / "fuzz.csv", set()
    for _ in range(600):
        data = bytearray(rng.choice(seeds)[: rng.choice([40, 300, 900])])
        for _ in range(rng.randint(0, 5)):
            at = rng.randint(0, len(data))
            data[at : at + rng.choice([0, 1, 8])] = rng.choice(pieces) * rng.choice([0, 1, 1, 3])
        path.write_bytes(re.sub(rb"\n[^\n]*$", b"\n", data) if rng.random() < 0.7 else data)
        try:
            readings = read_file(path)
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        for curve in (reading.curve for reading in readings):
            assert np.isfinite(curve.time).all()
            assert np.isfinite(curve.flux).all()
            assert (np.diff(curve.time) >= 0).all()
    assert outcomes == {"read", "refused"}


def test_a_header_may_follow_thousands_of_comments(read):
    np.testing.assert_array_equal(read("# log\n" * 3000 + CLEAN).curve.flux, FLUX)


def test_a_row_behind_a_comment_mark_is_counted(read):
    reading = read(table("star_id,time,flux", "a;b,{t},{f}").replace(f"a;b,{TIME[4]}", f"#a;b,{TIME[4]}"))
    assert (reading.star.star_id, reading.dropped) == ("a;b", {"a comment mark": 1})
