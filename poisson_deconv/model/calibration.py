"""From an image in its own units to an observation in photons, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.model.note import Note
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.psf.analytic import analytic_psf
from poisson_deconv.model.psf.prepare import prepare_psf
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.settings import MAPS, PER_FRAME, Settings

__all__ = ["Calibration", "Note", "observe", "observe_array"]

MIN_SIDE = 4
MAX_PHOTONS = 1e15  # in one pixel; its square must fit in single precision
_ROUNDING = 0.05  # photons by which a fitted background may dip below zero
_BLOCK = 8  # side of the patches in which noise is measured


@dataclass(frozen=True)
class Calibration:
    """photons = (image + sky) · gain + read_noise² + pedestal.

    gain: photons per image unit.  sky: the level already subtracted, in image units.
    pedestal: photons that stand in for a sky or read noise that was not stated.
    """

    gain: float = 1.0
    sky: float = 0.0
    read_noise: float = 0.0
    pedestal: float = 0.0

    @property
    def shift(self) -> float:
        """The photons added to both data and background, so that variance equals mean."""
        return self.sky * self.gain + self.read_noise**2 + self.pedestal

    def to_photons(self, image: Any) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(image, dtype=np.float64) * self.gain + self.shift

    def to_units(self, photons: Array) -> Array:
        """A restored image, or any other flux without background, in image units."""
        return photons / self.gain

    def model_to_units(self, photons: Array) -> Array:
        """Predicted counts as the input image would show them."""
        return (photons - self.shift) / self.gain


def usable(
    data: Array, background: Any = None, exposure: Any = None, flat: Any = None, mask: Any = None
) -> Array:
    """True where neither the image nor any map rules a pixel out."""
    valid = np.isfinite(data)
    if background is not None:
        valid &= np.isfinite(background)
    for response in (exposure, flat):
        if response is not None:
            valid &= np.isfinite(response) & (response > 0)
    if mask is not None:
        valid &= mask == 0
    return valid


def observe(
    data: Array,
    psf: Array,
    calibration: Calibration,
    background: Array | float | None = None,
    exposure: Array | float | None = None,
    flat: Array | float | None = None,
    mask: Array | float | None = None,
    offset: tuple[int, int] = (0, 0),
) -> Observation:
    """Pixels that are negative even in photons are masked: see `fit_pedestal`."""
    counts = calibration.to_photons(data)
    valid = usable(data, background, exposure, flat, mask) & (counts >= 0)
    counts[~valid] = 0
    if counts.max() > MAX_PHOTONS:
        raise InputError(
            f"a pixel holds {counts.max():.3g} photons, over the limit of {MAX_PHOTONS:.0e}; "
            "check --gain, or mask the pixel"
        )
    level = calibration.to_photons(0.0 if background is None else background)
    if np.any(valid & (level < (-_ROUNDING if level.ndim else 0))):
        raise InputError("the background is negative; give one in image units, at or above 0")
    return Observation(
        counts,
        psf,
        valid,
        background=_non_negative(level),
        exposure=1.0 if exposure is None else _non_negative(exposure),
        flat=1.0 if flat is None else _non_negative(flat),
        offset=offset,
    )


def _non_negative(values: Array | float) -> Array | float:
    array = np.asarray(values, dtype=np.float64)
    array = np.where(np.isfinite(array) & (array > 0), array, 0.0)
    return array if array.ndim else float(array)


def fit_pedestal(
    samples: Sequence[Array], calibration: Calibration, name: str
) -> tuple[Calibration, list[Note]]:
    """Add the photons that the noise implies when `samples` (NaN if masked) have negatives.

    Clipping would bias the faint sky upwards. What stays negative is left for `observe` to mask.
    """
    photons = [calibration.to_photons(sample) for sample in samples]
    values = np.concatenate([part[np.isfinite(part)] for part in photons])
    negative = values[values < 0]
    if not negative.size:
        return calibration, []
    level, variance = _faint_noise(photons, values)
    is_wild = negative < level - 6 * np.sqrt(variance)
    tame, wild = negative[~is_wild], negative[is_wild]
    pedestal = max(variance - level, 0.0) if tame.size else 0.0
    if np.count_nonzero(tame < -pedestal) > 0.002 * values.size:
        pedestal = -tame.min()
    # Many wild values are data, unless they are one flag value such as -999.
    if wild.size > 0.02 * values.size and wild.min() < wild.max():
        pedestal = max(pedestal, -wild.min())
    if pedestal == 0:
        return calibration, []
    text = (
        f"{name}: {negative.size / values.size:.1%} of the pixels are negative, so the noise was "
        f"measured and an offset of {pedestal / calibration.gain:.4g} image units assumed; "
        "give --sky and --read-noise if you know them"
    )
    # The margin keeps the lowest pixel at or above zero through rounding.
    return replace(calibration, pedestal=float(pedestal) * (1 + 1e-9)), [Note("sky", text, True)]


def _faint_noise(images: Sequence[Array], values: Array) -> tuple[float, float]:
    """The level and variance of the fainter half of the image."""
    patches = []
    for image in images:
        rows, columns = (side // _BLOCK for side in image.shape)
        grid = image[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK)
        patches.append(grid.swapaxes(1, 2).reshape(-1, _BLOCK, _BLOCK))
    blocks = np.concatenate(patches)
    # Pixels two apart: resampling correlates the noise of neighbours.
    with np.errstate(over="ignore", invalid="ignore"):
        variances = np.mean((blocks[..., 2:] - blocks[..., :-2]) ** 2, axis=(1, 2)) / 2
    noisy = np.isfinite(variances) & (variances > 0)
    if np.count_nonzero(noisy) < 4:
        low, middle = np.quantile(values, [0.1587, 0.5])
        return float(middle), float(middle - low) ** 2
    levels = blocks[noisy].mean(axis=(1, 2))
    faint = levels <= np.median(levels)
    return float(np.median(levels[faint])), float(np.median(variances[noisy][faint]))


def masking_notes(name: str, total: int, unusable: int, negative: int) -> list[Note]:
    """Say what was masked; refuse an image of which nothing is left."""
    if unusable + negative == total:
        raise InputError(
            f"{name}: no pixel is usable; all are NaN, masked or without exposure "
            "(in a mask, non-zero means bad)"
        )
    notes = []
    if unusable:
        text = f"{name}: masked {unusable} of {total} pixels (NaN, Inf, BLANK, mask or no exposure)"
        notes.append(Note("mask", text, unusable > total / 2))
    if negative:
        notes.append(Note("mask", f"{name}: masked {negative} outlying negative pixels", True))
    return notes


def check_sides(shape: tuple[int, ...], name: str) -> None:
    if min(shape) < MIN_SIDE:
        raise InputError(
            f"{name}: {shape[1]}×{shape[0]} pixels is too small; "
            f"give an image of at least {MIN_SIDE} on each side"
        )


def frame_settings(settings: Settings, index: int, frames: int) -> Settings:
    """`settings` with each list of per-frame values replaced by that of frame `index`."""
    chosen = {}
    for name in PER_FRAME:
        values = getattr(settings, name)
        if isinstance(values, list):
            if len(values) != frames:
                raise InputError(
                    f"{name} has {len(values)} values for {frames} observation(s); "
                    "give one for all, or one for each"
                )
            chosen[name] = values[index]
    return settings.but(**chosen)


def stated_calibration(settings: Any, gain: float) -> Calibration:
    """The calibration in one frame's settings."""
    return Calibration(gain, settings.sky or 0.0, settings.read_noise or 0.0)


