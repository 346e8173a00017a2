"""Frames that should not be fitted together."""

from collections.abc import Sequence

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.io.fits.header import Header, card_word
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.io.fits.unit import header_unit
from poisson_deconv.model.note import Note
from poisson_deconv.prepare.files import FileFrame

_FILTERS = ("FILTER", "FILTER1", "FILTER2", "FILTNAM1", "PUPIL", "BAND", "FPA.FILTER", "WAVELNTH")


def note_mistakes(frames: Sequence[FileFrame]) -> None:
    """Warn of each frame that repeats an earlier one, or has another filter than the first."""
    seen: dict[bytes, FileFrame] = {}
    for frame in frames:
        values = frame.image.sample()
        twin = seen.setdefault(values.tobytes(), frame) if np.any(np.diff(values)) else frame
        if twin is not frame:
            text = (
                f"{frame.name}: has the same pixels as {twin.name}, so that frame counts twice "
                "and the errors are too small; give each exposure once"
            )
            frame.notes.append(Note("joint", text, True))
        own, first = frame.image.header, frames[0].image.header
        if card := _other_filter(own, first):
            text = (
                f"{frame.name}: its {card} is {own[card]}, but that of {frames[0].name} is "
                f"{first[card]}, and --joint fits one sky to both; restore each filter on its own"
            )
            frame.notes.append(Note("joint", text, True))


def _other_filter(own: Header, first: Header) -> str | None:
    words = ((card, card_word(own, card), card_word(first, card)) for card in _FILTERS)
    return next((card for card, one, other in words if one and other and one != other), None)


def check_bands(images: Sequence[FitsImage]) -> None:
    """Refuse files that cannot be the planes of one cube."""
    for image in images:
        if image.planes > 1:
            raise InputError(
                f"{image.name}: is a cube; give one image for each band, or add --joint"
            )
        units = [str(one.header.get("BUNIT", "")).strip() for one in (image, images[0])]
        if header_unit(image.header) != header_unit(images[0].header):
            raise InputError(
                f"{image.name}: is in {units[0] or 'no unit'} but {images[0].name} is in "
                f"{units[1] or 'none'}; convert the bands to one unit"
            )
