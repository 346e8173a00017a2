"""The frames on which speed is measured."""

import numpy as np
from scipy import ndimage

from benchmarks import scenes, skies
from poisson_deconv.numerics.arrays import Array

PSF = scenes.moffat(4)


def deep_field(side: int, seed: int = 0) -> Array:
    """Galaxies and stars at 50 counts a pixel, repeated to fill the side."""
    sky = skies.deep_field(np.random.default_rng(1), 256)
    mean = scenes.blurred(sky * 50 / sky.mean(), PSF).astype(np.float32)
    rng = np.random.default_rng(seed)
    rows = [
        rng.poisson(np.tile(mean, (1, side // 256))).astype(np.int32) for _ in range(side // 256)
    ]
    return np.concatenate(rows)


def star_field(side: int, count: int, nebula: float = 0.0) -> Array:
    """Stars from a signal-to-noise ratio of about 10 upwards, on a sky of 100 counts a pixel.

    A nebula of this mean brightness fades away from the middle.
    """
    rng = np.random.default_rng(2)
    fluxes = 700 * np.minimum(1 + rng.pareto(0.9, count), 2000)
    light = scenes.starlight((side, side), rng.uniform(0, side, (count, 2)), fluxes, 3)
    if nebula:
        clouds = ndimage.zoom(skies.filaments(rng, side // 4), 4, order=1)
        clouds *= np.exp(-np.sum((np.indices(clouds.shape) / side - 0.5) ** 2, axis=0) / 0.1)
        light += scenes.blurred(nebula * clouds / clouds.mean(), scenes.moffat(3), "edge")
    return rng.poisson(100 + light).astype(np.int32)


def nebula_field(side: int) -> Array:
    """Stars on a nebula, as dense at any size."""
    return star_field(side, side**2 // 655, 100)