def observe_array(
    data: Any, psf: Any, settings: Settings, maps: Mapping[str, Any]
) -> tuple[Observation, Calibration, list[Note]]:
    """The input stage for arrays, which are photons unless `settings` has a gain.

    `maps` holds the arrays or numbers for any of MAPS; the others come from `settings`.
    """
    own: Any = frame_settings(settings, 0, 1)
    image = _numbers(data, "counts")
    if image.ndim != 2:
        raise InputError(f"counts has {image.ndim} axes; give a 2-D image")
    check_sides(image.shape, "counts")
    given: dict[str, Any] = {}
    for name in MAPS:
        value = getattr(own, name) if maps.get(name) is None else maps[name]
        if value is not None:
            given[name] = _numbers(value, name)
            if given[name].shape not in ((), image.shape):
                raise InputError(
                    f"{name} has shape {given[name].shape}; give a number or shape {image.shape}"
                )
    notes: list[Note] = []
    if isinstance(psf, str):
        kernel = analytic_psf(psf, own.upsample)
    else:
        kernel, notes = prepare_psf(
            _numbers(psf, "psf"),
            center=own.psf_center,
            oversampling=1.0 if own.psf_oversampling == "auto" else own.psf_oversampling,
            upsample=own.upsample,
        )
    valid = usable(image, **given)
    calibration, sky_notes = fit_pedestal(
        [np.where(valid, image, np.nan)], stated_calibration(own, own.gain or 1.0), "counts"
    )
    observation = observe(image, kernel, calibration, **given)
    kept = int(np.count_nonzero(valid))
    masked = masking_notes("counts", image.size, image.size - kept, kept - observation.size)
    return observation, calibration, notes + sky_notes + masked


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
