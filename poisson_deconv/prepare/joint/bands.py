"""The small offsets between the bands of a cube, which refraction and the optics cause."""

import numpy as np

from poisson_deconv.model.note import Note
from poisson_deconv.prepare.frame import Frame
from poisson_deconv.prepare.joint.comparison import SHIFT, related
from poisson_deconv.prepare.joint.mapping import Mapping

_SPREAD = 0.15  # the share by which a source's colour lets it differ between bands


def align_bands(frame: Frame) -> None:
    """Fit each band's offset from the median of them all, and note it."""
    middle, same = frame.planes // 2, Mapping.linear(np.eye(2, 3), frame.shape)
    offsets = np.zeros((frame.planes, 2))
    for plane in np.delete(range(frame.planes), middle).tolist():
        views = frame.view(plane), frame.view(middle)
        offsets[plane] = related(*views, same, 1.0, [SHIFT], _SPREAD).move[:, 2]
    offsets = (offsets - np.median(offsets, axis=0)).round(3)
    frame.placement = frame.placement._replace(bands=offsets)
    frame.facts["band_offsets"] = (0 - offsets).tolist()
    if offsets.any():
        listed = "; ".join(f"x {x:+.2f}, y {y:+.2f}" for y, x in frame.facts["band_offsets"])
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
