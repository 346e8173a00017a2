"""How the figure and the report show a run's pixels, where that differs from the FITS file."""

from typing import NamedTuple, Self

import numpy as np

from poisson_deconv.io.layout import Layout
from poisson_deconv.model.round_stars import SHARPEST_ROUND, round_stars, steps_of
from poisson_deconv.model.width import fwhm
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.outcome import Outcome
from poisson_deconv.prepare.units import is_surface_brightness


def data_scale(layout: Layout) -> float:
    """The factor from a value of the data to that of one of the result's pixels."""
    return 1.0 if is_surface_brightness(layout.headers[0]) else layout.upsample**-2.0


class RoundStars(NamedTuple):
    """Stars as `resolution: auto` draws them, since single pixels look like defects."""

    catalog: dict[str, Array] | None
    width: float

    @classmethod
    def of(cls, outcome: Outcome) -> Self | None:
        """None if the result has no stars, or has them round already."""
        is_read = not outcome.has_data and outcome.header.get("PDSTARS", "auto") != "none"
        if outcome.header.get("RESFWHM") or not (outcome.catalog or is_read):
            return None
        return cls(outcome.catalog, min([SHARPEST_ROUND, *map(fwhm, outcome.psfs[:4])]))

    def share_of(self, layout: Layout) -> float:
        """Of the result's pixels, at the most, that the stars reach."""
        if self.catalog is None:
            return 1.0
        area = len(steps_of(self.width, layout.shape)) ** 2 / layout.planes
        return min(len(self.catalog["x"]) * area / np.prod(layout.shape), 1.0)

    def on(
        self, extended: Array, result: Array, plane: int | None, corner: tuple[int, int], step: int
    ) -> Array:
        """For a part of one plane, or of their sum, that begins at `corner` and is in blocks."""
        if self.catalog is None:  # each pixel of the points then stands for a star
            points = np.nan_to_num(result - extended)
            places, fluxes = (
                np.argwhere(points > 1e-6 * points.max()),
                points[points > 1e-6 * points.max()],
            )
        else:
            own = (self.catalog.get("plane", 0) == plane) | (plane is None)
            own = own & (self.catalog.get("p_star", 1) >= 0.5) & (self.catalog["flux"] > 0)
            places = (np.c_[self.catalog["y"], self.catalog["x"]][own] - corner + 0.5) / step - 0.5
            fluxes = self.catalog["flux"][own] / step**2
        reach = steps_of(self.width, extended.shape)[-1]
        near = np.all((places > -reach) & (places < np.add(extended.shape, reach)), axis=1)
        shape = tuple(np.add(extended.shape, 2 * reach + 1))
        stars = round_stars(places[near], fluxes[near], shape, self.width)
        return extended + stars[: len(extended), : extended.shape[1]]
