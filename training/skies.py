"""The extended light of the training skies. Each kind returns an image of arbitrary scale."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import ndimage, spatial

from poisson_deconv.numerics.arrays import Array
from training.fields import (
    COLUMNS,
    ROWS,
    SIDE,
    axes,
    binned,
    field,
    log_uniform,
    mottling,
    sersic,
    sprinkled,
    stirred,
)


def _envelope(rng: Generator) -> Array:
    u, v = axes(rng)
    radius = np.hypot(u, v / rng.uniform(0.3, 1)) / rng.uniform(10, 50)
    return sersic(radius + 0.03, log_uniform(rng, 0.25, 1.5))


def _with_knots(rng: Generator, image: Array, most: float) -> Array:
    """Adds compact but resolved sources, which follow the light and hold up to `most` of it."""
    count = int(log_uniform(rng, 3, 400))
    knots = sprinkled(rng, image ** rng.uniform(0.2, 1), count, rng.uniform(1, 2.5))
    sigma = log_uniform(rng, 0.55, 1.8)
    knots = ndimage.gaussian_filter(knots, sigma) + rng.uniform(0, 0.8) * ndimage.gaussian_filter(
        knots, sigma * rng.uniform(2, 3.5)
    )
    return image + knots * (image.sum() / knots.sum() * most * log_uniform(rng, 0.03, 1))


def clouds(rng: Generator) -> Array:
    image = stirred(rng, np.exp(rng.uniform(0.3, 1.7) * field(rng, rng.uniform(2.6, 4.6))), 6)
    image = image * _envelope(rng) if rng.uniform() < 0.5 else image
    return _with_knots(rng, image, 0.2) if rng.uniform() < 0.6 else image


def filaments(rng: Generator) -> Array:
    image = rng.uniform(0, 0.4) * mottling(rng, 1)
    for _ in range(rng.integers(1, 5)):
        ridge = np.abs(field(rng, rng.uniform(3.8, 6)) - rng.normal(0, 0.5))
        profile = 1 / (1 + (ridge / log_uniform(rng, 0.05, 0.4)) ** 2) ** rng.uniform(0.7, 3)
        image += profile * np.exp(rng.uniform(0.4, 1.4) * field(rng, rng.uniform(3, 4.5)))
    image = image * _envelope(rng) if rng.uniform() < 0.6 else image
    return _with_knots(rng, image, 0.1) if rng.uniform() < 0.4 else image


def _spheroid(rng: Generator, u: Array, v: Array, size: float) -> Array:
    """Of unit flux, with a core that is at least partly resolved."""
    core = log_uniform(rng, 0.35, 2)
    radius = np.sqrt(u**2 + (v / rng.uniform(0.45, 1)) ** 2 + core**2)
    if rng.uniform() < 0.7:
        image = sersic(radius / size, log_uniform(rng, 0.8, 5))
    else:
        image = radius ** -rng.uniform(0.8, 2) * np.exp(-radius / (3 * size))
    return image / image.sum()


def disc_galaxy(rng: Generator) -> Array:
    u, v = axes(rng, 0.12)
    size, tilt = log_uniform(rng, 5, 35), rng.uniform(0.12, 1)
    radius, angle = np.hypot(u, v / tilt) / size + 0.02, np.arctan2(v / tilt, u)
    phase = rng.choice([1, 2, 2, 2, 3, 4]) * (angle - rng.uniform(1.5, 5) * np.log(radius + 0.3))
    phase += rng.uniform(0, 1.2) * field(rng, 4.5)
    arms = (0.5 + 0.5 * np.cos(phase)) ** rng.uniform(1, 5) * radius / (radius + 0.4)
    disc = sersic(radius / 1.5, log_uniform(rng, 0.45, 1.3)) * (1 + log_uniform(rng, 0.1, 6) * arms)
    if rng.uniform() < 0.2:
        disc *= 1 + rng.uniform(0.5, 3) * np.exp(-(((radius - rng.uniform(0.6, 2)) / 0.2) ** 2))
    if rng.uniform() < 0.75:
        disc = _with_knots(rng, disc * mottling(rng, 0.5), 0.2)
    image = disc / disc.sum()
    image += log_uniform(rng, 0.02, 2) * _spheroid(rng, u, v, size * log_uniform(rng, 0.08, 0.8))
    if rng.uniform() < 0.35:
        turn = angle - rng.uniform(0, np.pi)
        length = radius * np.hypot(np.cos(turn), np.sin(turn) / rng.uniform(0.2, 0.5))
        bar = np.exp(-((length / rng.uniform(0.4, 1)) ** 2))
        image += rng.uniform(0.05, 0.4) * bar / bar.sum()
    if rng.uniform() < 0.35:
        lane = np.exp(-(((v - rng.normal(0, 2)) / rng.uniform(1, 4)) ** 2)) if tilt < 0.35 else arms
        image *= np.exp(-rng.uniform(0.2, 1.2) * lane * mottling(rng, 0.8))
    return image


def _small_galaxies(rng: Generator, count: int) -> Array:
    image, half = np.zeros((SIDE + 80, SIDE + 80), np.float32), 40
    y, x = np.ogrid[-half:half, -half:half]
    fade = (1 - np.minimum((x**2 + y**2) / half**2, 1)).astype(np.float32) ** 2
    for _ in range(count):
        top, left = rng.integers(0, SIDE, 2)
        dy, dx, angle = y - rng.uniform(), x - rng.uniform(), rng.uniform(0, np.pi)
        u, v = dx * np.cos(angle) + dy * np.sin(angle), dy * np.cos(angle) - dx * np.sin(angle)
        size = 0.9 * 10 ** rng.uniform() ** 1.8
        radius = np.sqrt(u**2 + (v / rng.uniform(0.25, 1)) ** 2 + 0.3, dtype=np.float32)
        stamp = fade * sersic(radius / size, float(rng.choice([0.5, 1, 1, 1.5, 2, 4])))
        flux = size**1.5 * rng.lognormal(0, 1.1)
        image[top : top + 2 * half, left : left + 2 * half] += flux / stamp.sum() * stamp
    return image[half:-half, half:-half]


def galaxy_field(rng: Generator) -> Array:
    return _small_galaxies(rng, int(log_uniform(rng, 10, 150))) * mottling(rng, 0.3)


def elliptical(rng: Generator) -> Array:
    """A giant galaxy or a cluster's hot gas, with companions, cavities or a lensed arc."""
    u, v = axes(rng, 0.12)
    image = _spheroid(rng, u, v, log_uniform(rng, 6, 60))
    if rng.uniform() < 0.35:
        image = stirred(rng, image, 2.5) * mottling(rng, 0.35)
    if rng.uniform() < 0.2:
        ring = np.hypot(u, v * rng.uniform(0.8, 1)) - rng.uniform(5, 25)
        arc = np.exp(-((ring / rng.uniform(0.8, 2.5)) ** 2) + 1.5 * field(rng, 5, 40))
        image += log_uniform(rng, 0.02, 0.5) * arc / arc.sum()
    companions = _small_galaxies(rng, int(log_uniform(rng, 2, 60)))
    return image + log_uniform(rng, 0.003, 1) * companions / companions.sum()


