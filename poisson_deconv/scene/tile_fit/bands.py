"""What the bands of a cube share: their stars, and their structure as far as the data agree."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed
from poisson_deconv.settings import Settings
from poisson_deconv.stars.listing import Listing
from poisson_deconv.stars.photometry import Photometry
from poisson_deconv.stars.psf_errors import PsfErrors

_FAINTEST = 0.05  # the least share of the light that a band is taken to have, times their number
_STIFF = 3.0  # times a band's own error: weaker structure is taken to have the usual colour
_SHARED = 0.65  # the weight of the shared structure against a band's own, where the two agree
_AGREE = 3.0  # times a band's own error, from which they do not


def _sampled(parts: Sequence[Dataset]) -> Array:
    """The level of each band's blank sky, and its mean light above that."""
    skies = np.array([part.first_guess(round(np.log2(max(part.width, 2)))) for part in parts])
    seen = np.all([part.coverage > 0.5 for part in parts], axis=0)
    values = skies[:, seen] if seen.any() else skies.reshape(len(parts), -1)
    levels = np.quantile(values, 0.2, axis=1)
    return np.array([levels, np.maximum(np.mean(values - levels[:, None], axis=1), 1e-9)])


class Bands:
    """The datasets of the bands, on one grid, and all of them as frames of one sky.

    whole: that sky, which is the sum of the bands'. Each has its usual share of it.
    """

    def __init__(
        self, parts: Sequence[Dataset], settings: Settings, sample: Array | None = None
    ) -> None:
        self.parts, self.whole, self.shares = list(parts), parts[0], np.ones(1)
        self._settings, self._sample = settings, sample
        if len(parts) == 1:
            return
        levels, excess = self._sample = _sampled(parts) if sample is None else sample
        shares = np.maximum(excess / excess.sum(), _FAINTEST / len(parts))
        self.shares = shares / shares.sum()
        # A band's sky beyond its share of the darkest one is only a background to the whole.
        spare = levels - self.shares * np.min(levels / self.shares)
        observations, bands = [], []
        for band, (part, share) in enumerate(zip(parts, self.shares, strict=True)):
            for o in part.observations:
                exposure, unit = o.exposure * share / part.unit, o.deepest * share / part.unit
                observations.append(replace(o, exposure=exposure, unit=unit))
                bands.append(band)
        grid = replace(parts[0].grid, places=parts[0].grid.places * len(parts))
        whole = Dataset(observations, settings, grid)
        self.whole = whole.with_likelihoods(
            m.likelihood.with_light(
                m.blur.forward(np.full(whole.shape, level, whole.dtype)).clip(0)
            )
            for part, level in zip(parts, spare, strict=True)
            for m in part.measurements
        )
        self.whole.bands = np.array(bands)

    def observed_as(self, bands: Sequence[Sequence[Observation]]) -> "Bands":
        """The same sky and shares, with observations that have other masks."""
        parts = [Dataset(own, self._settings, self.parts[0].grid) for own in bands]
        return Bands(parts, self._settings, self._sample)

    def rates(self, skies: Sequence[Array]) -> list[Array]:
        """The light of each band's sky in each of its frames."""
        pairs = zip(self.parts, skies, strict=True)
        return [m.rate(sky) for part, sky in pairs for m in part.measurements]

    def listed_in(self, band: int, listing: Listing) -> Listing:
        """The stars of the whole, with the fluxes and the errors that they have in one band."""
        if len(self.parts) == 1 or not listing.stars.size:
            return listing._replace(psf=self._psf_of(band, listing))
        share, frame = self.shares[band], int(np.argmax(self.whole.bands == band))
        stars, measures = listing.stars.in_frame(frame), listing.measures
        stars = stars._replace(fluxes=stars.fluxes * share)
        # The errors of the whole also allow for the structure beneath, and for the positions.
        own = np.minimum(listing.frames.errors, 1e3 * measures.errors[:, :1])
        more = np.maximum(measures.errors[:, 0] ** 2 - 1 / np.sum(own**-2.0, axis=1), 0)
        errors = np.column_stack(
            [share * np.sqrt(own[:, band] ** 2 + more), measures.errors[:, 1:]]
        )
        is_seen = np.isfinite(listing.frames.errors[:, band])
        fluxes = np.where(is_seen, share * listing.frames.fluxes[:, band], stars.fluxes)
        measures = measures._replace(errors=errors, significance=fluxes / errors[:, 0])
        count = len(self.parts[band].measurements)
        frames = Photometry(*(np.outer(v, np.ones(count)) for v in (fluxes, errors[:, 0])))
        changed: Any = {"stars": stars, "measures": measures, "frames": frames, "fluxes": fluxes}
        return listing._replace(**changed, psf=self._psf_of(band, listing))

    def _psf_of(self, band: int, listing: Listing) -> PsfErrors:
        further, own = listing.psf.further, np.flatnonzero(self.whole.bands == band)
        return listing.psf._replace(further=further and [further[frame] for frame in own])

    def shared(self, band: int, own: Array, error: Array, whole: Array) -> Array:
        """A band's sky, with the detail that the deeper sky of the `whole` shows.

        Near each pixel the band is fitted as  a · whole + b,  as in He, Sun and Tang's guided
        filter. A knot that is in one band gives the others a = 0, and so stays out of them.
        """
        levels = max(round(np.log2(self.whole.width)) - 1, 1)

        def mean(image: Array) -> Array:
            return smoothed(image, levels)

        own, whole, error = (image.astype(float) for image in (own, whole, error))
        level, total = mean(own), mean(whole) + 1e-30
        floors = (np.quantile(image[self.whole.grid.frame], 0.2) for image in (level, total))
        over, under = (
            (image - floor).clip(0) for image, floor in zip((level, total), floors, strict=True)
        )
        share, doubt = self.shares[band], mean(error**2) + 1e-30
        usual = (over + 3 * doubt**0.5) / (under + 3 * doubt**0.5 / share)
        stiffness = _STIFF**2 * doubt / share**2
        covariance, variance = mean(own * whole) - level * total, mean(whole**2) - total**2
        slope = (covariance + stiffness * usual).clip(0) / (variance.clip(0) + stiffness)
        fitted = (mean(slope) * whole + mean(level - slope * total)).clip(0)
        weight = _SHARED / (1 + mean((fitted - own) ** 2) / (_AGREE**2 * doubt))
        return own + weight * (fitted - own)
