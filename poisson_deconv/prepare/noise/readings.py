"""The inspector's noise, boiled down to what a calibration is fitted to."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.inspector.features import FINEST
from poisson_deconv.inspector.findings import Findings, Kind
from poisson_deconv.numerics.arrays import Array, binned

_BLANK = 2.0  # standard deviations above the darkest parts, within which the sky is blank
_FEWEST = 25  # cells, for the inspector to have seen enough
WHITE = 0.06  # a lower correlation is within the inspector's error
UNSURE = 0.12  # the doubt from which the noise may well be off by half
_CAUTION = 0.5  # the share of any more doubt that is added to the noise
_WILD = 8.0  # times the expected power, above which a cell counts no more
# A stretch's least chance at the top, the most variance there over the sky's, and the most octaves
# of brightness that it leaves, since its purpose is to show the noise and the peaks together.
_STRETCH_CHANCE, _STRETCH_VARIANCE, _STRETCH_OCTAVES = 0.02, 1.5, 6
_DIFFERENT = 0.25  # a change in the logarithm of a variance that the inspector can see
_FULL = 4  # cells, for a level of brightness to count in full


class Cells(NamedTuple):
    """Means over small squares of a plane, which are NaN where most of a square holds no data.

    variance, doubt, share, correlation: as in `Findings`, but only `share` is a logarithm.
    finest: the power at the highest frequencies, over `variance`; NaN near pixels with no data.
    mapped: the variance by the pipeline's map, or 1.
    noiseless, stretched: the chance of each.
    """

    level: Array
    variance: Array
    doubt: Array
    share: Array
    correlation: Array
    finest: Array
    mapped: Array
    noiseless: Array
    stretched: Array

    @classmethod
    def of(cls, image: Array, found: Findings, mapped: Array | float, side: int) -> "Cells":
        """`image` is NaN wherever a pixel is to be left out."""
        valid, variance = np.isfinite(image), np.exp(2 * found.noise.astype(float))
        chances = 0.5 + 0.5 * np.tanh(found.odds[[Kind.NOISELESS, Kind.STRETCHED]] / 2)
        doubt = variance * np.exp(found.doubt)  # the noisiest pixels decide the mean
        finest = image
        for axis in (0, 1):
            finest = ndimage.correlate1d(finest, FINEST, axis, mode="constant", cval=np.nan)
        finest = finest.clip(-1e30, 1e30) ** 2 / variance
        maps = image, variance, doubt, found.share, found.correlation, finest, mapped, *chances
        counts = cell_sums(valid, side)
        counts[counts <= side**2 / 2] = np.nan
        cells = cls._make(cell_sums(np.where(valid, values, 0), side) / counts for values in maps)
        return cells._replace(doubt=cells.doubt / cells.variance)


def cell_sums(values: Array, side: int) -> Array:
    return binned(np.pad(values.astype(float), [(0, -n % side) for n in values.shape]), side)


class Reading(NamedTuple):
    """The noise of a plane at each level of brightness, of which the first is the blank sky's.

    noises, doubts: the logarithm of the standard deviation, and the mean size of its error.
    weights: how much each counts. The inspector's errors at different levels are much alike, so
        the brighter ones together count for little more than one, unless they are refined.
    share, correlation, mapped: those of the blank sky.
    stretched: whether the brighter levels look as if a curve had been applied to them.
    quietest: the least ratio of the power at the highest frequencies to the level. For photons it
        cannot be under 1, whatever the inspector says.
    darkest: the level of the darkest parts, plus their noise.
    is_inverted: whether the pipeline's map falls where the noise rises.
    """

    levels: Array
    noises: Array
    doubts: Array
    weights: Array
    share: float
    correlation: float
    mapped: float
    stretched: bool
    quietest: float
    darkest: float
    is_inverted: bool

    @classmethod
    def of(cls, cells: Cells, is_mapped: bool = False) -> "Reading | None":
        """None if the plane is too small, or shows no noise.

        If `is_mapped`, each cell is first brought to the map's usual depth.
        """
        cells = Cells._make(values[np.isfinite(cells.level)] for values in cells)
        if len(cells.level) < _FEWEST or cells.noiseless.mean() > 0.5:
            return None
        dark = np.quantile(cells.level, 0.2)
        excess = cells.level - dark
        unit = np.median(cells.variance[cells.level <= np.median(cells.level)]) ** 0.5
        # Where the frame is shallow, noise alone makes a cell stand out.
        blank = excess < _BLANK * np.maximum(unit, np.sqrt(cells.variance))
        octaves = np.where(blank, 0, np.log2(np.maximum(excess / unit, _BLANK)).astype(int))
        usual, variance = float(np.median(cells.mapped[blank])), cells.variance
        if is_mapped:
            extra = np.median((variance / cells.mapped)[blank]) * (cells.mapped - usual)
            variance = np.maximum(
                variance - extra, variance * np.minimum(usual / cells.mapped, 1) / 2
            )
        groups = [octaves == octave for octave in np.unique(octaves)]
        levels, variances, doubts = (
            np.array([np.median(values[group]) for group in groups])
            for values in (cells.level, variance, cells.doubt)
        )
        levels[0] = np.average(cells.level[blank], weights=1 / cells.variance[blank].clip(unit**2))
        weights = np.minimum([group.sum() / _FULL for group in groups], 1)
        weights[1:] *= min(1.5 / (weights[1:].sum() + 1e-9), 1)
        chance = np.median(cells.stretched[groups[-1]])
        stretched = chance > _STRETCH_CHANCE and variances[-1] < _STRETCH_VARIANCE * variances[0]
        stretched &= len(groups) <= _STRETCH_OCTAVES
        share, correlation = (float(np.median(v[blank])) for v in (cells.share, cells.correlation))
        noises = np.log(variances) / 2
        for k, group in enumerate(groups):
            move, doubts[k], own = _refinement(cells.finest[group], doubts[k], correlation)
            noises[k], weights[k] = noises[k] + move, max(weights[k], own**2)
        # Too much noise only smooths a result, where too little would turn it to speckle.
        noises += _CAUTION * (doubts.clip(max=doubts[0]) - UNSURE).clip(0)
        powers = [(cells.finest * cells.variance)[group] for group in groups]
        ratios = [
            np.nanmean(power) / level
            for power, level in zip(powers, levels, strict=True)
            if level > 1 and np.isfinite(power).sum() >= _FEWEST
        ]
        darkest = float(np.min(cells.level + np.sqrt(cells.variance)))
        return cls(
            *(levels, noises, doubts, weights),
            share=min(np.exp(share), 1.0),
            correlation=min(correlation, 0.99),
            mapped=usual,
            stretched=bool(stretched),
            quietest=float(min(ratios, default=np.inf)),
            darkest=darkest,
            is_inverted=is_mapped and _is_inverted(cells),
        )

    @property
    def level(self) -> float:
        return float(self.levels[0])

    @property
    def variance(self) -> float:
        """That of the white noise which would hide the blank sky as much as the real noise does."""
        return float(np.exp(2 * self.noises[0]))

    @property
    def doubt(self) -> float:
        return float(self.doubts[0])


def _is_inverted(cells: Cells) -> bool:
    """Whether the noise goes against the map, in most cells where the map is far from usual."""
    logarithms = np.log(np.array([cells.mapped, cells.variance]).clip(1e-300))
    stated, found = logarithms - np.median(logarithms, axis=1, keepdims=True)
    far = np.abs(stated) > _DIFFERENT
    return bool(far.sum() >= _FULL and np.median(found[far] / stated[far]) < -0.3)


def _refinement(finest: Array, doubt: float, correlation: float) -> tuple[float, float, float]:
    """The step in log noise from the highest frequencies, the new doubt, and their weight.

    Those give white noise on a smooth sky more exactly than the inspector does, and are far off
    otherwise. So they count by the chance that this is such a case, given how well the two agree.
    """
    finest = finest[np.isfinite(finest)]
    if not finest.size:
        return 0.0, doubt, 0.0
    move, error = np.log(np.minimum(finest, _WILD).mean() + 1e-30) / 2, 0.4 / finest.size**0.5
    scatter = np.hypot(doubt, error)
    chance = np.exp(-((correlation / WHITE) ** 4)) / (
        1 + scatter * np.exp(min(abs(move) / scatter, 50))
    )
    weight = chance * (doubt / scatter) ** 2
    return weight * move, (1 - weight) * doubt + weight * error, weight
