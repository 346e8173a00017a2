"""Choosing γ on a few small patches, since each trial costs two restorations."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from poisson_deconv.methods.base import Method
from poisson_deconv.model.cutting import cut_out
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.grid import make_grid
from poisson_deconv.model.observation import Kernels, Observation
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics.arrays import Array, Region, Shape
from poisson_deconv.selection.choice import Choice, Interrupted, choose_gamma
from poisson_deconv.selection.criteria import CRITERIA, Score, pooled
from poisson_deconv.settings import Settings

_SIDES, _WIDTHS = (48, 96), 8  # a patch's side: in a small and a large image, and in the FWHM
_PIXELS_PER_PATCH, _MOST_PATCHES, _LARGE = 2**22, 4, 2**19
_GAP = 16  # round a patch; the PSF is cut to fit it
_USUAL_TRIALS = 3


def patch_side(dataset: Dataset, is_large: bool = True) -> int:
    """The side of a patch, in the detector's pixels."""
    side = max(_SIDES[is_large], _GAP * math.ceil(_WIDTHS * dataset.width / _GAP))
    return max(side // dataset.grid.upsample, 2 * _GAP)


def ranked(regions: Sequence[Region], scores: Sequence[float], count: int) -> list[Region]:
    """`count` regions, spread evenly over the ranking by score, from the highest down."""
    order = [regions[index] for index in np.argsort(scores) if scores[index] > 0] or list(regions)
    ranks = np.linspace(len(order) - 1, 0, min(count, len(order))).round().astype(int)
    return [order[rank] for rank in ranks]


def _squares(shape: Shape, side: int) -> list[Region]:
    """Squares that overlap by about half, or about 256 that are spread over a large image."""
    rows, columns = (
        np.linspace(0, max(size - side, 0), min(-(-2 * size // side) - 1, 16) or 1).astype(int)
        for size in shape
    )
    return [
        (slice(top, min(top + side, shape[0])), slice(left, min(left + side, shape[1])))
        for top in rows.tolist()
        for left in columns.tolist()
    ]


def telling_regions(shape: Shape, side: int, counts_in: Callable[[Region], Array]) -> list[Region]:
    """The squares on which γ is chosen: about one for four megapixels, from the brighter half.

    The square roots of the counts are summed, so that one bright star does not decide.
    """
    regions = _squares(shape, side)
    light = np.array([np.sqrt(counts_in(region)).sum() for region in regions])
    count = min(max(math.prod(shape) // _PIXELS_PER_PATCH, 1), _MOST_PATCHES)
    return ranked(regions, (light * (light >= np.median(light))).tolist(), count)


def is_patched(dataset: Dataset) -> bool:
    """Whether a patch is much smaller than the whole."""
    return (patch_side(dataset, False) + _GAP) ** 2 < 0.6 * math.prod(dataset.grid.cells)


def choose_on_patches(method: Method, monitor: Monitor) -> Choice:
    """The γ for a method that has been prepared, from a few parts of its own data."""
    observations, settings = method.simplified()
    side = patch_side(method.dataset, math.prod(method.dataset.shape) > _LARGE)
    patches = patches_of(observations, side)
    return choose_on(method, patches, monitor, settings) if patches else choose_gamma(method, None)


def patches_of(observations: Sequence[Observation], side: int) -> list[list[Observation]]:
    """The observations in each of the `telling_regions` that has any data."""
    first = observations[0]
    light = np.where(first.valid, np.maximum(first.counts - first.background, 0), 0)
    patches = [
        [part for o in observations if (part := cut_out(o, region, first)).size]
        for region in telling_regions(first.shape, side, light.__getitem__)
    ]
    return [patch for patch in patches if patch]


def _narrowed(o: Observation, radius: int) -> Observation:
    """The far wings of a PSF say nothing of γ, and would need a wide gap round the patch."""
    rows, columns = (
        slice(max(side // 2 - radius, 0), side // 2 + radius + 1) for side in o.psf.shape
    )
    psf, variation = o.psf[rows, columns], o.variation
    if variation:
        variation = variation._replace(kernels=variation.kernels[:, rows, columns])
    return replace(o, searched=False).under(Kernels(psf / psf.sum(), variation))


def choose_on(
    method: Method,
    patches: Sequence[Sequence[Observation]],
    monitor: Monitor,
    settings: Settings | None = None,
) -> Choice:
    """The γ for `method`, by the criterion's mean over the patches, with these settings."""
    settings, methods = (settings or method.settings).but(boundary="open"), []
    radius = max(settings.upsample * (_GAP // 2 - 1), 3 * round(method.dataset.width))
    for patch in ([_narrowed(o, radius) for o in patch] for patch in patches):
        dataset = Dataset(patch, settings, make_grid(patch, settings, _GAP))
        methods.append(type(method)(dataset, settings))
    criteria = cache(lambda name: list(map(CRITERIA[name], methods)))
    tried = 0

    def evaluate(gamma: float, name: str) -> Score:
        nonlocal tried
        monitor.stage(f"trying γ = {gamma:.3g}")
        scores = [c.score(gamma, monitor.muted(), trial=True)[0] for c in criteria(name)]
        if monitor.stop.is_set():
            raise Interrupted
        tried += 1
        monitor.reach(min(tried / _USUAL_TRIALS, 1))
        return pooled(scores)

    pixels = sum(one.dataset.size for one in methods)
    return choose_gamma(method, evaluate, pixels=pixels)
