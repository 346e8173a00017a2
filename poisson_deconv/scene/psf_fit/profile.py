"""The smooth profile of a PSF that is being fitted: exp(Σ c · basis(r)), and the prior on c."""

import numpy as np
from scipy.linalg import block_diag

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.psf_fit.moments import kernel_moments

CORE = 3.0  # the radius of a PSF's core, in the FWHM
_KNOTS, _BEND = 12, 3.0  # of the spline, and the standard deviation of its second derivative
# Diffraction alone gives wings of about 0.02 FWHM / r³. Each pair is a mean and its doubt, which
# for the wings is in the logarithm.
_WINGS, _SLOPE = (0.02, 0.9), (-2.8, 0.8)
_LENIENT = 0.4  # the weight of those two on fainter and steeper wings, which it leaves heavy-tailed
_RIPPLE = 0.4  # the doubt of a diffraction ring, in the logarithm
_GIVEN = 0.5  # the same for the profile of a PSF that the user gave
_SLOPES = 5  # stretches of the wings that each have that slope
_TAPER = 0.85  # the share of the reach from which the profile fades out
_RINGS = 8192  # in which the profile is tabulated


class Profile:
    """The profile that is nearest to the PSF `first`, which is believed out to `known` pixels.

    Its contours are as elliptical as that PSF in the core, and become round further out.

    radii: the distance of each sample from the star, in pixels.
    first: that PSF, with the usual wings wherever it is not believed.
    image: the profile's samples.
    pull, curvature: minus the prior's gradient in c, and its Hessian.
    """

    def __init__(self, first: Array, fineness: int, width: float, known: float) -> None:
        y, x = (np.indices(first.shape) - len(first) // 2) / fineness
        self.radii, reach = np.hypot(y, x), len(first) // 2 / fineness
        self._unit, self._reach = 0.7 * width, reach
        a, b = np.nan_to_num(kernel_moments(first, width * fineness).stretches[0])
        # Coma and defocus put the peak to one side, but the halo lies round the centroid.
        core = first * (self.radii < 2 * CORE * width)
        ramp = self.radii**2 / (self.radii**2 + (1.5 * width) ** 2)
        y, x = (axis - ramp * np.sum(axis * core) / np.sum(core) for axis in (y, x))
        flattening = (a * (y**2 - x**2) + 2 * b * x * y) / (1 + (self.radii / (2 * width)) ** 2)
        own = self._logarithmic(np.sqrt(y**2 + x**2 - flattening))
        self._rings = np.rint(own * (_RINGS - 1)).astype(np.intp)
        radii = self._radius(np.linspace(0, 1, _RINGS))
        self._taper = (
            np.cos(np.pi / 2 * np.clip((radii / reach - _TAPER) / (1 - _TAPER), 0, 1)) ** 2
        ).clip(1e-4)

        wings = _WINGS[0] * width * (self.radii**2 + (1.5 * width) ** 2) ** -1.5
        believed = first * (self.radii < max(CORE * width, known))
        self.first = np.where(self.radii < known, believed.clip(0.05 * wings), believed.clip(wings))
        counts = self._summed(np.ones_like(first))
        means = self._summed(self.first)[counts > 0] / counts[counts > 0]
        nodes = self._radius(np.linspace(0, self._logarithmic(0.9 * reach), 40))
        values = np.interp(nodes, radii[counts > 0], np.log(means))
        rows, targets = self._prior(width)
        design = np.vstack([self._spline(nodes), 0.1 * rows[: _KNOTS - 2]])
        start = np.linalg.lstsq(design, np.r_[values, np.zeros(_KNOTS - 2)])[0]
        given = self._spline(nodes[::4][nodes[::4] < known]) / _GIVEN
        rows, targets = np.vstack([rows, given]), np.r_[targets, given @ start]

        rings = width * np.arange(1.5, 9, 0.5)[:, None]
        ripples = _RIPPLE * np.exp(-2 * ((radii - rings) / (0.6 * width)) ** 2)
        self.basis = np.vstack([self._spline(radii).T, ripples]).astype(np.float32)
        self._rows, none = block_diag(rows, np.eye(len(rings))), np.zeros(len(rings))
        self._targets, self._c = np.r_[targets, none], np.r_[start, none]
        self._are_wings = np.isin(np.arange(len(self._rows)), _KNOTS - 2 + np.arange(_SLOPES + 1))
        self.advance(0 * self._c)

    def _logarithmic(self, radii: Array | float) -> Array:
        """From 0 at the middle to 1 at the reach, as the square and then as the logarithm."""
        squares = np.square(np.minimum(radii, self._reach) / self._unit)
        return np.log1p(squares) / np.log1p((self._reach / self._unit) ** 2)

    def _radius(self, logarithmic: Array) -> Array:
        return self._unit * np.sqrt((1 + (self._reach / self._unit) ** 2) ** logarithmic - 1)

    def _spline(self, radii: Array) -> Array:
        """Cubic B-splines on even knots. SciPy's would add a tenth to the time of starting up."""
        gaps = np.abs(self._logarithmic(radii)[..., None] * (_KNOTS - 3) + 1 - np.arange(_KNOTS))
        return ((2 - gaps).clip(0) ** 3 - 4 * (1 - gaps).clip(0) ** 3) / 6

    def _prior(self, width: float) -> tuple[Array, Array]:
        """The rows and targets of  |rows · c - targets|²:  few bends, and the usual wings."""
        span = np.log1p((self._reach / self._unit) ** 2) / 2 / (_KNOTS - 3)
        bends = np.diff(np.eye(_KNOTS), 2, axis=0) / span**2
        far = np.geomspace(min(CORE * width, self._reach / 2), 0.9 * self._reach, _SLOPES + 1)
        slopes = np.diff(self._spline(far), axis=0) / np.diff(np.log(far))[:, None]
        level, usual = self._spline(far[1:4]).mean(0), np.log(_WINGS[0] * width / far[1:4] ** 3)
        rows = np.vstack([bends / _BEND, slopes / _SLOPE[1], level / _WINGS[1]])
        falls = np.full(len(slopes), _SLOPE[0] / _SLOPE[1])
        return rows, np.r_[np.zeros(len(bends)), falls, usual.mean() / _WINGS[1]]

    def _summed(self, image: Array) -> Array:
        return np.bincount(self._rings.ravel(), image.ravel(), _RINGS)

    def forward(self, step: Array) -> Array:
        """The change that a step in c makes, to first order."""
        return self.image * (step @ self.basis)[self._rings]

    def adjoint(self, change: Array) -> Array:
        return self.basis @ self._summed(self.image * change).astype(np.float32)

    def advance(self, step: Array) -> None:
        self._c = self._c + np.log1p(step.clip(-0.6, 1.5))
        self.image = (np.exp(self._c @ self.basis) * self._taper).astype(np.float32)[self._rings]
        misses = self._targets - self._rows @ self._c
        weights = np.where(self._are_wings & (misses > 0), _LENIENT / (1 + _LENIENT * misses**2), 1)
        self.pull = self._rows.T @ (weights * misses)
        # A step is damped too, since it is in a logarithm.
        self.curvature = (self._rows.T * weights @ self._rows + np.eye(len(step))).astype(
            np.float32
        )
