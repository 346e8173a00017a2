import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import convolve

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.filling import filled
from poisson_deconv.settings import Settings


def build(rng, shape, boundary, upsample=1, exposed=True):
    psf = rng.uniform(size=(5, 3))
    maps = rng.uniform(0.2, 2, (3, *shape))
    valid = rng.uniform(size=shape) > 0.1
    o = Observation(
        np.zeros(shape), psf / psf.sum(), valid, maps[0], maps[1] if exposed else 1.0, maps[2]
    )
    return o, Dataset([o], Settings(boundary=boundary, upsample=upsample, precision="double"))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    shape=st.tuples(st.integers(4, 23), st.integers(4, 23)),
    boundary=st.sampled_from(["open", "periodic", "zero"]),
    upsample=st.integers(1, 3),
    exposed=st.booleans(),
)
def test_adjoint_and_majorant(shape, boundary, upsample, exposed):
    rng = np.random.default_rng(0)
    _, dataset = build(rng, shape, boundary, upsample, exposed)
    m = dataset.measurements[0]
    x, z = rng.normal(size=dataset.shape), rng.normal(size=dataset.grid.cells)
    assert np.sum(m.blur.forward(x) * z) == pytest.approx(np.sum(x * m.blur.adjoint(z)), abs=1e-9)
    bound = m.blur.majorant() + 1e-12
    for _ in range(15):  # the power method finds the direction in which the bound is tightest
        x = fourier.filtered(m.blur.adjoint(m.blur.forward(x)), 1 / bound)
    assert np.sum(m.blur.forward(x) ** 2) <= np.sum(x * fourier.filtered(x, bound)) * (1 + 1e-6)


@pytest.mark.parametrize(
    ("boundary", "mode"), [("periodic", "wrap"), ("zero", "constant"), ("open", "nearest")]
)
def test_exposure_acts_before_the_blur_and_the_flat_after(boundary, mode):
    rng = np.random.default_rng(1)
    o, dataset = build(rng, (11, 14), boundary)
    sky = rng.uniform(size=o.shape)
    m = dataset.measurements[0]
    found = m.expected(dataset.grid.extended(sky * dataset.unit, m.place), masked=False)
    np.testing.assert_allclose(
        found, o.flat * convolve(o.exposure * sky, o.psf, mode=mode) + o.background
    )


def test_a_gap_at_the_edge_is_filled_from_near_by_and_not_from_a_far_galaxy():
    y, x = np.indices((96, 96))
    image, gap = 10 + 1000 * np.exp(-np.hypot(y - 48, x - 60) / 8), np.s_[40:56, 8:22]
    trust = (y >= 8) & (x >= 8) & (x < 88)
    trust[gap] = False
    np.testing.assert_allclose(filled(image, trust, 6)[gap], image[gap], rtol=0.4)
