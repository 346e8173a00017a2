"""Checking a given PSF against the frame's stars."""

from collections.abc import Callable

import numpy as np
from scipy.special import fdtri

from poisson_deconv.model.note import Note
from poisson_deconv.model.psf_error import PsfError
from poisson_deconv.model.width import fwhm
from poisson_deconv.numerics.arrays import Array, Point, middle_of
from poisson_deconv.psf.usual_error import UNCHECKED, stated, usual_modes
from poisson_deconv.scene.psf_fit.locus import evidence, stars_in, terms, width_of
from poisson_deconv.scene.psf_fit.moffat import radii, ring_medians, round_moffat
from poisson_deconv.scene.psf_fit.moments import REACH, kernel_moments, moment_radius
from poisson_deconv.scene.psf_fit.sources import Cutouts, Field, Sources

_TOLERATED = 0.03  # in the logarithm of the width
_GRAVE = 0.04  # the error, which is half that of the width, from which a result is poor
_MOST_STARS = 40
_CALM = 0.025  # of a star's peak: the unevenness round it that still leaves its size good
_WINGS = 0.05  # the share of the light by which the wings may be wrong


def _trend(values: Array, weights: Array, design: Array) -> float:
    """The scatter that a polynomial in the position explains, less what chance seldom exceeds."""
    roots, (count, size) = np.sqrt(weights / weights.sum()), design.shape
    scaled = roots * (values - np.average(values, weights=weights))
    explained = np.sum((np.linalg.qr(design * roots[:, None])[0].T @ scaled) ** 2)
    chance = (scaled @ scaled - explained) * (size - 1) / max(count - size, 1)
    return float(np.sqrt(max(explained - fdtri(size - 1, max(count - size, 1), 0.995) * chance, 0)))


def _count_matching(cutouts: Cutouts, kernel: Array) -> int:
    """The number of well measured sources that are as narrow as the PSF.

    If there are some, any wider sources that are alike must be galaxies.
    """
    width = fwhm(kernel)
    sources = Sources.among(cutouts, width)
    misses = np.abs(np.log(sources.moments.sizes / kernel_moments(kernel, width).sizes[0]))
    return int(np.count_nonzero(misses + sources.errors < _TOLERATED))


