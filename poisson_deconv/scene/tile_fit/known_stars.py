"""What the guide and the last step are told of the stars, and what is handed back to the guide."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from poisson_deconv.guide.iteration import Sky
from poisson_deconv.guide.predict import Draft, KnownStars
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.footprints import cores, slack_image
from poisson_deconv.stars.images import drawn, starlights
from poisson_deconv.stars.listing import Listing
from poisson_deconv.stars.table import Stars

FROM_MEAN = 2**0.5  # a standard deviation over the mean absolute error, for errors with long tails
_TAILS = 1.75  # the same for fluxes, as generated stars on filaments show it


def known_stars(dataset: Dataset, listing: Listing) -> KnownStars:
    # An undersampled star's image rings below zero, which no light does.
    light = [own.clip(0) for own in starlights(dataset, listing.stars)]
    return KnownStars(light, listing.psf.variances(dataset, light), _slack(dataset, listing))


def _slack(dataset: Dataset, listing: Listing) -> Array:
    return slack_image(listing.stars, listing.measures.errors[:, 0], dataset.shape).astype(
        dataset.dtype
    )


def beside(dataset: Dataset, stars: KnownStars) -> Dataset:
    """The dataset with the stars' light as part of its background, and their doubt as noise."""
    known = zip(dataset.measurements, stars.light, stars.doubts, strict=True)
    return dataset.with_likelihoods(
        m.likelihood.with_noise(doubt).with_light(light) for m, light, doubt in known
    )


def flux_spread(drafts: Sequence[Draft]) -> Array:
    """The standard deviation that the guide's errors give to the flux of a star."""
    return _TAILS * np.linalg.norm([draft.errors.flux for draft in drafts], axis=0)


def handed_back(dataset: Dataset, sky: Sky, before: Listing, after: Listing, knots: Stars) -> Sky:
    """The guide's sky for a new list. Knots join it, and so do stars that are no longer listed."""
    shape, width = dataset.shape, dataset.width
    draw = partial(drawn, count=2, shape=shape, dtype=dataset.dtype)
    points = sky.points + draw(before.stars.points()) - _slack(dataset, before)
    points = points.clip(0) * ~cores(after.stars.plus(knots), width, shape)
    return Sky(sky.extended + draw(knots).clip(0), points + _slack(dataset, after))
