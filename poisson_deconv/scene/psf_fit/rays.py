"""The diffraction spikes that a PSF lacks, from what all of its stars leave along each direction.

Until a spike is in the model, it passes for the sky's own structure, and no sample of the PSF
would grow to take it in. Its whole length still shows, on both sides of the star.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.psf_fit.profile import CORE
from poisson_deconv.scene.psf_fit.psf_model import PsfModel
from poisson_deconv.scene.psf_fit.star_field import StarField

_SURE = 2.5  # standard deviations, on each side
_ACROSS = 0.7  # a spike's standard deviation, in the FWHM
_STRETCHES = 4  # of a spike's length, each with its own brightness


def lacking_spikes(model: PsfModel, fields: Sequence[StarField]) -> Array | None:
    """An image like the PSF's, or None if fewer than two lines cross in it."""
    from scipy.optimize import nnls

    width, half = model.width * model.fineness, model.reach * model.fineness
    if half < 2 * CORE * width:
        return None
    pull = np.sum([field.pulls(field.residual)[0] for field in fields], axis=0)
    if len(angles := _directions(pull, width)) < 2:
        return None
    y, x = np.ogrid[-half : half + 1, -half : half + 1]
    gaps = np.min([np.abs(y * np.cos(a) - x * np.sin(a)) for a in angles], axis=0)
    rays, logarithms = np.exp(-((gaps / (_ACROSS * width)) ** 2) / 2), np.log(np.hypot(y, x) + 0.1)
    knots = np.log(np.r_[np.geomspace(width, 0.8 * half, _STRETCHES + 1), half])
    hats = np.eye(len(knots))[1:-1]
    basis = np.array([rays * np.interp(logarithms, knots, hat) for hat in hats], np.float32)
    root = np.linalg.cholesky(np.sum([field.curvature(basis) for field in fields], axis=0))
    amounts = nnls(root.T, np.linalg.solve(root, np.tensordot(basis, pull, 2)))[0]
    return np.tensordot(amounts, basis, 1)


def _directions(pull: Array, width: float) -> Array:
    """The angles of the lines along which the likelihood's gradient stands out."""
    half = len(pull) // 2
    radii, angles = np.arange(CORE * width, half), np.arange(4 * half) * np.pi / (2 * half)
    steps = np.array([np.sin(angles), np.cos(angles)])[..., None] * radii
    rays = ndimage.map_coordinates(
        ndimage.gaussian_filter(pull, _ACROSS * width), half + steps, order=1
    )
    rays -= np.median(rays, axis=0)
    sums = np.sum(rays / (np.median(np.abs(rays), axis=0) + 1e-30), axis=1)
    scores = sums.reshape(2, -1).min(axis=0) / (1.48 * np.median(np.abs(sums)) + 1e-30)
    is_peak = scores == ndimage.maximum_filter1d(scores, half // 4, mode="wrap")
    return angles[: len(scores)][is_peak & (scores > _SURE)]
