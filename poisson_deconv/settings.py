"""Every setting, declared once: flags, YAML keys, keywords and FITS cards all come from here."""

import difflib
import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, cast

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from poisson_deconv.errors import InputError

DICTIONARIES = ("wavelet", "undecimated", "starlet", "curvelet", "dirac")
WITH_STARS = "undecimated+dirac"
PSF_FORMULAS = {"gaussian": 1, "moffat": 2, "box": 1}  # and the number of values that each takes
NOISE_MAPS = ("variance", "error", "inverse_variance")
STAR_TABLES = ("stars", "psf_stars")
EVENT_OPTIONS = ("pixel_size", "region", "energy")
MAPS = ("background", "exposure", "flat", "mask", *NOISE_MAPS)
# With `joint`, each of these takes one value for all frames or a list with one per frame.
PER_FRAME = (
    *MAPS,
    "gain",
    "read_noise",
    "sky",
    "mask_bits",
    "saturation",
    "psf_center",
    "psf_oversampling",
    "origin",
    "psf_error",
    "zero_point",
)
# What it takes to read a frame and measure its PSF.
INPUT_SETTINGS = {*PER_FRAME, "defects", "psf_degree", "psf_stars", "threads", *EVENT_OPTIONS}
INPUT_SETTINGS -= {"psf_center", "psf_oversampling", "psf_error", "zero_point"}

# What other programs call our settings. The nearest name by spelling would mislead for these.
ALIASES = {
    **dict.fromkeys(("iterations", "iters", "iter", "niter", "n_iter", "num_iter"), "n_ext"),
    **dict.fromkeys(("max_iter", "maxiter", "max_iterations"), "n_ext"),
    **dict.fromkeys(("lambda", "strength", "regularization", "regularisation"), "gamma"),
    **dict.fromkeys(("tol", "tolerance"), "delta"),
    **dict.fromkeys(("bg", "bkg"), "background"),
    **dict.fromkeys(("fwhm", "kernel"), "psf"),
    **dict.fromkeys(("weight", "wht", "ivar", "invvar"), "inverse_variance"),
    **dict.fromkeys(("err", "rms", "sigma"), "error"),
    "algorithm": "method",
}
_ARGUMENTS = ("psf", "output", "log", "plot", "catalog", "overwrite", "truth", "gammas", "jobs")

_SPARSITY = {"dictionary", "wavelet", "levels", "coarse", "atoms", "gamma"}
_PPXA = {"mu", "theta", "n_int"}
_PROX = _SPARSITY | _PPXA | {"prior", "penalty", "weights", "guide", "stars", "criterion", "solver"}
# The settings that each method reads, besides those that all of them read.
METHOD_SETTINGS = {
    "prox": _PROX,
    "rl": set(),
    "rl-tv": {"gamma"},
    "rl-mrs": {"gamma", "levels"},
    "ftitpr": {"gamma", "levels"},
    "naive-gauss": _SPARSITY,
    "stab-gauss": _SPARSITY,
    "pidal": _SPARSITY | {"prior", "criterion"},
    "paper": _PROX,
}
# The method `paper` is `prox` with these defaults. It is also deeper, and runs longer.
_PAPER = {"weights": "uniform", "coarse": "penalised", "atoms": "unit"}
_NOTHING_LEARNED = {"guide": "none", "stars": "none"}
PAPERS_OWN = {*_PAPER, *_NOTHING_LEARNED, "precision"}

Positive = Annotated[float, Field(gt=0, le=1e30)]
NonNegative = Annotated[float, Field(ge=0, le=1e30)]
Share = Annotated[float, Field(ge=0, le=0.5)]
Map = float | str
Auto = Literal["auto"]
Gain = Positive | Literal["measure"]
Level = Positive | Literal["none"]


def _setting(default: Any, form: str, description: str, **limits: Any) -> Any:
    return Field(default, title=form, description=description, **limits)


# Every class has a method of that name from its metaclass, which no instance can reach anyway.
warnings.filterwarnings("ignore", 'Field name "register" in "Settings"')


