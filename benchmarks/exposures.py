"""Joint fits of several exposures, and the bands of a cube, against the simpler ways."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from numpy.random import Generator
from scipy import ndimage
from scipy.signal import fftconvolve

from benchmarks import skies
from benchmarks.tables import print_table
from poisson_deconv import deconvolve
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prepare.inputs import open_inputs
from poisson_deconv.restore import in_units, restore_bands
from poisson_deconv.settings import Settings

_SIDE, _FINE, _PAD = 112, 4, 32
_FIXED: dict[str, Any] = {"gamma": 0.6, "criterion": "none"}


def _binned(image: Array, n: int) -> Array:
    return image.reshape(len(image) // n, n, -1, n).sum(axis=(1, 3))


class Sky:
    """A spiral among galaxies and stars, on fine pixels and with room round the frame."""

    def __init__(self, rng: Generator) -> None:
        side = 2 * (_SIDE + 2 * _PAD)
        spiral, field = skies.spiral(rng, side), skies.deep_field(rng, side)
        light = 30 * spiral / spiral.mean() + 15 * field / field.mean()
        self.rng, self.fine = rng, np.kron(light, np.ones((2, 2))) / _FINE**2

    def truth(self, upsample: int = 1) -> Array:
        return _binned(self.fine, _FINE // upsample)[
            (slice(_PAD * upsample, -_PAD * upsample),) * 2
        ]

    def seen(
        self, fwhm: float, degrees: float = 0, shift: Any = (0, 0)
    ) -> tuple[Array, Array, Array]:
        """A frame's mean, its PSF, and the matrix from its steps to the first frame's."""
        y, x = np.ogrid[-49.5:50, -49.5:50]
        psf = (1 + 4 * (2 ** (1 / 3) - 1) * (x**2 + y**2) / (_FINE * fwhm) ** 2) ** -3.0
        blurred = fftconvolve(self.fine, psf / psf.sum())
        c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        matrix, steps = (
            np.array([[c, s], [-s, c]]),
            np.indices((_SIDE * _FINE,) * 2) - (_SIDE * _FINE - 1) / 2,
        )
        places = np.tensordot(matrix, steps, 1) + _FINE * np.reshape(shift, (2, 1, 1))
        mean = ndimage.map_coordinates(blurred, places + (len(blurred) - 1) / 2, order=1)
        return _binned(mean, _FINE).clip(0), psf / psf.sum(), matrix

    def write(
        self, path: Path, mean: Array, psf: Array, matrix: Array, shift: Any = (0, 0)
    ) -> Array:
        wcs = WCS(naxis=2)
        wcs.wcs.ctype, wcs.wcs.cd = ["RA---TAN", "DEC--TAN"], matrix[::-1, ::-1] * [[-1e-4], [1e-4]]
        wcs.wcs.crpix = (_SIDE + 1) / 2 - np.linalg.solve(matrix, shift)[::-1]
        counts = self.rng.poisson(mean).astype(np.int32)
        fits.writeto(path, counts, wcs.to_header())
        fits.writeto(path.with_suffix(".psf"), psf, fits.Header({"OVERSAMP": _FINE}))
        return counts


def restored(paths: Sequence[Path], psfs: Sequence[Path], **values: Any) -> Array:
    settings = Settings(joint=len(paths) > 1, **_FIXED, **values)
    with open_inputs(list(map(str, paths)), list(map(str, psfs)), settings) as inputs:
        images = []
        for planes in inputs.plane_groups:
            bands = list(map(inputs.read, planes))
            found = zip(restore_bands(bands, inputs.settings), bands, strict=True)
            images += [in_units(one, band, inputs.calibrations).image for one, band in found]
    return np.squeeze(images)


def _joint(
    sky: Sky, frames: Sequence[tuple[Any, ...]], upsample: int = 1
) -> tuple[float, list[Array]]:
    """The MAE of the joint fit, and each frame's counts."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{k}.fits") for k in range(len(frames))]
        counts = [sky.write(path, *frame) for path, frame in zip(paths, frames, strict=True)]
        psfs = [path.with_suffix(".psf") for path in paths]
        image = restored(paths, psfs, upsample=upsample, psf_center="middle")
    return np.abs(image - sky.truth(upsample)).mean(), counts


