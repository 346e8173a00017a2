"""The images of a restored piece, as sections of the outputs."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from poisson_deconv.estimate import FRAMES, SKIES
from poisson_deconv.numerics.arrays import Array, Region
from poisson_deconv.outcome import SHOWN, Section
from poisson_deconv.pipeline.pieces import Restored
from poisson_deconv.pipeline.tiles import shifted
from poisson_deconv.prepare.inputs import Inputs


def written(inputs: Inputs, restored: Restored) -> Iterator[Section]:
    """Those of the FITS file."""
    estimate, plane = restored.estimate, restored.plane
    fine = shifted(restored.core, 0, 0, inputs.settings.upsample)
    for name, image in estimate.skies().items():
        yield Section(SKIES[name], plane, 0, fine, image)
    for frame, (region, owned) in enumerate(zip(restored.regions, restored.owned, strict=True)):
        for name, hdu in FRAMES.items():
            if region:
                yield Section(hdu, plane, frame, region, getattr(estimate, name)[frame], owned)


def shown(inputs: Inputs, restored: Restored) -> Iterator[Section]:
    """Each frame's data, residual and mask, carried to the first frame's pixels."""
    estimate, plane, core = restored.estimate, restored.plane, restored.core
    for frame, region in enumerate(restored.regions):
        if not region:
            continue
        data = inputs.recorded(plane, frame, region).astype(np.float32)
        images = [data, estimate.residuals[frame], estimate.masks[frame]]
        if frame:
            nearest, seen = _nearest(inputs.places(frame, region), core)
            pairs = zip(images, (np.nan, np.nan, 0), strict=True)
            images = [np.where(seen, image.ravel()[nearest], blank) for image, blank in pairs]
        for name, image in zip(SHOWN, images, strict=True):
            yield Section(name, plane, frame, core, image)


def _nearest(places: Array, core: Region) -> tuple[Array, Array]:
    """For each pixel of the core, the index of the nearest of these, and whether that covers it.

    Taking one pixel, and no mean, keeps the noise and the mask as they are.
    """
    start, stop = np.array([(part.start, part.stop) for part in core]).T
    cells = np.floor(places.reshape(2, -1).T + 0.5).astype(int) - start
    inside = np.all((cells >= 0) & (cells < stop - start), axis=1)
    index = np.full(stop - start, -1)
    index[tuple(cells[inside].T)] = np.flatnonzero(inside)
    distances, nearest = ndimage.distance_transform_edt(index < 0, return_indices=True)
    # A turned or coarser frame leaves gaps between its pixels, and one that is only moved none.
    steps = np.abs(places[:, min(1, places.shape[1] - 1), 0] - places[:, 0, 0])
    reach = 0 if np.array_equal(steps, (1, 0)) else max(np.hypot(*steps), 1)
    return index[tuple(nearest)], (distances <= reach) & inside.any()