class Settings(BaseModel):
    """All the settings. A field's title is the form of its value, and None leaves it open."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    method: str = _setting(
        "prox",
        "|".join(METHOD_SETTINGS),
        "prox is ours, paper is the paper's, with nothing learned, and the others are its rivals.",
    )
    prior: Literal["analysis", "synthesis"] = _setting(
        "analysis", "analysis|synthesis", "Penalise the image's coefficients, or build it of few."
    )
    dictionary: str | None = _setting(
        None,
        "NAME[+NAME]",
        f"Any of {', '.join(DICTIONARIES)}, joined by +; by default {WITH_STARS} with adaptive "
        "weights, otherwise undecimated.",
    )
    wavelet: str | None = _setting(
        None,
        "NAME[+NAME]",
        "Orthogonal PyWavelets names; db2 by default.",
    )
    levels: int | None = _setting(
        None, "1..10", "Depth of the transforms; by default from the image size.", ge=1, le=10
    )
    coarse: Literal["free", "penalised"] = _setting(
        "free",
        "free|penalised",
        "With uniform weights: whether the coarsest band pays γ too, as in the paper.",
    )
    atoms: Literal["parseval", "unit"] = _setting(
        "parseval",
        "parseval|unit",
        "With uniform weights: atoms as a tight frame scales them, or of norm 1, as in the paper.",
    )
    penalty: Literal["l1", "elastic-net", "entropy"] = _setting(
        "l1", "l1|elastic-net|entropy", "The function of each coefficient that is summed."
    )
    weights: Literal["adaptive", "uniform"] = _setting(
        "adaptive", "adaptive|uniform", "Follow the local noise, or use the paper's single γ."
    )
    guide: Literal["learned", "none"] = _setting(
        "learned",
        "learned|none",
        "With adaptive weights: centre the prior on a learned estimate, or on 0.",
    )
    stars: str | None = _setting(
        None,
        "auto|none|FILE",
        "Whether to find and fit stars, or a table of x, y or ra, dec to fit besides those found; "
        "by default auto, or none if a dictionary has no dirac.",
        min_length=1,
    )
    gamma: Auto | NonNegative = _setting(
        "auto", "auto|NUMBER>=0", "Strength of the prior, γ: larger is smoother."
    )
    criterion: Literal["gcv", "gcv-paper", "holdout", "none"] = _setting(
        "gcv", "gcv|gcv-paper|holdout|none", "How γ is scored; none skips scoring a given γ."
    )
    solver: Literal["auto", "admm", "ppxa"] = _setting(
        "auto", "auto|admm|ppxa", "auto is admm, or ppxa when mu, theta or n_int is given."
    )
    mu: Positive | None = _setting(None, "NUMBER>0", "PPXA's μ; by default scaled to the data.")
    theta: float | None = _setting(
        None, "0<NUMBER<2", "PPXA's relaxation θ; 1.8, or less if n_int is under 10.", gt=0, lt=2
    )
    n_ext: int | None = _setting(
        None, "INTEGER>=1", "Most iterations of the final solve.", ge=1, le=10**7
    )
    n_int: int | None = _setting(
        None, "INTEGER>=1", "PPXA's inner iterations; 10 by default.", ge=1, le=10**5
    )
    delta: NonNegative | None = _setting(
        None, "NUMBER>=0", "Tolerance δ on the relative change; 0 runs exactly n_ext iterations."
    )
    boundary: Literal["open", "periodic", "zero"] = _setting(
        "open", "open|periodic|zero", "The sky past the frame goes on, wraps round, or is dark."
    )
    background: Map | list[Map] | None = _setting(
        None, "NUMBER|FILE", "Known background in image units; it is left out of the result."
    )
    exposure: Map | list[Map] | None = _setting(
        None, "NUMBER|FILE", "Exposure, acting before the blur; the result is divided by it."
    )
    flat: Map | list[Map] | None = _setting(
        None, "NUMBER|FILE", "Detector response still in the data, acting after the blur."
    )
    mask: Map | list[Map] | None = _setting(None, "NUMBER|FILE", "Non-zero marks a bad pixel.")
    mask_bits: str | list[str] | None = _setting(
        None, "all|BIT[,BIT]", "The mask's bad bits, as numbers or names; by default the mission's."
    )
    saturation: Level | list[Level] | None = _setting(
        None, "NUMBER>0|none", "Pixels from this level are masked; by default the header's level."
    )
    defects: Literal["auto", "off"] = _setting(
        "auto", "auto|off", "Mask fill values, dead lines, hot pixels and cosmic rays."
    )
    variance: Map | list[Map] | None = _setting(
        None, "NUMBER|FILE|none", "Each pixel's variance; none ignores the file's own noise map."
    )
    error: Map | list[Map] | None = _setting(
        None, "NUMBER|FILE|none", "Each pixel's standard deviation, in image units."
    )
    inverse_variance: Map | list[Map] | None = _setting(
        None, "NUMBER|FILE|none", "Each pixel's weight, absolute or relative; 0 means no data."
    )
    gain: Gain | list[Gain | None] | None = _setting(
        None,
        "NUMBER>0|measure",
        "Electrons per image unit; by default from the header or the noise.",
    )
    read_noise: NonNegative | list[NonNegative] | None = _setting(
        None, "NUMBER>=0", "Read noise in electrons."
    )
    sky: NonNegative | list[NonNegative] | None = _setting(
        None, "NUMBER>=0", "Sky level already subtracted, in image units."
    )
    zero_point: Auto | float | list[Auto | float] = _setting(
        "auto", "auto|NUMBER", "The magnitude of one unit of flux; auto reads the header."
    )
    psf_center: str | list[str] = _setting(
        "auto", "auto|middle|peak|X,Y", "Where the source lies in the PSF; X,Y in FITS pixels."
    )
    psf_oversampling: Auto | Positive | list[Auto | Positive] = _setting(
        "auto", "auto|NUMBER>0", "PSF pixels per image pixel; auto reads the headers."
    )
    psf_refine: bool = _setting(
        False, "true|false", "Correct the given PSF with the frame's stars."
    )
    psf_degree: Auto | Annotated[int, Field(ge=0, le=3)] = _setting(
        "auto", "auto|0..3", "How a measured PSF may vary over the frame: a polynomial's degree."
    )
    psf_error: Auto | Share | list[Auto | Share] = _setting(
        "auto",
        "auto|0..0.5",
        "The share by which a given PSF's width may be off; auto asks the stars, or else is 0.02.",
    )
    psf_stars: str = _setting(
        "auto",
        "auto|FILE",
        "A table of the stars that alone teach the PSF; auto takes all but what is being measured.",
        min_length=1,
    )
    origin: str | list[str] | None = _setting(
        None,
        "X,Y",
        "The detector pixel of the image's first, for a PSF model; by default from LTV.",
    )
    resolution: Auto | Annotated[float, Field(ge=0, le=1000)] = _setting(
        0.0,
        "auto|0..1000",
        "Give the result under a round Gaussian of this FWHM, in output pixels; "
        "auto is the sharpest that looks round.",
    )
    pixel_size: str | None = _setting(
        None, "SIZE", "Event lists: the side of a bin, as 0.05deg, 0.25arcsec or 0.5pix."
    )
    region: str | None = _setting(
        None, "X,Y,W[,H]", "Event lists: centre and size of the image, in the sky columns' unit."
    )
    energy: str | None = _setting(
        None, "LO:HI", "Event lists: the energies to keep, as 0.5keV:7keV or in the column's unit."
    )
    upsample: int = _setting(1, "1..8", "Output pixels per input pixel, on each axis.", ge=1, le=8)
    joint: bool = _setting(False, "true|false", "Fit one sky to several observations.")
    planes: Literal["auto", "bands", "separate"] = _setting(
        "auto",
        "auto|bands|separate",
        "Whether a cube's planes, or several files, are bands of one sky; auto says so of colour.",
    )
    register: Literal["auto", "wcs"] = _setting(
        "auto", "auto|wcs", "Correct the position of each frame or band by its stars, or do not."
    )
    uncertainty: int = _setting(
        0, "0|2..1000", "Resamples from which to make the SIGMA extension.", ge=0, le=1000
    )
    tile: Literal["auto", "off"] | Annotated[int, Field(ge=32)] = _setting(
        "auto", "auto|off|SIDE>=32", "Restore a large image in overlapping tiles of this side."
    )
    threads: int | None = _setting(
        None, "1..1024", "Cores to use; by default all that are available.", ge=1, le=1024
    )
    precision: Literal["single", "double"] = _setting(
        "single", "single|double", "Floating-point width of the solver and of the output."
    )
    seed: int = _setting(
        0, "INTEGER>=0", "Seed of the probes, photon splits and resamples.", ge=0, lt=2**63
    )

    @model_validator(mode="before")
    @classmethod
    def _papers_defaults(cls, values: dict[str, Any]) -> dict[str, Any]:
        def word(name: str) -> str:
            return str(values.get(name)).strip().lower()

        if word("method") != "paper":
            return values
        defaults = _NOTHING_LEARNED if word("weights") == "adaptive" else _PAPER
        # In single precision, rounding keeps the synthesis from settling.
        exact = {"precision": "double"} if word("prior") == "synthesis" else {}
        return defaults | exact | values

    @field_validator("*", mode="before")
    @classmethod
    def _tidy(cls, value: Any, info: Any) -> Any:
        return _tidy(info.field_name, value)

    @field_validator("method")
    @classmethod
    def _known_method(cls, value: str) -> str:
        if value not in METHOD_SETTINGS:
            raise ValueError
        return value

    @field_validator("dictionary")
    @classmethod
    def _known_dictionaries(cls, value: str | None) -> str | None:
        if value is None:
            return None
        advice = f"join any of {', '.join(DICTIONARIES)} with +, each once"
        return _joined(value, set(DICTIONARIES), advice)

    @field_validator("wavelet")
    @classmethod
    def _orthogonal(cls, value: str | None) -> str | None:
        if value is None:
            return None
        import pywt

        # dmey is listed as orthogonal but is so only to about 1%.
        known = {name for kind in ("haar", "db", "sym", "coif") for name in pywt.wavelist(kind)}
        return _joined(value, known, "give an orthogonal wavelet: haar, dbN, symN or coifN")

    @field_validator("origin")
    @classmethod
    def _two_numbers(cls, value: str | list[str] | None) -> str | list[str] | None:
        for text in [value] if isinstance(value, str) else value or []:
            _point(text)
        return value

    @field_validator("psf_stars")
    @classmethod
    def _some_stars(cls, value: str) -> str:
        if value == "none":
            raise ValueError
        return value

    @field_validator("uncertainty")
    @classmethod
    def _enough_resamples(cls, value: int) -> int:
        if value == 1:
            raise ValueError("a scatter needs at least 2 resamples")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, reason in self.ignored().items():
            implied = _NOTHING_LEARNED.get(name) if self.method == "paper" else None
            if name in self.model_fields_set and getattr(self, name) not in (None, implied):
                raise ValueError(f"{name} has no effect with {reason}; remove it")
        if self.planes == "bands" and not self.is_adaptive:
            raise ValueError(
                "planes bands needs the default method; remove it, or method and weights"
            )
        if self.criterion == "none" and self.gamma == "auto":
            raise ValueError("criterion none cannot choose γ; give gamma or another criterion")
        return self

    def ignored(self) -> dict[str, str]:
        """The settings that this run would not read, each with the choice that rules it out."""
        unread = METHOD_SETTINGS["prox"] - METHOD_SETTINGS[self.method]
        reasons = dict.fromkeys(sorted(unread), f"method {self.method}")
        if self.solver == "admm":
            reasons |= dict.fromkeys(sorted(_PPXA), "solver admm")
        if self.is_adaptive:
            reasons |= dict.fromkeys(("coarse", "atoms"), "adaptive weights")
        elif self.is_ours:
            reasons |= dict.fromkeys(("guide", "stars"), "uniform weights")
        names = set(self.used_dictionary.split("+"))
        if not names & {"wavelet", "undecimated"}:
            reasons["wavelet"] = f"dictionary {self.used_dictionary}"
        if names == {"dirac"}:
            reasons["levels"] = "dictionary dirac"
        return reasons

    @property
    def is_ours(self) -> bool:
        """Whether it is the default or the paper's method, and no rival."""
        return self.method in ("prox", "paper")

    @property
    def is_adaptive(self) -> bool:
        return self.is_ours and self.weights == "adaptive"

    @property
    def is_guided(self) -> bool:
        return self.is_adaptive and self.guide == "learned"

    @property
    def used_dictionary(self) -> str:
        """The dictionary, or its default. In the default method, a joined dirac is the stars."""
        names = (self.dictionary or (WITH_STARS if self.is_adaptive else "undecimated")).split("+")
        if self.is_adaptive and self.stars == "none" and len(names) > 1:
            names = [name for name in names if name != "dirac"]
        return "+".join(names)

    @property
    def used_stars(self) -> str:
        """The setting `stars`, or what the dictionary implies if it was left open."""
        if not self.is_adaptive:
            return "none"
        names = self.used_dictionary.split("+")
        return self.stars or ("auto" if "dirac" in names and len(names) > 1 else "none")

    @property
    def used_solver(self) -> str:
        is_ppxa = any(getattr(self, name) is not None for name in _PPXA)
        return ("ppxa" if is_ppxa else "admm") if self.solver == "auto" else self.solver

    @property
    def description(self) -> str:
        """What runs, in a line."""
        kind = "learned guide" if self.is_guided else f"{self.weights} weights"
        parts = {
            "prior": self.prior,
            "dictionary": self.used_dictionary,
            "solver": self.used_solver,
        }
        read = [f"{value} {name}" for name, value in parts.items() if name not in self.ignored()]
        return ", ".join([f"{self.method} ({kind})" if self.is_ours else self.method, *read])

    @property
    def star_files(self) -> dict[str, str]:
        """Those of `STAR_TABLES` that name a file."""
        return {k: getattr(self, k) for k in STAR_TABLES if names_stars_file(getattr(self, k))}

    @property
    def has_points(self) -> bool:
        """Whether the sky is modelled as an extended part plus a point part."""
        return self.used_stars != "none"

    def origin_in(self, default: tuple[float, float]) -> tuple[float, float]:
        """The `origin` of one frame as (row, column), or else `default`."""
        return _point(self.origin) if isinstance(self.origin, str) else default

    def in_use(self) -> dict[str, Any]:
        """The settings that this run reads, as plain values that `parse_settings` takes back."""
        return self.model_dump(exclude=set(self.ignored()))

    def for_frame(self, index: int, frames: int) -> "FrameSettings":
        """A copy with each list of per-frame values replaced by that of frame `index`."""
        chosen = {}
        for name in PER_FRAME:
            values = getattr(self, name)
            if isinstance(values, list) and name == "mask_bits" and frames == 1:
                chosen[name] = ",".join(values)
            elif isinstance(values, list):
                if len(values) != frames:
                    raise InputError(
                        f"{name} has {len(values)} values for {frames} observation(s); "
                        "give one for all, or one for each"
                    )
                chosen[name] = values[index]
        own = self.but(**chosen)
        require_one_noise_map([n for n in NOISE_MAPS if getattr(own, n) not in (None, "none")])
        return cast("FrameSettings", own)

    def but(self, **changes: Any) -> Self:
        """A copy with values that the program worked out, which need no checking."""
        return self.model_copy(update=changes)


