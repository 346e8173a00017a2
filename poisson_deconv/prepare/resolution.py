"""The width that `resolution: auto` stands for."""

from collections.abc import Iterable

from poisson_deconv.model.round_stars import SHARPEST_ROUND
from poisson_deconv.model.width import fwhm
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.settings import Settings


def with_resolution(settings: Settings, kernels: Iterable[Array]) -> Settings:
    """Replace auto by one number for a whole run, whose PSFs on the output's pixels are given."""
    if settings.resolution != "auto":
        return settings
    return settings.but(resolution=round(min(SHARPEST_ROUND, *map(fwhm, kernels)), 2))
