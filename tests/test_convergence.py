"""A run that says it has converged ends where a run ten times as long does."""

import numpy as np
import pytest
from sky_helpers import G, blur, draw, nebula, spot

from poisson_deconv import deconvolve

COUNTS = draw(blur(nebula(24), mode="wrap"))
METHODS = {
    "guided": {"gamma": 0.25},  # low enough for the data to move the guide
    "unguided": {"gamma": 0.6, "guide": "none"},
    "free": {"gamma": 0.05, "weights": "uniform"},
    "penalised": {"gamma": 0.05, "weights": "uniform", "coarse": "penalised"},
}


def check(counts, **options):
    options |= {"criterion": "none", "threads": 1}
    first = deconvolve(counts, G, **options)
    if first.converged:
        longer = deconvolve(counts, G, **options | {"delta": 0, "n_ext": 10 * first.iterations})
        assert np.linalg.norm(first.image - longer.image) < 0.02 * np.linalg.norm(longer.image)
    return first.converged


@pytest.mark.parametrize("dictionary", ["wavelet", "undecimated", "starlet", "curvelet"])
@pytest.mark.parametrize("prior", ["analysis", "synthesis"])
@pytest.mark.parametrize("method", METHODS)
def test_even_a_loose_tolerance_does_not_stop_early(method, prior, dictionary):
    options = {
        "boundary": "periodic",
        "delta": 1e-2,
        "n_ext": 60 if dictionary == "curvelet" else 300,
    }
    check(COUNTS, prior=prior, dictionary=dictionary, **options, **METHODS[method])


@pytest.mark.parametrize("prior", ["analysis", "synthesis"])
def test_the_default_converges_on_a_nebula(prior):
    assert check(draw(blur(nebula(48)) + 900 * spot((48, 48), 9, 38)), prior=prior, gamma=0.6)