if TYPE_CHECKING:  # narrower types for a `Settings` at two points of its life

    class FrameSettings(Settings):
        """What `for_frame` gives, in which no setting is a list."""

        background: Map | None
        exposure: Map | None
        flat: Map | None
        mask: Map | None
        variance: Map | None
        error: Map | None
        inverse_variance: Map | None
        mask_bits: str | None
        saturation: Level | None
        gain: Gain | None
        read_noise: float | None
        sky: float | None
        psf_center: str
        psf_oversampling: Auto | float
        origin: str | None
        psf_error: Auto | float
        zero_point: Auto | float

    class MethodSettings(Settings):
        """What `Method.resolve` gives, in which those that the method reads are filled in."""

        dictionary: str
        wavelet: str
        levels: int
        resolution: float
        n_ext: int
        delta: float
        mu: float
        theta: float
        n_int: int

else:
    FrameSettings = MethodSettings = Settings


def _point(text: str) -> tuple[float, float]:
    with suppress(ValueError):
        x, y = map(float, text.strip("()[] ").split(","))
        if abs(x) + abs(y) < 1e9:
            return y, x
    raise ValueError("give X,Y in detector pixels, from 1")


def _joined(value: str, known: set[str], advice: str) -> str:
    names = [name.strip() for name in value.split("+")]
    if not set(names) <= known or len(set(names)) < len(names):
        raise ValueError(advice)
    return "+".join(names)


