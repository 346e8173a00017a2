"""The input stage for arrays, which calibrates them just as files are calibrated."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.model.calibration.detector import Detector
from poisson_deconv.model.calibration.gain import Claim
from poisson_deconv.model.calibration.photons import Calibration
from poisson_deconv.model.calibration.pixels import Hints, Pixels
from poisson_deconv.model.note import Note
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.psf.analytic import analytic_psf, is_auto
from poisson_deconv.model.psf.prepare import prepare_psf
from poisson_deconv.model.psf.resample import on_detector
from poisson_deconv.numerics.arrays import Array, Region, whole
from poisson_deconv.settings import MAPS, NOISE_MAPS, Settings, require_one_noise_map
from poisson_deconv.stars.psf.measure import Field
from poisson_deconv.stars.psf.optics import Optics


def observe_array(
    data: Any, psf: Any, settings: Settings, maps: Mapping[str, Any]
) -> tuple[Observation, Calibration, list[Note]]:
    """Turn an array into an observation in photons, with its calibration and notes.

    The array is taken to hold photons unless `settings` has a gain. `maps` holds arrays or numbers
    for any of MAPS, and the others come from `settings`.
    """
    own: Any = settings.for_frame(0, 1)
    image = _numbers(data, "counts")
    if image.ndim != 2:
        raise InputError(f"counts has {image.ndim} axes; give a 2-D image")
    given: dict[str, Any] = {}
    for name in MAPS:
        value = getattr(own, name) if maps.get(name) is None else maps[name]
        if value is not None and not (isinstance(value, str) and value == "none"):
            given[name] = _numbers(value, name)
            if given[name].shape not in ((), image.shape):
                raise InputError(
                    f"{name} has shape {given[name].shape}; give a number or shape {image.shape}"
                )
    notes: list[Note] = []
    kernel: Array | None
    if isinstance(psf, str):
        kernel = None if is_auto(psf) else analytic_psf(psf, own.upsample)
    else:
        kernel, notes = prepare_psf(
            _numbers(psf, "psf"),
            center=own.psf_center,
            oversampling=1.0 if own.psf_oversampling == "auto" else own.psf_oversampling,
            upsample=own.upsample,
        )

    def read(_: int, region: Region) -> tuple[Array, dict[str, Any]]:
        return image[region], {k: v[region] if v.ndim else v for k, v in given.items()}

    require_one_noise_map([name for name in NOISE_MAPS if name in given])
    stated = isinstance(own.gain, float)
    claim = Claim(own.gain, "given") if stated else Claim(1.0, "photons", firm=False)
    hints = Hints(
        lambda _: ([claim], ""), [] if kernel is None else [on_detector(kernel, own.upsample)]
    )
    detector = Detector(Pixels("counts", image.shape, 1, read), own, hints)
    origin, observe = own.origin_in((1.0, 1.0)), partial(detector.observe, 0)
    field = Field("counts", image.shape, origin, observe, detector.masked_share)
    optics = Optics(field, kernel, own)
    mean, variation = optics.over(whole(image.shape))
    observation = replace(field.read(whole(image.shape)), psf=mean, variation=variation)
    return observation, detector.calibration, [*notes, *detector.notes, *optics.notes]


def _numbers(values: Any, name: str) -> Array:
    """`values` as floats, with the masked entries of a masked array as NaN."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be a number or an array of real numbers")
    array = array.astype(np.float64, copy=False)
    return np.where(values.mask, np.nan, array) if np.ma.isMaskedArray(values) else array
