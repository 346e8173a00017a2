"""The sections of a result gathered in memory, and handed on again to write it."""

from collections.abc import Iterator

import numpy as np

from poisson_deconv.estimate import FRAMES, SKIES
from poisson_deconv.io.layout import Layout
from poisson_deconv.numerics.arrays import Array, whole
from poisson_deconv.outcome import Section

# By the name of a section, an image or a cube for each frame that has it.
Named = dict[str, list[Array]]


class Keeper:
    def __init__(self) -> None:
        self.images: Named = {}

    def begin(self, layout: Layout) -> None:
        self._layout = layout

    def add(self, section: Section) -> None:
        name, plane, frame, region, values, chosen = section
        if name not in self.images:
            self.images[name] = self._blanks(name, values.dtype)
        cube = self.images[name][frame]
        target = cube.reshape(-1, *cube.shape[-2:])[plane][region]
        np.copyto(target, values, where=True if chosen is None else chosen)

    def _blanks(self, name: str, dtype: np.dtype[np.generic]) -> list[Array]:
        """What no section reaches stays as it does in a file."""
        layout, blank = self._layout, {"MASK": -1, "mask": 0}.get(name, np.nan)
        shapes = [layout.shapes[0]] * len(layout.shapes)
        if name in SKIES.values():
            shapes = [layout.shape]
        elif name in FRAMES.values():
            shapes = layout.shapes
        return [np.full((*layout.cube_shape, *shape), blank, dtype) for shape in shapes]


def sections_of(images: Named) -> Iterator[Section]:
    for name, frames in images.items():
        for frame, cube in enumerate(frames):
            for plane, values in enumerate(cube.reshape(-1, *cube.shape[-2:])):
                yield Section(name, plane, frame, whole(values.shape), values)
