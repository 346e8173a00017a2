"""The task that restores one piece of a file: a plane, or a tile of one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from poisson_deconv.apertures.table import Request
from poisson_deconv.estimate import Estimate
from poisson_deconv.model.detail import detail_snr
from poisson_deconv.model.detection import peak_signal
from poisson_deconv.model.diagnostics import Fit, flux_sums
from poisson_deconv.model.observation import Observation
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array, Region, whole
from poisson_deconv.pipeline.tiles import Tile, read_window, shifted
from poisson_deconv.prepare.calibration.photons import Calibration
from poisson_deconv.prepare.inputs import Inputs
from poisson_deconv.restore import in_units, restore_bands
from poisson_deconv.settings import Settings


class Piece(NamedTuple):
    """A plane or a tile to restore. It carries its pixels, so a worker needs no files.

    bands, calibrations: those of the frames in each of the `planes`, which are restored together.
    regions: the pixels of each frame that are kept, if any are; all that were read of a warped one.
    tile: None for a whole plane.
    """

    planes: range
    bands: list[list[Observation]]
    regions: list[Region | None]
    calibrations: list[list[Calibration]]
    settings: Settings
    tile: Tile | None
    gammas: Sequence[float] | None = None
    truth: Array | None = None
    request: Request | None = None


def piece_of(
    inputs: Inputs,
    planes: range,
    settings: Settings,
    tile: Tile | None = None,
    units: Mapping[int, Sequence[float]] | None = None,
) -> Piece:
    """`units` are those that all the tiles of each plane share."""
    if tile and units:
        bands = [read_window(inputs, plane, tile.window, units[plane]) for plane in planes]
    else:
        bands = [inputs.read(plane, tile.window if tile else None) for plane in planes]
    regions = [
        inputs.frame_region(frame, (tile.window if o.warp else tile.core) if tile else None)
        for frame, o in enumerate(bands[0])
    ]
    return Piece(planes, bands, regions, list(map(inputs.calibrations_of, planes)), settings, tile)


def rehearsal(inputs: Inputs, planes: range, units: Mapping[int, Sequence[float]]) -> Piece:
    """A piece that takes next to no time, but calls for the same kernels as the tiles."""
    rows, columns = (slice(side // 2, min(side // 2 + 64, side)) for side in inputs.shape)
    settings = inputs.settings.but(gamma=1.0, criterion="none", n_ext=1, uncertainty=0)
    return piece_of(inputs, planes, settings, Tile((rows, columns), (rows, columns)), units)


class Restored(NamedTuple):
    """The `core` of one plane of a restored piece, in the input's units.

    regions: as in `Piece`.
    owned: for each frame that is warped, and so cannot be cut, which of its pixels are the core's.
    flux_in, flux_out: the sums of the data and of the result over the first frame's good pixels.
    detail: the data's `detail_snr`, for the default method on the input's own pixels.
    signal: their greatest `peak_signal`.
    outliers: the number of pixels that the fit has left out, in all the frames.
    """

    estimate: Estimate
    plane: int
    core: Region
    regions: list[Region | None]
    owned: list[Array | None]
    flux_in: float
    flux_out: float
    detail: float | None
    signal: float
    outliers: int


def restore_piece(piece: Piece, monitor: Monitor) -> list[Restored]:
    # An executor has already shared out the threads.
    settings = piece.settings.but(threads=threads.count())
    found = restore_bands(piece.bands, settings, monitor, piece.gammas, piece.truth, piece.request)
    return [_core(piece, *each) for each in zip(piece.planes, piece.bands, found, strict=True)]


def _core(piece: Piece, plane: int, given: list[Observation], result: Estimate) -> Restored:
    settings, tile = piece.settings, piece.tile
    observations = [
        replace(o, valid=mask == 0) for o, mask in zip(given, result.masks, strict=True)
    ]
    calibrations = piece.calibrations[piece.planes.index(plane)]
    first, calibration = observations[0], calibrations[0]
    converted = in_units(result, given, calibrations)
    inner = tile.inner if tile else whole(first.shape)
    if tile:
        converted = _cropped(converted, result.models, observations, inner)
    flux_in, flux_out = flux_sums(first, converted.image, inner)
    owned = [o.within(inner) for o in observations]
    outliers = sum(
        int(np.count_nonzero((before.valid != after.valid) & (own | (not tile))))
        for before, after, own in zip(given, observations, owned, strict=True)
    )
    return Restored(
        converted,
        plane,
        tile.core if tile else inner,
        piece.regions,
        [own if o.warp else None for o, own in zip(observations, owned, strict=True)],
        flux_in / calibration.gain,
        flux_out / calibration.area,
        detail_snr(given) if settings.is_adaptive and settings.upsample == 1 else None,
        max(map(peak_signal, observations)),
        outliers,
    )


def _part(o: Observation, inner: Region) -> Region:
    """The pixels of a frame that lie in this region of the first; all of a warped one."""
    if o.warp:
        return whole(o.shape)
    rows, columns = (
        slice(max(part.start - by, 0), max(part.stop - by, 0))
        for part, by in zip(inner, o.offset, strict=True)
    )
    return rows, columns


def _cropped(
    result: Estimate, photons: list[Array], observations: Sequence[Observation], inner: Region
) -> Estimate:
    """Cut a tile's result to its core. `photons` are its models before they were converted."""
    fine = shifted(inner, 0, 0, result.settings.upsample)
    frames = [_part(o, inner) for o in observations]

    def cut(images: list[Array]) -> list[Array]:
        return [image[part] for image, part in zip(images, frames, strict=True)]

    cores = (replace(o, valid=o.valid & o.within(inner)) for o in observations)
    parts = zip(cores, cut(photons), frames, strict=True)
    catalog = result.catalog
    if catalog:
        y, x = catalog["y"] - fine[0].start, catalog["x"] - fine[1].start
        height, width = result.image[fine].shape
        kept = (y >= -0.5) & (y < height - 0.5) & (x >= -0.5) & (x < width - 0.5)
        catalog = {name: column[kept] for name, column in (catalog | {"x": x, "y": y}).items()}
    return replace(
        result.map_skies(lambda image: image[fine]),
        models=cut(result.models),
        masks=cut(result.masks),
        residuals=cut(result.residuals),
        fits=[Fit.of(o, model, part) for o, model, part in parts],
        catalog=catalog,
    )
