"""Pictures small enough to plot, gathered piece by piece."""

from pathlib import Path

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.io.layout import Layout
from poisson_deconv.numerics.arrays import Array, Shape
from poisson_deconv.outcome import Outcome, Section
from poisson_deconv.report.binning import Binned
from poisson_deconv.report.display import RoundStars, data_scale

_LARGEST = 1100
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


def plot_format(path: Path) -> str:
    format = path.suffix.lower().lstrip(".")
    if format not in _FORMATS:
        raise InputError(f"{path}: cannot plot in that format; end the name in .png, .pdf or .svg")
    return format


class Preview:
    """Small copies of the first frame's data and residuals, and of the result.

    The data and the result are averaged over blocks, and the residuals stay in units of σ.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self._blocks = layout, dict[tuple[str, int], Binned]()

    def add(self, section: Section) -> None:
        name, plane, frame, (rows, columns), values, _ = section
        # Each colour has images of its own, and the planes of any other cube are added up.
        colour = plane if self._layout.bands and name != "residual" else 0
        if name in ("PRIMARY", "EXTENDED", "data", "residual") and not frame and colour < 3:
            if (name, colour) not in self._blocks:
                shape = self._layout.shape if name.isupper() else self._layout.shapes[0]
                self._blocks[name, colour] = Binned(shape, _step(shape))
            self._blocks[name, colour].add(rows.start, columns.start, values)

    def images(self, outcome: Outcome) -> tuple[Array, Array, Array]:
        """The data on the result's scale, the result with round stars, and the residuals.

        For a colour image, the first two each have three planes, from red to blue.
        """
        layout, stars = self._layout, RoundStars.of(outcome)
        colours = [c for c in range(3) if ("PRIMARY", c) in self._blocks]
        colours = colours[:: 1 if layout.bands and layout.bands.red_first else -1]
        planes, pairs = 1 if layout.bands else layout.planes, []
        for colour in colours if len(colours) == 3 else colours[:1]:
            data, image = (planes * self._blocks[k, colour].over(1) for k in ("data", "PRIMARY"))
            if stars:
                extended = planes * self._blocks["EXTENDED", colour].over(1)
                plane = colour if layout.bands else None
                image = stars.on(extended, image, plane, (0, 0), _step(layout.shape))
            pairs.append((data * data_scale(layout), image))
        data, image = (
            np.array(own) if len(own) > 1 else own[0] for own in zip(*pairs, strict=True)
        )
        return data, image, self._blocks["residual", 0].over(0.5)


def _step(shape: Shape) -> int:
    return -(-max(shape) // _LARGEST)
