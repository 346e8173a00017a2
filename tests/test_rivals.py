"""Each rival against something written apart from it."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import pywt
from scipy import ndimage
from scipy.special import xlogy
from skimage.restoration import richardson_lucy

from poisson_deconv import deconvolve
from poisson_deconv.methods.rivals.ftitpr import pruned
from poisson_deconv.methods.rivals.pidal import FixedRho
from poisson_deconv.methods.rivals.rl_tv import divergence, gradient

PSF = np.array([[1, 2, 0], [3, 9, 1], [0, 2, 2]]) / 20
SIDE = 8
EXACT = {"boundary": "periodic", "precision": "double", "delta": 0, "psf_center": "middle"}
HAAR = {"dictionary": "wavelet", "wavelet": "haar", "levels": 1}


def blur(image):
    return ndimage.convolve(image, PSF, mode="wrap")


def matrix(operator):
    pixels = np.eye(SIDE**2).reshape(-1, SIDE, SIDE)
    return np.array([np.ravel(operator(pixel)) for pixel in pixels]).T


def haar(image):
    coarse, details = pywt.dwt2(image, "haar", "periodization")
    return [coarse, *details]


H, ANALYSIS = matrix(blur), matrix(haar)
BACKGROUND = 0.5
_truth = np.zeros((SIDE, SIDE))
_truth[2:6, 1:5], _truth[6, 6] = 12, 40
COUNTS = np.random.default_rng(0).poisson(blur(_truth) + BACKGROUND).astype(float)
Y = COUNTS.ravel()


def restored(method, **settings):
    return deconvolve(COUNTS, PSF, method=method, background=BACKGROUND, **EXACT, **settings)


def minimum(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints)).solve(solver=cp.CLARABEL)


def poisson(x):
    return cp.sum(H @ x + BACKGROUND) - Y @ cp.log(H @ x + BACKGROUND)


def test_rl_is_scikit_images_iteration():
    # Counts stay clear of the edges, where scikit-image loses light.
    counts = np.pad(COUNTS + 1, 6)
    result = deconvolve(counts, PSF, method="rl", n_ext=25, **EXACT)
    assert result.iterations == 25
    np.testing.assert_allclose(result.image, richardson_lucy(counts, PSF, 25, False), atol=1e-7)


def test_divergence_is_minus_the_transpose_of_the_gradient():
    x, u, v = np.random.default_rng(1).normal(size=(3, 5, 7))
    assert np.vdot(gradient(x), [u, v]) == pytest.approx(-np.vdot(x, divergence(u, v)))


@pytest.mark.parametrize("gamma", [0.05, 0.4])  # the published step turns negative at the second
def test_rl_tv_reaches_the_minimiser(gamma):
    x = cp.Variable(SIDE**2, nonneg=True)
    links = [matrix(lambda p, axis=axis: np.roll(p, -1, axis) - p) @ x for axis in (0, 1)]
    epsilon = np.full(SIDE**2, 0.03 * Y.mean() ** 0.5)
    minimum(poisson(x) + gamma * cp.sum(cp.norm(cp.vstack([*links, epsilon]), axis=0)))
    image = restored("rl-tv", gamma=gamma, n_ext=3000).image
    np.testing.assert_allclose(image.ravel(), x.value, atol=0.02)


def test_rl_mrs_follows_its_definition():
    def starlet(image):
        for taps in ([1, 4, 6, 4, 1], [1, 0, 4, 0, 6, 0, 4, 0, 1]):
            smooth = ndimage.convolve(image, np.outer(taps, taps) / 256, mode="wrap")
            yield image - smooth
            image = smooth
        yield image

    counts = np.random.default_rng(2).poisson(blur(np.kron(_truth, np.ones((3, 3))) + 9))
    noise = 3 * np.array([0.8908, 0.2007, 0])  # the starlet's tabulated response to unit noise
    support = np.abs([*starlet(2 * np.sqrt(counts + 3 / 8))]) >= noise[:, None, None]
    assert 0.05 < support[:2].mean() < 0.5
    x = np.full(counts.shape, counts.mean())
    for _ in range(8):
        model = blur(x)
        kept = np.sum(support * [*starlet(counts - model)], axis=0)
        x = x * ndimage.correlate(1 + kept / model, PSF, mode="wrap")
    result = deconvolve(counts, PSF, method="rl-mrs", levels=2, n_ext=8, **EXACT)
    np.testing.assert_allclose(result.image, x, rtol=1e-8)


def quadtrees(top, left, side):
    """Every way to cut a square into leaves."""
    yield [np.s_[top : top + side, left : left + side]]
    if half := side // 2:
        corners = itertools.product((top, top + half), (left, left + half))
        for parts in itertools.product(*(quadtrees(*corner, half) for corner in corners)):
            yield [leaf for part in parts for leaf in part]


@pytest.mark.parametrize("penalty", [0.0, 0.6, 1.5, 1e3])
def test_pruning_is_the_best_tree_averaged_over_shifts(penalty):
    rng = np.random.default_rng(3)
    depth = rng.uniform(0.5, 1, (8, 12))
    counts = rng.poisson(depth * np.where(np.arange(12) < 5, 9, 1))
    total = np.zeros(depth.shape)
    for shift in itertools.product(range(4), repeat=2):
        n, s = np.roll(counts, shift, (0, 1)), np.roll(depth, shift, (0, 1))

        def score(tree, n=n, s=s):
            means = [(n[leaf], s[leaf] * n[leaf].sum() / s[leaf].sum()) for leaf in tree]
            return sum(np.sum(xlogy(y, mean) - mean) - penalty for y, mean in means)

        fitted = np.zeros(depth.shape)
        for corner in itertools.product((0, 4), (0, 4, 8)):
            for leaf in max(quadtrees(*corner, 4), key=score):
                fitted[leaf] = n[leaf].sum() / s[leaf].sum()
        total += np.roll(fitted, np.negative(shift), (0, 1))
    np.testing.assert_allclose(pruned(counts, depth, penalty, 2), total / 16, atol=1e-10)


def test_ftitpr_with_no_penalty_is_rl():
    expected = restored("rl", n_ext=10).image
    np.testing.assert_allclose(restored("ftitpr", gamma=0, n_ext=10).image, expected, atol=1e-6)


@pytest.mark.parametrize("method", ["naive-gauss", "stab-gauss"])
@pytest.mark.parametrize(("coarse", "free"), [("free", SIDE**2 // 4), ("penalised", 0)])
def test_gaussian_fits_reach_the_minimum(method, coarse, free):
    alpha, gamma = cp.Variable(len(ANALYSIS)), 0.1
    x, prior = ANALYSIS.T @ alpha, gamma * cp.norm1(alpha[free:])
    model = H @ x + BACKGROUND
    if method == "naive-gauss":
        best = minimum(cp.sum_squares(model - Y) / 2 + prior)
    else:
        fit = 2 * cp.sum(model + Y + 3 / 4) - 4 * np.sqrt(Y + 3 / 8) @ cp.sqrt(model + 3 / 8)
        best = minimum(fit + prior, x >= 0)
        assert x.value.min() < 1e-6  # so positivity is put to the test
    result = restored(method, gamma=gamma, n_ext=1000, coarse=coarse, **HAAR)
    assert result.history[-1]["objective"] == pytest.approx(best, rel=1e-4)
    np.testing.assert_allclose(result.image.ravel(), np.maximum(x.value, 0), atol=0.05)


@pytest.mark.parametrize("prior", ["analysis", "synthesis"])
def test_pidal_reaches_the_minimiser(prior):
    if prior == "analysis":
        x = cp.Variable(SIDE**2)
        alpha = ANALYSIS @ x
    else:
        alpha = cp.Variable(len(ANALYSIS))
        x = ANALYSIS.T @ alpha
    minimum(poisson(x) + 0.1 * cp.norm1(alpha[SIDE**2 // 4 :]), x >= 0)
    result = restored("pidal", prior=prior, gamma=0.1, criterion="none", n_ext=1000, **HAAR)
    np.testing.assert_allclose(result.image.ravel(), x.value, atol=0.05)


def test_pidal_keeps_one_penalty(monkeypatch):
    seen, bands = [], FixedRho.bands

    def spy(self):
        seen.append({*bands(self), *self.data(), self.positivity()})
        return bands(self)

    monkeypatch.setattr(FixedRho, "bands", spy)
    restored("pidal", gamma=0.25, criterion="none", n_ext=60, **HAAR)
    assert seen == [{15 / Y.max()}]
