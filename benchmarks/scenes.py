"""Scenes: a truth, a PSF and one noise draw, generated or read from a folder."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from scipy.ndimage import convolve
from scipy.signal import fftconvolve

from benchmarks.skies import SKIES
from poisson_deconv.api.arguments import job_of
from poisson_deconv.model.note import Note
from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prepare.calibration.photons import Calibration
from poisson_deconv.prepare.inputs import open_inputs


def prepared(counts: Any, psf: Any, **settings: Any) -> tuple[Observation, Calibration, list[Note]]:
    """An array as a call would prepare it for its method."""
    job = job_of(counts, psf, settings)
    with open_inputs(job.observations, job.psfs, job.settings) as inputs:
        return inputs.read()[0], inputs.calibrations[0], inputs.notes


class Scene(NamedTuple):
    name: str
    truth: Array
    psf: Array
    counts: Array
    background: float = 0.0
    boundary: str = "periodic"
    psf_center: str = "auto"


def moffat(fwhm: float, beta: float = 3.0, squeeze: float = 1.0, centre: Any = (0, 0)) -> Array:
    y, x = (axis - at for axis, at in zip(np.ogrid[-15:16, -15:16], centre, strict=True))
    psf = (1 + 4 * (2 ** (1 / beta) - 1) * (x**2 + (y / squeeze) ** 2) / fwhm**2) ** -beta
    return psf / psf.sum()


def aberrated(waves: float = 0.45) -> Array:
    """An obstructed pupil with spherical aberration and some coma: a sharp core in a wide halo."""
    y, x = np.ogrid[-64:64, -64:64]
    r = np.hypot(x, y) / 28
    phase = waves * (6 * r**4 - 5 * r**2) + 0.12 * (3 * r**2 - 2) * x / 28
    field = ((r < 1) & (r > 0.33)) * np.exp(2j * np.pi * phase)
    psf = np.fft.fftshift(np.abs(np.fft.fft2(field)) ** 2)[44:85, 44:85]
    psf = convolve(psf, np.outer([1, 6, 1], [1, 6, 1]))
    return psf / psf.sum()


def box(side: int) -> Array:
    return np.full((side, side), 1 / side**2)


def blurred(truth: Array, psf: Array, mode: Any = "wrap") -> Array:
    """Convolution, circular by default, written apart from the package's own."""
    padded = np.pad(truth, [(side // 2,) * 2 for side in psf.shape], mode)
    return np.maximum(fftconvolve(padded, psf, "valid"), 0)


def starlight(
    shape: tuple[int, ...], places: Array, fluxes: Any, fwhm: float, beta: float = 3.0
) -> Array:
    """The light of Moffat stars, each drawn at its own place between the pixels."""
    light = np.zeros(np.add(shape, 60))
    for place, flux in zip(places, np.broadcast_to(fluxes, len(places)), strict=True):
        y, x = pixel = np.rint(place).astype(int)
        if np.all((pixel >= -15) & (pixel < np.add(shape, 15))):
            light[y + 15 : y + 46, x + 15 : x + 46] += flux * moffat(
                fwhm, beta, centre=place - pixel
            )
    return light[30:-30, 30:-30]


def observed(name: str, truth: Array, psf: Array, seed: int, crop: int = 0) -> Scene:
    """With `crop`, the frame is cut from a larger sky, so its boundary is open."""
    counts = np.random.default_rng(seed).poisson(blurred(truth, psf))
    frame = (slice(crop, -crop or None),) * 2
    return Scene(
        name, truth[frame], psf, counts[frame], 0.0, "open" if crop else "periodic", "middle"
    )


def generated(half: str, side: int = 192, draw: int = 0) -> Iterator[Scene]:
    """The `tune` or the `report` half: every sky at three depths, under PSFs that take turns."""
    seed = {"tune": 1000, "report": 2001}[half] + 2002 * draw
    start = seed // 1000 + draw
    depths = [(-1.7, 0.0), (0.3, 1.7), (2.0, 4.0)]  # log10 of the mean counts per pixel
    for i, (name, sky) in enumerate(SKIES.items()):
        for j, depth in enumerate(depths):
            seed += 1
            rng = np.random.default_rng(seed)
            psfs = {
                "narrow": moffat(rng.uniform(2, 3.5), 2.5),
                "wide": moffat(rng.uniform(4.5, 8), 4, 0.8),
                "aberrated": aberrated(rng.uniform(0.3, 0.5)),
                "gaussian": moffat(rng.uniform(3, 5), 100),
            }
            kind = list(psfs)[(i + j + start) % len(psfs)]
            crop = 20 * ((i + j + draw) % 3 == 0)
            mean = 10 ** np.interp((3 * i + start) % 8, [0, 7], depth)
            truth = sky(rng, side + 2 * crop)
            label = f"{name} {mean:.2g} {kind}"
            yield observed(label, truth * mean / truth.mean(), psfs[kind], seed, crop)


def from_folder(folder: Path) -> Iterator[Scene]:
    """Subfolders with truth, psf and counts .fits; scenes.json may give background and boundary."""
    listing = folder / "scenes.json"
    known = json.loads(listing.read_text()) if listing.exists() else {}
    for path in sorted(folder.glob("*/truth.fits")):
        name = path.parent.name
        arrays = (fits.getdata(path.with_stem(stem)) for stem in ("truth", "psf", "counts"))
        yield Scene(name, *(array.astype(float) for array in arrays), **known.get(name, {}))
