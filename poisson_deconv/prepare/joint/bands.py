"""The small offsets between the bands, which refraction, the optics and the detectors cause."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.model.note import Note
from poisson_deconv.numerics.arrays import Array, whole
from poisson_deconv.prepare.frame import Frame
from poisson_deconv.prepare.joint.centroids import centres, common_step
from poisson_deconv.prepare.joint.comparison import SHIFT, related
from poisson_deconv.prepare.joint.mapping import Mapping
from poisson_deconv.prepare.joint.matching import MOST_STARS
from poisson_deconv.prepare.joint.placement import Placement
from poisson_deconv.prepare.joint.placing import rough_mapping, stated_mapping

_ASKEW = 0.2  # the share of the FWHM by which a plain shift may miss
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


def align_files(frames: Sequence[Frame], wcs: Sequence[Any]) -> None:
    """Put bands that have files of their own on the pixels of the first, and note how."""
    first, width = frames[0], frames[0].optics[0].width
    places = first.optics[0].brightest(MOST_STARS)
    targets, variances = centres(first.view(0), np.rint(places).astype(int), width)
    for frame, own in zip(frames[1:], wcs[1:], strict=True):
        pair, middle = (frame, own, first, wcs[0]), np.divide(frame.shape, 2)
        rough = rough_mapping(*pair)
        turn = (stated_mapping(*pair) or rough).tangent(whole(frame.shape))[:, :2] - np.eye(2)
        if (miss := np.max(np.abs(turn) @ middle)) > _ASKEW * width:
            raise InputError(
                f"{frame.name}: is turned or scaled against {first.name}, by {miss:.2g} pixels at "
                "its edge; resample the bands onto one grid, or cut out a smaller part"
            )
        step = rough.at(middle[:1], middle[1:]).ravel() - middle
        if frame.settings.register == "auto":
            found, more = centres(frame.view(0), np.rint(places - step).astype(int), width)
            fine = common_step(targets - found - step, variances + more)
            step = step if fine is None else step + fine
        frame.placement = Placement(bands=step.round(3)[None])
        y, x = frame.facts["offset"] = step.round(3).tolist()
        text = f"{frame.name}: lies at x {x:+z.2f}, y {y:+z.2f} pixels in {first.name}"
        frame.notes.append(Note("bands", f"{text}, on whose pixels its MODEL and MASK are given"))
