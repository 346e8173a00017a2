"""The images of sources, and their fit, against formulas and a general optimiser."""

import numba
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import xlogy
from sky_helpers import draw, gaussian, spot

from benchmarks.scenes import prepared
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.observation import Observation
from poisson_deconv.monitor import Monitor
from poisson_deconv.settings import Settings, parse_settings
from poisson_deconv.stars.fitting import refit
from poisson_deconv.stars.images import (
    Drawing,
    RenderBuffers,
    Window,
    render,
    starlight,
    starlights,
)
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.psf_errors import PsfErrors
from poisson_deconv.stars.search import search
from poisson_deconv.stars.structure import Prior
from poisson_deconv.stars.table import Stars

PSF = gaussian(side=17)


def dataset(counts, psf=PSF, **settings):
    observation = Observation(counts.astype(float), psf, counts >= 0)
    return Dataset([observation], Settings(precision="double", **settings))


def on_a_known_sky(counts, sky, stars):
    data = dataset(counts)
    prior = Prior([np.full(data.shape, float(sky))], np.zeros(data.shape), np.ones(data.shape))
    return Objective(data, stars, prior, PsfErrors(0.0))


def test_a_star_between_pixels_is_the_shifted_psf():
    blur = dataset(np.zeros((32, 32))).measurements[0].blur
    light = starlight(blur, Stars.at(np.array([[14.3, 16.5]]), np.ones(1)), Drawing(12))[:32, :32]
    exact = spot((32, 32), 14.3, 16.5)
    assert np.abs(light - exact).max() < 1e-3 * exact.max()


def test_a_knot_has_the_second_moments_that_it_is_given():
    blur = dataset(np.zeros((48, 48))).measurements[0].blur
    light = starlight(
        blur, Stars.at(np.array([[24.3, 22.5]]), np.ones(1), np.array([[3, 5, -2.0]])), Drawing(12)
    )
    moments = np.cov(np.indices(light.shape).reshape(2, -1), aweights=light.clip(0).ravel(), ddof=0)
    np.testing.assert_allclose(moments - 1.5**2 * np.eye(2), [[3, -2], [-2, 5]], atol=0.03)


@pytest.mark.parametrize("kind", ["formula", "oversampled"])
def test_an_undersampled_star_is_drawn_from_the_finer_psf(kind):
    place, sigma, settings = (14.3, 16.6), 0.6, {}
    psf, exact = f"gaussian:{sigma * 2.35482}", spot((32, 32), *place, sigma)
    if kind == "oversampled":
        psf, settings = gaussian(5 * sigma, 45), {"psf_oversampling": 5}
        fine = spot((160, 160), 5 * place[0] + 2, 5 * place[1] + 2, 5 * sigma)
        exact = fine.reshape(32, 5, 32, 5).sum(axis=(1, 3))
    data = Dataset([prepared(np.ones((32, 32)), psf, **settings)[0]], parse_settings(settings))
    (light,) = starlights(data, Stars.at(np.array([place]), np.ones(1)))
    assert np.abs(light[:32, :32] - exact).max() < 0.01 * exact.max()


@pytest.mark.parametrize(("upsample", "fineness"), [(1, 1), (3, 1), (1, 2)])
def test_a_window_holds_the_image_and_its_derivatives(upsample, fineness):
    data = dataset(np.zeros((24, 24)), gaussian(1.5 * upsample, 31), upsample=upsample)
    blur = data.measurements[0].blur
    drawing = Drawing(12, fineness)
    values = np.array([1, 11.3 * upsample, 9.6 * upsample, 0.6, 0.8, 0.3])

    def image(v):
        return starlight(blur, Stars.at(v[1:3], v[:1], v[None, 3:]), drawing)[6:17, 4:15].ravel()

    found, scratch = (
        np.zeros((6, 121), np.float32),
        RenderBuffers.of(drawing, 1, upsample, 11 * upsample),
    )
    compiled = numba.njit(lambda *given: render(*given))  # Python cannot call a piece of a kernel
    compiled(
        values, drawing.kernels(blur), np.ones(1), Window(6, 4, 11, 1, upsample), scratch, found, 0
    )
    slopes = [(image(values + 1e-6 * step) - image(values)) / 1e-6 for step in np.eye(6)]
    np.testing.assert_allclose(found[:5], slopes[:5], atol=3e-5 * fineness)
    # The slope in xy is that of a continuous blur, which is near enough to step by.
    assert np.linalg.norm(found[5] - slopes[5]) < 0.3 * np.linalg.norm(slopes[5])


def test_overlapping_stars_get_the_joint_maximum_of_the_likelihood_and_its_errors():
    def mean(p):
        return 20 + sum(1e3 * f * spot((32, 32), y, x) for f, y, x in np.reshape(p, (2, 3)))

    truth = [3, 15.2, 14.1, 2, 16.4, 17.3]
    counts = draw(mean(truth))
    best = minimize(lambda p: np.sum(mean(p) - xlogy(counts, mean(p))), truth).x
    slopes = np.array([(mean(best + 1e-6 * e) - mean(best)).ravel() / 1e-6 for e in np.eye(6)])
    errors = np.diag(np.linalg.inv(slopes / mean(best).ravel() @ slopes.T)) ** 0.5
    start = Stars.at(np.array([[15.0, 14.0], [16.0, 18.0]]), np.full(2, 1500.0))
    objective = on_a_known_sky(counts, 20, start)
    measures = refit(objective, 1e-3)
    found = np.column_stack([objective.stars.fluxes / 1e3, objective.stars.places]).ravel()
    assert np.all(np.abs(found - best) < 0.5 * errors)
    # The allowance for the PSF's shape makes them a little larger.
    ratios = (measures.errors / [1e3, 1, 1]).ravel() / errors
    assert np.all((ratios > 0.97) & (ratios < 1.35))


@pytest.mark.parametrize("start", [[], [[20, 20]], [[20, 19], [20, 21], [21, 22], [8, 8]]], ids=len)
def test_the_search_ends_at_the_same_stars_from_any_start(start):
    mean = 50 + 9000 * spot((40, 40), 20.2, 18.4) + 6000 * spot((40, 40), 19.7, 21.6)
    stars = Stars.at(np.array(start), np.full(len(start), 3000.0))
    objective = on_a_known_sky(draw(mean), 50, stars)
    search(objective, 8, Monitor())
    assert not objective.stars.knots.any()
    np.testing.assert_allclose(np.sort(objective.stars.fluxes), [6000, 9000], rtol=0.06)