def shells(rng: Generator) -> Array:
    """Hollow spheres seen in projection, as in supernova remnants and planetary nebulae."""
    image, roughness = np.zeros((SIDE, SIDE), np.float32), np.clip(rng.uniform(-0.6, 1.5), 0.01, 1)
    for _ in range(rng.integers(1, 4)):
        u, v = axes(rng, 0.15)
        squared = (u**2 + (v / rng.uniform(0.55, 1)) ** 2) / log_uniform(rng, 8, 55) ** 2
        inner = rng.uniform(0.3, 0.96) ** 2
        shell = np.sqrt(np.maximum(1 - squared, 0)) - np.sqrt(np.maximum(inner - squared, 0))
        shell = stirred(rng, shell, 4 * roughness) * mottling(rng, 0.9 * roughness)
        image += log_uniform(rng, 0.1, 1) * shell
    return image * (1 + roughness * rng.uniform() ** 2 * filaments(rng).clip(0, 5))


def patches(rng: Generator) -> Array:
    """Islands of light on an empty sky, as in radio maps, with hot spots and perhaps a jet."""
    u, v = axes(rng)
    lobes = np.hypot(np.abs(u) - rng.uniform(0, 35), v) / rng.uniform(12, 50)
    height = stirred(rng, field(rng, rng.uniform(3, 4.8), rng.uniform(25, 70)), 5) - lobes**2
    height = np.maximum(height - np.quantile(height, rng.uniform(0.55, 0.95)), 0)
    image = height ** log_uniform(rng, 0.4, 2.5) * mottling(rng, 0.8)
    if rng.uniform() < 0.3:
        jet = np.exp(-((v + 1e-3 * rng.normal() * u**2) ** 2) / rng.uniform(0.6, 4) - (u / 40) ** 2)
        image += log_uniform(rng, 0.003, 0.2) * image.sum() / jet.sum() * jet * mottling(rng, 1)
    return _with_knots(rng, image, 0.4) if rng.uniform() < 0.6 else image


