import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar, nnls

from poisson_deconv.prox import PENALTIES, poisson
from poisson_deconv.prox.composition import Composition, Linear

seeded = settings(max_examples=40, deadline=None, derandomize=True)


@pytest.mark.parametrize("name", PENALTIES)
@seeded
@given(x=st.floats(-1e3, 1e3), threshold=st.floats(0, 100))
def test_penalty_prox_minimises_its_definition(name, x, threshold):
    penalty = PENALTIES[name]

    def cost(a):
        return threshold * penalty.value(np.abs(a)) + (a - x) ** 2 / 2

    best = minimize_scalar(cost, bounds=(-1001, 1001), options={"xatol": 1e-9})
    assert cost(penalty.prox(np.array([x]), threshold)[0]) <= best.fun + 1e-9 * (1 + best.fun)


@seeded
@given(z=st.floats(-1e4, 1e4), y=st.integers(0, 10**5), beta=st.floats(1e-2, 1e6))
def test_poisson_prox_is_stationary_in_single_precision(z, y, beta):
    arrays = [np.full((1, 1), value, np.float32) for value in (z, y, 1, 0)]
    p, z = float(poisson.prox(*arrays, beta)[0, 0]), float(arrays[0][0, 0])
    if y == 0:
        assert p == pytest.approx(max(z - beta, 0), abs=1e-2)
    else:
        assert p - z + beta == pytest.approx(beta * y / p, rel=1e-4, abs=1e-2)


def positive(values, _):
    return np.maximum(values, 0)


def projection(matrix, x):
    """The nearest point with matrix @ p ≥ 0, through its dual."""
    return x + matrix.T @ nnls(matrix.T, -x)[0]


def linear(matrix):
    values = np.linalg.eigvalsh(matrix @ matrix.T)
    low = values[0] if values[0] > 1e-9 else 0.0
    return Linear(lambda v: matrix @ v, lambda v: matrix.T @ v, (low, values[-1]))


def test_tight_frame_needs_no_iteration():
    rng = np.random.default_rng(0)
    matrix, x = 3 * np.linalg.qr(rng.normal(size=(12, 5)))[0].T, rng.normal(size=12)
    found = Composition(positive, linear(matrix), 0)(x, 1.0)
    np.testing.assert_allclose(found, projection(matrix, x), atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_general_frame_meets_the_linear_rate(seed):
    rng = np.random.default_rng(seed)
    matrix, x = rng.normal(size=(8, 30)), rng.normal(size=30)
    operator, exact = linear(matrix), projection(matrix, x)
    low, high = operator.bounds
    for steps in (1, 3, 10, 30):
        error = np.linalg.norm(Composition(positive, operator, steps)(x, 1.0) - exact)
        bound = (high / low) ** 0.5 * ((high - low) / (high + low)) ** steps
        assert error <= bound * np.linalg.norm(x - exact) + 1e-12


def test_any_operator_converges_through_warm_starts():
    rng = np.random.default_rng(1)
    matrix, x = rng.normal(size=(9, 7)), rng.normal(size=7)
    prox = Composition(positive, linear(matrix), 10)
    for _ in range(800):
        found = prox(x, 1.0)
    np.testing.assert_allclose(found, projection(matrix, x), atol=1e-6)
