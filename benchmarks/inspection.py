"""The inspector: its noise on skies in unknown units, and the defects that it finds and invents."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from scipy.signal import fftconvolve

from benchmarks import scenes
from benchmarks.scenes import Scene, prepared
from benchmarks.tables import print_table
from poisson_deconv import deconvolve
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array

_UNIT = 37.0  # photons to one of the image's units
_KERNELS = {
    "white": np.ones((1, 1)),
    "resampled": np.outer([0.2, 0.6, 0.2], [0.2, 0.6, 0.2]),
    "smoothed": scenes.moffat(2.5, 100)[11:-11, 11:-11],
}
_FIXED = {"gamma": 0.6, "criterion": "none"}


def _in_unknown_units(scene: Scene, kernel: Array) -> tuple[float, float, bool]:
    """The MAE over that with the noise known, the noise over the true one, and whether it warns."""
    sky = max(float(scene.counts.mean()), 30.0)
    counts = scene.counts + np.random.default_rng(0).poisson(sky, scene.counts.shape)
    image = ndimage.convolve(counts - sky, kernel / kernel.sum(), mode="reflect") / _UNIT
    psf = fftconvolve(np.pad(scene.psf, [(0, 1 - n % 2) for n in scene.psf.shape]), kernel).clip(0)
    given = {"gain": _UNIT, "sky": sky / _UNIT, "defects": "off"}
    known, found = (deconvolve(image, psf, **_FIXED, **more) for more in (given, {}))
    errors = [np.abs(one.image * _UNIT - scene.truth).mean() for one in (found, known)]

    seen, calibration, _ = prepared(image, psf)
    blank = image < np.median(image)
    true = np.mean(image[blank] * _UNIT + sky) ** 0.5 / _UNIT
    ratio = np.mean(seen.counts[blank & seen.valid]) ** 0.5 / calibration.gain / true
    return errors[0] / errors[1], ratio, any("unsure" in text for text in found.warnings)


def unknown_units(chosen: Sequence[Scene]) -> None:
    rows = []
    for name, kernel in _KERNELS.items():
        found = threads.spread(lambda scene: _in_unknown_units(scene, kernel), chosen)  # noqa: B023
        errors, ratios, unsure = np.transpose(found)
        off = np.abs(np.log(ratios)) > np.log(1.5)
        counts = f"{np.sum(~off)} of {len(off)} | {np.sum(off * unsure):.0f}"
        rows.append(f"{name} | {np.median(errors):.3f} | {errors.max():.3f} | {counts}")
    print_table("noise | median MAE / known | worst | within 1.5 | others said to be unsure", rows)


def _star_field(rng: Generator, fwhm: float, trail: float) -> tuple[Array, Array, Array]:
    """The mean of a frame with 300 stars, their places, and the PSF."""
    side, fine = 384, 5
    y, x = np.ogrid[-62:63, -62:63]
    psf = (1 + 4 * (2 ** (1 / 3) - 1) * (x**2 + y**2) / (fine * fwhm) ** 2) ** -3.0
    psf = ndimage.uniform_filter1d(psf, round(fine * trail) | 1, 1)
    psf = ndimage.rotate(psf, 25, reshape=False).clip(0)
    points, places = np.zeros((side * fine,) * 2), rng.integers(20, side * fine - 20, (300, 2))
    points[tuple(places.T)] = 10 ** rng.uniform(2.7, 6, 300)

    def binned(image: Array) -> Array:
        return image.reshape(len(image) // fine, fine, -1, fine).sum(axis=(1, 3))

    light = binned(fftconvolve(points, psf / psf.sum(), "same")).clip(0)
    return 200 + light, places // fine, binned(psf) / psf.sum()


def _cosmic_rays(rng: Generator, shape: tuple[int, ...]) -> Array:
    """Hot pixels and tracks, of which a quarter are two pixels thick."""
    rays = np.zeros(shape)
    for count in range(120):
        (y, x), angle = rng.uniform(12, np.array(shape) - 12), rng.uniform(0, 7)
        steps = np.arange(rng.choice([1, 1, 2, 4, 7, 10]))
        rows, columns = (
            np.rint(at + steps * f(angle)).astype(int) for at, f in ((y, np.sin), (x, np.cos))
        )
        light = 10 ** rng.uniform(2.1, 3.7) * rng.uniform(0.6, 1.4, len(steps))
        for down, across in np.ndindex(2, 2) if count % 4 == 0 else [(0, 0)]:
            rays[rows + down, columns + across] = light
    return rays


def defects() -> None:
    from astroscrappy import detect_cosmics

    def row(case: tuple[float, float]) -> str:
        rng = np.random.default_rng(3)
        mean, places, psf = _star_field(rng, *case)
        rays = _cosmic_rays(rng, mean.shape)
        image = (rng.poisson(mean) + np.rint(rays)).astype(np.float32)
        ours = ~prepared(image, psf)[0].valid
        theirs = detect_cosmics(image, gain=1.0, readnoise=0.0, satlevel=1e9, psffwhm=case[0])[0]
        clear = ~ndimage.binary_dilation(rays > 0, np.ones((7, 7)))[tuple(places.T)]
        cells = []
        for mask in (ours, theirs):
            lost = ndimage.maximum_filter(mask, 3)[tuple(places[clear].T)]
            cells.append(f"{mask[rays > 0].mean():.1%} | {lost.mean():.1%}")
        return f"{case[0]} | {case[1]} | {' | '.join(cells)}"

    cases = [(1.2, 0), (1.6, 0), (2.5, 0), (4.0, 0), (1.2, 4), (2.0, 6)]
    title = "FWHM | trail | rays' pixels found | stars harmed | astroscrappy's found | harmed"
    print_table(title, threads.spread(row, cases))


CHECKS = {"defects": defects}