def fronts(rng: Generator) -> Array:
    """Bright rims and dark clouds, which have one sharp side."""
    height = stirred(rng, field(rng, rng.uniform(3.6, 5.5)), 4) - rng.uniform(-0.7, 0.8)
    lit = 0.5 + 0.5 * np.tanh(height / log_uniform(rng, 0.02, 0.3))
    rim = np.exp(-rng.uniform(0, 2.5) * np.abs(height))
    return (lit * rim + log_uniform(rng, 0.01, 0.7)) * mottling(rng, 0.7)


def loops(rng: Generator) -> Array:
    """Threads along the field lines between a few poles, as in a corona or a comet's tail."""
    stream, glow = rng.uniform(0, 0.25) * field(rng, 6), np.zeros((SIDE, SIDE))
    for pole in range(rng.integers(2, 6)):
        u, v = axes(rng, 0.45)
        stream += (-1) ** pole * np.arctan2(v, u)
        glow += (u**2 + v**2 + rng.uniform(3, 15) ** 2) ** -rng.uniform(0.5, 0.8)
    threads = np.zeros((SIDE, SIDE))
    for _ in range(3):
        pattern = ndimage.gaussian_filter1d(rng.normal(size=512), log_uniform(rng, 1.5, 12))
        strands = np.interp(stream, np.arange(512) * np.pi / 256, pattern, period=2 * np.pi)
        threads += np.exp(rng.uniform(0.3, 0.9) * strands / pattern.std() + 0.7 * field(rng, 5))
    return ndimage.gaussian_filter(threads, 0.6) * glow * mottling(rng, 0.4)


def cells(rng: Generator) -> Array:
    """Convection cells between dark lanes, or a bright network round voids."""
    size = log_uniform(rng, 7, 35)
    tree = spatial.KDTree(rng.uniform(0, SIDE, (int((SIDE / size) ** 2), 2)))
    distances, owners = tree.query(np.stack([ROWS, COLUMNS], axis=-1), 2)
    inside = np.tanh((distances[..., 1] - distances[..., 0]) / (size * rng.uniform(0.15, 0.6)))
    inside *= rng.uniform(0.5, 1, tree.n)[owners[..., 0]]
    image = inside + log_uniform(rng, 0.1, 2) if rng.uniform() < 0.75 else 1.1 - inside
    return ndimage.gaussian_filter(stirred(rng, image, 3), size / 18) * mottling(rng, 0.2)


