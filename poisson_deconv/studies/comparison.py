"""Several methods on one observation, scored against the truth or against held-out photons."""

import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.estimate import Estimate
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.truth import errors
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prepare.calibration.photons import Calibration
from poisson_deconv.restore import in_units, restore
from poisson_deconv.selection.criteria import HOLDOUT_SHARE
from poisson_deconv.selection.splitting import heldout_deviance, split_photons
from poisson_deconv.settings import METHOD_SETTINGS, Settings, parse_settings

_OWN = set().union(*METHOD_SETTINGS.values())  # the settings that only some methods read
# Beside the default, these settings are its own, and the paper's method stays what it is.
_READ = METHOD_SETTINGS | {"paper": METHOD_SETTINGS["paper"] - {"weights", "guide", "stars"}}


class Entry(NamedTuple):
    """One method's result, in the input's units. Lower scores are better."""

    result: Estimate
    seconds: float
    scores: dict[str, float]

    def record(self) -> dict[str, Any]:
        result = self.result
        return {
            "method": result.settings.method,
            **self.scores,
            "flux": float(np.nansum(result.image, dtype=np.float64)),
            "seconds": self.seconds,
            "gamma": result.gamma,
            "iterations": len(result.run.history),
            "converged": result.run.converged,
            "stop_reason": result.run.stop_reason,
            "chi2": result.fit.chi2,
            "warnings": result.warnings + result.run.warnings(),
            "settings": result.settings.in_use(),
        }


def check_request(settings: Settings, methods: Sequence[str]) -> None:
    """Refuse unknown methods, and any setting that none of `methods` would read."""
    for index, name in enumerate(methods):
        if name not in METHOD_SETTINGS or name in methods[:index]:
            raise InputError(
                f"--methods cannot hold {name!r}{' twice' * (name in METHOD_SETTINGS)}; "
                f"join any of {', '.join(METHOD_SETTINGS)} with commas"
            )
    for name in ("method", "tile", "uncertainty"):
        if name in settings.model_fields_set:
            raise InputError(f"{name} has no effect in a comparison; remove it from the settings")
    for name in sorted(_OWN & settings.model_fields_set):
        if getattr(settings, name) is not None and not readers(name, methods):
            remedy = " or ".join(readers(name, list(METHOD_SETTINGS)))
            raise InputError(
                f"{name} has no effect with {', '.join(methods)}; "
                f"remove it, or add {remedy} to --methods"
            )


def readers(setting: str, methods: Sequence[str]) -> list[str]:
    return [method for method in methods if setting in _READ[method]]


def settings_for(settings: Settings, method: str) -> Settings:
    """The settings for one method, without those that it does not read."""
    given = settings.model_dump(exclude_unset=True, exclude=_OWN - _READ[method])
    return parse_settings(given | {"method": method})


def compare(
    observations: Sequence[Observation],
    calibrations: Sequence[Calibration],
    contenders: Sequence[Settings],
    monitor: Monitor,
    truth: Array | None = None,
) -> Iterator[Entry]:
    """Run each method in turn, and score it against `truth`, which is in the input's units.

    Without a truth, each method runs again on part of the photons, and is scored on the rest.
    """
    for settings in contenders:
        named = monitor.renamed(settings.method)
        # Two untimed iterations compile or load the kernels that this method needs.
        restore(observations, settings.but(n_ext=2, criterion="none"), monitor.muted())
        start = time.perf_counter()
        result = in_units(restore(observations, settings, named), observations, calibrations)
        seconds = time.perf_counter() - start
        if truth is None:
            scores = {"heldout_deviance": _heldout(observations, settings, named)}
        else:
            scores = errors(result.image, truth)
        yield Entry(result, seconds, scores)
        if monitor.stop.is_set():
            return


def _heldout(observations: Sequence[Observation], settings: Settings, monitor: Monitor) -> float:
    """The deviance on held-out photons.

    Every method gets the same split, and chooses its γ afresh without seeing the held part.
    """
    kept, held = split_photons(observations, HOLDOUT_SHARE, np.random.default_rng(settings.seed))
    models = restore(kept, settings, monitor).models
    return np.nan if monitor.stop.is_set() else heldout_deviance(held, models, HOLDOUT_SHARE)
