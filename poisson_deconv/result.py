"""What a restoration returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from poisson_deconv.model.diagnostics import Fit
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.selection.criteria import Score
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.driver import Run


@dataclass
class Result:
    """`image` is the restored sky in the input's units, per unit exposure, without background.

    models, residuals: the predicted data, and (data - model) in σ, for each observation.
    masks: for each observation, the bits that say why each pixel was left out; 0 if it was not.
    psf: the first observation's on the output's pixels, or its mean if it varies.
    points, extended: the two parts of `image`, where the model has both.
    sigma: the scatter of `image` over resamples, with `uncertainty`.
    catalog: the columns x, y (pixels from 0), flux, flux_error and significance of `points`.
    settings: fully resolved, so that they repeat the run.
    scores: the criterion at each γ that was tried.
    """

    image: Array
    models: list[Array]
    residuals: list[Array]
    settings: Settings
    run: Run
    fit: Fit
    points: Array | None = None
    extended: Array | None = None
    sigma: Array | None = None
    catalog: dict[str, Array] | None = None
    psf: Array | None = None
    masks: list[Array] = field(default_factory=list)
    scores: list[Score] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def skies(self) -> dict[str, Array]:
        """The images on the output grid that this result has."""
        images = {name: getattr(self, name) for name in ("image", "points", "extended", "sigma")}
        return {name: image for name, image in images.items() if image is not None}

    def map_skies(self, function: Callable[[Array], Array]) -> "Result":
        changed: Any = {name: function(image) for name, image in self.skies().items()}
        return replace(self, **changed)

    @property
    def model(self) -> Array:
        return self.models[0]

    @property
    def residual(self) -> Array:
        return self.residuals[0]

    @property
    def mask(self) -> Array:
        return self.masks[0]

    @property
    def gamma(self) -> float | None:
        """None for a method that has none."""
        return self.settings.in_use().get("gamma")

    @property
    def converged(self) -> bool:
        return self.run.converged

    @property
    def stop_reason(self) -> str:
        return self.run.stop_reason

    @property
    def iterations(self) -> int:
        return len(self.run.history)

    @property
    def history(self) -> list[dict[str, Any]]:
        return self.run.records()

    @property
    def gcv(self) -> list[dict[str, Any]]:
        return [score.record() for score in self.scores]
