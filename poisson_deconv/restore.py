"""The restoration itself, from observations and settings to a result. It touches no file."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from poisson_deconv.apertures.table import Request, measured
from poisson_deconv.estimate import Estimate
from poisson_deconv.methods import method_for
from poisson_deconv.methods.adaptive.contrast import Compression
from poisson_deconv.methods.adaptive.method import Adaptive
from poisson_deconv.methods.base import Method, Solution
from poisson_deconv.methods.resolution import softened
from poisson_deconv.methods.uncertainty import scatter
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.diagnostics import Fit, residual
from poisson_deconv.model.measurement import on_pixels
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.reasons import Reason
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prepare.calibration.photons import Calibration
from poisson_deconv.selection.trials import chosen_apart, solve_at_best
from poisson_deconv.settings import Settings

_DEFECTS = Reason.SATURATED | Reason.TRAIL | Reason.HIT | Reason.LOW | Reason.LINE


def restore(
    observations: Sequence[Observation],
    settings: Settings,
    monitor: Monitor | None = None,
    gammas: Sequence[float] | None = None,
    truth: Array | None = None,
) -> Estimate:
    """Choose γ and restore the sky at it. The result is in photons.

    `gammas` replaces the search by a grid, the usual one if it is empty; `truth` adds MAEs.
    """
    return restore_bands([observations], settings, monitor, gammas, truth)[0]


def restore_bands(
    bands: Sequence[Sequence[Observation]],
    settings: Settings,
    monitor: Monitor | None = None,
    gammas: Sequence[float] | None = None,
    truth: Array | None = None,
    request: Request | None = None,
) -> list[Estimate]:
    """The same for the bands of one sky, or for a single plane. They share one γ.

    The regions of any `request` are measured.
    """
    monitor, methods = monitor or Monitor(), list[Method]()
    frames = [o for band in bands for o in band]
    if settings.is_adaptive and (compression := Compression.needed_for(frames)):
        dimmed = [list(map(compression.applied, band)) for band in bands]
        found = restore_bands(dimmed, settings, monitor, gammas, truth, request)
        return [_uncompressed(*pair, compression) for pair in zip(found, bands, strict=True)]
    share = 2 / (2 + settings.uncertainty + (1 + request.nulls / 100 if request else 0))
    solving = monitor.within(0, share)
    with threads.limit(settings.threads):
        if len(bands) == 1:
            methods.append(make_method(bands[0], settings))
            choice, solution = solve_at_best(methods[0], solving, gammas, truth)
            solutions = [solution]
        else:
            methods += Adaptive.of_bands(bands, settings)
            choice = chosen_apart(max(methods, key=lambda m: m.dataset.photons), solving, gammas)
            solutions = [
                method.solve(choice.gamma, solving.within(1, 1) if band else solving)
                for band, method in enumerate(methods)
            ]
        results = []
        for method, solution in zip(methods, solutions, strict=True):
            used = method.settings.but(gamma=choice.gamma, criterion=choice.criterion)
            result = _result(method, solution, used)
            result.scores = choice.scores
            result.warnings = choice.warnings + method.cautions(gammas)
            if request:
                result.regions = measured(method, solution, request, monitor.within(share, 1))
            results.append(result)
        if settings.uncertainty:
            sigmas, count = scatter(methods, solutions, choice.gamma, monitor.within(share, 1))
            for result, sigma in zip(results, sigmas, strict=True):
                result.sigma, result.resamples = (
                    np.where(np.isnan(result.image), np.nan, sigma),
                    count,
                )
                if monitor.stop.is_set():
                    result.run.stop_reason = "interrupted"
    return results


def make_method(observations: Sequence[Observation], settings: Settings) -> Method:
    dataset, kind = Dataset(observations, settings), method_for(settings)
    return kind(dataset, kind.resolve(dataset, settings))


def _result(method: Method, solution: Solution, settings: Settings) -> Estimate:
    dataset = method.dataset
    blind = _blind(dataset, settings.is_adaptive)

    def sky(image: Array, whole: bool = True) -> Array:
        return np.where(blind, np.nan, dataset.sky(image, whole))

    observations = dataset.observations
    frames = zip(dataset.measurements, observations, solution.rates, strict=True)
    models = [on_pixels(*frame, solution.image) for frame in frames]
    solution = softened(method, solution)
    residuals, fits = _misfits(observations, models)
    result = Estimate(
        image=sky(solution.image),
        models=models,
        residuals=residuals,
        settings=settings,
        run=solution.run,
        fits=fits,
    )
    result.psf, result.psf_error = observations[0].psf, observations[0].psf_error
    result.masks = [o.mask for o in observations]
    if solution.error is not None:
        result.error = sky(solution.error, False)
    if solution.parts and solution.catalog:
        result.extended, result.points = sky(solution.parts[0]), sky(solution.parts[1], False)
        result.catalog = _rescaled(solution.catalog, dataset.unit)
    return result


def _misfits(
    observations: Sequence[Observation], models: list[Array]
) -> tuple[list[Array], list[Fit]]:
    pairs = list(zip(observations, models, strict=True))
    residuals = [np.where(o.valid, residual(o, m), np.nan).astype(m.dtype) for o, m in pairs]
    return residuals, [Fit.of(o, model) for o, model in pairs]


def _uncompressed(
    result: Estimate, given: Sequence[Observation], compression: Compression
) -> Estimate:
    used = [replace(o, valid=mask == 0) for o, mask in zip(given, result.masks, strict=True)]
    result.models = list(map(compression.undone, result.models))
    result.residuals, result.fits = _misfits(used, result.models)
    result.warnings.append(compression.warning())
    return result


def _blind(dataset: Dataset, bridged: bool) -> Array:
    """Which pixels are farther from any data than the width of the PSF's core, 1 / sqrt(Σ h²).

    If `bridged`, defects count as data, or a trail would leave a hole and a saturated star vanish.
    """
    grid = dataset.grid
    seen = dataset.covered(lambda o: o.valid)
    if bridged and seen.any():
        seen |= dataset.covered(lambda o: _DEFECTS.among(o.mask))
    if seen[grid.places[0]].all() or not seen.any():
        return np.asarray(not seen.any())
    width = max(np.sum(o.psf**2) ** -0.5 for o in dataset.observations) / grid.upsample
    return grid.refined(ndimage.distance_transform_edt(~seen) > max(width, 3))[grid.frame]


def _rescaled(catalog: dict[str, Array], unit: float) -> dict[str, Array]:
    return catalog | {
        name: catalog[name] / unit for name in catalog if re.search("flux|excess|limit", name)
    }


def in_units(
    result: Estimate, observations: Sequence[Observation], calibrations: Sequence[Calibration]
) -> Estimate:
    """A result in photons, converted to the units of the input images."""
    first, frames = calibrations[0], zip(calibrations, result.models, observations, strict=True)
    return replace(
        result.map_skies(first.to_units),
        models=[c.model_to_units(model, o.shift) for c, model, o in frames],
        scores=[s._replace(mae=s.mae and s.mae / first.result_gain) for s in result.scores],
        catalog=result.catalog and _rescaled(result.catalog, first.result_gain),
        regions=result.regions and _rescaled(result.regions, first.result_gain),
    )
