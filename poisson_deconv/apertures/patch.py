"""The data round a region, and what the restoration has made of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.methods.base import Method, Solution
from poisson_deconv.model.aliasing import tap_count
from poisson_deconv.model.aperture import Aperture
from poisson_deconv.model.cutting import cut_out
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.psf_changes import changed_light
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.images import drawn
from poisson_deconv.stars.table import Stars

_MARGIN = 5.0  # in the FWHM
_MOST_STARS, _MOST_CHANGES = 40, 32
_ALIKE = 4.0  # the pixels of a fitted PSF that err together
_STEP = 0.02  # pixels, or their square, for a derivative


class Restoration(NamedTuple):
    """A solution on the first frame's part of the sky, in photons as in `Dataset`.

    observations: the data, with the whole model as their background. The doubt in the stars' light
        is added to both.
    """

    method: Method
    observations: Sequence[Observation]
    extended: Array
    error: Array
    stars: Stars
    odds: Array

    @classmethod
    def of(cls, method: Method, solution: Solution) -> "Restoration":
        dataset, observations, listed = method.dataset, [], solution.fitted
        doubts = solution.doubts or [0 * rate for rate in solution.rates]
        frames = zip(
            dataset.observations, dataset.measurements, solution.rates, doubts, strict=True
        )
        for o, m, rate, doubt in frames:
            more = m.counts_at(doubt * m.likelihood.response)
            model = m.counts_at(rate, masked=False).clip(1e-6) + more
            observations.append(replace(o, counts=o.counts + more, background=model, leeway=0.0))
        extended = solution.image if solution.fitted is None else solution.fitted.extended
        error = np.zeros_like(extended) if solution.unseen is None else solution.unseen
        frame = dataset.grid.frame
        stars, odds = (listed.stars, listed.odds) if listed else (Stars.none(), np.zeros(0))
        return cls(method, observations, extended[frame] - dataset.floor, error[frame], stars, odds)


@dataclass
class Patch:
    """Images on the grid of a small `dataset`, whose background is the model of its data.

    framed: where the images are known.
    inside, hull: the region's share of each pixel, and that of its hull.
    stars, odds, within: the stars, of which those whose errors matter most come first; the chance
        that each is a point; and which of them lie in the region.
    """

    dataset: Dataset
    framed: Array
    inside: Array
    hull: Array
    extended: Array
    error: Array
    stars: Stars
    odds: Array
    within: Array

    @classmethod
    def of(cls, whole: Restoration, aperture: Aperture) -> "Patch | None":
        """None if the region has no pixel in the frame, or no data near it."""
        first, parent = whole.observations[0], whole.method.dataset
        n, radius = parent.grid.upsample, (aperture.hull.sum() / np.pi) ** 0.5
        region = aperture.around(round((_MARGIN * parent.width + radius / 2) / n), n, first.shape)
        if not all(part.start < part.stop for part in region):
            return None
        parts = [cut_out(o, region, first) for o in whole.observations]
        parts = [parts[0], *(part for part in parts[1:] if part.size)]
        settings = whole.method.settings.but(boundary="open", precision="double")
        dataset = Dataset(parts, settings)
        corner = np.array([part.start * n for part in region])
        fine = tuple(slice(part.start * n, part.stop * n) for part in region)
        shares, hull = aperture.moved(*-corner).drawn(whole.extended[fine].shape)
        if not (dataset.size and shares.any()):
            return None
        maps, frame = np.zeros((5, *dataset.shape)), dataset.grid.frame
        # The patch has a unit of its own if some frame does not reach it.
        scale = dataset.unit / parent.unit
        maps[:, *frame] = (
            1 + 0 * shares,
            shares,
            hull,
            scale * whole.extended[fine],
            scale * whole.error[fine],
        )
        places = whole.stars.places - corner
        near = np.all((places >= -0.5) & (places < np.array(shares.shape) - 0.5), axis=1)
        stars = Stars.at(places + [part.start for part in frame], scale * whole.stars.fluxes)
        shapes = whole.stars.shapes
        rows, (framed, inside, hull, extended, error) = np.flatnonzero(near), maps
        pixels = dataset.grid.nearest(stars.places[rows])
        gaps = ndimage.distance_transform_edt(inside == 0)[pixels]
        order = np.argsort(-stars.fluxes[rows] / (1 + gaps / dataset.width) ** 4)
        listed = (
            stars._replace(shapes=shapes).rows(rows[order]),
            whole.odds[rows[order]],
            inside[pixels][order] >= 0.5,
        )
        return cls(dataset, framed > 0, inside, hull, extended, error, *listed)

    def seen(self, image: Array) -> Array:
        """The counts that this sky gives in all the frames."""
        return np.array(
            [m.likelihood.weight * m.blur.forward(image) for m in self.dataset.measurements]
        )

    def carried(self, values: Array) -> Array:
        """The transpose of `seen`."""
        pairs = zip(self.dataset.measurements, values, strict=True)
        return self.dataset.back_project(m.likelihood.weight * own for m, own in pairs)

    def data(self) -> tuple[Array, Array]:
        """The counts of all the frames, and their model."""
        parts = [m.likelihood for m in self.dataset.measurements]
        return np.array([p.counts for p in parts]), np.array(
            [p.weight * p.background for p in parts]
        )

    @cached_property
    def changes(self) -> Array:
        return self.changes_under(np.ones(self.stars.size, bool))

    @cached_property
    def roughness(self) -> Array:
        """The standard deviation that the errors of the PSFs' single pixels give to the counts."""
        dataset, found = self.dataset, []
        squares = drawn(Stars.at(self.stars.places, self.stars.fluxes**2), 2, dataset.shape)
        for o, m in zip(dataset.observations, dataset.measurements, strict=True):
            (variance,) = changed_light(m.blur, squares, [_ALIKE * o.psf_error.rough**2])
            found.append(m.likelihood.weight * np.sqrt(m.blur.share * variance.clip(0)))
        return np.array(found)

    def changes_under(self, chosen: Array) -> Array:
        """Independent changes that the PSFs' errors make in these stars' counts, one to a row.

        Of the modes of many frames, only the blends that most resemble some sky are kept.
        """
        dataset, rows, skies = self.dataset, [], []
        points = drawn(self.stars.rows(chosen).points(), 2, dataset.shape)
        for k, (o, m) in enumerate(zip(dataset.observations, dataset.measurements, strict=True)):
            # A true PSF has unit sum, so what a mode adds is taken from the star's own image.
            modes = o.psf_error.modes[: None if points.any() else 0]
            changes, star = changed_light(m.blur, points, modes), m.blur.forward(points)
            for mode, light in zip(modes, changes, strict=True):
                rows.append((k, own := m.likelihood.weight * (light - mode.sum() * star)))
                skies.append(
                    m.blur.adjoint(own / np.maximum(m.likelihood.background, 1e-6)).ravel()
                )
        blends = np.eye(len(rows))
        if len(rows) > _MOST_CHANGES:
            blends = np.linalg.svd(np.array(skies), full_matrices=False)[0][:, :_MOST_CHANGES]
        found = np.zeros((blends.shape[1], len(dataset.measurements), *dataset.grid.cells))
        for (k, own), shares in zip(rows, blends, strict=True):
            found[:, k] += shares[:, None, None] * own
        return found.reshape(len(found), np.prod(found.shape[1:]))

    @cached_property
    def freedoms(self) -> Array:
        """For each of the first stars, the sky of its flux and of its slopes.

        The slopes are in its place and its second moments, and stand also for errors in the PSF.
        """
        dataset, stars = self.dataset, self.stars
        rows = np.arange(min(stars.size, _MOST_STARS))
        taps = min(tap_count(m.blur.psf) for m in dataset.measurements)
        images = np.zeros((len(rows), 6, *dataset.shape))
        for own, star in zip(images, map(stars.rows, rows[:, None]), strict=True):
            for k, step in enumerate(_STEP * np.eye(6, 5, -1)):
                moved = star._replace(places=star.places + step[:2], shapes=step[None, 2:])
                own[k] = drawn(moved, taps, dataset.shape)
            own[1:] = (own[1:] - own[0]) / _STEP
        return images
