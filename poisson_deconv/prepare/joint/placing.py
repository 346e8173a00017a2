"""Placing each frame of a joint fit on the first: by its header or its stars, and then by a fit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.io.fits.file import quietly, sides
from poisson_deconv.io.fits.sky import angles, pixels_at
from poisson_deconv.model.note import Note
from poisson_deconv.numerics.arrays import Array, whole
from poisson_deconv.prepare.frame import Frame
from poisson_deconv.prepare.joint.comparison import LINEAR, SHIFT, Relation, related
from poisson_deconv.prepare.joint.mapping import Mapping, described
from poisson_deconv.prepare.joint.matching import MOST_STARS, matched
from poisson_deconv.prepare.joint.placement import Placement

_SPREAD = 0.03  # the share by which errors in the PSFs let a star differ between frames
_FINEST, _COARSEST = 1 / 8, 8.0  # a frame's pixel size, over the first's
_SAME = Relation(1.0, np.zeros(3), np.zeros((2, 3)), True)


class _Placed(NamedTuple):
    """A frame on the pixels of another, as in `Placement`, and the fit that put it there."""

    mapping: Mapping
    depth: float
    skies: Array
    relation: Relation
    notes: list[Note]


def place_frames(frames: Sequence[Frame], wcs: Sequence[Any], scales: Sequence[float]) -> None:
    """Set each frame's placement, and note it. By the headers they are `scales` times as deep.

    All are compared with the first, unless that shows none of the sources of some other one.
    """

    def compared(index: int, reference: int) -> _Placed:
        scale = scales[index] / scales[reference]
        return _compared(frames[index], wcs[index], frames[reference], wcs[reference], scale)

    others = range(1, len(frames))
    found = {k: compared(k, 0) for k in others}
    odd = (k for k in others if not found[k].relation.is_measured or found[k].depth > 5 * scales[k])
    reference = next((k for k in odd if compared(0, k).relation.is_clouded), 0)
    if reference:
        geometry = found[reference].mapping.moved(-found[reference].relation.move)
        own = _Placed(geometry, 1.0, np.zeros((frames[0].planes, 3)), _SAME, [])
        found = {
            k: own if k == reference else _carried(compared(k, reference), geometry)
            for k in range(len(frames))
        }
    for k, (mapping, depth, skies, relation, notes) in found.items():
        frame, shift = frames[k], mapping.shift if k else (0.0, 0.0)
        frame.placement = Placement(
            shift or (0.0, 0.0), None if shift else mapping, depth * scales[reference], skies
        )
        # A gain that was only measured is too rough to say how many photons a frame really has.
        gains = [one.calibration for one in (frame, frames[reference])]
        ratio = gains[0].gain / gains[1].gain if all(one.is_measured for one in gains) else 1
        throughput = frame.placement.scale / scales[k] / ratio
        frame.notes += notes
        against = frames[reference].name if reference else "that frame"
        _describe(frame, frames[0], against, mapping, relation, throughput)
        frame.facts["relative_exposure"] = scales[k]
        if relation.is_clouded:
            text = (
                f"{frame.name}: shows hardly any of the stars of {frames[reference].name}, as if "
                f"clouded, so it counts with a throughput of only {throughput:.2g}"
            )
            text += ", and that other frame sets the result's flux scale and sky" * (k == 0)
            frame.notes.append(Note("joint", f"{text}; leave it out to save time", True))


def rough_mapping(frame: Frame, wcs: Any, first: Frame, first_wcs: Any) -> Mapping:
    """Where a frame lies, to a pixel or so. It needs only the cores of the PSFs."""
    mapping = _by_stars(frame, first) or stated_mapping(frame, wcs, first, first_wcs)
    return mapping or _as_it_is(frame, first)


def stated_mapping(frame: Frame, wcs: Any, first: Frame, first_wcs: Any) -> Mapping | None:
    return None if wcs is None or first_wcs is None else _by_header(frame, wcs, first, first_wcs)


def _carried(placed: _Placed, reference: Mapping) -> _Placed:
    """From the pixels of a frame that has this mapping, to those of the first."""
    tangent = reference.tangent(whole(reference.shape))
    skies = placed.skies @ np.linalg.inv(np.r_[tangent, [[0, 0, 1]]])
    return placed._replace(mapping=placed.mapping.moved(tangent - np.eye(2, 3)), skies=skies)


def _compared(frame: Frame, wcs: Any, first: Frame, first_wcs: Any, scale: float) -> _Placed:
    notes = []
    if frame.planes != first.planes:
        raise InputError(
            f"{frame.name}: has {frame.planes} plane(s) but {first.name} has "
            f"{first.planes}; give frames with the same planes"
        )
    fitted, middle = frame.settings.register == "auto", frame.planes // 2
    by_header = wcs is not None and first_wcs is not None
    mapping = _by_header(frame, wcs, first, first_wcs) if by_header else _by_stars(frame, first)
    found = mapping or _as_it_is(frame, first)
    area = _checked_area(frame, first, found)

    def fit(plane: int, moves: list[list[int]], throughput: float) -> Relation:
        return related(frame.view(plane), first.view(plane), found, throughput, moves, _SPREAD)

    relation = fit(middle, [SHIFT, LINEAR] * fitted, scale * area)
    if by_header and fitted and not relation.is_measured and (other := _by_stars(frame, first)):
        text = f"{frame.name}: its WCS does not match that of {first.name}, so its stars place it"
        notes.append(Note("joint", text, True))
        found, area = other, _checked_area(frame, first, other)
        relation = fit(middle, [SHIFT, LINEAR], scale * area)
    if not (mapping or relation.move.any()):
        text = (
            f"{frame.name}: has no sky WCS in common with {first.name}, and no stars to register "
            "it by, so it is taken as aligned pixel for pixel; if it is not, add a WCS to each"
        )
        notes.append(Note("joint", text, True))
    elif not relation.agrees:
        text = (
            f"{frame.name}: its sources do not lie on those of {first.name}, and no pattern of "
            "stars matches; correct its WCS, or leave it out"
        )
        notes.append(Note("joint", text, True))
    found = found.moved(relation.move)
    skies = [
        (relation if plane == middle else fit(plane, [], relation.throughput)).sky
        for plane in range(frame.planes)
    ]
    return _Placed(found, relation.throughput / area, np.array(skies), relation, notes)


def _by_header(frame: Frame, wcs: Any, first: Frame, first_wcs: Any) -> Mapping:
    def in_first(own: Array) -> Array:
        try:
            with quietly():
                return np.array(pixels_at(first_wcs, wcs, *angles(wcs, own[1], own[0])))[::-1]
        except Exception:  # distortions cannot be inverted far outside their frame
            return np.full_like(own, np.nan)

    mapping = Mapping.of(in_first, frame.shape)
    if not (mapping and mapping.under(whole(first.shape))):
        raise InputError(f"{frame.name}: does not overlap {first.name} on the sky; run it alone")
    return mapping


def _by_stars(frame: Frame, first: Frame) -> Mapping | None:
    if frame.settings.register != "auto":
        return None
    middle = frame.planes // 2
    stars, others = (one.optics_of(middle).brightest(MOST_STARS) for one in (frame, first))
    matrix = matched(stars, others, max(first.optics_of(middle).width / 2, 1.5))
    return None if matrix is None else Mapping.linear(matrix, frame.shape)


def _as_it_is(frame: Frame, first: Frame) -> Mapping:
    if frame.shape != first.shape:
        raise InputError(
            f"{frame.name}: is {sides(frame.shape)} but {first.name} is {sides(first.shape)}, with "
            "no sky WCS in common and no pattern of stars to register them by; add a WCS to each"
        )
    return Mapping.linear(np.eye(2, 3), frame.shape)


def _checked_area(frame: Frame, first: Frame, mapping: Mapping) -> float:
    if mapping.shift:
        return 1.0
    area = abs(float(np.linalg.det(mapping.tangent(whole(frame.shape))[:, :2])))
    if not _FINEST**2 <= area <= _COARSEST**2:
        raise InputError(
            f"{frame.name}: its pixel scale is {area**0.5:.3g} times that of {first.name}, and "
            f"at most a factor of {_COARSEST:g} can be fitted; check its WCS, or bin the finer one"
        )
    return area


def _describe(
    frame: Frame, first: Frame, against: str, mapping: Mapping, relation: Relation, gain: float
) -> None:
    """Note where the frame lies, and what was fitted at the middle of the first."""
    tangent, middle = mapping.tangent(whole(frame.shape)), np.r_[np.array(first.shape) / 2, 1]
    (y, x), (dy, dx) = mapping.shift or tangent[:, 2].tolist(), (relation.move @ middle).tolist()
    sky = float(relation.sky @ middle) / frame.calibration.gain
    text = f"{frame.name}: lies at x {x:+.6g}, y {y:+.6g} pixels in {first.name}"
    text += "" if mapping.shift else f", {described(tangent[:, :2])}"
    fitted = {
        f"a pointing correction of x {dx:+.2f}, y {dy:+.2f} pixels": relation.move.any(),
        f"a throughput of {gain:.4g}": abs(gain - 1) > 1e-9,
        f"a {'tilted ' * bool(relation.sky[:2].any())}sky of {sky:+.4g} image units": sky,
    }
    if any(fitted.values()):
        text += f"; against {against} it has " + ", ".join(k for k, used in fitted.items() if used)
    frame.notes.append(Note("joint", text))
    frame.facts |= {
        "offset": [y, x],
        "matrix": tangent[:, :2].round(6).tolist(),
        "pointing_correction": [dy, dx],
        "throughput": gain,
        "throughput_error": relation.error * gain,
        "sky_difference": sky,
        "sky_slopes": (relation.sky[:2] / frame.calibration.gain).tolist(),
    }
