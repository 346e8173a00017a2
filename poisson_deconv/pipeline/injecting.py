"""Carrying out `inject`: restoring parts of an image with and without artificial stars."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.errors import InputError
from poisson_deconv.io.atomic import Outputs
from poisson_deconv.io.catalog import Tabulated, catalog_format, injection_table, write_table
from poisson_deconv.methods.adaptive.method import USUAL_GAMMA
from poisson_deconv.model.width import fwhm
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array, whole
from poisson_deconv.pipeline.executors import Executor, ExecutorFor
from poisson_deconv.pipeline.job import Job
from poisson_deconv.pipeline.pieces import Piece, piece_of, restore_piece
from poisson_deconv.pipeline.tiles import Tile, cut_up, margin, with_margin
from poisson_deconv.prepare.inputs import Inputs, open_inputs
from poisson_deconv.report.preview import plot_format
from poisson_deconv.stars.table import Stars
from poisson_deconv.studies import injection

USUAL_COUNT, MOST_STARS = 300, 10**6
_WHOLE, _SIDE, _PARTS = 384, 256, 6  # the side that is left whole; and the parts of a larger image
_SPAN = 0.4, 12.0  # of the fluxes, over the frame's limit
_COLUMNS = ("flux", "flux_error", "flags")
Catalog = dict[str, Array]


class Trial(NamedTuple):
    """places: on the result's pixels, from the corner of the piece's core."""

    piece: Piece
    places: Array = np.zeros((0, 2))
    fluxes: Array = np.zeros(0)
    number: int = 0


class Injected(NamedTuple):
    table: Tabulated
    warnings: list[str]


def inject_stars(
    job: Job,
    fluxes: tuple[float, float] | None,
    count: int,
    monitor: Monitor,
    executor_for: ExecutorFor,
) -> Injected:
    """The table and its plot are written too if the job names them."""
    formats = job.output and catalog_format(job.output), job.plot and plot_format(job.plot)
    _check_request(job, fluxes, count)
    monitor.stage("reading the data and the PSF")
    with ExitStack() as stack:
        stack.enter_context(threads.limit(job.settings.threads))
        inputs = stack.enter_context(open_inputs(job.observations, job.psfs, job.settings))
        outputs = stack.enter_context(Outputs(job.outputs, inputs.paths, job.overwrite))
        for note in inputs.notes:
            (monitor.warn if note.warning else monitor.say)(note.text)
        executor = stack.enter_context(executor_for(threads.count()))
        parts = [
            part
            for planes in inputs.plane_groups
            for part in _rows(inputs, planes, fluxes, count, executor)
        ]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        columns = {
            n: one[np.argsort(columns["plane"], kind="stable")] for n, one in columns.items()
        }
        cards, warnings = _summary(columns, inputs.planes)
        if not inputs.cube_shape:
            del columns["plane"]
        table = injection_table(columns, inputs.layout, cards)
        if job.output:
            write_table(outputs.temp(job.output), str(formats[0]), table)
        if job.plot:
            from poisson_deconv.report.figures import save
            from poisson_deconv.report.injection import injection_figure

            save(injection_figure(job.title, table), outputs.temp(job.plot), str(formats[1]))
    return Injected(table, [note.text for note in inputs.notes if note.warning] + warnings)


def _check_request(job: Job, fluxes: tuple[float, float] | None, count: int) -> None:
    Outputs(job.outputs, (), job.overwrite)
    if not job.settings.has_points:
        raise InputError(
            "only the default method lists stars to recover; leave out --method and --weights, "
            "and give --stars auto"
        )
    if fluxes is not None and not 0 < fluxes[0] <= fluxes[1] < np.inf:
        raise InputError(f"fluxes cannot be {fluxes}; give LO and HI with 0 < LO ≤ HI")
    if not 1 <= count <= MOST_STARS:
        raise InputError(f"count cannot be {count}; give 1 to {MOST_STARS} stars")


def _rows(
    inputs: Inputs, planes: range, span: tuple[float, float] | None, count: int, executor: Executor
) -> Iterator[Catalog]:
    """For each trial and plane. The list does not depend on γ or on the last solve."""
    gamma = USUAL_GAMMA if inputs.settings.gamma == "auto" else inputs.settings.gamma
    settings = inputs.settings.but(gamma=gamma, criterion="none", n_ext=1, uncertainty=0)
    rng, n = np.random.default_rng([settings.seed, 3, planes[0]]), settings.upsample
    tiles = _tiles(inputs, rng)
    settings = settings.but(boundary="open") if len(tiles) > 1 else settings
    pieces = [piece_of(inputs, planes, settings, tile) for tile in tiles]
    pieces = [piece for piece in pieces if piece.bands[0][0].size]
    if not pieces:
        raise InputError(
            f"{inputs.record()[0]['path']}: has no data to put stars in; check the mask"
        )
    plain = _listed(executor, [Trial(piece) for piece in pieces], 0, 4 * len(pieces))
    width, span = fwhm(inputs.psf(planes[0])), span or _usual_span(pieces, plain)
    fluxes = rng.permutation(np.geomspace(*span, count))
    trials, sources, most = list[Trial](), [], -(-count // len(pieces))
    for k in cycle(range(len(pieces))):
        if not len(fluxes):
            break
        places = _places(pieces[k], width, len(plain[k][0]["x"]), rng)[: min(most, len(fluxes))]
        if len(places):
            trials.append(Trial(pieces[k], places, fluxes[: len(places)], len(trials)))
            sources.append(k)
        fluxes = fluxes[len(places) :]
    found = _listed(executor, trials, len(pieces), len(pieces) + len(trials))
    for trial, k, catalogs in zip(trials, sources, found, strict=True):
        assert trial.piece.tile
        y, x = (trial.places + [n * part.start for part in trial.piece.tile.core]).T
        for plane, before, after in zip(planes, plain[k], catalogs, strict=True):
            rows = injection.recovered(before, after, trial.places, width)
            own = {"plane": np.full(len(x), plane), "x": x, "y": y, "true_flux": trial.fluxes}
            lost = {name: 0 if name == "flags" else np.nan for name in _COLUMNS}
            yield own | {"found": rows >= 0} | {c: np.r_[after[c], lost[c]][rows] for c in _COLUMNS}


def _tiles(inputs: Inputs, rng: np.random.Generator) -> list[Tile]:
    """A few parts of a large image stand for it, so that the time does not grow with its size."""
    if max(inputs.shape) <= _WHOLE:
        return [Tile(whole(inputs.shape), whole(inputs.shape))]
    cores = list(cut_up(inputs.shape, _SIDE))
    groups = np.array_split(np.arange(len(cores)), min(_PARTS, len(cores)))
    return [with_margin(cores[rng.choice(k)], margin(inputs), inputs.shape, "open") for k in groups]


def _places(piece: Piece, width: float, listed: int, rng: np.random.Generator) -> Array:
    """Those of a lattice that are near data."""
    assert piece.tile
    n, valid = piece.settings.upsample, piece.bands[0][0].valid
    near = ndimage.maximum_filter(valid, 2 * round(width / n) + 1)[piece.tile.inner]
    shape = n * near.shape[0], n * near.shape[1]
    places = injection.lattice(shape, injection.spacing(shape, width, listed), rng)
    return places[near[tuple(((places.T + 0.5) // n).astype(int))]] if near.any() else places


def _usual_span(pieces: Sequence[Piece], plain: Sequence[list[Catalog]]) -> tuple[float, float]:
    """Round the frame's limit. In a crowd that is set by the stars, and not by the noise."""
    limits = [
        injection.noise_limit(band, piece.settings.upsample) / calibrations[0].result_gain
        for piece in pieces
        for band, calibrations in zip(piece.bands, piece.calibrations, strict=True)
    ]
    faint = np.concatenate([one["flux"][one["significance"] < 10] for own in plain for one in own])
    limit = max(np.median(limits), np.quantile(faint, 0.2) if len(faint) > 30 else 0)
    return _SPAN[0] * limit, _SPAN[1] * limit


