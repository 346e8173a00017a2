"""The fit of a PSF together with its stars."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from sky_helpers import FIXED, QUICK, blur, draw, moffat, put, spot
from test_psf import flux_errors, star_field
from test_psf_kinds import ONLY_PSF, SHAPE, field, strays

from poisson_deconv import deconvolve
from poisson_deconv.model.width import fwhm
from poisson_deconv.prepare.inputs import open_inputs
from poisson_deconv.scene.psf_fit.octaves import Octaves
from poisson_deconv.scene.psf_fit.psf_model import Change, PsfModel
from poisson_deconv.scene.psf_fit.star_field import StarField, Teachers
from poisson_deconv.settings import Settings


def test_white_noise_has_its_own_variance_in_every_octave_and_a_slope_is_free():
    rng, octaves = np.random.default_rng(0), Octaves((96, 80), np.inf)
    none, noise = np.zeros((96, 80)), 3 * rng.normal(size=(96, 80))
    octaves.reweigh(none, none + 9, none)
    assert np.sum(noise * octaves.weighted(noise)) == pytest.approx(np.sum(noise**2) / 9, rel=0.01)
    assert np.sum(octaves.whitened(noise + np.arange(80)) ** 2) == pytest.approx(
        np.sum(noise**2) / 9, rel=0.01
    )


@pytest.mark.parametrize("fineness", [1, 2])
def test_the_linearised_field_against_its_adjoint_and_a_small_step(fineness):
    rng, side = np.random.default_rng(0), 24 * fineness + 1
    first = np.zeros((2, side, side))
    first[0] = moffat((side, side), side // 2, side // 2, 3.5 * fineness) * fineness**2
    model, light = PsfModel(first, fineness, np.array([0.1])), rng.normal(size=(30, 36))
    light[4, 5] = np.nan
    terms = np.c_[np.ones(3), rng.normal(size=3)]
    stars = Teachers(
        rng.uniform(6, 24, (3, 2)), np.array([9e3, 5e3, 2e3]), terms, np.zeros(3), None
    )
    own = StarField(light, np.ones(light.shape), stars, model, False)
    own.linearise()
    of_psf, of_stars = (rng.normal(size=n).astype("f4") for n in (model.cuts[-1], own.size))
    of_psf *= 1e-3
    of_stars[9] = 1e-3
    image = own.forward(model.forward(of_psf), of_stars)
    mean, cores, step = own.pulls(image)
    square = model.adjoint(Change(mean, cores)) @ of_psf + step @ of_stars
    assert square == pytest.approx(np.sum(own._octaves.whitened(image) ** 2), rel=1e-3)

    before = own.residual
    model.advance(of_psf)
    own.advance(of_stars)
    own.linearise()
    assert np.linalg.norm(before - own.residual - image) < 0.1 * np.linalg.norm(image)


def test_stars_with_most_of_their_light_in_a_halo_get_it_back():
    light, places, fluxes = field(lambda *at: spot(*at, 1.3) / 3 + moffat(*at, 12, 3) * 2 / 3)
    result = deconvolve(draw(200 + 3 * light), "auto", **FIXED)
    assert abs(np.median(flux_errors(result.catalog, places, 3 * fluxes))) < 0.05
    assert result.extended.min() > 150


def test_a_few_gaussian_stars_get_no_heavy_wings():
    places = np.array([(20.3, 70.6), (75, 22.4), (48.2, 50.1), (15, 20.5), (78.7, 76)])
    fluxes = np.linspace(2000, 8000, 5)
    light = sum(f * spot((96, 96), *at) for at, f in zip(places, fluxes, strict=True))
    catalog = deconvolve(draw(20 + light), "auto", **FIXED).catalog
    assert abs(np.median(flux_errors(catalog, places, fluxes))) < 0.04


def test_a_few_stars_give_the_psf_among_brighter_compact_galaxies():
    places = np.reshape(np.mgrid[20:160:40, 20:160:40].T, (-1, 2)) + 0.3
    kinds = [(8e3, 1.3)] * 4 + [(1e5, sigma) for sigma in np.linspace(1.8, 2.2, 12)]
    light = sum(f * spot(SHAPE, *at, s) for at, (f, s) in zip(places, kinds, strict=True))
    psf = deconvolve(draw(100 + light), "auto", **ONLY_PSF).psf
    assert psf.max() == pytest.approx(1 / (2 * np.pi * 1.3**2), rel=0.08)


def test_refining_a_model_keeps_its_variation(cli):
    put("a.fits", star_field(growth=0.6)[0])
    given = cli("run a.fits --method rl --n-ext 1 -o p.fits").log["inputs"][0]["psf"]["from_stars"]
    put("b.fits", draw(100 + sum(1e5 * moffat(SHAPE, y, 20.2, 3.225, 3.5) for y in (40, 80, 120))))
    line = "run b.fits --psf p.fits[PSF_DATA] --psf-refine --method rl --n-ext 1"
    least, most = cli(line).log["inputs"][0]["psf"]["from_stars"]["fwhm_range"]
    assert (least, most) == pytest.approx(given["fwhm_range"], rel=0.03) and most > 1.3 * least
    assert fits.getval("b.deconv.fits", "PSFDEG", "PSF") > 0


def test_the_spikes_of_bright_stars_join_the_psf():
    def spiked(shape, y, x):
        steps = (np.indices(shape)[1] - x + 1j * (np.indices(shape)[0] - y)) * np.exp(0.3j)
        rays = sum(np.exp(-(z.real**2) / 3.2) / (25 + z.imag**2) for z in (steps, 1j * steps))
        return 0.96 * moffat(shape, y, x) + 0.01 * rays

    counts = draw(200 + field(spiked)[0] + 3e6 * spiked(SHAPE, 80.3, 77.6))
    psf = deconvolve(counts, "auto", **ONLY_PSF).psf
    truth = spiked(psf.shape, *np.array(psf.shape) // 2)
    radii = np.hypot(*(np.indices(psf.shape) - len(psf) // 2))
    far = (radii > 15) & (radii < 40)
    assert np.abs(psf - truth)[far].sum() < 0.6 * truth[far].sum()
    assert np.corrcoef(psf[far], truth[far])[0, 1] > 0.9


@pytest.mark.parametrize(("psf", "error"), [("auto", 0.15), ("moffat:3,2.5", 0.02)])
def test_a_deeply_saturated_star_is_one_row_with_the_flux_of_its_wings(psf, error):
    light, places, _ = field()
    counts = np.minimum(draw(200 + light + 2e8 * moffat(SHAPE, 80.3, 77.6)), 60000)
    catalog = deconvolve(counts, psf, **FIXED).catalog
    assert catalog["flux"][0] == pytest.approx(2e8, rel=error) and catalog["flags"][0] & 4
    assert not strays(catalog, np.r_[places, [[80.3, 77.6]]]).any()


def test_a_saturated_planet_is_no_star():
    disc = 1e5 * (np.hypot(*(np.indices((96, 96)) - 48)) < 14)
    counts = np.minimum(draw(200 + blur(disc, moffat((95, 95), 47, 47))), 60000)
    assert not len(deconvolve(counts, "moffat:3,2.5", **FIXED).catalog["x"])


def test_zeros_in_the_cores_of_stars_are_no_data():
    light, places, fluxes = field()
    counts, brightest = draw(200 + light), np.argsort(-fluxes)[:8]
    for k, (y, x) in enumerate(np.rint(places[brightest]).astype(int)):
        counts[[y, y, y + 1][: 1 + k % 3], [x, x + 1, x][: 1 + k % 3]] = 0
    catalog = deconvolve(counts, "moffat:3,2.5", **FIXED).catalog
    assert np.abs(flux_errors(catalog, places, fluxes)[brightest]).max() < 0.05
    assert not strays(catalog, places).any()


def test_faint_stars_that_are_alike_give_a_rough_width():
    places = np.reshape(np.mgrid[24:160:36, 24:160:36].T, (-1, 2))
    counts = draw(900 + sum(3500 * spot(SHAPE, *at, 4) for at in places))
    result = deconvolve(counts, "auto", **ONLY_PSF)
    assert fwhm(result.psf) == pytest.approx(2.355 * 4, rel=0.25)
    assert any("rough FWHM" in text for text in result.warnings)


def test_a_band_with_faint_stars_does_not_take_a_nucleus_for_its_psf(cli):
    places = [(20.3, 70.6), (75, 22.4), (15, 20.5), (78.7, 76)]
    stars, nucleus = sum(spot((96, 96), *at, 1.3) for at in places), spot((96, 96), 48, 48, 3.5)
    bands = [100 + flux * stars + 1e6 * nucleus for flux in (1500, 5e4, 3e4)]
    put("a.fits", draw(np.array(bands)))
    cli(f"run a.fits --planes bands {QUICK}")
    widths = [fits.getval("a.deconv.fits", "FWHM", "PSF", k) for k in (1, 2, 3)]
    assert widths == pytest.approx([2.355 * 1.3] * 3, rel=0.15)


def weights_of(cli, line):
    """Each star's share in the PSF, for the stars of `star_field`, and what the run printed."""
    counts, places, _ = star_field()
    put("a.fits", counts)
    Table({"y": places[:4, 0] + 1, "x": places[:4, 1] + 1}).write("four.csv")
    Table({"y": places[:, 0] + 1, "x": places[:, 1] + 1}).write("all.csv")
    said = cli(f"run {line} --catalog c.ecsv {QUICK}").err
    catalog = Table.read("c.ecsv")
    rows = np.linalg.norm(places[:, None] - np.c_[catalog["y"], catalog["x"]] + 1, axis=2).argmin(1)
    return np.array(catalog["psf_weight"][rows]), said


