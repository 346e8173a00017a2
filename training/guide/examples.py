"""One training example: a sky with stars, and what one or two instruments record of it."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.random import Generator
from scipy import ndimage

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars import psf_errors
from poisson_deconv.stars.images import drawn
from poisson_deconv.stars.spikes import variance_for
from poisson_deconv.stars.table import Stars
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
    """One frame of an example. Its first arrays are those of the guide's `Frame`.

    operator: the spectrum with which the model blurs.
    noise: the counts less their mean.
    taken: the part of the PSF's error in the stars' light that fitting their shapes takes up.
    error, area: the share by which the package would find the PSF wrong, and the PSF's 1 / Σ h².
    spikes: the variance that stands for the brightest star's spikes.
    """

    counts: Array
    response: Array
    background: Array
    operator: Array
    transfer: Array
    share: float
    exposure: Array
    noise: Array
    taken: Array
    error: float
    area: float
    spikes: Array

    def light_of(self, image: Array) -> Array:
        """What the model's blur makes of an image of the sky."""
        return _observed(image, self.operator * self.share, self.exposure, len(self.counts))


class Example(NamedTuple):
    """A sky and its frames.

    level: the photons that the extended light and the background put in each pixel of the sky.
    scored: 1 inside the frame.
    trust: how many times their stated photons the data are taken to hold, once γ is chosen.
    """

    shots: list[Shot]
    extended: Array
    stars: Stars
    fwhm: float
    level: Array
    scored: Array
    correlation: float
    trust: float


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


def with_grain(rng: Generator, sky: Array, background: float) -> Array:
    """Real skies hold unresolved sources, which no image could show but which `ERROR` must."""
    level = float(np.median(sky)) + 1e-9
    most = rng.uniform(0.5, 3) * (level + background) ** 0.5 / level
    size = min(log_uniform(rng, 0.04, 0.35), most) * (sky / level).clip(1) ** -rng.uniform(0.2, 1)
    grain = ndimage.gaussian_filter(rng.normal(size=sky.shape), rng.uniform(0, 0.6), mode="wrap")
    return sky * np.exp(size * grain / grain.std() - size**2 / 2)


