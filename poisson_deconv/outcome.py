"""What a run hands to its outputs: the pixels section by section, and then all the rest."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from poisson_deconv.io.fits.header import Header
from poisson_deconv.io.layout import Layout
from poisson_deconv.numerics.arrays import Array, Region

SHOWN = ("data", "residual", "mask")


class Section(NamedTuple):
    """A region of one image, counted in that image's own pixels.

    name: that of its HDU, or one of `SHOWN`. Those are only for the eye, and lie on the first
        frame's pixels whichever `frame` they come from.
    chosen: which of its pixels count, if not all.
    """

    name: str
    plane: int
    frame: int
    region: Region
    values: Array
    chosen: Array | None = None


class Sink(Protocol):
    def begin(self, layout: Layout) -> None: ...

    def add(self, section: Section) -> None: ...


@dataclass
class Outcome:
    """log: it is empty for an output that was read without its log.

    header: the primary one of the output.
    catalog: its pixels and planes count from 0. It is None if no stars were fitted.
    psfs: the first frame's on the result's pixels; one for all the planes, or one for each.
    extensions: the HDUs of the PSFs that were fitted.
    sources: the files that were read.
    cards: for the catalog, each with its comment.
    has_data: if not, the model is shown in their place.
    """

    title: str
    layout: Layout
    log: dict[str, Any]
    header: Header
    has_masked: bool
    catalog: dict[str, Array] | None
    psfs: list[Array]
    extensions: list[Any]
    sources: list[Path] = field(default_factory=list)
    cards: dict[str, tuple[Any, str]] = field(default_factory=dict)
    has_data: bool = True