def _tidy(name: str, value: Any) -> Any:
    """Bring one value from the way people write it to the way it is declared."""
    if isinstance(value, bool) and name not in ("joint", "psf_refine"):
        if name in ("tile", "defects") and not value:  # YAML 1.1 reads `off` as false
            return "off"
        raise ValueError
    if isinstance(value, list | tuple) and name in PER_FRAME:
        if name in ("psf_center", "origin") and all(
            isinstance(item, int | float) for item in value
        ):
            return ",".join(map(str, value))
        if name == "mask_bits" and all(isinstance(item, int) for item in value):
            return ",".join(map(str, value))
        items = [_tidy(name, item) for item in value]
        return items[0] if len(items) == 1 else items
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if name in ("pixel_size", "region", "energy"):
        if isinstance(value, list | tuple):
            return (":" if name == "energy" else ",").join(map(str, value))
        return None if value is None else str(value).strip()
    if not isinstance(value, str):
        return str(value) if name == "mask_bits" and isinstance(value, int) else value
    if name in NOISE_MAPS and value.strip().lower() == "none":
        return "none"
    if name in MAPS:
        try:
            return _tidy(name, float(value))
        except ValueError:
            return value
    word = value.strip().lower().replace("penalized", "penalised")
    if name in STAR_TABLES:
        return value if names_stars_file(value) else word
    is_open = word == "auto" and Settings.model_fields[name].default is None
    return None if is_open else word


