"""The PSFs of all the frames of a run, which share their stars and spare what is being measured."""

from collections.abc import Sequence
from typing import Any

from poisson_deconv.model.note import Note
from poisson_deconv.numerics import threads
from poisson_deconv.prepare.frame import Frame
from poisson_deconv.prepare.joint.placing import rough_mapping
from poisson_deconv.scene.psf_fit.first_stars import FirstStars
from poisson_deconv.scene.psf_fit.sharing import shared
from poisson_deconv.scene.psf_fit.teaching import Teaching


def focus_frames(
    frames: Sequence[Frame], wcs: Sequence[Any], teaching: Teaching, is_banded: bool
) -> None:
    """A later frame needs the core of its PSF before it can be told where the first's stars are."""
    first = frames[0]
    threads.spread(
        lambda one: one.focus(teaching if one is first else Teaching(), is_banded), frames
    )
    measured = [k for k, frame in enumerate(frames) if frame.is_measuring]
    if any(measured):
        lessons = [
            teaching._replace(to_first=rough_mapping(frames[k], wcs[k], first, wcs[0]).of_places)
            if k
            else teaching
            for k in measured
        ]
        for plane in range(min(frames[k].planes for k in measured)):
            _share_stars([frames[k] for k in measured], plane, lessons)
    cautions = _cautions(frames, teaching)
    first.notes += cautions
    is_self_taught = any(note.facts.get("self_taught") for note in cautions)
    threads.spread(lambda frame: frame.finish(is_self_taught), frames)


def _share_stars(frames: Sequence[Frame], plane: int, lessons: Sequence[Teaching]) -> None:
    views = []
    for frame, teaching in zip(frames, lessons, strict=True):
        field, given, first = (own := frame.optics[plane]).field, own.given, own.first
        if not (first and (teaching.is_free or not first.teaching.is_free)):
            first = FirstStars.of(field, given, teaching)
        views.append(
            (
                field,
                given,
                first._replace(teaching=first.teaching._replace(to_first=teaching.to_first)),
            )
        )
    for frame, first in zip(frames, shared(views), strict=True):
        before = frame.optics[plane].first
        if not (before and first.stars is before.stars):
            frame.refocus(plane, first)


def _cautions(frames: Sequence[Frame], asked: Teaching) -> list[Note]:
    firsts = [(one, one.first) for frame in frames for one in frame.optics if one.first]
    if asked.only is not None and not firsts:
        text = "psf_stars has no effect on a given PSF; add --psf-refine, or leave one of them out"
        return [Note("psf", text, True)]
    for optics, first in firsts:
        spared = asked._replace(to_first=first.teaching.to_first)
        if asked.only is None and not spared.allows(first.stars.places, optics.width).all():
            text = (
                f"{optics.field.name}: has too few other stars, so what is being measured has "
                "taught the PSF, which may have taken in light round it; the errors allow for "
                "that, but a PSF file would make them smaller"
            )
            return [Note("psf", text, True, {"self_taught": True})]
    return []
