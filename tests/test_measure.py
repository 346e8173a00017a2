"""ERROR, and the fluxes and significances of regions."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from regions import CirclePixelRegion, PixCoord
from scipy.stats import kstest
from sky_helpers import FIXED, QUICK, G, blur, draw, gaussian, nebula, put, spot, tan_header

from poisson_deconv import InputError, deconvolve, measure

pytestmark = pytest.mark.usefixtures("cli")
SKY = 50 + 9000 * spot((64, 64), 20, 30, 2.0)
MEASURE = f"measure a.fits --psf psf.fits --regions r.reg {QUICK}"


def write(regions, image=None, **cards):
    put("a.fits", draw(blur(SKY)) if image is None else image, **cards)
    fits.writeto("psf.fits", G)
    with open("r.reg", "w", encoding="utf-8") as stream:
        stream.write(regions)


def circles(places, radius):
    return [CirclePixelRegion(PixCoord(x, y), radius) for y, x in places]


def test_error_covers_the_truth_and_is_in_the_results_unit(cli):
    truth = (nebula(peak=300) + 5) * np.random.default_rng(0).lognormal(0, 0.15, (64, 64))
    write("", draw(blur(truth)) / 4)
    cli(f"run a.fits --psf psf.fits --gain 4 --boundary periodic {QUICK}")
    image, error = (fits.getdata("a.deconv.fits", name) for name in (0, "ERROR"))
    misses = np.abs(image - truth / 4) / error
    assert 0.5 < np.mean(misses < 1) < 0.97 and np.mean(misses < 2) > 0.85
    assert deconvolve(draw(SKY), G, method="rl").error is None


def test_error_stays_well_under_the_noise_on_a_level_sky():
    result = deconvolve(draw(np.full((64, 64), 400.0)), G, **FIXED)
    assert np.median(result.error) < 0.5 * 400**0.5


def test_faint_galaxies_are_not_biased_low_and_blank_sky_has_no_excess():
    places = np.mgrid[14:140:28, 14:140:28].reshape(2, -1).T
    truth = 100 + sum(350 * spot((140, 140), y, x, 1.5) for y, x in places)
    blank = places[(places < 120).all(axis=1)] + 14
    table = measure(draw(blur(truth)), G, circles(np.r_[places, blank], 5.5), **FIXED)
    excess, error, significance = (table[k] for k in ("excess", "excess_error", "significance"))
    assert excess[:25].mean() == pytest.approx(350, rel=0.15)
    assert 0.6 < np.std((excess - 350 * (np.arange(41) < 25)) / error) < 1.4
    assert significance[:25].mean() > 3.5 and np.abs(significance[25:]).max() < 3


def test_a_quasars_wings_are_not_an_excess_but_a_knot_beside_it_is():
    mean = 0.1 + 3000 * spot((48, 48), 24, 24, 1.5) + 60 * spot((48, 48), 24, 30, 1.5)
    table = measure(draw(mean), G, circles([(24, 30), (24, 18), (24, 24)], 3), **FIXED)
    assert table["significance"][0] > 4 and abs(table["significance"][1]) < 3
    assert np.all(np.abs(table["excess"] - [60, 0, 3000]) < 3 * table["excess_error"])


@pytest.mark.parametrize("more", ["", "--upsample 2", "--tile 32", "--method rl"])
def test_regions_in_image_and_sky_coordinates_give_the_true_flux(cli, more):
    ra, dec = WCS(tan_header()).all_pix2world([[30, 20]], 0)[0]
    scale = WCS(tan_header()).proj_plane_pixel_scales()[0].to_value("arcsec")
    sky = f'icrs\ncircle({ra:.9f},{dec:.9f},{8 * scale}")\n'
    write(
        "image\ncircle(31,21,8) # text={[b]é}\nbox(50,50,6,4,0)\n" + sky,
        draw(blur(SKY)) / 2,
        BUNIT="adu",
        GAIN=2.0,
    )
    line = MEASURE.replace(QUICK, "") if "rl" in more else MEASURE
    assert "[b]é" in cli(f"{line} {more} -o t.ecsv").out
    table = Table.read("t.ecsv")
    assert (list(table["name"]), str(table["flux"].unit)) == (["[b]é", "2", "3"], "adu")
    true = np.array([9000 + 50 * np.pi * 64, 50 * 24]) / 2
    assert np.all(np.abs(table["flux"][:2] - true) < 3 * table["flux_error"][:2])
    assert table["flux"][2] == pytest.approx(table["flux"][0], rel=2e-3)
    assert table["significance"][0] > 20 and abs(table["significance"][1]) < 3


def test_a_cube_has_a_row_for_each_plane_and_an_empty_region_is_named(cli):
    write(
        "image\ncircle(31,21,8)\ncircle(900,9,3)\n-box(31,21,2,2,0)\n",
        draw(np.array([blur(SKY)] * 2)),
    )
    assert "no data" in cli(f"{MEASURE} -o t.fits").err
    table = Table.read("t.fits", mask_invalid=False)
    assert table["plane"].tolist() == [1, 2, 1, 2] and np.isnan(table["flux"][2:]).all()
    assert np.all(table["flux"][:2] < 9000 + 50 * np.pi * 64 - 1000)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds none"),
        ("image\ncircle(1,2", "r.reg"),
        ("image\npoint(3,4)", "no area"),
        ("amplifier\ncircle(3,4,2)", "r.reg"),
    ],
)
def test_bad_regions_are_refused(cli, text, cause):
    write(text)
    assert cause in cli(MEASURE, status=2).err


def test_python_refuses_masks_of_another_shape():
    with pytest.raises(InputError, match="shape"):
        measure(draw(SKY), G, [np.ones((3, 3), bool)])


def quasar(share, sigma=1.5, seed=0):
    """1e5 photons and a host, under a PSF that is truly this wide."""
    host = np.exp(-1.678 * np.hypot(*(np.indices((64, 64)) - 32.0)) / 5)
    host *= 1e5 * share / host.sum()
    mean = 100 + blur(host, gaussian(sigma, 17)) + 1e5 * spot((64, 64), 32, 32, sigma)
    return draw(mean, seed), host


@pytest.mark.parametrize(("share", "sigma"), [(0, 1.5), (0, 1.53), (0.3, 1.5), (1, 1.47)])
def test_a_host_is_split_from_its_quasar_within_the_errors(share, sigma):
    (counts, host), radii = quasar(share, sigma), np.hypot(*(np.indices((64, 64)) - 32.0))
    row = measure(counts, gaussian(side=17), [radii <= 20], background=100, **FIXED)
    for name, true in ("extended_flux", host[radii <= 20].sum()), ("point_flux", 1e5):
        assert abs(row[name] - true) < 2.5 * row[f"{name}_error"] < 0.3e5
    assert row["area"] == np.sum(radii <= 20)
    assert (row["extended_flux"] > 3 * row["extended_flux_error"]) == (share > 0)
    assert row["half_light_radius"] == pytest.approx(5 if share else np.nan, rel=0.2, nan_ok=True)


def test_a_stated_error_of_the_psf_widens_the_errors_near_a_star_alone():
    places, counts = [(32, 38), (12, 12)], quasar(0)[0]
    exact, rough = (
        measure(counts, gaussian(side=17), circles(places, 3), psf_error=error, **FIXED)
        for error in (0.001, 0.1)
    )
    near, far = rough["excess_error"] / exact["excess_error"]
    assert near > 1.5 and far == pytest.approx(1, abs=0.1)
    errors = [deconvolve(counts, G, psf_error=e, **FIXED).error[32, 37] for e in (0.001, 0.1)]
    assert errors[1] > 1.5 * errors[0]


def test_rings_give_a_profile_and_those_round_a_star_hold_nothing(cli):
    write("image\nannulus(33,33,4,7,10,13)\n", quasar(0)[0])
    fits.writeto("psf.fits", gaussian(side=17), overwrite=True)
    cli(f"{MEASURE} -o t.ecsv")
    table = Table.read("t.ecsv")
    assert np.all(np.abs(table["excess"]) < 3 * table["excess_error"])
    assert np.abs(table["significance"]).max() < 3
    np.testing.assert_allclose(table["area"], np.pi * np.array([33, 51, 69]) * 0.36**2, rtol=0.01)


def test_p_values_are_uniform_on_blank_sky_and_limits_cover_a_source():
    places = np.mgrid[12:120:24, 12:120:24].reshape(2, -1).T
    counts = draw(0.5 + 60 * spot((120, 120), 12, 12))
    table = measure(counts, G, circles(places, 3), null=39, **FIXED)
    assert table["p_value"][0] == 1 / 40 and kstest(table["p_value"][1:], "uniform").pvalue > 0.02
    assert np.all(table["upper_limit"] > np.maximum(table["excess"], 0))
    assert table["upper_limit"][0] > 60 > table["upper_limit"][1:].max()
    assert "p_value" not in measure(counts, G, circles(places[:1], 3), **FIXED)


@pytest.mark.parametrize(
    ("cards", "more", "zero"),
    [
        ({"MAGZERO": 25.0}, "", 25),
        ({"MAGZPT": 25.0, "EXPTIME": 100.0, "BUNIT": "electron"}, "", 30),
        ({"MAGZERO": 25.0}, "--zero-point 20", 20),
        ({"BUNIT": "nanomaggy"}, "--gain 1", 22.5),
        ({"BUNIT": "Jy"}, "--gain 1", 8.9),
        ({"BUNIT": "MJy/sr"}, "--gain 1 --upsample 2", 8.9 - 2.5 * np.log10(1e6 * 3.0462e-12)),
        ({}, "", None),
    ],
)
def test_magnitudes_come_from_the_header_or_the_unit(cli, cards, more, zero):
    write("image\ncircle(17,17,5)\n", draw(50 + 1e5 * spot((32, 32), 16, 16)), **cards)
    cli(f"{MEASURE} {more} -o t.ecsv")
    run = cli(f"run a.fits --psf psf.fits {QUICK} {more} --catalog c.ecsv")
    assert ("zero point" in run.err) == bool(zero)
    for table in Table.read("t.ecsv"), Table.read("c.ecsv"):
        assert ("mag" in table.colnames) == bool(zero)
        assert not zero or table["mag"][0] == pytest.approx(zero - 12.5, abs=0.02)
