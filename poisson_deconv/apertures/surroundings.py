"""What the surroundings of a region say of the light that it would hold with nothing in it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.apertures.patch import Patch
from poisson_deconv.numerics.arrays import Array

_CLEAR, _RING = 0.7, 3.0  # in the FWHM: the gap between the region and its ring, and its width


class Surroundings(NamedTuple):
    """A plane that is fitted to the extended light in a ring round the region's hull.

    terms, fitters: the plane is Σ terms[k] · Σ fitters[k] · sky.
    plane: its image, for the restored sky.
    near: the region and the gap, as a share of each pixel.
    scatter: the standard deviation that structure like the ring's gives to the region's flux.
    """

    terms: Array
    fitters: Array
    plane: Array
    near: Array
    scatter: float

    @classmethod
    def of(cls, patch: Patch) -> "Surroundings | None":
        """None if the region leaves no room for a ring."""
        inside, width, area = patch.inside, patch.dataset.width, patch.inside.sum()
        gaps = ndimage.distance_transform_edt(patch.hull < 0.5 * patch.hull.max()) - _CLEAR * width
        reach = _RING * width + (patch.hull.sum() / np.pi) ** 0.5 / 2
        ring = (gaps > 0) & (gaps < reach) & patch.framed & (patch.dataset.coverage > 0.3)
        if ring.sum() < width**2 + 3:
            return None
        steps = np.indices(inside.shape) - np.array(ndimage.center_of_mass(inside))[:, None, None]
        terms = np.array([np.ones(inside.shape), *steps])
        # A neighbour in the ring is not part of the level.
        trust = ring * 1.0
        for _ in range(3):
            solver = np.linalg.pinv(np.einsum("iyx,jyx->ij", terms * trust, terms))
            plane = np.tensordot(solver @ np.tensordot(terms, trust * patch.extended), terms, 1)
            misses = patch.extended - plane
            typical = 1.5 * np.median(np.abs(misses[ring])) + np.median(patch.error[ring]) + 1e-30
            trust = ring / (1 + (misses / (3 * typical)) ** 2)
        fitters = trust * np.tensordot(solver, terms, 1)
        side = max(round(min(area**0.5, reach)), 1)
        total, cover = (ndimage.uniform_filter(v, side) for v in (misses * trust, trust))
        scatter = area * np.sqrt(np.average((total / (cover + 1e-9)) ** 2, weights=trust))
        # What lies between the rings of one shape is not any one ring's light.
        near = np.clip(0.5 - gaps / width, 0, 1) * patch.framed
        near = near if np.allclose(patch.hull, inside, atol=0.5) else inside
        return cls(terms, fitters, plane, near, float(scatter))

    def weights(self, shares: Array) -> Array:
        """Their sum with a sky is that of its plane with these `shares`."""
        return np.tensordot(np.tensordot(self.terms, shares), self.fitters, 1)

    def plane_of(self, sky: Array) -> Array:
        return np.tensordot(np.tensordot(self.fitters, sky), self.terms, 1)