def planet(rng: Generator) -> Array:
    """A globe with bands, spots and a terminator, and often rings."""
    radius = rng.uniform(12, 80)
    u, v = (axis / radius for axis in axes(rng, 0.15, 2))
    depth = np.sqrt(np.maximum(1 - u**2 - (v / rng.uniform(0.9, 1)) ** 2, 0))
    pattern = ndimage.gaussian_filter1d(rng.normal(size=128), rng.uniform(1, 5))
    bands = np.interp(v + rng.uniform(0, 0.5) * depth, np.linspace(-1, 1.5, 128), pattern)
    lit = np.maximum(depth + rng.uniform(-0.6, 0.6) * u, 0) ** log_uniform(rng, 0.05, 1)
    image = (depth > 0) * lit * np.exp(log_uniform(rng, 0.02, 0.4) * bands / pattern.std())
    if rng.uniform() < 0.55:
        ring = np.hypot(u, v / rng.uniform(0.2, 0.7))
        edges = np.sort(rng.uniform(1.15, 2.4, rng.integers(3, 12)))
        levels = np.r_[0, rng.uniform(0, 1, len(edges) - 1) ** 0.7, 0]
        rings = levels[np.searchsorted(edges, ring)] * (1 + 0.08 * np.sin(40 * ring))
        image = np.where((rings > 0) & ((v < 0) | (depth == 0)), rings, image)
    image = binned(image, 2) * mottling(rng, 0.3 * rng.uniform() ** 2)
    if rng.uniform() < 0.4:
        spots = np.maximum(stirred(rng, field(rng, 4, 25), 4) - rng.uniform(1.2, 2.2), 0)
        image *= 1 + log_uniform(rng, 0.5, 20) * spots
    return image


def shapes(rng: Generator) -> Array:
    """Flat figures with sharp edges, so that the guide does not take every edge to be soft."""
    image = np.zeros((2 * SIDE, 2 * SIDE), np.float32)
    for _ in range(rng.integers(3, 14)):
        u, v = (np.abs(axis) / log_uniform(rng, 2, 40) for axis in axes(rng, 0.4, 2))
        inside = np.maximum(u, v) < 1 if rng.uniform() < 0.4 else u**2 + v**2 < 1
        image += rng.uniform(0.2, 1) * inside
    return binned(image, 2)


def soft_stars(rng: Generator) -> Array:
    """Sources only just wider than points, which must not be mistaken for stars."""
    diffuse = clouds(rng) if rng.uniform() < 0.6 else np.ones((SIDE, SIDE), np.float32)
    return _with_knots(rng, diffuse, log_uniform(rng, 1, 30))


def survey_field(rng: Generator, side: int, fwhm: float) -> Array:
    """A periodic field of small galaxies, most of them near the limit, for a noise of 1."""
    count = min(rng.poisson((side / (max(fwhm, 2) * log_uniform(rng, 3, 12))) ** 2) + 1, 120)
    ratios = 2.5 * np.minimum(rng.pareto(rng.uniform(0.6, 1.3), count) + 1, 300)
    sizes = np.maximum(0.22 * fwhm * ratios**0.2 * rng.lognormal(0, 0.45, count), 0.6)
    image, steps = np.zeros((side, side)), np.arange(side, dtype=np.float32)
    for ratio, size in zip(ratios, sizes, strict=True):
        y, x = ((steps - at + side / 2) % side - side / 2 for at in rng.uniform(0, side, 2))
        turned = (x + 1j * y[:, None]) * np.exp(1j * rng.uniform(0, np.pi))
        radius = np.sqrt(turned.real**2 + (turned.imag / rng.uniform(0.3, 1)) ** 2 + 0.15)
        galaxy = sersic(radius / size, rng.choice([0.7, 1, 1, 2, 3]))
        image += galaxy * (ratio * np.hypot(1.5 * fwhm, 3 * size) / galaxy.sum())
    return image


# A kind that is listed twice is drawn twice as often.
KINDS: list[Callable[[Generator], Array]] = [
    *[planet] * 5,
    *[clouds, disc_galaxy, elliptical] * 3,
    *[filaments, galaxy_field, patches, shells] * 2,
    *[fronts, loops, cells, shapes, soft_stars],
]


def extended_sky(rng: Generator, kind: int) -> Array:
    """One of `KINDS` with a mean of 1, under a little blur of its own."""
    image = np.maximum(KINDS[kind % len(KINDS)](rng), 0).astype(np.float32)
    if rng.uniform() < 0.55:
        image = ndimage.gaussian_filter(image, log_uniform(rng, 0.4, 1.1))
    return image / (image.mean() + 1e-30) + np.float32(1e-9)
