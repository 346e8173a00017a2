"""Measuring a frame's PSF, or refining a given one, in turns with the search for its stars.

The first turn fits the core and its variation to cutouts of the stars that are plainly alike, from
all over the frame. Each later turn searches a few patches for every star, under the PSF so far, and
fits the whole PSF to them all. So the cost does not grow with the frame.
"""

from functools import partial
from typing import Literal

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.psf_error import PsfError
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array, Region, Shape, middle_of
from poisson_deconv.psf.base import Psf
from poisson_deconv.psf.field import PolynomialPsf, exponents
from poisson_deconv.psf.kernels import kernels_over, sampled
from poisson_deconv.psf.usual_error import stated
from poisson_deconv.scene.psf_fit import locus
from poisson_deconv.scene.psf_fit.description import described
from poisson_deconv.scene.psf_fit.first_stars import FEWEST_STARS, FirstStars, faint_width, too_few
from poisson_deconv.scene.psf_fit.moffat import moffat, round_moffat
from poisson_deconv.scene.psf_fit.moments import kernel_moments
from poisson_deconv.scene.psf_fit.patches import Patch, mosaic, patches_of
from poisson_deconv.scene.psf_fit.psf_model import PsfModel
from poisson_deconv.scene.psf_fit.solver import fit_psf
from poisson_deconv.scene.psf_fit.sources import Field, Sources
from poisson_deconv.scene.psf_fit.star_field import StarField, Teachers
from poisson_deconv.stars.table import Stars

Degree = int | Literal["auto"]
_ROUNDS = 8, 5, 4  # the most of the fit, in each turn
_SAME_STARS = 0.04  # a turn that moves less of the PSF's light would not change the search
_ALIASED = 3.0  # the FWHM under which the PSF is sampled at half pixels
_REACH = 64, 7.0  # of the PSF: the larger of so many pixels and so many FWHM
_NEGLIGIBLE = 2e-4  # of the PSF's light
_UNSEEN = 0.1  # the wing of the brightest star, over the sky's noise
_GIVEN_DEGREE = 3  # of the polynomial that follows a given PSF which varies
_UNCHECKED = PsfError(0.05, 0.1)  # that of a plain profile, which no star has checked


