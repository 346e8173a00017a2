"""Fit the chance that a peak of the guide's sky is a star, on generated filaments."""

from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.spatial import KDTree

from benchmarks import crowds
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.tile_fit import finishing, peaks
from poisson_deconv.scene.tile_fit.last_fit import last_fit
from poisson_deconv.studies.injection import completeness


def _scene(snr: float, brightness: float, seed: int) -> tuple[Array, Any, Any]:
    """The true places, and the arguments of the search for peaks and of the last fit."""
    with (
        patch.object(peaks, "candidates", wraps=peaks.candidates) as search,
        patch.object(finishing, "last_fit", wraps=last_fit) as fit,
    ):
        return crowds.on_filaments(snr, brightness, seed)[0], search.call_args[0], fit.call_args[0]


def _f1(scenes: list[tuple[Array, Any, Any]], even: float) -> float:
    right = total = 0
    with patch.object(peaks, "EVEN", even):
        for places, _, arguments in scenes:
            listing = last_fit(*arguments)
            found = listing.stars.places[listing.odds >= 0.5]
            right += np.sum(KDTree(places).query(found)[0] < 1)
            total += len(found) + len(places)
    return 2 * right / total


def main() -> None:
    """The step is a logistic fit's, and the level is the one that gives the best list."""
    scenes = [_scene(*case) for case in product((30, 40, 80), (2000, 5000), range(10, 13))]
    sharpness, is_star, densities = [], [], []
    for places, (dataset, sky, error, listed), _ in scenes:
        found, own = peaks.candidates(dataset, sky, error, listed)
        sharpness += list(own.clip(max=3))
        is_star += list(KDTree(places).query(found)[0] < 1.2)
        densities.append((len(places) - listed.size) * dataset.width**2 / dataset.size)
    slope = completeness(np.exp(sharpness), np.array(is_star))[1]
    even = max(np.arange(0.9, 1.35, 0.1), key=lambda level: _f1(scenes, level))
    print(f"EVEN, STEP, DENSITY = {even:.1f}, {1 / slope:.2f}, {np.mean(densities):.3f}")


if __name__ == "__main__":
    main()
