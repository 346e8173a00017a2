"""The prior on a source's colour, which is its flux in each band over the mean of them."""

from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array

TAILS = 3.0  # the degrees of freedom of Student's law for a colour
_USUAL = 0.3  # its scale in each band, until the listed sources show it


class Colours(NamedTuple):
    """A source's factor in each frame is  usual + axes · c,  where c follows Student's law.

    There is one axis fewer than there are bands, so the exposures of one band have none.
    """

    usual: Array
    axes: Array

    @classmethod
    def of(cls, bands: Array, known: Array) -> "Colours":
        """For frames of these `bands`, from the factors in each that some sources are `known` for.

        A few sources of the usual scatter are counted too, so that one odd star cannot decide.
        """
        count = bands.max() + 1
        known = (known * np.ones(len(bands)))[:, np.unique(bands, return_index=True)[1]]
        usual = np.median(np.r_[known, np.ones((1, count))], axis=0)
        usual /= usual.mean()
        contrasts = np.linalg.svd(np.ones((1, count)))[2][1:].T
        misses, scale = (known - usual) @ contrasts, _USUAL**2 * np.eye(count - 1)
        prior = TAILS * scale
        for _ in range(count):  # expectation and maximisation
            squares = np.sum(misses @ np.linalg.inv(scale) * misses, axis=1)
            weighted = misses.T * (TAILS + count - 1) / (TAILS + squares)
            scale = (weighted @ misses + prior) / (len(misses) + TAILS)
        return cls(usual[bands], (contrasts @ np.linalg.cholesky(scale))[bands])

    def coordinates(self, factors: Array) -> Array:
        """The c of each source."""
        return (factors - self.usual) @ np.linalg.pinv(self.axes).T
