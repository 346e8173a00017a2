"""The bands of a cube: one list of stars, shared structure, and their own offsets."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy import ndimage
from sky_helpers import FIXED, draw, put, spot

from poisson_deconv import deconvolve
from poisson_deconv.prepare.inputs import open_inputs
from poisson_deconv.settings import Settings

pytestmark = pytest.mark.usefixtures("cli")
SHAPE, SIGMA = (80, 80), 1.3
RNG = np.random.default_rng(1)
PLACES = np.mgrid[8:80:16, 8:80:16].reshape(2, -1).T + RNG.uniform(-2, 2, (25, 2))
RUN = f"run a.fits --psf gaussian:{2.3548 * SIGMA} --gamma 0.6 --criterion none --catalog c.fits"


def cube(fluxes, offsets=(0, 0, 0), extra=(0, 0, 0), **cards):
    means = [
        100
        + more
        + sum(f * spot(SHAPE, y, x + dx, SIGMA) for f, (y, x) in zip(own, PLACES, strict=True))
        for own, dx, more in zip(np.broadcast_to(fluxes, (3, 25)), offsets, extra, strict=True)
    ]
    put("a.fits", np.random.default_rng(2).poisson(means).astype(np.int32), **cards)


def test_faint_white_stars_have_each_bands_own_flux_and_a_red_one_red(cli):
    fluxes = np.full((3, 25), 260.0)
    fluxes[:, 7] = 6000, 1000, 300
    cube(fluxes)
    cli(RUN)
    table = Table.read("c.fits")
    table.sort(["id", "plane"])
    found = np.reshape(table["flux"], (-1, 3))
    assert len(found) >= 23 and table["id"][-1] == len(found)
    assert np.ptp(np.reshape(table["x"], (-1, 3)), axis=1).max() == 0
    assert np.all(np.abs(found[0] - fluxes[:, 7]) < 3 * table["flux_error"][:3])
    colours, errors = found[1:, 0] - found[1:, 2], np.reshape(table["flux_error"], (-1, 3))[1:]
    assert 0.65 < np.sqrt(np.mean(colours**2 / (errors[:, 0] ** 2 + errors[:, 2] ** 2))) < 1.4
    points = fits.getdata("a.deconv.fits", "POINTS")
    # The image draws faint stars' colours towards the usual one, and the catalog does not.
    misses = points.sum(axis=(1, 2)) - found.sum(axis=0)
    assert np.all(np.abs(misses) < 2 * np.linalg.norm(errors, axis=0))


def test_a_close_red_and_blue_pair_keeps_its_colours_and_a_lone_star_is_one(cli):
    places = np.array([[20.2, 20.4], [20.9, 22.3], [50.3, 55.6]])
    fluxes = np.array([[6e4, 3e4, 1e4], [1e4, 3e4, 5e4], [9e5, 2e5, 4e4]])
    images = np.array([spot(SHAPE, y, x, SIGMA) for y, x in places])
    put("a.fits", draw(100 + np.tensordot(fluxes.T, images, 1)))
    cli(f"{RUN} --register wcs")
    table = Table.read("c.fits")
    table.sort(["x", "plane"])
    assert len(table) == 9
    assert np.all(np.abs(table["flux"] - fluxes.ravel()) < 3 * table["flux_error"])
    np.testing.assert_allclose(table["flux"], fluxes.ravel(), rtol=0.1)


@pytest.mark.parametrize("more", ["", "--tile 48 --threads 1"])
def test_a_fringe_goes(cli, more):
    cube(2e4, (-0.7, 0, 0.7))
    log = cli(f"{RUN} {more}").log
    offsets = np.array(log["inputs"][0]["band_offsets"])
    np.testing.assert_allclose(offsets, [[0, -0.7], [0, 0], [0, 0.7]], atol=0.04)
    table = Table.read("c.fits")
    assert (len(table), len(set(table["id"])), log["warnings"]) == (75, 25, [])
    assert np.all(np.abs(table["flux"] - 2e4) < 4 * table["flux_error"])
    assert np.std(table["flux"]) < 300 and np.mean(table["flux"]) == pytest.approx(2e4, rel=0.01)


def test_a_band_that_lies_far_off_is_brought_back(cli):
    cube(2e4, (0, 0, 3.6))
    cli(f"{RUN} --tile 48 --threads 1")
    table = Table.read("c.fits")
    assert (len(table), len(set(table["id"]))) == (75, 25)
    assert np.all(np.abs(table["flux"] - 2e4) < 4 * table["flux_error"])
    masked = fits.getdata("a.deconv.fits", "MASK") > 0
    assert masked[2, :, -4:].all() and masked.sum() == 4 * SHAPE[0]


def test_a_knot_in_one_band_stays_in_it(cli):
    galaxy, knot = 2e5 * spot(SHAPE, 40, 40, 12), 3e4 * spot(SHAPE, 32, 48, 2.5)
    cube(0, extra=(galaxy + knot, galaxy, galaxy))
    cli(RUN)
    excess = (fits.getdata("a.deconv.fits") - 100 - galaxy)[:, 26:39, 42:55].sum(axis=(1, 2))
    np.testing.assert_allclose(excess, [3e4, 0, 0], atol=1200)


@pytest.mark.parametrize(
    ("cards", "option", "shared"),
    [
        ({"CTYPE3": "ENERGY"}, "", False),
        ({"CTYPE3": "ENERGY"}, "bands", True),
        ({}, "separate", False),
    ],
)
def test_only_colour_is_taken_as_bands_unless_it_is_asked_for(cli, cards, option, shared):
    cube(3000, **cards)
    cli(f"{RUN} --guide none --n-ext 5 --threads 1 --planes {option or 'auto'}")
    assert ("id" in Table.read("c.fits").colnames) == shared


@pytest.mark.parametrize("offset", [0.0, 0.12])
def test_a_small_offset_is_found_among_stars_of_many_colours(offset):
    cube(3e4 * np.random.default_rng(3).lognormal(0, 0.7, (3, 25)), (0, 0, offset))
    with open_inputs(["a.fits"], [f"gaussian:{2.3548 * SIGMA}"], Settings()) as inputs:
        found = inputs.record()[0]["band_offsets"]
    np.testing.assert_allclose(found, [[0, 0], [0, 0], [0, offset]], atol=offset / 8)


def test_each_band_shares_its_noise_in_its_own_way(cli):
    rng = np.random.default_rng(0)
    planes = [ndimage.gaussian_filter(rng.normal(0, 1, (96, 96)), s) for s in (0.9, 0.55, 0.9)]
    put("a.fits", np.float32(planes) + 50 * spot((96, 96), 48, 48, 3))
    cli(RUN)
    residuals = fits.getdata("a.deconv.fits", "RESIDUAL")
    np.testing.assert_allclose(np.nanstd(residuals, axis=(1, 2)), 1, atol=0.15)


def test_sigma_of_bands_is_that_of_restoring_them_together(cli):
    """A star too faint for any one band would come and go if each were restored alone."""
    put("a.fits", draw(100 + np.full((3, 1, 1), 210) * spot((32, 32), 16, 16, SIGMA)))
    cli(f"{RUN} --register wcs --uncertainty 6")
    sigma, points = (fits.getdata("a.deconv.fits", name) for name in ("SIGMA", "POINTS"))
    assert points.sum(axis=(1, 2)).min() > 100
    # Each band's star has the place of all three, so its scatter has one pattern in them all.
    assert np.corrcoef(sigma[:, 14:19, 14:19].reshape(3, -1)).min() > 0.95


def test_bands_in_files_of_their_own_give_what_their_cube_does(cli):
    cube(np.outer([3000, 2000, 1000], np.ones(25)))
    planes, header = fits.getdata("a.fits", header=True)
    cli(RUN)
    for name, plane in zip("gri", planes, strict=True):
        put(f"{name}.fits", plane, header.copy())
    cli(RUN.replace("a.fits", "g.fits r.fits i.fits --planes bands").replace("c.fits", "d.fits"))
    whole, apart = Table.read("c.fits"), Table.read("d.fits")
    assert fits.getdata("g.deconv.fits").shape == planes.shape and len(apart) == 75
    np.testing.assert_allclose(apart["flux"], whole["flux"], rtol=0.02)


def test_a_band_whose_stars_are_slightly_off_does_not_split_them():
    steps = np.random.default_rng(0).normal(0, 0.06, (3, 25, 2))
    means = [100 + sum(1e6 * spot(SHAPE, *at, SIGMA) for at in PLACES + own) for own in steps]
    result = deconvolve(
        draw(np.array(means)), f"gaussian:{2.3548 * SIGMA}", planes="bands", **FIXED
    )
    fluxes, errors = result.catalog["flux"], result.catalog["flux_error"]
    assert len(fluxes) == 75 and np.mean(fluxes) == pytest.approx(1e6, rel=0.005)
    assert errors.max() < 1e4 and np.abs((fluxes - 1e6) / errors).max() < 4
