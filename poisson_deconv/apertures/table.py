"""The table of the regions of one restoration."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from poisson_deconv.apertures.patch import Patch, Restoration
from poisson_deconv.apertures.significance import Test
from poisson_deconv.apertures.size import half_light_radius
from poisson_deconv.apertures.sums import Sum, Sums
from poisson_deconv.apertures.surroundings import Surroundings
from poisson_deconv.methods.base import Method, Solution
from poisson_deconv.model.aperture import Aperture
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array

COLUMNS = (
    *("flux", "flux_error", "excess", "excess_error", "significance"),
    *("point_flux", "point_flux_error", "extended_flux", "extended_flux_error"),
    *("half_light_radius", "half_light_radius_error", "upper_limit", "p_value"),
)
_LIMIT = 3.0  # standard deviations, which is 99.87%
_AT_ONCE = 25  # simulations


class Request(NamedTuple):
    """has_background: whether one was given, so that the extended light needs no plane.

    nulls: the number of simulations for each region's p-value.
    """

    apertures: Sequence[Aperture]
    has_background: bool = False
    nulls: int = 0


def measured(
    method: Method, solution: Solution, request: Request, monitor: Monitor
) -> dict[str, Array]:
    """The `COLUMNS`, in photons per unit exposure. What a region cannot give is NaN."""
    monitor.stage("measuring the regions")
    whole, done = Restoration.of(method, solution), []
    batches = range(0, request.nulls, _AT_ONCE)

    def advance() -> None:
        done.append(1)
        monitor.reach(len(done) / (len(request.apertures) * (len(batches) + 1)))

    def p_value(test: Test, number: int) -> float:
        def reached(start: int) -> int:
            rng = np.random.default_rng([method.settings.seed, 2, number, start])
            count = 0 if monitor.stop.is_set() else min(_AT_ONCE, request.nulls - start)
            found = sum(test.is_reached(rng) for _ in range(count))
            advance()
            return found

        return (1 + sum(threads.spread(reached, batches))) / (request.nulls + 1)

    def row(number: int) -> list[float]:
        found, patch = dict[str, float](), Patch.of(whole, request.apertures[number])
        if patch and not monitor.stop.is_set():
            found, test = _row(patch, request.has_background)
            if test and request.nulls:
                found["p_value"] = p_value(test, number)
        advance()
        return [found.get(name, np.nan) for name in COLUMNS]

    rows = threads.spread(row, range(len(request.apertures)))
    return dict(zip(COLUMNS, np.transpose(rows), strict=True))


def _row(patch: Patch, has_background: bool) -> tuple[dict[str, float], Test | None]:
    sums, around, unit = Sums(patch), Surroundings.of(patch), patch.dataset.unit
    fluxes = {"flux": sums.of(patch.inside, 1.0 * patch.within)}
    point = fluxes["point_flux"] = sums.of(
        0 * patch.inside, patch.within * (patch.odds >= 0.5) * 1.0
    )
    # A source that may be either puts both parts in doubt. The variance would overrate a
    # remote chance, so the error is in proportion to the chance itself.
    either = math.hypot(*(patch.within * (1 - abs(2 * patch.odds - 1)) * patch.stars.fluxes))
    doubts, found, test = {"point_flux": either, "extended_flux": either}, {}, None
    if around:
        fluxes["excess"] = sums.of(patch.inside - around.weights(patch.inside), 1.0 * patch.within)
        doubts["excess"], test = around.scatter, Test(patch, around)
        limit = _upper_limit(fluxes["excess"], around.scatter, patch.seen(test.shape))
        found = {"significance": test.significance, "upper_limit": limit / unit}
    if total := fluxes.get("flux" if has_background else "excess"):
        fluxes["extended_flux"], plane = total.less(point), None if has_background else around
        doubts["extended_flux"] = np.hypot(either, plane.scatter if plane else 0)
        error = np.hypot(fluxes["extended_flux"].error, doubts["extended_flux"])
        radius = half_light_radius(patch, sums, error, plane)
        found["half_light_radius"], found["half_light_radius_error"] = radius
    for name, one in fluxes.items():
        found[name] = one.value / unit
        found[f"{name}_error"] = np.hypot(one.error, doubts.get(name, 0)) / unit
    return found, test


def _upper_limit(excess: Sum, scatter: float, counts: Array) -> float:
    """Under a flat prior on positive fluxes. A source of unit flux would add these `counts`.

    A brighter source is noisier, so the error is that at the limit itself.
    """
    variance, growth = excess.error**2 + scatter**2, max(float(np.sum(excess.q**2 * counts)), 0)
    value = limit = excess.value
    for _ in range(12):
        error = (variance + growth * max(limit - max(value, 0), 0)) ** 0.5 + 1e-30
        limit = value - error * ndtri(ndtr(-_LIMIT) * ndtr(max(value / error, -30)))
    return max(float(limit), 0)
