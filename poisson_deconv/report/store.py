"""The pixels that a report may show. They wait on disk until it is known which parts matter."""

from collections import defaultdict
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array, Region, Shape
from poisson_deconv.report.binning import Binned, Bits

FINE = (
    "result",
    "extended",
    "unrounded",
    "error",
)  # the layers on the output's pixels; the others are on the input's


class Layer(NamedTuple):
    name: str
    plane: int
    frame: int = 0


class Store:
    """Takes sections in any order. A region to read counts the input's pixels."""

    def __init__(self, scratch: IO[bytes], upsample: int) -> None:
        self._scratch, self._upsample = scratch, upsample
        self._pieces: dict[Layer, list[tuple[Region, int]]] = defaultdict(list)

    def add(self, layer: Layer, region: Region, image: Array) -> None:
        self._pieces[layer].append((region, self._scratch.seek(0, 2)))
        np.save(self._scratch, image)

    @property
    def layers(self) -> list[Layer]:
        return [layer for layer, pieces in self._pieces.items() if pieces]

    def scale(self, name: str) -> int:
        """The number of a layer's pixels across one of the input's."""
        return self._upsample if name in FINE else 1

    def read(self, layer: Layer, region: Region, step: int) -> Array:
        """A region in blocks of `step` pixels. It is NaN wherever no piece has come."""
        name = layer.name
        blocks = (Bits if name == "mask" else Binned)(self._shape(name, region), step)
        for part in self._parts(layer, region):
            blocks.add(*part)
        if isinstance(blocks, Bits):
            return blocks.bits
        return blocks.over(0.5 if name == "residual" else 1)

    def misfit(self, plane: int, region: Region, step: int) -> Array:
        """The mean square of the residuals in each block, in which rings do not cancel."""
        blocks = Binned(self._shape("residual", region), step)
        for top, left, image in self._parts(Layer("residual", plane), region):
            blocks.add(top, left, image.astype(float) ** 2)
        return blocks.over(1)

    def _shape(self, name: str, region: Region) -> Shape:
        height, width = ((part.stop - part.start) * self.scale(name) for part in region)
        return height, width

    def _parts(self, layer: Layer, region: Region) -> Iterator[tuple[int, int, Array]]:
        """What each piece has of the region, after the row and column at which that lies in it."""
        corner, end = self.scale(layer.name) * np.array([(s.start, s.stop) for s in region]).T
        # In a fixed order, the sums do not depend on which worker was quicker.
        for part, position in sorted(self._pieces[layer]):
            own, last = np.array([(s.start, s.stop) for s in part]).T
            start, stop = np.maximum(own, corner), np.minimum(last, end)
            if all(start < stop):
                self._scratch.seek(position)
                top, left = start - corner
                yield top, left, np.load(self._scratch)[tuple(map(slice, start - own, stop - own))]