def _listed(executor: Executor, trials: list[Trial], done: int, total: int) -> list[list[Catalog]]:
    found = {}
    executor.monitor.tally(done, total)
    for index, catalogs in executor.results(_restore, trials):
        found[index] = catalogs
        executor.monitor.tally(done + len(found), total)
    if executor.monitor.stop.is_set():
        raise KeyboardInterrupt
    return [found[index] for index in range(len(trials))]


def _restore(trial: Trial, monitor: Monitor) -> list[Catalog]:
    piece, settings = trial.piece, trial.piece.settings
    assert piece.tile
    rng = np.random.default_rng([settings.seed, 4, piece.planes[0], trial.number])
    places = trial.places + [settings.upsample * part.start for part in piece.tile.inner]
    bands = [
        injection.planted(band, settings, Stars.at(places, trial.fluxes * own[0].result_gain), rng)
        for band, own in zip(piece.bands, piece.calibrations, strict=True)
    ]
    return [
        one.estimate.catalog or {} for one in restore_piece(piece._replace(bands=bands), monitor)
    ]


def _summary(columns: Catalog, planes: int) -> tuple[dict[str, tuple[Any, str]], list[str]]:
    """The table's cards, which for a cube have a value for each plane, and any warning."""
    figures = []
    for plane in range(planes):
        true, found, flux, error = (
            columns[name][columns["plane"] == plane]
            for name in ("true_flux", "found", "flux", "flux_error")
        )
        misses = ((flux - true) / error)[found]
        scatter = float(np.sqrt(np.mean(misses**2))) if misses.size else None
        figures.append([*(injection.flux_at(share, true, found) for share in (0.5, 0.9)), scatter])
    comments = {
        "flux_50": "the flux at which 50% are found",
        "flux_90": "the flux at which 90% are found",
        "error_ratio": "rms of error over quoted error",
    }
    cards = {
        name: (list(values) if planes > 1 else values[0], comment)
        for (name, comment), values in zip(
            comments.items(), zip(*figures, strict=True), strict=True
        )
    }
    lacking = [
        name for k, name in enumerate(("flux_50", "flux_90")) if not all(f[k] for f in figures)
    ]
    text = f"the fluxes that were tried do not span {' or '.join(lacking)}; give wider --fluxes"
    return cards, [text] * bool(lacking)
