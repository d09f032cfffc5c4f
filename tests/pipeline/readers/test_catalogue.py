"""The target catalogue."""

import pytest
from astropy.table import Table

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.catalogue import read_catalogue
from trufas.pipeline.readers.reading import StarInfo

CLEAN = "star_id,ra_deg,dec_deg,magnitude,ccd\n007,101.625,-0.125,12.375,E1\nPeñón,102.25,1.5,,E2\n"
STARS = [StarInfo("007", 101.625, -0.125, 12.375, "E1"), StarInfo("Peñón", 102.25, 1.5, None, "E2")]


@pytest.fixture
def catalogue(tmp_path):
    def catalogue(content):
        (tmp_path / "targets.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_catalogue(tmp_path / "targets.csv")

    return catalogue


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
        "Targets of the spring run\n\n" + CLEAN + ",,,,\n# end\n",
        CLEAN + CLEAN.split("\n")[1] + "\n",
        "Name\tRA (J2000)\tDec\tR mag\tCCD\n007\t06:46:30\t-00:07:30\t12.375\tE1\n"
        "Peñón\t6h49m\t+1°30'\t99.99\tE2\n",
        "ID RA DEC mag CCD\n007 101.625 -0.125 12.375 E1\nPeñón 102.25 1.5 nan E2\n",
    ],
    ids=["clean", "utf-16", "european", "title", "repeat", "sexagesimal", "spaces"],
)
def test_resaved_catalogues_give_the_same_stars(catalogue, content):
    assert catalogue(content) == STARS


def test_only_the_id_is_required(catalogue):
    assert catalogue("star_id\n007\n008\n") == [StarInfo("007"), StarInfo("008")]
    assert catalogue("star_id,ccd\nS1,E1\nS2,\n") == [StarInfo("S1", ccd="E1"), StarInfo("S2")]


def test_a_fits_catalogue(tmp_path):
    Table({"COROTID": [102708694], "ALPHA": [100.5], "DELTA": [-1.25]}).write(tmp_path / "targets.fits")
    assert read_catalogue(tmp_path / "targets.fits") == [StarInfo("102708694", 100.5, -1.25)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("-0.125", "-95"), "star 007, dec_deg: expected a value from -90 to 90"),
        (CLEAN.replace("12.375", "bright"), "star 007, magnitude: expected a number"),
        (CLEAN + "007,1,1,1,E1\n", "star 007 is listed twice"),
        (CLEAN + ",1,1,1,E1\n", "has no star id"),
        (CLEAN.replace("star_id", "x"), "expected a header with star_id"),
        (CLEAN.split("\n")[0] + "\n", "lists no stars"),
    ],
    ids=range(6),
)
def test_refusals_name_the_star_and_the_cause(catalogue, content, cause):
    with pytest.raises(InputError, match=f"targets.csv: .*{cause}"):
        catalogue(content)
