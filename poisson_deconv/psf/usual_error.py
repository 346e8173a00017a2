"""The error of a PSF that was given, which does not know its own."""

import numpy as np
from scipy import ndimage

from poisson_deconv.model.psf_error import PsfError
from poisson_deconv.model.width import fwhm
from poisson_deconv.numerics.arrays import Array, middle_of

UNCHECKED = 0.02  # the error of a PSF that no star has checked
_HALOS = 1.0, 3.0  # the standard deviations of the light that it may lack, in the FWHM
_MOST_REACH = 64


def usual_modes(kernel: Array, width: float, stretch: float, wings: float) -> Array:
    """The changes that these errors of its width, its ellipticity and its wings' light make.

    A change of scale by the matrix 1 + E changes h by  -(tr E) h - (E r) · ∇h.
    """
    size = fwhm(kernel)
    reach = int(min(3 * _HALOS[-1] * size, max(_MOST_REACH, 3 * size)))
    psf = middle_of(kernel, 2 * reach + 1)
    (y, x), (down, across) = np.indices(psf.shape) - reach, np.gradient(psf)
    modes = [
        -width * (2 * psf + y * down + x * across),
        stretch * (y * down - x * across),
        stretch * (y * across + x * down),
        *(wings * ndimage.gaussian_filter(psf, halo * size, mode="constant") for halo in _HALOS),
    ]
    return np.array([one - psf * np.vdot(one, psf) / np.vdot(psf, psf) for one in modes])


def stated(kernel: Array, error: float) -> PsfError:
    """For a width that is wrong by this share, and a shape and wings by half of it."""
    return PsfError(modes=usual_modes(kernel, error, error / 2, error / 2))