class PsfMeasurement:
    """The PSF of one plane. It has only its core until `finish` has been called."""

    def __init__(self, field: Field, degree: Degree, given: Psf | None, first: FirstStars) -> None:
        self._field, self._given, self._warnings = field, given, list[str]()
        self._cutouts, self._stars, self._teaching, _ = first
        stars, count = self._stars, first.size
        if not count:
            self._use_plain_profile(first)
            return
        if degree == "auto":
            least = _GIVEN_DEGREE if given and given.varies else 0
            degree = max(locus.best_degree(stars, field.shape), least)
        elif degree and count < 2 * len(exponents(degree)) and not (given and given.varies):
            raise InputError(
                f"{field.name}: {count} stars are too few for psf_degree {degree}; give a lower one"
            )
        if given is None and count < FEWEST_STARS:
            self._warnings.append(
                f"the PSF is little more than a Moffat profile fitted to "
                f"{'one source' if count == 1 else 'two sources'}, which may not be a star; "
                "give a PSF file if you have one"
            )
        self._degree, self._to_monomials = degree, _orthogonalising(stars, field.shape, degree)
        self._spreads = locus.spreads(stars, self._terms(stars.places))
        model = self._from_given(given) if given else self._from_stars()
        self._fit(model, [self._mosaic(model)], _ROUNDS[0], True)

    def _use_plain_profile(self, first: FirstStars) -> None:
        field, is_open = self._field, not (self._given or self._field.obstacle)
        width = (
            (field.seeing or faint_width(field))
            if is_open and first.teaching.only is None
            else None
        )
        if not width:
            raise too_few(field, first, self._given)
        origin = "the header's seeing of" if field.seeing else "the faint sources' rough FWHM of"
        self._warnings.append(
            f"no stars to measure a PSF from, so it is a Moffat profile with {origin} "
            f"{width:.2f} pixels; give a PSF file if you have one"
        )
        self._degree, self._to_monomials = 0, np.ones((1, 1))
        kernel = round_moffat(width)
        modes = stated(kernel / kernel.sum(), _UNCHECKED.width).modes
        self._keep(kernel[None], 1, _UNCHECKED._replace(modes=modes), np.zeros((0, 3)))

    def _reach(self, width: float) -> int:
        return round(min(max(_REACH[0], _REACH[1] * width), 0.6 * max(self._field.shape)))

    def _from_stars(self) -> PsfModel:
        """A Moffat profile with the stars' size and shape."""
        shapes = self._stars.moments
        sigma, stretch = float(np.median(shapes.sizes)), np.median(shapes.stretches, axis=0)
        fineness, reach = 1 + (2.355 * sigma < _ALIASED), round(16 * sigma) + 4
        first = np.zeros((len(self._to_monomials), *[2 * reach * fineness + 1] * 2))
        first[0] = moffat(len(first[0]), 1 / fineness, 0.88 * sigma, stretch, 0.3)
        return PsfModel(first, fineness, self._spreads)

    def _from_given(self, psf: Psf) -> PsfModel:
        """The polynomial that is nearest to a given PSF, as the prior's mean."""
        nodes = _nodes(self._field.shape, self._degree if psf.varies else 0)
        fineness = 1 + (psf.width < _ALIASED or 0 < psf.spacing < 1)
        known = max(psf.kernel_at().shape) // 2
        side = 2 * max(self._reach(psf.width), min(2 * known, 4 * _REACH[0])) * fineness + 1
        samples = np.array(
            [middle_of(sampled(psf, (y + 1, x + 1), fineness), side) for y, x in nodes]
        )
        first = np.zeros((len(self._to_monomials), side, side))
        terms = self._terms(nodes)[:, : len(nodes)]
        first[: terms.shape[1]] = np.tensordot(np.linalg.pinv(terms), samples, 1)
        return PsfModel(first, fineness, self._spreads, known + 0.5)

    def _terms(self, places: Array) -> Array:
        return locus.terms(places, self._field.shape, self._degree) @ self._to_monomials

    def _mosaic(self, model: PsfModel) -> StarField:
        light, variance, places = mosaic(self._cutouts, self._stars, model.width)
        kernel = model.images[0, :: model.fineness, :: model.fineness]
        fluxes = self._stars.moments.fluxes / kernel_moments(kernel, model.width).fluxes
        stars = Teachers(
            places,
            fluxes,
            self._terms(self._stars.places),
            0 * fluxes,
            self._stars.places + self._stars.moments.centres,
        )
        return StarField(
            light, variance, Teachers(*(one[: len(places)] for one in stars)), model, True
        )

    def _patch(
        self, model: PsfModel, is_first: bool, patch: tuple[Observation, Region]
    ) -> StarField | None:
        seen, region = patch
        kernels = kernels_over(self.measured.model, self._field.shape, region)
        corner, shapes = np.array([part.start for part in region]), self._stars.moments
        first = Stars.at(self._stars.places + shapes.centres - corner, shapes.fluxes)
        first = first.rows(np.all((first.places >= 0) & (first.places < seen.shape), axis=1))
        light, places, fluxes, doubts, are_blind = Patch.of(seen.under(kernels), first)
        if not len(places):
            return None
        origins = places + corner
        # The flux of a star that shows only its wings is unknown until others have shown those.
        waits = are_blind & is_first
        self._is_waiting |= bool(waits.any())
        doubts = np.where(self._teaching.allows(origins, model.width) & ~waits, doubts, 1)
        fluxes = fluxes * model.fineness**2 / model.images[0].sum()
        variance = np.maximum(seen.counts, 1) / np.maximum(seen.flat, 1e-6) ** 2
        return StarField(
            light,
            variance,
            Teachers(places, fluxes, self._terms(origins), doubts, origins),
            model,
            False,
        )

    def finish(self) -> None:
        """Fit the whole PSF, halo and all."""
        if not len(self._stars.ids):
            return
        field, model = self._field, self._model
        if not self._given:
            side = 2 * max(self._reach(model.width), model.reach) * model.fineness + 1
            first = np.array([middle_of(image, side) for image in model.images])
            model = PsfModel(
                first * model.fineness**2 / first[0].sum(), model.fineness, self._spreads
            )
            self._keep(
                model.images, model.fineness, self.measured.model.error, self.measured.teachers
            )
        regions = patches_of(field.shape, self._cutouts, self._stars, model.width)
        patches = [(field.read(region), region) for region in regions]
        is_whole = patches[0][0].shape == field.shape
        others = [] if is_whole else [self._mosaic(model)]
        for turn, rounds in enumerate(_ROUNDS[1:]):
            self._is_waiting = False
            found = threads.spread(partial(self._patch, model, not turn), patches)
            fields = [one for one in found if one] + others
            before = model.images[0].copy()
            if fields:
                self._fit(model, fields, rounds, not turn)
            depth = max((one.depth for one in fields), default=0)
            if model.moved(before, depth) < _SAME_STARS and not self._is_waiting:
                break

    def _fit(self, model: PsfModel, fields: list[StarField], rounds: int, is_new: bool) -> None:
        error, self._model = fit_psf(model, fields, rounds, is_new), model
        teachers = np.concatenate([np.c_[one.stars.origins, one.information()] for one in fields])
        teachers[:, 2] /= teachers[:, 2].sum() or 1
        self._keep(model.images, model.fineness, error, teachers, max(one.depth for one in fields))

    def _keep(
        self, images: Array, fineness: int, error: PsfError, teachers: Array, depth: float = 0.0
    ) -> None:
        field, reach = self._field, _needed(images[0], fineness, depth)
        side = 2 * reach * fineness + 1
        if len(error.modes):
            rough, *modes = (middle_of(one, 2 * reach + 1) for one in (error.rough, *error.modes))
            error = error._replace(rough=rough, modes=np.array(modes))
        images = np.array([middle_of(image, side) for image in images])
        images = np.tensordot(self._to_monomials, images, 1) * fineness**2 / images[0].sum()
        scale = field.shape[0] / 2, field.shape[1] / 2
        zero, name = (scale[0] + 0.5, scale[1] + 0.5), f"the PSF of {field.name}"
        model = PolynomialPsf(name, 1 / fineness, images, self._degree, zero, scale, error)
        verb = "refined with" if self._given else "measured from"
        self.measured = described(field.name, model, self._stars, teachers, verb, self._warnings)


