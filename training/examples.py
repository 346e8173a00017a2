"""One training example: a sky with stars, and what one or two instruments record of it."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.random import Generator
from scipy import ndimage

from poisson_deconv.numerics.arrays import Array
from training import psfs, skies
from training.fields import SIDE, binned, log_uniform

_SEAM = 12  # pixels over which a crop fades into its own far side


class Layout(NamedTuple):
    """What the examples of one batch share."""

    side: int
    count: int
    upsample: int
    frames: int
    widths: tuple[float, float]  # the range of the PSF's FWHM, in pixels of the sky


class Shot(NamedTuple):
    """The arrays of a `Frame`. `operator` is the spectrum with which the model blurs."""

    counts: Array
    response: Array
    background: Array
    stars: Array
    operator: Array
    transfer: Array
    share: float
    exposure: Array


class Example(NamedTuple):
    """`points` leaves out the stars that the guide is told of; `scored` is 1 inside the frame."""

    shots: list[Shot]
    extended: Array
    points: Array
    scored: Array
    psf_error: float
    correlation: float


class Library:
    """Skies and PSFs that take too long to draw afresh for each example."""

    def __init__(self, seed: int, size: int) -> None:
        rng = np.random.default_rng([seed, 0])
        self.skies = [skies.extended_sky(rng, kind) for kind in range(size)]
        self.profiles = [psfs.profile(rng) for _ in range(size // 4 + 1)]

    def crop(self, rng: Generator, side: int) -> Array:
        """A periodic piece of a sky, with a mean of about 1."""
        sky = self.skies[rng.integers(len(self.skies))]
        if side + _SEAM <= SIDE // 2 and rng.uniform() < 0.3:
            sky = binned(sky, 2)
        top, left = ((len(sky) - side - _SEAM) * rng.beta(2, 2, 2)).astype(int)
        sky = np.rot90(sky if rng.uniform() < 0.5 else sky.T, rng.integers(4))
        piece = sky[top : top + side + _SEAM, left : left + side + _SEAM].astype(np.float64)
        fade = np.sin(np.linspace(0, np.pi / 2, _SEAM + 2)[1:-1, None]) ** 2
        if rng.uniform() < 0.08:  # a periodic boundary often joins edges that do not match
            fade = np.ones_like(fade)
        for _ in range(2):
            piece[:_SEAM] = fade * piece[:_SEAM] + (1 - fade) * piece[side:]
            piece = piece[:side].T
        piece = np.roll(piece, -_SEAM // 2 if fade[0] < 1 else 0, (0, 1))
        return piece / (piece.mean() + 0.01)


def _extended(library: Library, rng: Generator, side: int, fwhm: float) -> tuple[Array, float]:
    """The extended sky and the known background, in photons."""
    if rng.uniform() < 0.12:
        level = log_uniform(rng, 3, 3e4)
        known = rng.choice([0, max(level - rng.uniform(1, 5) * level**0.5, 0)])
        glow = log_uniform(rng, 0.01, 0.3) * library.crop(rng, side)
        return level**0.5 * (skies.survey_field(rng, side, fwhm) + glow) + level - known, known
    stark = rng.uniform() < 0.08  # a few bright sources on a sky that is nearly empty
    sky = library.crop(rng, side) ** (rng.uniform(1.4, 3) if stark else rng.uniform(0.85, 1.2))
    sky /= sky.mean() + 0.01
    if rng.uniform() < 0.35 and not stark:
        sky += log_uniform(rng, 0.03, 1) * library.crop(rng, side)
    if rng.uniform() < 0.07:
        sky = np.ones_like(sky)
    if rng.uniform() < 0.15:  # a bright night sky or read noise, which makes the noise Gaussian
        level = log_uniform(rng, 10, 1e5)
        sky *= level**0.5 * log_uniform(rng, 0.05, 20)
        known = rng.choice([0, level, max(level - rng.uniform(1, 5) * level**0.5, 0)])
        return sky + level - known, known
    sky += log_uniform(rng, 0.003, 2) * (0.03 if stark else 1) if rng.uniform() < 0.8 else 1e-4
    mean = log_uniform(rng, 0.2, 700) if rng.uniform() < 0.68 else log_uniform(rng, 0.01, 1e6)
    mean = log_uniform(rng, 0.05, 100) if stark else mean
    return sky * (mean / sky.mean()), mean * log_uniform(rng, 0.03, 10) * (rng.uniform() < 0.2)


def _stars(rng: Generator, level: Array, fwhm: float) -> tuple[Array, Array, Array]:
    """Positions, fluxes, and the fluxes that the guide is told: 0 for a star that is not listed."""
    side = len(level)
    count = int(log_uniform(rng, 1, 0.4 * (side / max(fwhm, 2.5)) ** 2)) * (rng.uniform() < 0.42)
    places = rng.uniform(0, side, (count, 2))
    if rng.uniform() < 0.15:
        places = np.floor(places)
    variance = 2.3 * fwhm**2 * level[tuple(places.astype(int).T)]
    faintest = (np.sqrt(2.3 * fwhm**2 * np.median(level)) + 1) * log_uniform(rng, 1, 20)
    fluxes = faintest * np.minimum(rng.pareto(rng.uniform(0.5, 1.6), count) + 1, 1000)
    ratios = fluxes / np.sqrt(variance + fluxes)
    fitted = ratios > (
        log_uniform(rng, 4, 12) if rng.uniform() < 0.6 else log_uniform(rng, 20, 1e3)
    )
    fitted &= rng.uniform(size=count) < 0.95
    if rng.uniform() < 0.2:
        fluxes = np.where(fitted & (ratios > 20), fluxes * log_uniform(rng, 1, 1000), fluxes)
    told = fluxes + 0.7 * np.sqrt(variance + fluxes) * rng.normal(size=count)
    return places, fluxes, fitted * np.maximum(told, 0)


def _spectrum(places: Array, fluxes: Array, side: int, sharing: float) -> Array:
    """Of points at continuous positions; with `sharing` = 1, each is shared among four pixels."""

    def along(axis: int, frequencies: Array) -> Array:
        position = places[:, axis, None]
        below, turn = np.floor(position), -2j * np.pi * frequencies
        shared = np.exp(turn * below) * (1 + (position - below) * (np.exp(turn) - 1))
        return sharing * shared + (1 - sharing) * np.exp(turn * position)

    return (along(0, np.fft.fftfreq(side)).T * fluxes) @ along(1, np.fft.rfftfreq(side))


def _transfer(kernel: Array, side: int) -> Array:
    grid = np.zeros((side, side))
    grid[: len(kernel), : len(kernel)] = kernel / kernel.sum()
    return scipy.fft.rfft2(np.roll(grid, -(len(kernel) // 2), (0, 1)))


def _blurs(
    library: Library, rng: Generator, fwhm: float, side: int, error: float
) -> tuple[Array, Array, Array]:
    """The spectra of the true PSF, of the model's, and of the one that the filters assume."""
    if not error and fwhm > 2.5 and rng.uniform() < 0.05:
        box = _transfer(np.ones((2 * round(fwhm / 2) + 1,) * 2), side)
        return box, box, box
    profile, angle = library.profiles[rng.integers(len(library.profiles))], rng.uniform(0, 7)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    half = side // 2 - 1 if rng.uniform() < 0.5 else min(int(3.5 * fwhm) + 2, side // 2 - 1)

    def distorted(by: float) -> Array:
        change = (1 + by * rng.normal()) * np.eye(2) + 0.4 * by * rng.normal(size=(2, 2))
        return _transfer(psfs.rendered(profile, fwhm, turn @ change, half), side)

    model = distorted(0)
    # The filters know only the mean of a PSF that varies over the frame.
    mean = distorted(0.1) if rng.uniform() < 0.06 else model
    return distorted(error / 2) if error else model, model, mean


