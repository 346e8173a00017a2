"""Giving the result at a chosen resolution."""

import numpy as np

from poisson_deconv.methods.base import Method, Solution
from poisson_deconv.model.round_stars import profile, round_stars, steps_of
from poisson_deconv.numerics import fourier


def softened(method: Method, solution: Solution) -> Solution:
    """Blur the solution by a round Gaussian whose FWHM is the setting `resolution`, if any.

    Stars are drawn afresh at their fitted positions, so they do not get the extra width of having
    been shared among pixels. The models of the data stay as they are.
    """
    width, grid = method.settings.resolution, method.dataset.grid
    if not width:
        return solution
    kernel = np.outer(*[profile(steps_of(width, grid.shape), width)] * 2).astype(
        solution.image.dtype
    )
    extended = solution.parts[0] if solution.parts else solution.image
    transfer = fourier.transfer(kernel, grid.shape)
    extended = np.maximum(fourier.filtered(extended, transfer), 0)
    if solution.error is not None:  # a bound, which holds however the errors are correlated
        solution = solution._replace(
            error=np.maximum(fourier.filtered(solution.error, transfer), 0)
        )
    if not (solution.parts and solution.fitted):
        return solution._replace(image=extended)
    stars = solution.fitted.stars.rows(solution.fitted.odds >= 0.5)
    places = stars.places + [part.start for part in grid.frame]
    points = round_stars(places, stars.fluxes, grid.shape, width).astype(extended.dtype)
    return solution._replace(image=extended + points, parts=(extended, points))
