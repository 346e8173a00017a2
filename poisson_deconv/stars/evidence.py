"""Maps of the evidence for one more star, and a prior for when the guide has not yet run."""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.measurement import Measurement
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import LocalMean, smoothed
from poisson_deconv.stars.structure import Filter, Structure
from poisson_deconv.stars.table import Stars

_UNSEEN = 1e-3  # a pixel is not searched if less of its light than this is recorded
# For Gaussian z of a variance v well over 1, the geometric mean of 1 + z² is v / 3.56. Noise
# alone gives 1.7, and seldom over 2.2.
_FROM_GEOMETRIC, _QUIET = 3.56, (2.2, 1.3)


class Evidence:
    """What the residuals say of a star at each pixel of the sky.

    information: the inverse of the variance that the noise gives to its flux.
    """

    def __init__(
        self,
        dataset: Dataset,
        structure: Structure,
        rates: Sequence[Array],
        allowances: Sequence[Array],
    ) -> None:
        self.dataset, self._structure, self._pulls, weights = dataset, structure, [], []
        for m, rate, allowance in zip(dataset.measurements, rates, allowances, strict=True):
            response = m.likelihood.response
            variance = np.maximum(rate, 1e-4) + response * allowance
            self._pulls.append((m.likelihood.counts - response * rate) / variance)
            weights.append(response / variance)
        # The weights under a very bright star would be lost in the rounding of a single FFT.
        deep = any(np.any((one > 0) & (one < 1e-4 * one.mean())) for one in weights)
        dtype = np.float64 if deep else dataset.dtype
        pairs = zip(dataset.measurements, weights, strict=True)
        self._parts = [m.blur.squared_adjoint(w.astype(dtype, copy=False)) for m, w in pairs]
        total = sum(self._parts[1:], self._parts[0])
        # The floor covers that rounding. It stays high where a star would show only its wings.
        floor = np.where(dataset.coverage > 0.5, 1e-12, 1e-6) if deep else 1e-6
        self._total = total + (floor * total.mean() + 1e-30)
        self.information = self._total.astype(dataset.dtype, copy=False)

    @cached_property
    def _by_filter(self) -> list[tuple[Array, Array, Array]]:
        """For each of the structure's filters, the flux times the root of the information, and the
        variances that noise and structure give to that.

        The last is over the square of `Prior.spread` times the information. The variances depend on
        the frames that cover the pixel.
        """
        dataset, total, seen = self.dataset, self._total, self.dataset.coverage > _UNSEEN
        pulls = (one.astype(total.dtype, copy=False) for one in self._pulls)
        matched = dataset.back_project(pulls) / total**0.5
        maps = self._structure.filtered((seen * matched).astype(dataset.dtype, copy=False))
        terms = [_local(one, self._parts, total) for one in self._structure.filters]
        return [
            (seen * z / passed, noise / passed**2, (deviation / passed) ** 2)
            for z, (passed, noise, deviation) in zip(maps, terms, strict=True)
        ]

    def spread(self) -> Array:
        """The strength of the structure, from how far the maps scatter beyond their noise.

        A geometric mean takes little notice of the stars that are still in them. Each sharper
        filter corrects the answer of the last, as far as its own noise lets it tell.
        """
        weights = self.dataset.coverage**2  # the filters ring beyond the frame
        local = LocalMean(weights, round(np.log2(3 * self.dataset.width)))
        seen = local.weights + _UNSEEN
        spread = np.full_like(seen, np.inf)
        for z, noise, structure in self._by_filter:
            mean = np.exp(local.weighted(np.log(1 + z**2 / noise)) / seen)
            unit = local.sampled(noise * _FROM_GEOMETRIC / structure)
            least, most = (unit * np.maximum(mean - quiet, 0) for quiet in _QUIET)
            spread = np.clip(spread, least, least if z is self._by_filter[0][0] else most)
        # The noise is that of the same neighbourhood, and not that of a star or a hole in it.
        level = np.log(self.information.mean())
        logarithms = local.weighted(np.log(self.information) - level) / seen + level
        return local.refined(np.sqrt(spread / np.exp(logarithms)))

    def first_fluxes(self, places: Array) -> Array:
        """A flux from which to fit a star at each place, which is at least its error."""
        pixels = self.dataset.grid.nearest(places)
        return np.maximum(self._by_filter[0][0][pixels], 1) / np.sqrt(self.information[pixels])

    def peaks(self, spread: Array | float, least: Array | float) -> Stars:
        """The places at which a star promises to lower the objective by `least`, the best first."""
        shape = self.information.shape
        # Nowhere else could it, even without any structure.
        most = reduce(np.maximum, (z * noise**-0.5 for z, noise, _ in self._by_filter))
        flat = np.flatnonzero(most > np.sqrt(least))
        pixels = np.divmod(flat, shape[1])

        def there(values: Array | float) -> Array:
            return np.take(values, flat, mode="clip")  # which repeats a constant

        root = np.sqrt(there(self.information))
        z, noise, structure = (
            np.array(list(map(there, maps))) for maps in zip(*self._by_filter, strict=True)
        )
        # A star's own photons add to the noise, which matters where the sky has few.
        variances = noise + structure * (there(spread) * root) ** 2 + 0.45 * np.abs(z) * root
        gains, image = z * np.abs(z) / variances, np.zeros(shape, variances.dtype)
        image[pixels] = best = gains.max(axis=0)
        found, reach = best > there(least), max(round(self.dataset.width / 4), 1)
        for down, across in product(range(-reach, reach + 1), repeat=2):
            rows = np.flatnonzero(found)
            beside = (pixels[0][rows] + down) % shape[0], (pixels[1][rows] + across) % shape[1]
            found[rows] = best[rows] >= image[beside]
        fluxes = np.take_along_axis(z, gains.argmax(axis=0)[None], 0)[0] / root
        stars = Stars.at(np.transpose(pixels), fluxes).rows(found)
        return stars.rows(np.argsort(-best[found], kind="stable"))