def _places(rng: Generator, extended: Array, fwhm: float) -> Array:
    """Stars that are scattered, crowded, in close pairs, or at home in the extended light."""
    side = len(extended)
    beams, kind = (side / max(fwhm, 1.8)) ** 2, rng.uniform()
    if kind < 0.45:
        return np.zeros((0, 2))
    crowded = kind > 0.88
    count = min(
        log_uniform(rng, *((0.15 * beams, 2.5 * beams) if crowded else (1, 0.2 * beams))), 1500
    )
    places = rng.uniform(0, side, (int(count) + 1, 2))
    if crowded and rng.uniform() < 0.5:
        places = rng.uniform(0, side, 2) + rng.standard_t(3, places.shape) * side / rng.uniform(
            3, 8
        )
    elif not crowded and rng.uniform() < 0.4:
        chances = (extended / extended.max()).ravel() ** rng.uniform(0.3, 1.2)
        pixels = rng.choice(side**2, len(places), p=chances / chances.sum())
        places = np.column_stack(np.divmod(pixels, side)) + rng.uniform(-0.5, 0.5, places.shape)
    if rng.uniform() < 0.15:  # a quasar
        places[0] = np.unravel_index(extended.argmax(), extended.shape) + rng.normal(0, 0.3, 2)
    if rng.uniform() < 0.2:
        first = places[: len(places) // 3 + 1]
        places = np.concatenate([places, first + rng.normal(0, 0.8 * fwhm, first.shape)])
    return (np.floor(places) if rng.uniform() < 0.1 else places) % side


def _stars(rng: Generator, extended: Array, level: Array, fwhm: float) -> Stars:
    places = _places(rng, extended, fwhm)
    # Where the sky is deep, stars that are faint against its noise are lost in its structure.
    noise = np.sqrt(2.3 * fwhm**2 * np.median(level)) + 1
    faintest = noise * log_uniform(rng, 0.5, 20) + (rng.uniform() < 0.4) * (
        extended.std() * fwhm**2 * log_uniform(rng, 0.05, 3)
    )
    ratios = np.minimum(rng.pareto(rng.uniform(0.5, 1.6), len(places)) + 1, 1000)
    if rng.uniform() < 0.15:
        ratios = np.where(faintest * ratios > 30 * noise, ratios * log_uniform(rng, 1, 300), ratios)
    return Stars.at(places, np.minimum(faintest * ratios, 1e11))


def _observed(image: Array, transfer: Array, exposure: Array, cells: int) -> Array:
    n = len(image) // cells
    blurred = scipy.fft.irfft2(scipy.fft.rfft2(image * exposure) * transfer, image.shape)
    return (blurred if n == 1 else n**2 * binned(blurred, n)).clip(0)


def star_image(stars: Stars, side: int, fwhm: float) -> Array:
    """The stars as the package draws them before it blurs them with a PSF of this width."""
    return drawn(stars, 8 if fwhm > 1.4 else 4, (side, side))


def _transfer(kernel: Array, side: int) -> Array:
    grid = np.zeros((side, side))
    grid[: len(kernel), : len(kernel)] = kernel / kernel.sum()
    return scipy.fft.rfft2(np.roll(grid, -(len(kernel) // 2), (0, 1)))


def _blurs(
    library: Library, rng: Generator, fwhm: float, side: int, error: float, fine: int
) -> tuple[Array, Array, Array]:
    """The spectra of the true PSF, of the model's, and of the one that the filters assume.

    The true one is on a grid that is `fine` times finer.
    """
    if not error and fwhm > 2.5 and rng.uniform() < 0.05:
        box = _transfer(np.ones((2 * round(fwhm / 2) + 1,) * 2), side)
        return box, box, box
    profile, angle = library.profiles[rng.integers(len(library.profiles))], rng.uniform(0, 7)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    half = side // 2 - 1 if rng.uniform() < 0.5 else min(int(3.5 * fwhm) + 2, side // 2 - 1)

    def distorted(by: float) -> Array:
        change = (1 + by * rng.normal()) * np.eye(2) + 0.4 * by * rng.normal(size=(2, 2))
        return psfs.rendered(profile, fwhm, turn @ change, half, fine)

    exact = distorted(0)
    model = _transfer(binned(exact, fine), side)
    # The filters know only the mean of a PSF that varies over the frame.
    mean = _transfer(binned(distorted(0.1), fine), side) if rng.uniform() < 0.06 else model
    return _transfer(distorted(error / 2) if error else exact, side * fine), model, mean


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


def _error(rng: Generator, light: Array, misfit: Array) -> float:
    """Only bright stars can show that a PSF is better than usual."""
    found = np.sqrt(np.sum(misfit**2) / (np.sum(light**2) + 1e-30))
    least = psf_errors.LEAST if light.max() > log_uniform(rng, 3e3, 1e5) else psf_errors.USUAL
    return float(max(found * rng.lognormal(0, 0.4), least))


def _spikes(rng: Generator, light: Array, rate: Array, width: float) -> Array:
    """Ridges that point at the brightest star, which the model's PSF lacks."""
    side, peak = len(light), np.unravel_index(light.argmax(), light.shape)
    y, x = (
        (axis - at + side / 2) % side - side / 2
        for axis, at in zip(np.ogrid[:side, :side], peak, strict=True)
    )
    count, first, thickness = rng.choice([2, 3]), rng.uniform(0, np.pi), rng.uniform(0.2, 0.5)
    angles = first * rng.integers(2) + np.pi * np.arange(count) / count
    gaps = np.min([np.abs(y * np.cos(angle) - x * np.sin(angle)) for angle in angles], axis=0)
    radius, noise = np.hypot(y, x) / width, np.sqrt(np.median(rate) + 1)
    height = min(noise * log_uniform(rng, 2, 300), 0.03 * light.max())
    along = np.exp(-radius / rng.uniform(2, 10)) * (radius < side / 2 / width)
    return (
        height * along * np.clip(radius - 1, 0, 1) * np.exp(-((gaps / thickness / width) ** 2) / 2)
    )


def draw(library: Library, rng: Generator, layout: Layout, grainy: bool) -> Example:
    side, n = layout.side, layout.upsample
    cells, fwhm = side // n, log_uniform(rng, *layout.widths)
    extended, background = _extended(library, rng, side, fwhm)
    if grainy and rng.uniform() <= 0.35:
        extended = with_grain(rng, extended, background)
    level = ndimage.uniform_filter(extended, 5, mode="wrap").clip(0) + background
    stars = _stars(rng, extended, level, fwhm)
    error = log_uniform(rng, 0.004, 0.12) * (rng.uniform() < (0.35 if stars.size else 0.15))
    # Resampling hands this share of each pixel to each of its neighbours along an axis.
    leak = rng.uniform(0.03, 0.25) * (n == 1 and np.median(level) > 10 and rng.uniform() < 0.17)
    taps = np.array([leak, 1 - 2 * leak, leak])
    resampling = _transfer(np.outer(taps, taps), side)
    # The gain is sometimes misstated, which the choice of γ then makes up for.
    photons = log_uniform(rng, 0.08, 3) if rng.uniform() < 0.1 else 1.0

    def resampled(image: Array) -> Array:
        return ndimage.convolve(image, np.outer(taps, taps), mode="wrap") if leak else image

    inside, shots = _frame(rng, cells, fwhm / n), []
    dark = rng.uniform() < 0.12
    # A second frame may be much blurrier and much deeper, as one from the ground often is.
    widths = [fwhm, min(fwhm * log_uniform(rng, 0.7, 5), max(side / 6, fwhm))][: layout.frames]
    shares = np.array([1, log_uniform(rng, 0.3, 3) * (widths[-1] / fwhm) ** rng.uniform(0, 3)])
    for width, share in zip(widths, shares / shares[: layout.frames].sum(), strict=False):
        fine = 3 if width < 2.5 else 1  # a narrow PSF must be integrated over each pixel
        true, model, mean = _blurs(library, rng, width, side, error, fine)
        response, depth = np.ones((cells, cells)), inside.copy() if dark else np.ones_like(inside)
        if rng.uniform() < 0.08 and not leak:
            response = _gaps(rng, cells)
        if rng.uniform() < 0.1:
            depth *= _gaps(rng, cells)
        exposure = depth.repeat(n, 0).repeat(n, 1)
        known = share * n**2 * background * (1 + 0 * depth if rng.uniform() < 0.7 else depth)
        rate = share * _observed(extended, model if fine > 1 else true, exposure, cells) + known
        light = misfit = np.zeros_like(rate)
        if stars.size:
            finer = Stars.at((stars.places + 0.5) * fine - 0.5, stars.fluxes)
            exposed = exposure.repeat(fine, 0).repeat(fine, 1)
            light = share * _observed(star_image(finer, side * fine, 3), true, exposed, cells)
            drawn_light = _observed(star_image(stars, side, fwhm), model, exposure, cells)
            misfit = resampled(light - share * drawn_light)
        spikes = np.zeros_like(rate)
        if stars.size and rng.uniform() < 0.12:
            spikes = _spikes(rng, light, rate, width / n)
        expected = response * (rate + light + spikes)
        counts = resampled(rng.poisson(photons * expected) / photons)
        valid = inside * (depth > 0) * (response > 0)
        if rng.uniform() < 0.15:
            valid *= _holes(rng, cells)
        if stars.size and rng.uniform() < 0.1:  # saturated cores
            valid *= light < max(0.2 * light.max(), 30 * np.median(rate))
        # The fit of each star's shape takes up part of the misfit.
        left = rng.uniform(0.2, 1)
        shots.append(
            Shot(
                *(counts * valid, response * valid, known, model * resampling, mean * resampling),
                *(share, exposure, (counts - resampled(expected)) * valid, (1 - left) * misfit),
                _error(rng, light, left * misfit),
                1 / np.sum((n * scipy.fft.irfft2(model, (side, side))) ** 2),
                variance_for(spikes * rng.uniform(0.6, 1), width / n),
            )
        )
    scored = inside.repeat(n, 0).repeat(n, 1) * (0.1 + 0.9 * (shots[0].exposure > 0.1))
    correlation = 2 * taps[0] * taps[1] / np.sum(taps**2)
    trust = photons * rng.lognormal(0, 0.1)
    return Example(shots, extended, stars, fwhm, level, scored, correlation, trust)