def test_only_the_listed_stars_teach_the_psf(cli):
    weights = weights_of(cli, "a.fits --psf-stars four.csv")[0]
    assert weights[:4].sum() == pytest.approx(1) and not weights[4:].any()


def test_given_stars_do_not_teach_the_psf_of_any_frame(cli):
    put("b.fits", np.random.default_rng(0).binomial(star_field()[0], 0.9))
    weights, said = weights_of(cli, "a.fits b.fits --joint --stars four.csv")
    assert not weights[:4].any() and weights.sum() == pytest.approx(1) and "taught" not in said
    second = fits.getdata("a.deconv.fits", "PSF_STARS", 2)
    places = np.c_[second["y"], second["x"]][second["psf_weight"] > 0] - 1
    assert np.linalg.norm(places[:, None] - star_field()[1][:4], axis=2).min() > 5


def test_given_stars_teach_it_with_a_warning_if_there_are_no_others(cli):
    weights, said = weights_of(cli, "a.fits --stars all.csv")
    assert weights.sum() == pytest.approx(1) and "has taught the PSF" in " ".join(said.split())


def test_a_saved_psf_keeps_an_error_that_covers_its_halo(cli):
    put("a.fits", draw(200 + field()[0]))
    cli("psf a.fits -o p.fits")
    with open_inputs(["a.fits"], ["p.fits"], Settings()) as inputs:
        psf, error = inputs.psf(), inputs.optics().error
    truth, rng = moffat(psf.shape, *np.array(psf.shape) // 2), np.random.default_rng(0)
    miss = np.sum(psf * truth) / np.sum(psf**2) - 1  # that of every flux
    assert abs(miss) < 2.5 * error.flux_scale < 0.1
    sums = [error.drawn(rng).sum() for _ in range(300)]
    assert np.std(sums) == pytest.approx(error.flux_scale, rel=0.25)
