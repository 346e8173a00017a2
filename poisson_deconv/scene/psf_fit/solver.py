"""Fitting a PSF and all its stars at once, by Gauss-Newton steps and conjugate gradients."""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from poisson_deconv.model.psf_error import PsfError
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.psf_fit.psf_model import Change, PsfModel
from poisson_deconv.scene.psf_fit.rays import lacking_spikes
from poisson_deconv.scene.psf_fit.star_field import StarField

_STEPS = 20  # of conjugate gradients
_SETTLED = 0.008  # the share of the PSF's light that a round may still move
_SPIKE_ROUNDS = 4
_HELD = 1e-3  # only the product of the PSF and the stars' flux is known, so that flux is held


def fit_psf(model: PsfModel, fields: Sequence[StarField], rounds: int, is_new: bool) -> PsfError:
    """Fit the PSF and every star's flux and place, weighing the residuals anew in each round."""
    for k in range(rounds):
        threads.spread(StarField.linearise, fields)
        if k < _SPIKE_ROUNDS and (spikes := lacking_spikes(model, fields)) is not None:
            model.add_spikes(spikes)
            threads.spread(StarField.linearise, fields)
        if not k:
            of_field = partial(StarField.curvature, changes=model.profile_slopes())
            curvature = reduce(np.add, threads.spread(of_field, fields))
        before = model.images[0].copy()
        information = _step(model, fields, curvature)
        if is_new and k < 2:
            model.rescale()
        if k >= is_new and model.moved(before, max(one.depth for one in fields)) < _SETTLED:
            break
    return model.error(information, curvature)


def _step(model: PsfModel, fields: Sequence[StarField], curvature: Array) -> Array:
    """`curvature` is about the likelihood's Hessian in the profile's coefficients."""
    from scipy.sparse.linalg import LinearOperator, cg

    cuts = np.cumsum([model.cuts[-1], *(field.size for field in fields)])
    none, total = np.zeros(cuts[0]), sum(field.stars.fluxes.sum() for field in fields)
    are_fluxes = (np.arange(field.size) < len(field.stars.fluxes) for field in fields)
    held = (np.concatenate([none, *are_fluxes]) / (_HELD * total)).astype(np.float32)
    damping = np.concatenate([none, *(field.damping for field in fields)], dtype=np.float32)

    def joined(pulls: list[tuple[Array, Array, Array]], prior: Array) -> Array:
        means, terms, own = zip(*pulls, strict=True)
        on_psf = model.adjoint(Change(reduce(np.add, means), reduce(np.add, terms))) + prior
        return np.concatenate([on_psf, *own], dtype=np.float32)

    def hessian(step: Array) -> Array:
        own, *others = np.split(step, cuts[:-1])
        change, pairs = model.forward(own), list(zip(fields, others, strict=True))
        pulls = threads.spread(lambda pair: pair[0].pulls(pair[0].forward(change, pair[1])), pairs)
        return joined(pulls, model.curvature(own)) + damping * step + held * (held @ step)

    # The preconditioner is exact for the profile, and diagonal for all else.
    inverse = np.linalg.inv(curvature + model.profile_curvature)
    seen, own = zip(*map(StarField.diagonals, fields), strict=True)
    information = reduce(np.add, seen)
    diagonal = np.concatenate([model.diagonal(information), np.ones(len(inverse)), *own])
    profile, scales = slice(*model.cuts[-2:]), (1 / diagonal).astype(np.float32)

    def precondition(pull: Array) -> Array:
        step = pull * scales
        step[profile] = inverse @ step[profile]
        return step

    shape = cuts[-1], cuts[-1]
    matrix, guess = (LinearOperator(shape, f, dtype=np.float32) for f in (hessian, precondition))
    pull = joined([field.pulls(field.residual) for field in fields], model.pull())
    step = cg(matrix, pull, M=guess, maxiter=_STEPS, rtol=0, atol=1e-20)[0]
    first, *others = np.split(step, cuts[:-1])
    model.advance(first)
    for field, one in zip(fields, others, strict=True):
        field.advance(one)
    return information
