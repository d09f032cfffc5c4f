import numpy as np
import pytest
from astropy.io import fits

from tests.support import START, candidate
from trufas.pipeline.errors import InputError
from trufas.pipeline.known import KnownKind, KnownObject, identify, star_key
from trufas.pipeline.readers.catalogue import read_catalogue
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.readers.known import read_known
from trufas.pipeline.readers.options import ReadOptions
from trufas.pipeline.star import StarProperties

TABLES = {
    "plain": (
        "star_id,kind,name,period_days,epoch_bjd\nA,Planet,A b,3.5,2454301.5\n007,binary,,,\n",
        [("A", "planet", "A b", 3.5, 2454301.5), ("007", "binary", None, None, None)],
    ),
    "with a first and a last row of words": (
        "star_id,kind,period_days\nTIC 1,EB,\nB,planet,3\nTIC 2,binary,\n",
        [("TIC 1", "binary"), ("B", "planet", None, 3), ("TIC 2", "binary")],
    ),
    "KOI": (
        "# This file was produced by an archive\n# COLUMN kepid: KepID\n#\n"
        "kepid,kepoi_name,kepler_name,koi_disposition,koi_pdisposition,koi_fpflag_ss,koi_period,koi_time0bk\n"
        "101,K00752.01,Kepler-1 b,CONFIRMED,CANDIDATE,0,9.5,170.5\n"
        "101,K00752.02,,CANDIDATE,CANDIDATE,0,54.4,162.5\n"
        "102,K00754.01,,FALSE POSITIVE,FALSE POSITIVE,1,1.7,170.25\n"
        "103,K00755.01,,FALSE POSITIVE,FALSE POSITIVE,0,2.5,\n",
        [
            ("KIC 101", "planet", "Kepler-1 b", 9.5, 2455003.5),
            ("KIC 101", "candidate", "KOI-752.02", 54.4, 2454995.5),
            ("KIC 102", "binary", "KOI-754.01", 1.7, 2455003.25),
            ("KIC 103", "false_positive", "KOI-755.01", 2.5, None),
        ],
    ),
    "TOI, from ExoFOP": (
        "TIC ID,TOI,TESS Disposition,TFOPWG Disposition,Planet Name,Epoch (BJD),Epoch (BJD) err,"
        "Period (days),Period (days) err,Sectors\n"
        '11,101.01,PC,KP,,2458326.5,0.1,1.43,0.1,"1,2"\n12,102.01,EB,,,2458327.5,0.1,0,,3\n',
        [
            ("TIC 11", "planet", "TOI-101.01", 1.43, 2458326.5),
            ("TIC 12", "binary", "TOI-102.01", None, 2458327.5),
        ],
    ),
    "TOI, from the archive": (
        "# A list\ntoi,tid,tfopwg_disp,pl_tranmid,pl_orbper\n1000.01,13,FP,2459229.5,2.17\n1001.10,14,,,\n",
        [
            ("TIC 13", "false_positive", "TOI-1000.01", 2.17, 2459229.5),
            ("TIC 14", "candidate", "TOI-1001.10", None, None),
        ],
    ),
    "Kepler binaries": (
        "## Binaries\n## Revised\n#KIC,period,period_err,bjd0,bjd0_err,morph,GLon,SC,\n"
        "3863594,0.05,0.0,55000.25,0.004,0.79,-1.0,False,\n",
        [("KIC 3863594", "binary", None, 0.05, 2455000.25)],
    ),
    "TESS binaries": (
        'tess_id,signal_id,ra,dec,bjd0,period,morph_coeff,sectors\n0000000015,1,9.1,-5.5,1585.5,14.6,0.1,"4,5"\n',
        [("TIC 0000000015", "binary", None, 14.6, 2458585.5)],
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_each_list_is_read_as_its_archive_exports_it(name, tmp_path):
    text, expected = TABLES[name]
    (path := tmp_path / "list.csv").write_text(text)
    assert read_known(path) == [KnownObject(*row) for row in expected]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("star_id,period_days\nA,3\n", "expected a header with star_id and kind"),
        ("star_id,kind\nA,planet\nB,comet\n", "star B: expected a kind among"),
        ("star_id,kind,period_days\nA,planet,soon\n", "star A, period_days"),
        ("star_id,kind,epoch_bjd\nA,planet,1325.5\n", "star A: expected an epoch as a full Julian date"),
        ("star_id,kind\nA,planet\n,binary\n", "row 2 has no star id"),
    ],
)
def test_a_bad_list_is_refused_by_its_name_and_cause(text, cause, tmp_path):
    (path := tmp_path / "list.csv").write_text(text)
    with pytest.raises(InputError, match=f"list.csv: .*{cause}"):
        read_known(path)


def test_a_stars_number_is_matched_however_it_is_spelled():
    assert star_key("KIC 757450") == star_key("kplr000757450") == ("kic", "757450")
    assert star_key("0102890318")[1] == star_key("CoRoT 102890318")[1]
    assert star_key("007") != star_key("7")


def test_a_signal_is_the_object_whose_dips_it_has():
    planet = KnownObject("A", KnownKind.PLANET, "A b", 3.0, START + 1 - 300)
    binary, unsettled = (
        KnownObject("A", KnownKind.BINARY, None, 8.0),
        KnownObject("A", KnownKind.CANDIDATE, "K", 3.0),
    )
    for signal in (candidate(3.001), candidate(6.0, 4.0), candidate(None, 7.0)):
        assert identify(signal, [planet, unsettled, binary]) is planet
    for signal in (candidate(4.4), candidate(6.0, 2.0), candidate(None, 8.0)):
        assert (identify(signal, [planet]), identify(signal, [planet, binary])) == (None, binary)


def test_a_catalogue_gives_properties_and_is_not_refused_for_absurd_ones(tmp_path):
    (path := tmp_path / "stars.csv").write_text(
        "star_id,radius_rsun,mass_msun,teff_k,logg,dilution\nA,0.5,0.45,3700,,0.1\nB,2,nan,-999,3.836,\nC,big,,,,\n"
    )
    (a, none), (b, cold), (c, word) = (star.properties.checked() for star in read_catalogue(path))
    assert (a, none) == (StarProperties(0.5, 0.45, 3700, 0.1), [])
    assert (b.mass_msun, b.teff_k, len(cold)) == (pytest.approx(1.0, rel=0.01), None, 1)
    assert (c, len(word)) == (StarProperties(), 1)


def test_a_header_gives_properties_and_dilutes_only_the_uncorrected_flux(tmp_path):
    time = 1500 + np.arange(100) / 48
    values = {"TIME": time, "SAP_FLUX": time, "PDCSAP_FLUX": time, "MOM_CENTR1": time, "MOM_CENTR2": -time}
    table = fits.BinTableHDU.from_columns(
        [fits.Column(name, "D", array=each) for name, each in values.items()]
    )
    table.header.update(TELESCOP="TESS", BJDREFI=2457000, RADIUS=1.0, LOGG=4.438, TEFF=0.0, CROWDSAP=0.75)
    table.writeto(path := tmp_path / "star.fits")
    (corrected,), (simple,) = read_file(path), read_file(path, ReadOptions(flux_column="SAP_FLUX"))
    assert (corrected.curve.star, simple.curve.star.dilution) == (StarProperties(1.0, 1.0), 0.25)
    assert any("teff_k" in note for note in corrected.notes)
    assert np.array_equal(corrected.curve.centroids, np.column_stack([time, -time]))