def _wings(stars: Array, kernel: Array, width: float) -> tuple[float, float]:
    """The share by which the stars have more light outside the core than the PSF, and its error.

    The sky is taken from just beyond the wings, for stars and PSF alike.
    """
    side = stars.shape[1]
    stamps, inner = np.r_[stars, middle_of(kernel, side)[None]], round(1.2 * width)
    rings, outer = np.rint(np.hypot(*radii(side, 1))).astype(int), round(0.375 * side)
    profiles = np.ma.masked_invalid(ring_medians(stamps))
    skies = np.ma.median(profiles[:, outer:], axis=1)[:, None]
    core = np.nanmean(stamps[:, rings <= inner] - skies, axis=1) * np.sum(rings <= inner)
    wings = ((profiles - skies) * np.bincount(rings.ravel())[: side // 2 + 1])[:, inner + 1 : outer]
    ratios = np.ma.filled(1 + wings.sum(axis=1) / core, np.nan)
    if np.isnan(ratios[:-1]).all():  # the stamps end before the wings begin
        return 0.0, 0.0
    low, middle, high = np.nanquantile(ratios[:-1] / ratios[-1] - 1, [0.25, 0.5, 0.75])
    return float(middle), float((high - low) / len(stars) ** 0.5)


def check_psf(
    field: Field, kernel_at: Callable[[Point], Array], varies: bool
) -> tuple[list[Note], PsfError]:
    """Compare the PSF with the frame's stars, and warn if they differ in width or shape.

    Nothing real is narrower than the PSF, so one source can show that it is too wide. To show that
    it is too narrow takes several that are alike, since any one may be a galaxy.
    """
    middle = kernel_at(((field.shape[0] + 1) / 2, (field.shape[1] + 1) / 2))
    width = own = fwhm(middle)
    cutouts = Cutouts.of(field, round_moffat(np.clip(own, 2, 22)), 320, 3, 150)
    for _ in range(4):
        near = cutouts.within(min(max(moment_radius(width), round(4 * width)), REACH))
        stars, share = stars_in(near, width, field.shape)
        found = width_of(stars) if len(stars.ids) else 2 * width
        if 0.8 < found / width < 1.15 or width > 12:
            break
        width = found
    # Neighbours on a star's rim raise its sky, which makes it look narrower than it is.
    stars = stars.rows(stars.moments.ripples < _CALM + stars.errors / 2).strongest(_MOST_STARS)
    if not (count := len(stars.places)):
        return [], stated(middle, UNCHECKED)
    kernels = [kernel_at(tuple(place + 1.0)) for place in stars.places] if varies else [middle]
    expected = [kernel_moments(kernel, width) for kernel in kernels]
    ratios = np.log(stars.moments.sizes / [one.sizes[0] for one in expected])
    if not np.isfinite(ratios).all():
        return [], stated(middle, UNCHECKED)
    weights = 1 / (stars.errors**2 + 0.01**2)
    ratio, error = np.average(ratios, weights=weights), weights.sum() ** -0.5
    if ratio > 0:  # small galaxies among the stars raise the mean, but not the lower quartile
        unbiased = ratios + 0.67 * stars.errors
        quartile = np.quantile(unbiased, 0.25, weights=weights, method="inverted_cdf")
        ratio = np.clip(quartile, 0, ratio)
    stretches = stars.moments.stretches - [one.stretches[0] for one in expected]
    stretch = np.hypot(*np.average(stretches, axis=0, weights=weights))
    trend = _trend(ratios, weights, terms(stars.places, field.shape, 1 if count < 18 else 2))
    # The size of a kernel that is hardly wider than a pixel is too uncertain to scale from.
    seen = own * np.exp(ratio) if own > 1.5 else 2.355 * np.median(stars.moments.sizes)
    alike = share >= 0.4 if count > 2 else count == 2 and share == 1 and error < 0.012
    alike = alike or (count > 2 and np.std(ratios) < _TOLERATED / 3)  # no galaxies are that alike
    alike = alike and evidence(stars) > 1.5
    alike = alike and not (ratio > _TOLERATED and _count_matching(cutouts, middle) >= 2)
    # Neighbours raise the sky far from a star, so the wings must be wrong on a nearer sky too.
    radius = stars.stamps.shape[1] // 2
    views = (
        Cutouts(stars.places, stars.stamps, stars.variances).within(r).stamps
        for r in (radius, round(0.7 * radius))
    )
    wings, wing_error = min(
        (_wings(view, middle, width) for view in views), key=lambda w: abs(w[0])
    )
    facts = {"stars": count, "star_fwhm": float(seen), "fwhm": own}
    # An undersampled star looks wider when it lies between pixels than the centred kernel does.
    tolerated = max(_TOLERATED, 0.3 * (1.9 - own))
    causes = []
    if abs(ratio) > max(tolerated, 3 * error) and (ratio < 0 or alike):
        causes.append(
            f"have a FWHM of {seen:.2f} pixels when matched by the PSF's shape, "
            f"{seen / own - 1:+.0%} from its {own:.2f}"
        )
    elif alike and stretch > max(2 * tolerated, 5 * error):
        causes.append(f"differ from the PSF by {stretch:.2f} in ellipticity")
    elif count >= 8 and trend > 1.5 * tolerated:
        causes.append(f"differ from the PSF in width by {trend:.0%} from place to place")
    if alike and count >= 5 and abs(wings) > max(_WINGS, 4 * wing_error):
        causes.append(
            f"have {'more' if wings > 0 else 'less'} light in their wings than the PSF, so their "
            f"fluxes will be {abs(wings):.0%} or more too {'low' if wings > 0 else 'high'}"
        )
    shown = np.hypot([ratio, stretch / 2, wings / 2], [error, error, wing_error / 2])
    usual = UNCHECKED * np.array([1, 0.5, 0.5])
    if not causes:  # the sources may be wider than a good PSF, and one or two prove little
        modes = usual_modes(middle, *(np.fmin(shown, usual) if count > 2 else usual))
        return [Note("psf", "", facts=facts)], PsfError(modes=modes)
    facts["error"] = float(
        np.nanmax([abs(ratio), stretch / 2, trend, abs(wings)]).clip(max=0.2) / 2
    )
    text = f"the stars ({count} measured) {', and '.join(causes)}"
    text = f"{field.name}: {text}; give --psf-refine to correct the PSF"
    note = Note("psf", text, True, facts, "poor" if facts["error"] > _GRAVE else "caution")
    modes = usual_modes(middle, *np.fmax(shown, np.maximum(usual, [trend, 0, 0])))
    return [note], PsfError(facts["error"], float(max(abs(ratio), trend)), modes=modes)
