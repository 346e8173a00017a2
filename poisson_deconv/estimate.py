"""What the restoration of one plane or tile gives."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

from poisson_deconv.model.diagnostics import Fit
from poisson_deconv.model.psf_error import PsfError
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.selection.criteria import Score
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.driver import Run

# Each attribute that is an image, or a list with one for each frame, and its HDU in an output.
SKIES = {
    "image": "PRIMARY",
    "points": "POINTS",
    "extended": "EXTENDED",
    "error": "ERROR",
    "sigma": "SIGMA",
}
FRAMES = {"models": "MODEL", "residuals": "RESIDUAL", "masks": "MASK"}


@dataclass(kw_only=True, repr=False)
class Images:
    """The arrays of a restoration, which the public `Result` describes."""

    image: Array
    models: list[Array]
    residuals: list[Array]
    masks: list[Array] = field(default_factory=list)
    points: Array | None = None
    extended: Array | None = None
    error: Array | None = None
    sigma: Array | None = None
    catalog: dict[str, Array] | None = None
    regions: dict[str, Array] | None = None
    psf: Array | None = None
    psf_error: PsfError | None = None

    def skies(self) -> dict[str, Array]:
        """The images on the output grid that this result has."""
        return {name: image for name in SKIES if (image := getattr(self, name)) is not None}

    def map_skies(self, function: Callable[[Array], Array]) -> Self:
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


@dataclass(kw_only=True)
class Estimate(Images):
    """fits: one for each frame."""

    settings: Settings
    run: Run
    fits: list[Fit]
    scores: list[Score] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    resamples: int = 0

    @property
    def fit(self) -> Fit:
        return sum(self.fits, Fit())

    @property
    def gamma(self) -> float | None:
        """The γ that was used, or None for a method that has none."""
        return self.settings.in_use().get("gamma")
