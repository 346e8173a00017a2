"""A known sky, and how far a result is from it."""

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.numerics.arrays import Array


def checked_truth(truth: Array, shape: tuple[int, ...], name: str) -> Array:
    if truth.shape != shape or not np.isfinite(truth).any():
        raise InputError(
            f"{name}: has shape {truth.shape}; give a finite image of the result's shape, {shape}"
        )
    return truth


def errors(image: Array, truth: Array) -> dict[str, float]:
    """MAE, MAE / mean |truth|, and |image - truth|₂ / |truth|₂, where both images have values."""
    both = np.isfinite(image) & np.isfinite(truth)
    known = truth[both].astype(np.float64)
    miss = np.abs(image[both] - known)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "mae": float(miss.sum() / miss.size),
            "relative_mae": float(miss.sum() / np.abs(known).sum()),
            "nrmse": float(np.sqrt(np.sum(miss**2) / np.sum(known**2))),
        }
