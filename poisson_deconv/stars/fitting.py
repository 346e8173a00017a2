"""Fitting an objective's sources, and trying changes to its list, a window at a time."""

from threading import Event
from typing import NamedTuple

import numpy as np

from poisson_deconv.model.psf_changes import changed_light
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.groups import FitBuffers, empty_group
from poisson_deconv.stars.images import RenderBuffers, drawn
from poisson_deconv.stars.measures import Measures
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.photometry import Photometry, Probes
from poisson_deconv.stars.spikes import spike_variances
from poisson_deconv.stars.structure import light_beneath
from poisson_deconv.stars.table import Stars, nearest
from poisson_deconv.stars.trials import Outcomes, Trials, run_trials

_TELLING = 100.0  # the signal-to-noise ratio from which a star counts no more for the flux scale
_FAINT = 20.0  # and that below which the PSF's error is lost in the noise
_AT_ONCE = 200  # trials between two looks at whether to stop
_REACH, _MOST_MEMBERS = 1.5, 8  # the sources within this many FWHM of a change are fitted with it


class Changes(NamedTuple):
    """Changes to try. Each removes up to two rows of the list, and adds up to two of `new`."""

    centres: Array
    removed: Array
    added: Array
    new: Stars

    def rows(self, chosen: Array | slice) -> "Changes":
        return Changes(self.centres[chosen], self.removed[chosen], self.added[chosen], self.new)


def try_changes(objective: Objective, changes: Changes, precision: float, stop: Event) -> Array:
    """Try each change in turn until told to stop, and return which of them were kept."""
    return _run(objective, changes, precision, False, stop).gains > 0


def refit(objective: Objective, precision: float, rows: Array | None = None) -> Measures:
    """Fit these sources, each with its neighbours. All of them also show the PSF's errors."""
    chosen = np.arange(objective.stars.size) if rows is None else rows
    subjects, none = np.c_[chosen, np.full(len(chosen), -1)], np.full((len(chosen), 2), -1)
    same = Changes(objective.stars.places[chosen], subjects, none, Stars.none())
    outcomes, stars = _run(objective, same, precision, True), objective.stars.rows(chosen)
    measures = Measures.of(stars, outcomes, objective.limits.shape, objective.tolerances(stars))
    if rows is None:
        dataset, psf, strengths = objective.dataset, objective.psf, _telling(objective, stars)
        learnt = psf.learnt(outcomes.misfits, strengths, measures, objective.variance)
        # A given mean has errors of its own, which must not be blamed on the PSF.
        psf = learnt._replace(share=min(learnt.share, psf.share if objective.given else np.inf))
        if psf.further is None:
            information = objective.evidence.information
            psf = psf._replace(further=spike_variances(dataset, stars, information))
        objective.psf, objective.limits = psf, objective.limits._replace(shape=psf.shape)
    return measures


def _telling(objective: Objective, stars: Stars) -> Array:
    """The signal-to-noise ratio with which each source shows the PSF's error.

    One bright star can show that a given PSF is wrong. A fitted PSF has been made to suit the
    stars, so there the error that is allowed for already counts as noise.
    """
    dataset = objective.dataset
    if any(o.psf_error.rough.any() for o in dataset.observations):
        return objective.strengths(stars) * ~stars.knots
    beneath = light_beneath(dataset, objective.prior.rates)[dataset.grid.nearest(stars.places)]
    return stars.fluxes / np.sqrt(stars.fluxes + beneath) * ~stars.knots


def measure_frames(objective: Objective) -> Photometry:
    """Measure each source in each exposure or band. One that varies keeps its own fluxes."""
    bands, stars = objective.dataset.bands, objective.stars
    groups = bands if bands.any() else np.arange(len(bands))
    if not (stars.size and groups.any()):
        return Photometry(*np.zeros((2, stars.size, groups.max() + 1)))
    found, alone = Photometry.of(stars, _probes(objective), groups, _sizes(objective))
    if not bands.any():
        # In a crowd the first is unstable, and beside a varying star the second is misled.
        objective.stars = found.shared_out(stars, found.varies(stars) & alone.varies(stars))
        objective.redraw()
    return found


def forced(objective: Objective) -> Photometry:
    """Each source's flux in all the frames together, free to be negative."""
    groups = np.zeros_like(objective.dataset.bands)
    return Photometry.of(objective.stars, _probes(objective), groups, _sizes(objective))[0]