def _hint(key: str) -> str:
    name = ALIASES.get(key, key)
    if name in _ARGUMENTS:
        return f"give it on the command line, as --{name}"
    if name in ("observation", "obs", "image", "input"):
        return "name the image on the command line"
    if name != key:
        return f"here it is called {name!r}"
    if nearest := difflib.get_close_matches(key, Settings.model_fields, n=1, cutoff=0.5):
        return f"the nearest is {nearest[0]!r}"
    return "`poisson-deconv config` lists them all"


def require_one_noise_map(given: Sequence[str]) -> None:
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each give the noise; keep one of them")


def is_file(value: Any) -> bool:
    """Whether a map's value names a file."""
    return isinstance(value, str) and value != "none"


def names_stars_file(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() not in ("auto", "none", "")


def names_psf_file(spec: str) -> bool:
    """Whether a PSF argument names a file, and is neither auto nor a formula."""
    kind, colon, _ = spec.lower().partition(":")
    return kind.strip() not in (PSF_FORMULAS if colon else ["auto"])


def _upper_limits(error: ValidationError, name: str) -> list[float]:
    """The largest values of that setting, of those that it was found to exceed."""
    bounds = (one.get("ctx", {}) for one in error.errors() if one["loc"][:1] == (name,))
    return [bound["le"] for bound in bounds if "le" in bound]


def parse_settings(values: Mapping[str, Any], source: str = "") -> Settings:
    """Check `values`; the error names the setting, and `source` if there is one."""
    prefix = f"{source}: " if source else ""
    for key in values:
        if key not in Settings.model_fields:
            raise InputError(f"{prefix}unknown setting {key!r}; {_hint(key)}")
    try:
        return Settings(**values)
    except ValidationError as error:
        first = error.errors()[0]
        advice = str(first.get("ctx", {}).get("error", ""))
        if first["loc"]:
            name = str(first["loc"][0])
            if limits := _upper_limits(error, name):
                advice = advice or f"give at most {limits[0]:.10g}"
            advice = advice or f"give {Settings.model_fields[name].title}"
            advice = f"{name} cannot be {values[name]!r:.60}; {advice}"
        raise InputError(prefix + advice) from None
