"""How wrong a PSF may be."""

from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array, middle_of


class PsfError(NamedTuple):
    """The images are like the PSF's kernel on the frame's own pixels, and may differ in size.

    share: the error of its brighter pixels, as a share of themselves.
    width: the share by which a star's FWHM may differ from it.
    rough: the standard deviation of each pixel on its own.
    modes: independent changes of its profile, each of one standard deviation. They leave the core's
        height as it is, so their sums are errors of every star's flux.
    """

    share: float = 0.0
    width: float = 0.0
    rough: Array = np.zeros((1, 1))
    modes: Array = np.zeros((0, 1, 1))

    def drawn(self, rng: np.random.Generator) -> Array:
        """A change of the kernel that the data allow."""
        smooth = np.tensordot(rng.normal(size=len(self.modes)), self.modes, 1)
        side = max(len(smooth), len(self.rough))
        rough = self.rough * rng.normal(size=self.rough.shape)
        return middle_of(smooth, side) + middle_of(rough, side)

    def with_modes(self, more: Array) -> "PsfError":
        side = max(self.modes.shape[1], more.shape[1])
        return self._replace(modes=np.array([middle_of(one, side) for one in (*self.modes, *more)]))

    @property
    def flux_scale(self) -> float:
        """The error that all fluxes share, as a share of them."""
        return float(np.linalg.norm(self.modes.sum(axis=(1, 2))))
