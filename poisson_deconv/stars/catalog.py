"""The fitted stars as the user gets them: a table, and an image of points."""

from collections.abc import Sequence

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.grid import Grid
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.crowding import confusion
from poisson_deconv.stars.images import drawn
from poisson_deconv.stars.listing import Listing
from poisson_deconv.stars.table import Stars, separations

_FLOOR, _MOST = 0.05, 0.7  # variances in pixels²: too little to draw, and the most for a position
_CUSP = 0.1, 1.9  # times its variance: the two halves of a source, which has a core and wings
COLUMNS = (
    "x",
    "y",
    "flux",
    "flux_error",
    "significance",
    "x_error",
    "y_error",
    "flags",
    "p_star",
    "chi2",
)
PER_FRAME = ("frame_flux", "frame_flux_error")  # in a joint fit, with a value for each frame


def _in_frame(grid: Grid, stars: Stars) -> tuple[Array, Array, Array]:
    """Positions from the first frame's corner, the frame's sides, and which stars are inside it."""
    corner = np.array([part.start for part in grid.frame])
    sides = np.array([part.stop - part.start for part in grid.frame])
    places = (stars.places - corner + 0.5) % grid.shape - 0.5
    # A given star lies in the frame, though the noise may draw its fit over the edge.
    anchors = stars.anchors[stars.given]
    fitted = anchors - corner + separations(anchors, stars.places[stars.given], grid.shape)
    places[stars.given] = fitted.clip(-0.5, sides - 0.5 - 1e-6)
    return places, sides, np.all(places < sides - 0.5, axis=1)


def in_first_frame(grid: Grid, listing: Listing) -> tuple[Stars, Array]:
    """The stars that lie in it, from its corner, and the chance that each is a point.

    Their shapes are what each has beyond the shape that they share.
    """
    places, _, inside = _in_frame(grid, listing.stars)
    own = (listing.stars.shapes - listing.psf.shape) * ~listing.stars.knots[:, None]
    stars = Stars.at(places, listing.stars.fluxes)._replace(shapes=own)
    return stars.rows(inside), listing.odds[inside]


def catalog(dataset: Dataset, listing: Listing, rates: Sequence[Array]) -> dict[str, Array]:
    """The stars in the first frame, brightest first, in its output pixels counted from 0.

    `rates` are the whole model in each frame.
    """
    stars, measures, frames = listing.stars, listing.measures, len(rates)
    places, _, inside = _in_frame(dataset.grid, stars)
    sizes, width = np.maximum(listing.fluxes, measures.errors[:, 0]), max(dataset.width, 2)
    more = confusion(stars, sizes, dataset.shape, width)
    lever = more / sizes * width / 4  # how far such a companion lies, along one axis
    flux_error, y_error, x_error = np.hypot(measures.errors.T, [more, lever, lever])
    columns = *places.T[::-1], listing.fluxes, flux_error, measures.significance, x_error, y_error
    order = np.flatnonzero(inside)[np.argsort(-listing.fluxes[inside])]
    flags = listing.flags, listing.odds, _misfits(dataset, stars.places, rates)
    table = dict(zip(COLUMNS, (*columns, *flags), strict=True))
    if frames > 1:
        found = [values if stars.size else np.zeros((0, frames)) for values in listing.frames]
        seen = np.isfinite(found[1])
        table |= {name: np.where(seen, v, np.nan) for name, v in zip(PER_FRAME, found, strict=True)}
    return {name: column[order] for name, column in table.items()}


def _misfits(dataset: Dataset, places: Array, rates: Sequence[Array]) -> Array:
    """The reduced χ² of the pixels within about a FWHM of each place; NaN if all are masked."""
    sums, n = np.zeros((2, len(places))), dataset.grid.upsample
    reach = max(round(dataset.width / n), 1)
    rows, columns = ((places.T + 0.5) // n).astype(int)[..., None] + np.arange(-reach, reach + 1)
    near = rows[:, :, None] % dataset.grid.cells[0], columns[:, None] % dataset.grid.cells[1]
    for o, m, rate in zip(dataset.observations, dataset.measurements, rates, strict=True):
        model = m.likelihood.weight[near] * rate[near]
        squares = (m.likelihood.counts[near] - model) ** 2 / o.pixel_share
        sums += np.mean([squares, model] / np.maximum(model, 1), axis=(2, 3), dtype=float)
    squares, expected = sums
    return squares / np.where(expected > 1e-6, expected, np.nan)


def points_image(grid: Grid, listing: Listing) -> Array:
    """An image of the listed stars, which keeps the flux and the centroid of each.

    A star is shared among its four nearest pixels. Unless it is at the edge, it is spread further
    as far as its position is uncertain, and as far as it is clearly wider than the PSF. A star in
    the outer half of an edge pixel is drawn on that pixel, so that no flux is cut off.

    By the chance that it is no point, its light is spread as a resolved source's would be.
    """
    stars, measures = listing.stars, listing.measures
    places, sides, inside = _in_frame(grid, stars)
    if grid.cells != grid.observed:
        places = np.clip(places, 0, sides - 1)
    corner = [part.start for part in grid.frame]
    shown = Stars.at(places + corner, stars.fluxes)
    room = (places >= 1) & (places < sides - 2)
    doubts = np.sqrt(np.einsum("nii->ni", measures.shape_errors)[:, :2].clip(0))
    shares = places % 1  # which widen it by s (1 - s)
    excess = stars.shapes[:, :2] - shares * (1 - shares) - np.minimum(doubts, _FLOOR)
    shown.shapes[:, :2] = room * (
        excess.clip(0) + np.clip(2 * measures.errors[:, 1:] ** 2 - _FLOOR, 0, _MOST)
    )
    resolved = np.outer(listing.sizes, [1, 1, 0]) * np.pad(room, ((0, 0), (0, 1)))
    readings = [
        shown._replace(fluxes=stars.fluxes * share / 2, shapes=shapes * factor).rows(inside)
        for share, shapes in (
            (listing.odds, shown.shapes),
            (1 - listing.odds, np.maximum(resolved, shown.shapes)),
        )
        for factor in _CUSP
    ]
    return drawn(Stars.none().plus(*readings), 2, grid.shape)


def points_error(grid: Grid, listing: Listing) -> Array:
    """The standard deviation of `points_image`, from the errors in the fluxes and the positions."""
    stars, errors = listing.stars, listing.measures.errors
    moved = stars.fluxes * np.hypot(*errors[:, 1:].T).clip(max=0.5)
    variances = Stars.at(stars.places, errors[:, 0] ** 2 + moved**2)
    return np.sqrt(drawn(variances, 2, grid.shape).clip(0))