def rough_over_ideal(sky: Sky) -> float:
    """Four frames that are turned, dimmed, lifted and mispointed, over four ideal ones."""
    frames = [sky.seen(3.0)]
    for degrees, depth, lift in ((20, 0.85, 8), (-47, 0.9, 3), (95, 0.8, 5)):
        mean, psf, matrix = sky.seen(3.0, degrees, sky.rng.uniform(-0.7, 0.7, 2))
        frames.append((depth * mean + lift, psf, matrix))
    y, x = np.indices((_SIDE, _SIDE))
    frames[2] = (frames[2][0] + 100 * np.exp(-((y - 0.3 * x - 20) ** 2) / 4), *frames[2][1:])
    return _joint(sky, frames)[0] / _joint(sky, frames[:1] * 4)[0]


def _unequal(sky: Sky) -> float:
    """Frames of unequal seeing, over their restored stack."""
    frames = [sky.seen(fwhm) for fwhm in (2.2, 3.5, 5.0, 6.5)]
    error, counts = _joint(sky, frames)
    psf = sum(frame[1] for frame in frames)
    stack = deconvolve(sum(counts), psf, psf_oversampling=_FINE, psf_center="middle", **_FIXED)
    return error / np.abs(stack.image / 4 - sky.truth()).mean()


def _dithered(sky: Sky) -> tuple[float, float]:
    """Undersampled frames on pixels twice as fine, over their drizzled image and that restored."""
    from drizzle.resample import Drizzle

    shifts = np.array([(0, 0), (0.5, 1.1), (1.1, -0.5), (-0.5, -1.4)])
    frames = [(*sky.seen(1.1, 0, shift), shift) for shift in shifts]
    error, counts = _joint(sky, frames, 2)
    drizzle = Drizzle(out_shape=(2 * _SIDE,) * 2, fillval="0")
    for image, shift in zip(counts, shifts, strict=True):
        places = 2 * (np.indices(image.shape) + shift[:, None, None]) + 0.5
        drizzle.add_image(image.astype(np.float32), 1.0, np.dstack(places[::-1]), pixfrac=0.6)
    image = drizzle.out_img * sky.truth(2).sum() / drizzle.out_img.sum()
    psf = ndimage.uniform_filter(ndimage.uniform_filter(np.pad(frames[0][1], 3), 5), 3)
    sharper = deconvolve(
        image, psf, gain="measure", psf_oversampling=2, psf_center="middle", **_FIXED
    )
    return tuple(error / np.abs(one - sky.truth(2)).mean() for one in (image, sharper.image))


def exposures() -> None:
    found = [
        [rough_over_ideal(sky), _unequal(sky), *_dithered(sky)]
        for sky in map(Sky, map(np.random.default_rng, (0, 1)))
    ]
    names = "rough / ideal frames | joint / stack | joint / drizzled | / drizzled and restored"
    print_table(names, [" | ".join(f"{ratio:.2f}" for ratio in row) for row in found])


def colours(folder: Path) -> None:
    """Each subfolder has cubes of counts, psf and truth .fits."""
    rows, ratios = [], []
    for path in sorted(folder.glob("*/truth.fits")):
        files = [path.with_stem("counts")], [path.with_stem("psf")]
        images = (restored(*files, planes=planes) for planes in ("bands", "separate"))
        ratios.append(np.divide(*(np.abs(image - fits.getdata(path)).mean() for image in images)))
        rows.append(f"{path.parent.name} | {ratios[-1]:.3f}")
    print_table("scene | MAE of bands / separate planes", [*rows, f"mean | {np.mean(ratios):.3f}"])


CHECKS = {"exposures": exposures}
