"""The likelihood-ratio test of a region's excess against there being none."""

import numpy as np
from scipy import ndimage

from poisson_deconv.apertures.patch import Patch
from poisson_deconv.apertures.surroundings import Surroundings
from poisson_deconv.model.likelihood import deviance
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.images import drawn
from poisson_deconv.stars.psf_errors import shape_tolerance

_STEPS = 15
_FLOOR = 0.05  # of the usual count: below this the model bends, so that it stays positive


class Test:
    """Of light that peaks in the region's middle, against none.

    With or without it, the level of the surroundings, the stars outside and the PSF are fitted
    anew. The shape is fixed before the data are seen, so that nothing passes more often than
    chance allows.

    shape: that light, at unit flux.
    """

    def __init__(self, patch: Patch, around: Surroundings) -> None:
        dataset, images, (counts, model) = patch.dataset, patch.freedoms, patch.data()
        outside = ~patch.within[: len(images)]
        others = patch.stars.rows(patch.within & (np.arange(patch.stars.size) >= len(images)))
        held = around.near * (patch.extended - around.plane) + images[~outside, 0].sum(axis=0)
        # A star's fitted shape has taken in some of any light beside it.
        held += np.tensordot(patch.stars.shapes[: len(images)], images[:, 3:])
        empty = model - patch.seen(held + drawn(others.points(), 2, dataset.shape))
        depth = ndimage.distance_transform_edt(patch.inside >= 0.5 * patch.inside.max())
        # The PSF will widen it by about as much as is taken off here.
        depth = (depth - min(dataset.width / 2, 0.7 * depth.max())).clip(0)
        self.shape = depth**2 / np.sum(depth**2)
        skies = [self.shape, np.ones(dataset.shape), *images[outside].reshape(-1, *dataset.shape)]
        seen, changes = (model > 0).ravel(), patch.changes_under(~patch.within)
        self._design = np.r_[[patch.seen(sky).ravel() for sky in skies], changes][:, seen]
        widths = [1, dataset.width / 2, dataset.width / 2, *[shape_tolerance(dataset)] * 3]
        self._priors = np.r_[0, 0, np.tile(widths, outside.sum()) ** -2.0, np.ones(len(changes))]
        self._counts, self._empty = counts.ravel()[seen], empty.ravel()[seen]
        self._least, self._modes = _FLOOR * np.median(model.ravel()[seen]), len(changes)
        # Structure like that round the region could have put some of the excess there.
        self._structure = around.scatter * min(1 / np.sum(self.shape**2) / patch.inside.sum(), 1)
        self.significance, self._null = self._statistic(self._counts, np.zeros(len(self._design)))

    def is_reached(self, rng: np.random.Generator) -> bool:
        """Whether a simulation of the fit without that light, under a PSF drawn anew, does so."""
        amplitudes = self._null.copy()
        amplitudes[0] = self._structure * rng.normal()
        amplitudes[len(amplitudes) - self._modes :] += rng.normal(size=self._modes)
        counts = rng.poisson(self._mean(amplitudes)).astype(float)
        return self._statistic(counts, self._null)[0] >= self.significance

    def _statistic(self, counts: Array, start: Array) -> tuple[float, Array]:
        """The signed root of the deviance that the light gains, and the fit without it."""
        without, null, _ = self._fitted(counts, start, 1)
        best, amplitudes, error = self._fitted(counts, null, 0)
        gain = max(without - best, 0) / (1 + (self._structure / error) ** 2)
        return float(np.sign(amplitudes[0]) * gain**0.5), null

    def _mean(self, amplitudes: Array) -> Array:
        linear = self._empty + amplitudes @ self._design
        return (linear + np.hypot(linear, 2 * self._least)) / 2 + 1e-9 * self._least

    def _fitted(self, counts: Array, amplitudes: Array, first: int) -> tuple[float, Array, float]:
        """The least deviance over the amplitudes from the `first` on, and that one's error."""
        priors = self._priors[first:]

        def cost(trial: Array) -> float:
            return float(deviance(counts, self._mean(trial)).sum() + self._priors @ trial**2)

        value = cost(amplitudes)
        for _ in range(_STEPS):
            mean = self._mean(amplitudes)
            design = self._design[first:] / (1 + (self._least / mean) ** 2)
            matrix = design / mean @ design.T + np.diag(priors + 1e-30)
            sizes = np.outer(*[np.sqrt(np.diag(matrix))] * 2)
            inverse = np.linalg.inv(matrix / sizes + 1e-12 * np.eye(len(matrix))) / sizes
            step = inverse @ (design @ (counts / mean - 1) - priors * amplitudes[first:])
            trials = (amplitudes + pace * np.pad(step, (first, 0)) for pace in (1, 0.4, 0.1))
            before, costed = value, ((cost(trial), trial) for trial in trials)
            value, amplitudes = next(
                (one for one in costed if one[0] < before), (value, amplitudes)
            )
            if before - value < 0.01:
                break
        return value, amplitudes, float(inverse[0, 0] ** 0.5) + 1e-30
