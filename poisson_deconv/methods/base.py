"""What every restoration method provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np

from poisson_deconv.dictionaries import build_dictionary
from poisson_deconv.dictionaries.base import Dictionary
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.observation import Observation
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics.arrays import Array, Shape
from poisson_deconv.settings import MethodSettings, Settings
from poisson_deconv.solvers.driver import Run, Solver, drive
from poisson_deconv.solvers.problem import uniform_weights
from poisson_deconv.stars.table import Stars


class Fitted(NamedTuple):
    """The parts that a solution's model is made of, which its image and catalog only stand for.

    stars: those in the first frame, from its corner.  odds: the chance that each is a point.
    """

    extended: Array
    stars: Stars
    odds: Array


class Solution(NamedTuple):
    """What one solve gives. Its images are on the dataset's grid and in the dataset's unit."""

    image: Array
    run: Run
    rates: list[Array]  # for each frame, the blurred sky plus the background
    active: int | None = None  # the paper's df: coefficients of at least γ
    parts: tuple[Array, Array] | None = None  # the extended light, and the stars as points
    catalog: dict[str, Array] | None = None
    doubts: list[Array] | None = None  # for each frame, the variance of the stars' part of `rates`
    error: Array | None = None  # the standard deviation of `image` about the true sky
    unseen: Array | None = None  # the same without the stars
    fitted: Fitted | None = None
    resume: "Callable[[Monitor], Solution] | None" = None  # carries a trial on to the full solve

    def models(self, dataset: Dataset) -> list[Array]:
        """The predicted counts of each observation, and 0 where it has no data."""
        pairs = zip(dataset.measurements, self.rates, strict=True)
        return [m.counts_at(rate) for m, rate in pairs]


def default_levels(shape: Shape, settings: Settings) -> int:
    """The paper's coarse band pays only for its flux, so it must be too smooth to fit noise."""
    most, upsample = 6 if settings.method == "paper" else 4, settings.upsample
    return int(np.clip(np.log2(min(shape) * upsample) - 2, 1, most + np.log2(upsample)))


class Method(ABC):
    """Restores one set of observations, for as many values of γ as it is asked."""

    # Whether `gamma: auto` searches by the criterion; otherwise it means `usual_gamma`.
    searches: ClassVar[bool] = False
    # The search's factor between trials, and its most steps down and up from `usual_gamma`.
    ladder: ClassVar[tuple[float, int, int]] = (3.0, 5, 5)
    # For a method whose usual γ is seldom far from the best: the only values that a search tries.
    # Such a method is searched on patches of a large image.
    rungs: ClassVar[tuple[float, ...]] = ()
    # The solution for nearly the same data, from which the solver may start.
    start: Array | None = None

    def __init__(self, dataset: Dataset, settings: Settings) -> None:
        """`settings` must have been through `resolve`."""
        self.dataset = dataset
        self.settings = cast(MethodSettings, settings)

    @classmethod
    def defaults(cls, dataset: Dataset, settings: Settings) -> dict[str, Any]:
        """The values that this method uses for settings which the user has left open."""
        return {"n_ext": 500, "delta": 1e-4}

    @classmethod
    def usual_gamma(cls, dataset: Dataset, settings: Settings) -> float:
        return 0.0

    @classmethod
    def resolve(cls, dataset: Dataset, settings: Settings) -> Settings:
        """Fill in every setting but a γ that has to be searched for."""
        levels = default_levels(dataset.grid.observed, settings)
        values = {
            "levels": levels,
            "wavelet": "db2",
            "dictionary": settings.used_dictionary,
            "stars": settings.used_stars,
        } | cls.defaults(dataset, settings)
        settings = settings.but(**{k: v for k, v in values.items() if getattr(settings, k) is None})
        if settings.gamma == "auto" and not cls.searches:
            settings = settings.but(gamma=cls.usual_gamma(dataset, settings))
        return settings

    def prepare(self, monitor: Monitor) -> None:  # noqa: B027
        """Do now whatever the solves at every γ will share. It may mask more of the `dataset`."""

    @abstractmethod
    def solve(self, gamma: float, monitor: Monitor, trial: bool = False) -> Solution:
        """Restore the image at this γ.

        A `trial` may start from an earlier solve and stop early. A full solve always gives the same
        result.
        """

    def forget_trials(self) -> None:  # noqa: B027
        """Let the next trial start from no earlier one."""

    def on(self, observations: Sequence[Observation]) -> Self:
        """A copy of this method with the same settings, for other data on the same pixels."""
        return type(self)(Dataset(observations, self.settings, self.dataset.grid), self.settings)

    @classmethod
    def of_bands(cls, bands: Sequence[Sequence[Observation]], settings: Settings) -> list[Self]:
        """A method for each band of one sky, if this kind can restore them together."""
        raise NotImplementedError

    def simplified(self) -> tuple[list[Observation], Settings]:
        """Data and settings on which γ can be tried, without what `prepare` has settled."""
        return self.dataset.observations, self.settings

    def solution(self, image: Array, run: Run, active: int | None = None) -> Solution:
        return Solution(image, run, [m.rate(image) for m in self.dataset.measurements], active)

    def cautions(self, gammas: Sequence[float] | None) -> list[str]:
        """Warnings about the settings themselves, and about any grid of γ."""
        return []

    def dictionary(self, names: list[str] | None = None, coarse: str | None = None) -> Dictionary:
        settings, dataset = self.settings, self.dataset
        names = names or settings.dictionary.split("+")
        return build_dictionary(
            names,
            dataset.shape,
            dataset.dtype,
            settings.levels,
            settings.wavelet,
            coarse or settings.coarse,
        )

    def uniform_weights(self, dictionary: Dictionary, gamma: float) -> list[Array]:
        return uniform_weights(dictionary, gamma, self.settings.atoms == "unit")

    def drive(self, solver: Solver, monitor: Monitor, stage: str = "restoring") -> Run:
        return drive(solver, self.settings.n_ext, self.settings.delta, monitor, stage)
