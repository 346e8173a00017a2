"""`deconvolve` and `sweep`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from poisson_deconv.api.arrays import observe_array
from poisson_deconv.errors import InputError
from poisson_deconv.model.truth import checked_truth
from poisson_deconv.restore import in_units, restore
from poisson_deconv.result import Result
from poisson_deconv.selection.search import checked_gammas
from poisson_deconv.settings import MAPS, parse_settings

_FOR_FILES = ("pixel_size", "region", "energy", "joint")


def deconvolve(counts: ArrayLike, psf: ArrayLike | str, **settings: Any) -> Result:
    """Restore an image. The settings are the command's, and the maps among them may be arrays.

    `psf` is an array, or text such as "gaussian:3". Bad input raises `InputError`.
    """
    return _run(counts, psf, settings)


def sweep(
    counts: ArrayLike,
    psf: ArrayLike | str,
    gammas: Sequence[float] | None = None,
    truth: ArrayLike | None = None,
    **settings: Any,
) -> Result:
    """Score each of `gammas`, by default a grid around the usual γ, and restore at the best.

    The curve is the result's `gcv`; with `truth`, each entry also has its `mae`.
    """
    if settings.get("gamma", "auto") != "auto":
        raise InputError("gamma has no effect in a sweep; give gammas")
    return _run(counts, psf, settings, [] if gammas is None else checked_gammas(gammas), truth)


def _run(
    counts: ArrayLike,
    psf: ArrayLike | str,
    values: dict[str, Any],
    gammas: list[float] | None = None,
    truth: ArrayLike | None = None,
) -> Result:
    maps = {name: values.pop(name) for name in MAPS if np.ndim(values.get(name, 0)) > 0}
    settings = parse_settings(values)
    for name in _FOR_FILES:
        if getattr(settings, name):
            raise InputError(f"{name} applies to FITS files only; use the poisson-deconv command")
    if isinstance(settings.tile, int):
        raise InputError("arrays are restored whole; to tile, use the poisson-deconv command")
    observation, calibration, notes = observe_array(counts, psf, settings, maps)
    if truth is not None:
        shape = tuple(side * settings.upsample for side in observation.shape)
        truth = checked_truth(np.asarray(truth, float), shape, "truth") * calibration.gain
    result = in_units(
        restore([observation], settings, None, gammas, truth), [observation], [calibration]
    )
    result.warnings[:0] = [note.text for note in notes if note.warning]
    result.warnings += result.run.warnings() + result.fit.warnings()
    return result
