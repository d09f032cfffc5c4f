"""Pixel files: their light curves, and where their difference images place a signal's source."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import trufas
from benchmarks.pixels import MISSIONS, Scene
from trufas.db.deliveries.packing import pack, unpack
from trufas.pipeline.errors import InputError
from trufas.pipeline.history import merge
from trufas.pipeline.vetting.difference_image import difference_images, source_offset


def offset_of(scene, *stamps):
    transits = replace(scene.transits, epoch=scene.transits.epoch + MISSIONS[scene.mission].day_zero)
    return source_offset(difference_images(stamps, transits))


@pytest.fixture
def edited(tmp_path):
    """A scene's curve, after a change to its file."""

    def edited(scene, change=lambda file: None):
        (path := tmp_path / "star.fits").unlink(missing_ok=True)
        with fits.open(scene.write(path), mode="update") as file:
            change(file)
        return trufas.read(path)

    return edited


@pytest.mark.parametrize("mission", MISSIONS)
@pytest.mark.parametrize("apart_pixels", [0, 2])
def test_the_source_is_placed_within_its_error(edited, mission, apart_pixels):
    for seed in range(2 if mission == "TESS" else 6):
        scene = Scene(mission, seed, apart_pixels)
        source = offset_of(scene, *edited(scene).pixels)
        assert abs(source.arcsec - apart_pixels * MISSIONS[mission].arcsec) < 4 * source.err_arcsec
        assert source.err_arcsec < 0.4 * MISSIONS[mission].arcsec
        assert (source.sigma > 4) == bool(apart_pixels)


def test_the_flux_is_the_pipelines_aperture_and_a_cutout_loses_its_background(edited, tmp_path):
    curve = edited(Scene("Kepler", 0))
    with fits.open(tmp_path / "star.fits") as file:
        assert curve.flux == pytest.approx(file[1].data["FLUX"][:, file[2].data == 3].sum(axis=1), rel=1e-5)
    curve = edited(Scene("TESScut", 0))
    assert np.ptp(np.quantile(curve.flux, [0.01, 0.99])) < 0.02 * np.median(curve.flux)
    assert (curve.instrument, "threshold" in curve.notes[0]) == ("tess", True)
    assert max(curve.pixels[0].aperture.shape) <= 15


def test_only_a_star_with_pixels_has_the_test_and_a_neighbours_eclipse_is_no_planet(edited):
    curve = edited(Scene("Kepler", 1, 2, 40))
    found, blind = (trufas.search(each).candidates[0] for each in (curve, replace(curve, pixels=())))
    assert (found.verdict, found.reasons, found.planet_probability < 0.02) == (
        "binary",
        ("pixel_offset",),
        True,
    )
    assert found.source_offset_arcsec == pytest.approx(2 * 3.98, abs=3 * found.source_offset_err_arcsec)
    assert (blind.verdict, blind.source_offset_arcsec, len(blind.tests)) == (
        "planet",
        None,
        len(found.tests) - 1,
    )


def test_flagged_frames_and_missing_pixels_are_left_out(edited):
    def spoil(file):
        file[1].data["FLUX"][:, 0, 0] = file[1].data["FLUX"][5] = file[1].data["TIME"][6] = np.nan
        file[1].data["FLUX"][100:900:7, 1, 1] = -1e5
        file[1].data["QUALITY"][100:900:7] = 1

    scene = Scene("Kepler", 2, 2)
    clean, spoilt = (offset_of(scene, *edited(scene, *change).pixels) for change in ((), (spoil,)))
    assert spoilt.east_north_arcsec == pytest.approx(clean.east_north_arcsec, abs=clean.err_arcsec)


def test_a_target_is_moved_by_its_proper_motion(edited):
    def moving(file):
        file[0].header.update(PMDEC=1000.0, DEC_OBJ=file[0].header["DEC_OBJ"] - 18.77 / 3600)
        file[1].header["TSTART"] = 1400.0

    scene = Scene("TESScut", 3)
    assert edited(scene, moving).pixels[0].target == pytest.approx(edited(scene).pixels[0].target, abs=0.02)


def test_a_target_is_moved_by_the_pointings_drift(edited):
    def drifted(file):
        moved = [fits.Column(f"POS_CORR{n}", "E", array=np.full(len(file[1].data), n / 2)) for n in (1, 2)]
        file[1] = fits.BinTableHDU.from_columns(file[1].columns + fits.ColDefs(moved), file[1].header)
        file[2].header.update(CRPIX1=file[2].header["CRPIX1"] - 0.5, CRPIX2=file[2].header["CRPIX2"] - 1)

    scene = Scene("Kepler", 3, snr=100)
    moved, still = (offset_of(scene, *edited(scene, *change).pixels) for change in ((drifted,), ()))
    assert moved.east_north_arcsec == pytest.approx(still.east_north_arcsec, abs=0.1)


def test_without_astrometry_the_target_is_the_star_in_the_middle(edited):
    scene = Scene("TESScut", 3)
    (stamp,) = edited(scene, lambda file: file.pop()).pixels
    assert stamp.target == pytest.approx(edited(scene).pixels[0].target, abs=0.5)
    assert offset_of(scene, stamp).sigma < 4


def test_a_saturated_star_is_not_measured(edited):
    (stamp,) = edited(scene := Scene("Kepler", 0)).pixels
    bled = stamp.frames.copy()
    bled[:, 1:-1, round(stamp.target[0])] = 1.7e5
    assert offset_of(scene, replace(stamp, frames=bled)) is None


def test_a_file_of_pixels_that_holds_none_is_refused(edited):
    with pytest.raises(InputError, match=r"star\.fits: the file holds no pixel with a finite flux"):
        edited(Scene("Kepler", 0), lambda file: file[1].data["FLUX"].fill(np.nan))


def test_stamps_are_stored_whole_and_weeks_join_but_a_turned_detector_stays_apart(edited):
    curve = edited(scene := Scene("Kepler", 4, 2))
    (stamp,), middle = curve.pixels, np.median(curve.time)
    halves = [stamp.select(stamp.time < middle + 5), stamp.select(stamp.time > middle)]
    (joined,) = merge([unpack(pack(replace(curve, pixels=(each,)))) for each in halves]).pixels
    for name, value in vars(stamp).items():
        np.testing.assert_array_equal(getattr(joined, name), value)
    late = halves[1]
    turned = replace(
        late,
        frames=late.frames.transpose(0, 2, 1),
        aperture=late.aperture.T,
        target=late.target[::-1],
        sky=late.sky[:, ::-1],
        drift=late.drift[:, ::-1],
    )
    stamps = merge([replace(curve, pixels=(each,)) for each in (halves[0], turned)]).pixels
    whole = offset_of(scene, stamp)
    assert (len(stamps), sum(each.time.size for each in stamps)) == (2, stamp.time.size)
    assert offset_of(scene, *stamps).east_north_arcsec == pytest.approx(
        whole.east_north_arcsec, abs=whole.err_arcsec
    )


def test_koi_608_is_a_neighbours_eclipse(archive):
    (found,) = trufas.search(trufas.read(next(archive.glob("kplr005562784*targ*")))).candidates
    assert (found.verdict, found.reasons) == ("binary", ("pixel_offset",))
    assert found.period_days == pytest.approx(25.337, abs=0.005)
    assert found.source_offset_arcsec > 4 * found.source_offset_err_arcsec
