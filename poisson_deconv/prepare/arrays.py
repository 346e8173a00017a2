"""A frame that comes from arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.model.note import Note
from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics.arrays import Array, Region, whole
from poisson_deconv.prepare.calibration.claims import Claim
from poisson_deconv.prepare.calibration.photons import Calibration
from poisson_deconv.prepare.frame import Frame
from poisson_deconv.prepare.pixels import Hints, Pixels, Raster
from poisson_deconv.prepare.stars import Target, stars_in_file, stars_in_table
from poisson_deconv.psf.analytic import given_by_name
from poisson_deconv.psf.base import Given
from poisson_deconv.psf.image import prepare_psf
from poisson_deconv.scene.psf_fit.teaching import Teaching
from poisson_deconv.settings import MAPS, NOISE_MAPS, FrameSettings, Settings, require_one_noise_map


class _Held(NamedTuple):
    values: Array

    def read(self, plane: int, region: Region) -> Array:
        return self.values[region]


def observe_array(
    data: Any, psf: Any, settings: Settings, maps: Mapping[str, Any], stars: Any = None
) -> tuple[Observation, Calibration, list[Note]]:
    """Turn an array into an observation in photons, with its calibration and notes.

    The array is taken to hold photons unless `settings` has a gain. `maps` holds arrays or numbers
    for any of MAPS, and the others come from `settings`. `stars` is a table in memory.
    """
    own, image = settings.for_frame(0, 1), _numbers(data, "counts")
    if image.ndim != 2:
        raise InputError(f"counts has {image.ndim} axes; give a 2-D image")
    pixels = Pixels("counts", image.shape, 1, _Held(image), _maps(maps, own, image.shape))
    claim = (
        Claim(own.gain, "given") if isinstance(own.gain, float) else Claim(1.0, "photons", False)
    )
    hints = Hints(dict.fromkeys((False, True), ((claim,), "")))
    frame = Frame(pixels, hints, _given(psf, own), own)
    target = Target(image.shape, 1, own.upsample)
    if stars is not None:
        frame.list_stars(stars_in_table(stars, target))
    elif "stars" in own.star_files:
        frame.list_stars(stars_in_file(own.star_files["stars"], target))
    frame.focus(Teaching(spared=frame.stars.places) if frame.stars else Teaching(), False)
    frame.finish()
    return frame.observe(0, whole(image.shape)), frame.calibration, frame.notes


def _maps(
    arrays: Mapping[str, Any], settings: FrameSettings, shape: tuple[int, ...]
) -> dict[str, Raster | float]:
    maps: dict[str, Raster | float] = {}
    for name in MAPS:
        value = getattr(settings, name) if arrays.get(name) is None else arrays[name]
        if value is not None and not (isinstance(value, str) and value == "none"):
            values = _numbers(value, name)
            if values.shape not in ((), shape):
                raise InputError(f"{name} has shape {values.shape}; give a number or shape {shape}")
            maps[name] = _Held(values) if values.ndim else float(values)
    require_one_noise_map([name for name in NOISE_MAPS if name in maps])
    return maps


def _given(psf: Any, settings: FrameSettings) -> Given:
    if isinstance(psf, str):
        return given_by_name(psf)
    factor = 1.0 if settings.psf_oversampling == "auto" else settings.psf_oversampling
    image, notes = prepare_psf(
        _numbers(psf, "psf"), center=settings.psf_center, oversampling=factor
    )
    return Given([image], notes, {})


def _numbers(values: Any, name: str) -> Array:
    """`values` as floats, and NaN where they are masked, as NumPy's and astropy's types can be."""
    mask = getattr(values, "mask", None)
    try:
        array = np.asarray(getattr(values, "unmasked", values))
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be a number or an array of real numbers")
    array = array.astype(np.float64, copy=False)
    return (
        np.where(mask, np.nan, array) if isinstance(mask, np.ndarray | np.bool_ | bool) else array
    )