def psf_scatter(objective: Objective) -> tuple[Array, Array, Array]:
    """The error that the PSFs' errors give each flux, in all the frames and in each.

    It is the change in the measured flux under each mode, less what all the stars share. The last
    result is `Probes.photons` in each frame.
    """
    dataset, stars, probes = objective.dataset, objective.stars, _probes(objective)
    points = drawn(stars, 2, dataset.shape, dtype=dataset.dtype)
    variances = np.zeros((len(probes), stars.size))
    information = np.array([one.information for one in probes])
    is_bright = np.max(stars.fluxes**2 * information.sum(axis=0)) > _FAINT**2
    for k, (o, m) in enumerate(zip(dataset.observations, dataset.measurements, strict=True)):
        weights = np.minimum(stars.fluxes**2 * information[k], _TELLING**2) + 1e-30
        for light in changed_light(m.blur, points, o.psf_error.modes[: None if is_bright else 0]):
            changes = probes[k].weights @ objective.windows.binned([light]).ravel() / information[k]
            shared = np.quantile(
                changes / stars.fluxes, 0.5, weights=weights, method="inverted_cdf"
            )
            variances[k] += (changes - shared * stars.fluxes) ** 2
    whole = np.sum(variances * (information / information.sum(axis=0)) ** 2, axis=0)
    return np.sqrt(whole), np.sqrt(variances.T), np.transpose([one.photons for one in probes])


def _probes(objective: Objective) -> list[Probes]:
    objective.redraw()
    stars, maps, scratch = objective.stars, objective.maps(), _scratch(objective, 1)
    blends = objective.windows.blends(stars.places)
    return [Probes.of(stars, blends, maps, scratch, frame) for frame in range(len(maps.rate))]


def _sizes(objective: Objective) -> Array:
    """A given star may have no light at all, and is then as bright as the noise."""
    noise = np.median(objective.evidence.information[objective.dataset.grid.frame]) ** -0.5
    return objective.stars.fluxes + 10 * noise * objective.stars.given


def _scratch(objective: Objective, stride: int) -> RenderBuffers:
    windows = objective.windows
    span = windows.side * stride * windows.step
    return RenderBuffers.of(windows.drawing, objective.limits.widest, windows.step, span)


def _run(
    objective: Objective,
    changes: Changes,
    precision: float,
    refitting: bool,
    halt: Event | None = None,
) -> Outcomes:
    outcomes, windows = Outcomes.of(len(changes.centres)), objective.windows
    if not len(changes.centres):
        return outcomes
    stars, trials = objective.stars.plus(changes.new), _trials(objective, changes)
    (table, terms), alive = objective.terms(stars), np.arange(stars.size) < objective.stars.size
    maps, shape, stride = objective.maps(), objective.dataset.shape, int(trials.strides.max())
    sizes = len(maps.modes), _MOST_MEMBERS + 2, table.shape[1]

    def strip(start: int, stop: int) -> None:
        rows = trials.centres[:, 0] * windows.step % shape[0]
        chosen = np.flatnonzero((rows >= start) & (rows < stop))
        room = (
            *(terms, objective.limits, maps, _scratch(objective, stride)),
            FitBuffers.of(maps.modes.shape[1], *sizes, bool(len(windows.offsets))),
            (empty_group(*sizes), empty_group(*sizes)),
        )
        for some in np.array_split(chosen, len(chosen) // _AT_ONCE + 1):
            if not (halt and halt.is_set()):
                run_trials(some, trials, table, alive, *room, outcomes, precision, refitting)

    reach = 2 * windows.side * stride * windows.step
    threads.over_rows(
        strip, shape, reach, len(changes.centres) > _AT_ONCE and shape[0] >= 8 * reach
    )
    factors = (terms.factors + table[:, 6:] @ terms.axes.T).clip(1e-9)
    fitted = {"fluxes": table[:, 0], "places": table[:, 1:3], "shapes": table[:, 3:6]}
    objective.stars = stars._replace(factors=factors, **fitted).rows(alive).anchored(shape)
    return outcomes


def _trials(objective: Objective, changes: Changes) -> Trials:
    dataset, stars, windows = objective.dataset, objective.stars, objective.windows
    centres = changes.centres
    # A saturated star is fitted to its wings, so its window reaches well beyond its core.
    strides = (windows.saturation[dataset.grid.nearest(centres)] * 3 / windows.side + 1).astype(int)
    reach = _REACH * max(dataset.width, 2 * dataset.grid.upsample)
    members = nearest(stars.places, centres, dataset.shape, reach, _MOST_MEMBERS)
    # What a trial is about comes first, even if another source lies in the very same place.
    for column, wanted in enumerate(changes.removed.T):
        rows = np.flatnonzero(wanted >= 0)
        found = members[rows] == wanted[rows, None]
        places = np.where(found.any(axis=1), found.argmax(axis=1), _MOST_MEMBERS - 1)
        members[rows, places], members[rows, column] = members[rows, column], wanted[rows]
    added = np.where(changes.added < 0, -1, changes.added + stars.size)
    cells = ((centres + 0.5) // windows.step).astype(int)
    return Trials(cells, strides, objective.spreads_at(centres), members, changes.removed, added)
