"""The archives' tables as downloaded, and tables with a few bad rows."""

from collections import Counter, defaultdict

import pytest

from tests.support import START, candidate
from trufas.pipeline.errors import InputError
from trufas.pipeline.identity import star_key
from trufas.pipeline.known import KnownKind, KnownObject, identify, matching
from trufas.pipeline.readers.catalogue import read_catalogue
from trufas.pipeline.readers.known import read_known
from trufas.pipeline.readers.reading import StarInfo
from trufas.pipeline.star import StarProperties


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "list.csv").write_text(text)
        return tmp_path / "list.csv"

    return table


def test_no_real_confirmed_planet_is_ruled_out_in_either_order(archive):
    objects = [
        each for name in ("koi", "kepler_binaries") for each in read_known(archive / f"tables/{name}.csv.gz")
    ]
    by_star = defaultdict(list)
    for each in objects:
        by_star[star_key(each.star_id)].append(each)
    planets = [each for each in objects if each.kind is KnownKind.PLANET]
    assert len(planets) == 2746
    assert (
        sum(any(each.table != "the KOI table" for each in by_star[star_key(p.star_id)]) for p in planets) > 60
    )
    for planet in planets:
        signal, listed = (
            candidate(planet.period_days, planet.epoch_bjd - START),
            by_star[star_key(planet.star_id)],
        )
        assert identify(signal, listed) is identify(signal, listed[::-1]) is planet


def test_real_tables_as_known_objects(archive):
    notes = []
    assert len(read_known(archive / "tables/ctoi.csv.gz", warn=notes.append)) == 2813
    assert ["expected an epoch" in each for each in notes] == [True] * 4
    tois = read_known(archive / "tables/toi_mit.csv.gz")
    assert (len(tois), tois[0].epoch_bjd) == (1642, pytest.approx(2458766.359365, abs=1e-6))
    assert all(each.epoch_bjd for each in tois)
    names = Counter(each.name for each in read_known(archive / "tables/k2_planets.csv.gz"))
    assert (len(names), max(names.values())) == (1803, 1)
    with pytest.raises(InputError, match="expected a header with star_id and kind"):
        read_known(archive / "tables/tic_cone.csv.gz")


@pytest.mark.parametrize(
    ("name", "count", "star_id", "magnitude", "teff_k"),
    [
        ("koi", 8214, "KIC 10797460", 15.347, 5455),
        ("ctoi", 2673, "TIC 17361", 11.342, 5775.3),
        ("toi_mit", 1579, "TIC 176860064", 7.114, 6393),
        ("k2_planets", 1559, "BD+20 594", 10.849, 5766),
        ("tic_cone", 66, "TIC 346418412", 16.7338, 5380),
    ],
)
def test_real_tables_as_catalogues(archive, name, count, star_id, magnitude, teff_k):
    stars = read_catalogue(archive / f"tables/{name}.csv.gz")
    assert (len(stars), stars[0].star_id, stars[0].magnitude) == (count, star_id, magnitude)
    assert stars[0].properties.teff_k == teff_k
    assert all(each.ra_deg is not None for each in stars)


@pytest.mark.parametrize(
    ("text", "star"),
    [
        (
            "toi,tid,ra,dec,st_tmag,st_teff,st_rad\n1.01,7,10,20,9.5,,1.5\n1.02,7,10,20,9.6,5000,1.4\n",
            StarInfo("TIC 7", 10, 20, 9.5, None, StarProperties(1.5, None, 5000)),
        ),
        (
            "TIC ID,CTOI,Mass (M_Earth),Stellar Radius (R_Sun)\n7,7.01,3.2,0.9\n",
            StarInfo("TIC 7", properties=StarProperties(0.9)),
        ),
        (
            "kepid,st_delivname,teff,radius,kepmag\n7,q1_q16_stellar,5000,1,14\n7,q1_q17_dr25_stellar,5100,1.1,14\n",
            StarInfo("KIC 7", magnitude=14, properties=StarProperties(1.1, None, 5100)),
        ),
        (
            "ID,KIC,Vmag,rmag,Tmag,contratio,objID\n7,99,12,,11,0.25,1234\n",
            StarInfo("TIC 7", magnitude=11, properties=StarProperties(dilution=1 - 1 / 1.25)),
        ),
        ("pl_name,hostname,epic_hostname,tic_id\nK2-1 b,K2-1,EPIC 7,TIC 8\n", StarInfo("EPIC 7")),
    ],
)
def test_each_archives_columns(table, text, star):
    assert read_catalogue(table(text)) == [star]


@pytest.mark.parametrize(("group", "point"), [(",", "."), (".", ","), (" ", ","), ("'", ".")])
def test_a_spreadsheets_groups_of_thousands(table, group, point):
    row = "10_797_460;planet;1_234:5;2_454_301:25;12;5_200".replace("_", group).replace(":", point)
    path = table(f"kepid;kind;period;epoch_bjd;mag;teff\n{row}\n")
    assert read_known(path) == [KnownObject("KIC 10797460", KnownKind.PLANET, None, 1234.5, 2454301.25)]
    assert read_catalogue(path)[0].properties.teff_k == 5200


def test_a_few_bad_rows_are_named_and_many_refuse_the_table(table):
    good = "".join(f"S{n},planet,3,{n / 10},5\n" for n in range(200))
    bad = "A,comet,3,1,1\nB,planet,soon,1,1\nC,planet,3,1,95\n"
    bad += "D,planet,3,1,1,a remark\n,planet,3,1,1\nS0,planet,3,2,2\n"
    path, notes = table(f"star_id,kind,period,ra,dec\n{good}{bad}"), []
    assert [each.star_id for each in read_known(path, warn=notes.append)][200:] == ["C", "S0"]
    stars = read_catalogue(path, warn=notes.append)
    assert (stars[0].ra_deg, stars[-1]) == (0, StarInfo("C"))
    named = ("line 205", "star B", "star A", "row 204", "line 205", "star C", "no star id", "star S0")
    assert [name in note for name, note in zip(named, notes, strict=True)] == [True] * 8
    with pytest.raises(InputError, match="more rows are faulty too"):
        read_known(table(f"star_id,kind,period,ra,dec\n{good}{5 * bad}"))


def test_the_closest_ephemeris_wins_and_an_own_list_corrects_an_archive():
    planet = KnownObject("A", KnownKind.PLANET, "b", 11.829, source="koi.csv", table="KOI")
    near = KnownObject("A", KnownKind.FALSE_POSITIVE, "near", 11.833)
    twice = KnownObject("A", KnownKind.BINARY, "twice", 23.658)
    for objects in ([planet, near, twice], [twice, near, planet]):
        assert matching(candidate(11.829), objects) == [planet, near, twice]
        assert identify(candidate(11.833), objects) is near
        assert identify(candidate(11.833, period_err_days=0.003), objects) is planet
        assert identify(candidate(5.0), objects) is None
    own = KnownObject("A", KnownKind.FALSE_POSITIVE, "b", 11.829, source="mine.csv")
    assert matching(candidate(11.829), [own, planet]) == matching(candidate(11.829), [planet, own]) == [own]
