"""Which of a frame's sources may teach its PSF."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array

_SPARED = 3.0  # the FWHM round what is being measured
_SLACK = 2.0  # pixels by which a listed place may be off, beyond one FWHM


class Teaching(NamedTuple):
    """Places are (row, column) in the first frame, to which `to_first` carries this frame's.

    only: the user's stars, which alone teach.
    first: the stars that another band or exposure has shown, from which the fit is to start.
    spared: what is being measured.
    """

    only: Array | None = None
    first: Array | None = None
    spared: Array = np.zeros((0, 2))
    to_first: Callable[[Array], Array] = np.asarray

    @property
    def is_free(self) -> bool:
        return self.only is None and self.first is None and not len(self.spared)

    def near(self, places: Array, others: Array, reach: float) -> Array:
        from scipy.spatial import KDTree

        if not (len(places) and len(others)):
            return np.zeros(len(places), bool)
        return KDTree(others).query(self.to_first(places), distance_upper_bound=reach)[0] < reach

    def allows(self, places: Array, width: float) -> Array:
        if self.only is not None:
            return self.near(places, self.only, width + _SLACK)
        return ~self.near(places, self.spared, _SPARED * width)

    def starts(self, places: Array, width: float) -> Array:
        """Which of these places may give the first stars."""
        allowed = self.allows(places, width)
        return (
            allowed
            if self.first is None
            else allowed & self.near(places, self.first, width + _SLACK)
        )
