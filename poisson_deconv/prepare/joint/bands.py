"""The small offsets between the bands of a cube, which refraction and the optics cause."""

import numpy as np

from poisson_deconv.model.note import Note
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prepare.frame import Frame
from poisson_deconv.prepare.joint.centroids import centres, common_step
from poisson_deconv.prepare.joint.comparison import SHIFT, related
from poisson_deconv.prepare.joint.mapping import Mapping
from poisson_deconv.prepare.joint.matching import MOST_STARS

_SPREAD = 0.15  # the share by which a source's colour lets it differ between bands


def _from_middle(frame: Frame) -> Array:
    """Whole images give a rough offset, and compact sources a finer one if there are any."""
    middle, same = frame.planes // 2, Mapping.linear(np.eye(2, 3), frame.shape)
    first, optics = frame.view(middle), frame.optics_of(middle)
    places, width = optics.brightest(MOST_STARS), optics.width
    targets, variances = centres(first, np.rint(places).astype(int), width)
    offsets = np.zeros((frame.planes, 2))
    for plane in np.delete(range(frame.planes), middle).tolist():
        view = frame.view(plane)
        rough = related(view, first, same, 1.0, [SHIFT], _SPREAD).move[:, 2]
        found, more = centres(view, np.rint(places - rough).astype(int), width)
        fine = common_step(targets - found, variances + more)
        offsets[plane] = rough if fine is None else fine
    return offsets


def align_bands(frame: Frame) -> None:
    """Fit each band's offset from the median of them all, and note it."""
    offsets = _from_middle(frame)
    offsets = (offsets - np.median(offsets, axis=0)).round(3)
    frame.placement = frame.placement._replace(bands=offsets)
    frame.facts["band_offsets"] = (0 - offsets).tolist()
    if offsets.any():
        listed = "; ".join(f"x {x:+z.2f}, y {y:+z.2f}" for y, x in frame.facts["band_offsets"])
        text = f"{frame.name}: its bands are displaced by {listed} pixels, which is undone"
        whole = np.abs([frame.placement.whole_step(plane) for plane in range(frame.planes)])
        if whole.any():
            kept = np.prod(frame.shape - whole, axis=1).sum()
            lost = int(frame.planes * np.prod(frame.shape) - kept)
            frame.facts["masked"] += lost
            reasons = frame.facts["masked_for"]
            reasons["UNEXPOSED"] = reasons.get("UNEXPOSED", 0) + lost
            text += "; MODEL, RESIDUAL and MASK have been moved by the whole pixels of that"
        frame.notes.append(Note("bands", text))
