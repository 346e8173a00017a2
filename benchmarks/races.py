"""Time to within 1% of the minimiser: ADMM, PPXA, and a primal-dual from pylops and pyproximal."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pywt

from benchmarks import scenes, skies
from poisson_deconv import deconvolve
from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prox import L1
from poisson_deconv.restore import make_method
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.problem import Problem, uniform_weights

PAPER = {
    "weights": "uniform",
    "dictionary": "undecimated",
    "levels": 4,
    "boundary": "periodic",
    "criterion": "none",
}
_SIDE = 128
_CASES = {
    5: (skies.planet, scenes.box(7), 0.2),
    255: (skies.planet, scenes.box(7), 0.02),
    18000: (skies.galaxy_cluster, scenes.aberrated(), 0.003),
}


def _ours(
    scene: scenes.Scene, gamma: float, mu: float | None = None
) -> Iterator[Callable[[], Array]]:
    observation = Observation(scene.counts.astype(float), scene.psf, scene.counts >= 0)
    method = make_method([observation], Settings(gamma=gamma, mu=mu, **PAPER))
    phi = method.dictionary()
    problem = Problem(method.dataset, phi, False, L1(), uniform_weights(phi, gamma))
    solver = method.solver(problem, method.dataset.first_guess(1))
    return (solver.image for _ in solver)


def _primal_dual(scene: scenes.Scene, gamma: float, tau: float) -> Iterator[Callable[[], Array]]:
    """Chambolle-Pock on K = [H; W] in single precision, from the data."""
    import pylops
    import pyproximal
    from pyproximal.optimization.cls_primaldual import PrimalDual

    y, shape = scene.counts.astype(np.float32).ravel(), scene.counts.shape
    centred = np.pad(
        scene.psf, [(0, side - n) for side, n in zip(shape, scene.psf.shape, strict=True)]
    )
    transfer = np.fft.rfft2(np.roll(centred, [-(n // 2) for n in scene.psf.shape], (0, 1))).astype(
        np.complex64
    )

    def blur(x: Array, symbol: Array) -> Array:
        return np.fft.irfft2(np.fft.rfft2(x.reshape(shape)) * symbol, shape).ravel()

    def analyse(x: Array) -> Array:
        return np.ravel(pywt.swt2(x.reshape(shape), "db2", 4, norm=True, trim_approx=True)[1:])

    def synthesise(bands: Array) -> Array:
        levels = [np.zeros(shape, bands.dtype), *map(tuple, bands.reshape(4, 3, *shape))]
        return pywt.iswt2(levels, "db2", norm=True).ravel()

    class Poisson(pyproximal.ProxOperator):
        def __call__(self, x: Array) -> float:
            return 0.0  # only for display

        def prox(self, x: Array, tau: float) -> Array:
            return (x - tau + np.sqrt((x - tau) ** 2 + 4 * tau * y)) / 2

    n = y.size
    h = pylops.FunctionOperator(
        partial(blur, symbol=transfer), partial(blur, symbol=transfer.conj()), n, n, dtype="float32"
    )
    w = pylops.FunctionOperator(analyse, synthesise, 12 * n, n, dtype="float32")
    g = pyproximal.VStack([Poisson(), pyproximal.L1(sigma=gamma)], nn=[n, 12 * n])
    solver = PrimalDual()
    # |K|² is 1, not 2: H passes the low frequencies and W the others.
    state = solver.setup(
        pyproximal.Box(0, np.inf), g, pylops.VStack([h, w]), y.copy(), tau, 0.85 / tau
    )
    while True:
        state = solver.step(*state)
        yield lambda x=state[0]: x.reshape(shape)


def _time(steps: Iterator[Callable[[], Array]], exact: Array, limit: float) -> tuple[float, int]:
    """Seconds and iterations until within 1%, not counting the checks; infinite past `limit`."""
    spent, count = 0.0, 0
    while spent < limit:
        start = time.perf_counter()
        image = next(steps)
        spent, count = spent + time.perf_counter() - start, count + 1
        if np.linalg.norm(image() - exact) < 0.01 * np.linalg.norm(exact):
            return spent, count
    return np.inf, count


def _tuned(
    solver: Callable[[float], Iterator[Callable[[], Array]]], scale: float, exact: Array
) -> tuple[float, int, float]:
    best = np.inf, 0, 0.0
    for factor in (1, 0.3, 3, 0.1, 10, 0.03, 30):
        best = min(best, (*_time(solver(factor * scale), exact, min(best[0], 10)), factor))
    return best


def race() -> None:
    print(
        "| peak | ADMM | PPXA at its best μ | ratio | pyproximal at its best step | ratio |\n"
        + "| --- " * 6
        + "|"
    )
    for peak, (sky, psf, gamma) in _CASES.items():
        truth = sky(np.random.default_rng(1), _SIDE)
        scene = scenes.observed("", truth * peak / truth.max(), psf, 0)
        exact = deconvolve(
            scene.counts, psf, gamma=gamma, delta=1e-7, n_ext=4000, psf_center="middle", **PAPER
        ).image
        ours, count = min(_time(_ours(scene, gamma), exact, 10) for _ in range(5))
        cells = [f"{1e3 * ours:.0f} ms ({count})"]
        for rival in (_ours, _primal_dual):
            spent, count, factor = _tuned(
                partial(rival, scene, gamma), float(scene.counts.mean()), exact
            )
            cells += [
                f"{1e3 * spent:.0f} ms ({count}, at {factor:g} × mean)",
                f"{spent / ours:.1f}",
            ]
        print(f"| {peak} | {' | '.join(cells)} |", flush=True)
