"""The regions that are to be measured, as apertures."""

import os
from typing import Any

import numpy as np
from scipy import ndimage

from poisson_deconv.errors import InputError
from poisson_deconv.io.layout import Layout
from poisson_deconv.io.paths import local_path
from poisson_deconv.io.regions.files import read_regions
from poisson_deconv.model.aperture import Aperture, with_hull


class Regions:
    """A region file, which is read at once; or objects of the `regions` package, or masks."""

    def __init__(self, given: Any) -> None:
        self._file = read_regions(given) if isinstance(given, str | os.PathLike) else None
        self.name = self._file.name if self._file else "regions"
        self.paths = [local_path(given)] if self._file else []
        self.warnings = [note.text for note in self._file.notes] if self._file else []
        if hasattr(given, "meta") or (isinstance(given, np.ndarray) and given.ndim == 2):
            given = [given]
        self._items = list(given) if np.iterable(given) and not self._file else []

    def on(self, layout: Layout) -> list[Aperture]:
        items, shape, wcs = self._items, layout.shapes[0], layout.frame_wcs(0)
        if self._file or (items and all(hasattr(item, "meta") for item in items)):
            from poisson_deconv.io.regions.apertures import (
                apertures,
                file_outlines,
                object_outlines,
            )

            if self._file:
                outlines = file_outlines(self._file, layout.headers[0], wcs)
            else:
                outlines = object_outlines(items, wcs)
            return apertures(outlines, shape, layout.upsample)
        if not items or any(np.shape(item) != shape or not np.any(item) for item in items):
            raise InputError(
                "regions: give the path of a region file, objects of the regions package, or masks "
                f"that have the shape {shape} and are true somewhere"
            )
        masks = (np.asarray(item, bool) for item in items)
        return [_from_mask(str(k), mask, layout.upsample) for k, mask in enumerate(masks, 1)]


def _from_mask(name: str, mask: np.ndarray, n: int) -> Aperture:
    ((rows, columns),) = ndimage.find_objects(mask.astype(np.int8))
    shares = np.kron(mask[rows, columns], np.ones((n, n)))
    return with_hull([(name, n * np.array([rows.start, columns.start]), shares)])[0]
