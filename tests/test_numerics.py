"""The small kernels, against numpy and scipy."""

import numba
import numpy as np
import pytest
from scipy import ndimage

from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import binned, refined
from poisson_deconv.numerics.filters import LocalMean
from poisson_deconv.numerics.squashing import squashed
from poisson_deconv.numerics.vectors import RUN, combine


def test_rows_are_combined_as_by_a_matrix_product():
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(7, 3 * RUN)).astype(np.float32), rng.normal(size=7)
    found = np.full(3 * RUN, np.nan, np.float32)
    numba.njit(lambda *given: combine(*given))(found, rows.ravel(), weights, 3 * RUN, RUN + 1)
    np.testing.assert_allclose(found[: 2 * RUN], weights @ rows[:, : 2 * RUN], atol=1e-5)
    assert np.isnan(found[2 * RUN :]).all()


def test_squashing_is_a_signed_logarithm():
    values = np.outer([-1, 0, 1], np.geomspace(1e-9, 1e30, 2000))[None, None]
    expected = np.sign(values) * np.log1p(np.abs(values))
    np.testing.assert_allclose(squashed([values]), expected, rtol=1e-6, atol=2e-7)


def test_refining_is_the_transpose_of_binning():
    rng = np.random.default_rng(0)
    fine, coarse = rng.normal(size=(12, 9)), rng.normal(size=(4, 3))
    assert np.vdot(binned(fine, 3), coarse) == pytest.approx(np.vdot(fine, refined(coarse, 3)))


@pytest.mark.parametrize("side", [96, 97])
def test_a_local_mean_is_as_wide_on_bins_as_on_pixels(side):
    rng = np.random.default_rng(0)
    weights, values = rng.uniform(1, 2, (side, side)), rng.normal(size=(side, side))
    mean = LocalMean(weights, 4)
    expected = ndimage.gaussian_filter(weights * values, ((4**4 - 1) / 3) ** 0.5, mode="wrap")
    difference = mean.refined(mean.weighted(values)) - expected
    assert difference.std() < 0.12 * expected.std()


@pytest.mark.parametrize("shape", [(12, 10), (7, 9), (4, 3)])
def test_a_kernels_spectrum_convolves_on_a_grid_of_any_size(shape):
    rng = np.random.default_rng(0)
    kernel, image = rng.normal(size=(7, 5)), rng.normal(size=shape)
    found = fourier.filtered(image, fourier.transfer(kernel, shape))
    np.testing.assert_allclose(found, ndimage.convolve(image, kernel, mode="wrap"), atol=1e-10)
