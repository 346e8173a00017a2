"""The size and shape of compact sources, from the Gaussian that matches each best."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.numerics.arrays import Array, middle_of

REACH = 48  # of a whole cutout from its middle
_SOFTENING = 0.5  # the variance that a three-tap blur adds; it steadies the sharpest stars


class Moments(NamedTuple):
    """The size and shape of each source. `centres` are measured from the middle of its stamp.

    sizes: the geometric mean of the Gaussian's two standard deviations; NaN if none matched.
    stretches: (yy - xx, 2xy) / (yy + xx), whose length is about the ellipticity.
    ripples: how uneven the light around it is, over its own peak.
    """

    centres: Array
    sizes: Array
    stretches: Array
    fluxes: Array
    ripples: Array


def moments(stamps: Array, radius: int) -> Moments:
    """Match a Gaussian to the source in each stamp.

    Only the pixels within `radius` of the middle are used, less the plane that the rim shows.
    """
    middle = stamps.shape[1] // 2
    near = slice(middle - radius, middle + radius + 1)
    y, x = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
    ring = np.abs(np.hypot(y, x) - radius + 0.5) < 1
    values: Array = stamps[:, near, near].reshape(len(stamps), len(y))
    if len(values):
        levels = np.ma.median(np.ma.masked_invalid(values[:, ring]), 1).filled(0)
        values = np.nan_to_num(values - levels[:, None])
        most = 2 * np.median(np.abs(values[:, ring]), axis=1, keepdims=True)  # it spares neighbours
        for steps in (y, x):
            slopes = values[:, ring].clip(-most, most) @ steps[ring] / np.sum(steps[ring] ** 2)
            values -= np.outer(slopes, steps) * np.isfinite(stamps[:, near, near]).reshape(
                values.shape
            )
    values = values.reshape(-1, 2 * radius + 1, 2 * radius + 1)
    for axis in (1, 2):
        values = ndimage.correlate1d(values, [0.25, 0.5, 0.25], axis)
    values, powers = (
        values.reshape(len(stamps), len(y)),
        np.array([y * 0 + 1, y, x, y * y, x * x, y * x], float),
    )
    cy, cx, xy = np.zeros((3, len(stamps)))
    yy = xx = np.full(len(stamps), (radius / 4) ** 2)
    with np.errstate(all="ignore"):
        for _ in range(14):
            a, b, c = np.array([xx, yy, -xy]) / (yy * xx - xy**2)
            form = [
                a * cy**2 + b * cx**2 + 2 * c * cy * cx,
                -2 * (a * cy + c * cx),
                -2 * (b * cx + c * cy),
                a,
                b,
                2 * c,
            ]
            sums = powers @ (values * np.exp(-0.5 * np.transpose(form) @ powers)).T
            my, mx, myy, mxx, mxy = sums[1:] / sums[0]
            # Under a weight that matches it, a Gaussian shows half of its offset and variance.
            cy, cx = (
                np.clip(2 * new - old, -radius / 2, radius / 2) for new, old in ((my, cy), (mx, cx))
            )
            yy, xx = (np.clip(2 * (m2 - m**2), 0.3, radius**2) for m2, m in ((myy, my), (mxx, mx)))
            xy = np.clip(2 * (mxy - my * mx), -0.95 * np.sqrt(yy * xx), 0.95 * np.sqrt(yy * xx))
        yy, xx = yy - _SOFTENING, xx - _SOFTENING
        sizes = np.where((sums[0] > 0) & (yy > 0.02), (yy * xx - xy**2) ** 0.25, np.nan)
        stretches = np.column_stack([yy - xx, 2 * xy]) / (yy + xx)[:, None]
        ripples = 2 * np.median(np.abs(values[:, ring]), axis=1) / values.max(axis=1)
    return Moments(np.column_stack([cy, cx]), sizes, stretches, 2 * sums[0], ripples)


def moment_radius(width: float) -> int:
    return int(np.clip(np.ceil(2.2 * width + 1), 5, REACH))


def kernel_moments(kernel: Array, width: float) -> Moments:
    """The size and shape of a kernel, measured in the same way as a star's."""
    radius = moment_radius(width)
    return moments(middle_of(kernel, 2 * radius + 1)[None], radius)
