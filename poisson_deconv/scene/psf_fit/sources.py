"""Cutouts of the frame's brightest sources, at the places that the star finder proposes."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.width import fwhm
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array, Region, Shape, spread_blocks
from poisson_deconv.scene.psf_fit.moments import REACH, Moments, moment_radius, moments
from poisson_deconv.scene.psf_fit.teaching import Teaching
from poisson_deconv.settings import Settings
from poisson_deconv.stars.evidence import Evidence, rough_rates
from poisson_deconv.stars.structure import Structure

_FAINTEST = 12.0  # signal-to-noise ratio
PLAIN, _ANY = Settings(guide="none"), Teaching()


class Field(NamedTuple):
    """A frame to take stars from. `read` gives a region of it.

    masked: the share of its pixels that are.
    seeing: the FWHM in pixels that its header states, if any.
    obstacle: a fault of the frame that would keep its stars from giving a PSF, with its remedy.
    """

    name: str
    shape: Shape
    read: Callable[[Region], Observation]
    masked: float = 0.0
    seeing: float | None = None
    obstacle: str = ""


class Cutouts(NamedTuple):
    """A table of peaks.

    places: the middle pixel of each stamp, in the frame.
    stamps: the photons round it, with NaN where masked.
    variances: that of the sky round it.
    """

    places: Array
    stamps: Array
    variances: Array

    @classmethod
    def of(
        cls,
        field: Field,
        kernel: Array,
        side: int,
        blocks: int,
        most: int,
        teaching: Teaching = _ANY,
    ) -> "Cutouts":
        """About the `most` highest peaks under this kernel, that the `teaching` may start from.

        A large frame is read only in so many `blocks` along each axis, each of this `side`.
        """
        regions = spread_blocks(field.shape, side, blocks)
        if teaching.only is not None:
            every = spread_blocks(field.shape, side, max(field.shape))
            middles = np.array([[(p.start + p.stop) / 2 for p in region] for region in every])
            wanted = np.flatnonzero(teaching.near(middles, teaching.only, 0.75 * side))
            regions = [every[k] for k in wanted[:: len(wanted) // blocks**2 + 1]] or regions
        each = -(-most // len(regions))
        found = threads.spread(lambda one: _peaks(field, one, kernel, each, teaching), regions)
        return cls(*map(np.concatenate, zip(*found, strict=True)))

    def rows(self, chosen: Array) -> "Cutouts":
        return Cutouts(*(column[chosen] for column in self))

    def within(self, radius: int) -> "Cutouts":
        middle = self.stamps.shape[1] // 2
        cut = np.s_[middle - radius : middle + radius + 1]
        return self._replace(stamps=self.stamps[:, cut, cut].astype(float))


class Sources(NamedTuple):
    """The columns of `Cutouts`, and what they show of each source.

    strengths: its signal-to-noise ratio.
    ids: its row in the `Cutouts`.
    """

    places: Array
    stamps: Array
    variances: Array
    strengths: Array
    ids: Array
    moments: Moments

    @classmethod
    def of(cls, cutouts: Cutouts, width: float) -> "Sources":
        """The peaks that are sources of any kind, where stars have about this FWHM."""
        shapes = moments(cutouts.stamps, moment_radius(width))
        with np.errstate(invalid="ignore"):
            area = 4 * np.pi * (shapes.sizes**2 + 0.2)
            strengths = shapes.fluxes / np.sqrt(area * cutouts.variances + 1.3 * shapes.fluxes)
        # What is matched at a faint peak may be a brighter neighbour.
        own = (np.abs(shapes.centres).max(axis=1) < 1 + width / 4) & (strengths > _FAINTEST / 2)
        return cls(*cutouts, strengths, np.arange(len(own)), shapes).rows(own)

    @classmethod
    def among(cls, cutouts: Cutouts, width: float) -> "Sources":
        """Those of them that are whole, bright and compact."""
        found, inner = cls.of(cutouts, width), moment_radius(width)
        cutouts, shapes, strengths = cutouts.rows(found.ids), found.moments, found.strengths
        core, near = (np.isnan(cutouts.within(r).stamps) for r in (max(round(width / 2), 1), inner))
        good = ~core.any(axis=(1, 2)) & (near.mean(axis=(1, 2)) < 0.25) & (strengths > _FAINTEST)
        good &= (shapes.ripples < 0.04 + 1.5 / strengths) & (shapes.sizes < inner / 2.5)
        return found.rows(good)

    def rows(self, chosen: Array) -> "Sources":
        own = [column[chosen] for column in self[:-1]]
        return Sources._make([*own, Moments(*(column[chosen] for column in self.moments))])

    def strongest(self, count: int) -> "Sources":
        return self.rows(np.argsort(-self.strengths)[:count])

    @property
    def errors(self) -> Array:
        """The error in the logarithm of each size, and in each part of its stretch."""
        return 1.5 / self.strengths


def _peaks(field: Field, block: Region, kernel: Array, most: int, teaching: Teaching) -> Cutouts:
    rows, columns = (
        slice(max(part.start - REACH, 0), min(part.stop + REACH, side))
        for part, side in zip(block, field.shape, strict=True)
    )
    seen = replace(field.read((rows, columns)), psf=kernel, exposure=1.0, leeway=0.0)
    places, corner = np.zeros((0, 2), int), np.array([rows.start, columns.start])
    variances = np.zeros(seen.shape)
    if seen.size:
        dataset = Dataset([seen], PLAIN)
        nothing = [np.zeros(dataset.shape, dataset.dtype)]
        rates = rough_rates(dataset, nothing)
        evidence = Evidence(dataset, Structure(dataset, broad=True), rates, nothing)
        peaks = evidence.peaks(0.0, 0.36 * _FAINTEST**2)
        places = peaks.rows(np.argsort(-peaks.fluxes)).places.astype(int)
        variances = np.maximum(rates[0] * dataset.measurements[0].likelihood.response, 0.1)
    first, last = (np.array([getattr(p, end) for p in block]) - corner for end in ("start", "stop"))
    places = places[((places >= first) & (places < last)).all(axis=1)]
    places = places[teaching.starts(places + corner, fwhm(kernel, finest=1))][:most]
    padded = np.pad(seen.light.astype(np.float32), REACH, constant_values=np.nan)
    windows = sliding_window_view(padded, (2 * REACH + 1,) * 2)
    return Cutouts(places + corner, windows[tuple(places.T)], variances[tuple(places.T)])