def _frame(rng: Generator, side: int, width: float) -> Array:
    """1 inside a frame that an open or zero boundary ends, and 0 in the gap round it."""
    inside = np.ones((side, side))
    for view in (inside, inside.T):
        if rng.uniform() < 0.35:
            gap = int(min(rng.uniform(8, 12) + width, side / 4))
            view[: gap // 2] = view[gap // 2 - gap :] = 0
    return inside


def _gaps(rng: Generator, side: int) -> Array:
    """A map from 0 to 1 with vignetting, a step in depth, or slanted gaps with soft edges."""
    y, x = np.ogrid[:side, :side]
    values = np.exp(-rng.uniform(0, 3) * np.sin(np.pi * (x / side + rng.uniform())) ** 2 + 0 * y)
    values **= rng.uniform() < 0.5
    for _ in range(rng.integers(0, 4)):
        angle = rng.uniform(0, np.pi)
        distance = (x - side / 2) * np.cos(angle) + (y - side / 2) * np.sin(angle)
        distance = np.abs(distance - rng.uniform(-0.4, 0.4) * side) - log_uniform(rng, 0.5, 10)
        floor = rng.choice([0, 0, rng.uniform(0.03, 0.7)])
        values *= np.clip(distance / log_uniform(rng, 0.3, 4), floor, 1)
    return values / values.max() if values.max() > 0.05 else np.ones_like(values)


def _holes(rng: Generator, side: int) -> Array:
    """0 on bad pixels, bad columns and masked patches."""
    valid = rng.uniform(size=(side, side)) > log_uniform(rng, 1e-3, 0.1)
    y, x = np.ogrid[:side, :side]
    for _ in range(rng.integers(0, 4)):
        row, column = rng.integers(0, side, 2)
        valid &= np.hypot(y - row, x - column) > log_uniform(rng, 1, side / 8)
        if rng.uniform() < 0.3:
            valid[:, column : column + rng.integers(1, 4)] = False
    return valid if rng.uniform() < 0.5 else valid.T


def draw(library: Library, rng: Generator, layout: Layout) -> Example:
    side, n, shape = layout.side, layout.upsample, (layout.side, layout.side)
    cells, fwhm = side // n, log_uniform(rng, *layout.widths)
    extended, background = _extended(library, rng, side, fwhm)
    level = ndimage.uniform_filter(extended, 5, mode="wrap").clip(0) + background
    places, fluxes, told = _stars(rng, level, fwhm)
    error = log_uniform(rng, 0.005, 0.15) * (rng.uniform() < 0.18)
    # Resampling hands this share of each pixel to each of its neighbours along an axis.
    leak = rng.uniform(0.03, 0.25) * (n == 1 and np.median(level) > 10 and rng.uniform() < 0.15)
    taps = np.array([leak, 1 - 2 * leak, leak])
    resampling = _transfer(np.outer(taps, taps), side)
    # Too few samples across the PSF make an exact shift ring.
    sharing = float(np.clip((2.2 - fwhm) / 0.8, 0, 1))
    stars, listed = (_spectrum(places, f, side, sharing) for f in (fluxes, told))

    def observed(spectrum: Array, blur: Array, exposure: Array) -> Array:
        exposed = scipy.fft.rfft2(scipy.fft.irfft2(spectrum, shape) * exposure)
        return n**2 * binned(scipy.fft.irfft2(exposed * blur, shape), n).clip(0)

    inside, shots = _frame(rng, cells, fwhm / n), []
    dark = rng.uniform() < 0.12
    # A second frame may be much blurrier and much deeper, as one from the ground often is.
    widths = [fwhm, min(fwhm * log_uniform(rng, 0.7, 5), max(side / 6, fwhm))][: layout.frames]
    shares = np.array([1, log_uniform(rng, 0.3, 3) * (widths[-1] / fwhm) ** rng.uniform(0, 3)])
    for width, share in zip(widths, shares / shares[: layout.frames].sum(), strict=False):
        true, model, mean = _blurs(library, rng, width, side, error)
        response, depth = np.ones((cells, cells)), inside.copy() if dark else np.ones_like(inside)
        if rng.uniform() < 0.08 and not leak:
            response = _gaps(rng, cells)
        if rng.uniform() < 0.1:
            depth *= _gaps(rng, cells)
        exposure = np.kron(depth, np.ones((n, n)))
        known = share * n**2 * background * (1 + 0 * depth if rng.uniform() < 0.7 else depth)
        rate = share * observed(scipy.fft.rfft2(extended) + stars, true, exposure) + known
        counts = rng.poisson(response * rate).astype(np.float64)
        if leak:
            counts = ndimage.convolve(counts, np.outer(taps, taps), mode="wrap")
        valid = inside * (depth > 0) * (response > 0)
        if rng.uniform() < 0.15:
            valid *= _holes(rng, cells)
        glare = share * observed(listed, model * resampling, exposure)
        if told.any() and rng.uniform() < 0.1:  # saturated cores
            valid *= glare < max(0.2 * glare.max(), 30 * np.median(rate))
        maps = counts * valid, response * valid, known, glare
        shots.append(Shot(*maps, model * resampling, mean * resampling, share, exposure))
    points = scipy.fft.irfft2(_spectrum(places, fluxes * (told == 0), side, 1), shape).clip(0)
    scored = np.kron(inside, np.ones((n, n))) * (0.1 + 0.9 * (shots[0].exposure > 0.1))
    correlation = 2 * taps[0] * taps[1] / np.sum(taps**2)
    return Example(shots, extended, points, scored, error, correlation)