def _local(one: Filter, parts: Sequence[Array], information: Array) -> Array:
    """The mean of the frames' terms, weighted by their `parts` of the information."""
    usual = one.terms.mean(axis=0)[:, None, None]
    if len(parts) > 1:
        pairs = zip(one.terms[..., None, None] - usual, parts, strict=True)
        usual = usual + sum(own.astype(part.dtype) * part for own, part in pairs) / information
    return usual.astype(one.gains.dtype)


def flux_noise(dataset: Dataset, rates: Sequence[Array]) -> Array:
    """The error that the photons of these rates give a faint star's flux, at each pixel."""
    pairs = zip(dataset.measurements, rates, strict=True)
    parts = [
        m.blur.squared_adjoint(m.likelihood.weight / np.maximum(rate, 1e-4)) for m, rate in pairs
    ]
    return (np.sum(parts, axis=0) + 1e-30) ** -0.5


def rough_rates(dataset: Dataset, light: Sequence[Array]) -> list[Array]:
    """Each frame less this light and its compact sources: a running median over five FWHM or so."""
    return [_rough_rate(m, own) for m, own in zip(dataset.measurements, light, strict=True)]


def _rough_rate(m: Measurement, light: Array) -> Array:
    likelihood, blur = m.likelihood, m.blur
    unit = 1.0 if blur.exposure is None else blur.forward(np.ones_like(blur.exposure)).clip(1e-6)
    depth = likelihood.weight * unit
    excess = likelihood.counts - likelihood.response * (likelihood.background + light)
    # The median is far below the mean unless each of its samples holds several photons.
    filled = (np.count_nonzero(likelihood.counts) + 1) / (np.count_nonzero(depth) + 1)
    levels = round(np.log2(max(blur.width / blur.grid.upsample / 2, 1.5 / filled**0.5)))
    step, trace = 2**levels + 1, 0.01 * float(depth.max()) + 1e-30
    sums = [smoothed(values.astype(np.float32), levels) for values in (excess, depth)]
    broad = [smoothed(values, levels + 2, levels)[::step, ::step] for values in sums]
    excess, depth = (values[::step, ::step] for values in sums)
    level = excess.sum(keepdims=True) / (depth.sum() + trace)
    for found, weight in (broad, (excess, depth)):  # gaps are filled from further away
        level = (found + trace * level) / (weight + trace)
    # Sorting is vectorised, and so four times as quick as SciPy's median filter.
    squares = sliding_window_view(np.pad(level, 2, "wrap"), (5, 5)).reshape(*level.shape, -1)
    medians = np.sort(squares)[..., 12]
    rows, columns = (
        np.minimum((np.arange(n) + step // 2) // step, (n - 1) // step) for n in blur.grid.cells
    )
    level = smoothed(medians.take(columns, 1)[rows], levels + 1)
    return np.maximum(level * unit + likelihood.background, 0.1 * min(filled, 0.1))