def _needed(samples: Array, fineness: int, depth: float) -> int:
    """The radius beyond which a PSF has next to no light. A wider one needs a larger grid."""
    steps = np.abs(np.arange(len(samples)) - len(samples) // 2)
    rings = -(-np.maximum(steps[:, None], steps) // fineness)
    light = np.cumsum(np.bincount(rings.ravel(), samples.ravel()))
    seen = rings[samples * depth > _UNSEEN].max(initial=0)
    return int(max(np.searchsorted(light, (1 - _NEGLIGIBLE) * light[-1]), seen))


def _nodes(shape: Shape, degree: int) -> Array:
    """A grid of places over the frame that is dense enough to fix a polynomial of this degree."""
    count = 2 * degree + 1
    return (np.indices((count, count)).reshape(2, -1).T + 0.5) / count * shape - 0.5


def _orthogonalising(stars: Sources, shape: Shape, degree: int) -> Array:
    """The matrix from monomials to terms that are orthonormal over the stars.

    The first image is then the mean PSF. A grid of weak places stands in where stars are lacking.
    """
    nodes, weights = _nodes(shape, degree), 1 / np.hypot(1 / stars.strengths, 0.01)
    weights = np.r_[weights, np.full(len(nodes), 0.3 * weights.mean())]
    design = locus.terms(np.r_[stars.places, nodes], shape, degree) * weights[:, None]
    triangle = np.linalg.qr(design).R
    return np.linalg.inv(triangle) * triangle[0, 0]
