"""One set of settings for all the tiles of a plane, with γ chosen on samples of it."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from poisson_deconv.model.observation import Observation
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics.arrays import Array, Region, Shape
from poisson_deconv.pipeline.executors import Executor
from poisson_deconv.pipeline.tiles import cut_up, levels, read_window
from poisson_deconv.prepare.inputs import Inputs
from poisson_deconv.restore import make_method, restore
from poisson_deconv.selection.choice import Interrupted, choose_gamma, is_scored
from poisson_deconv.selection.criteria import CRITERIA, Score, pooled
from poisson_deconv.selection.patches import choose_on, patch_side, ranked, telling_regions
from poisson_deconv.settings import Settings

_SAMPLE_SIDE, _SAMPLES = 256, 6


class Sampled(NamedTuple):
    settings: Settings
    scores: list[Score]
    warnings: list[str]


def sample_plane(
    inputs: Inputs,
    plane: int,
    units: Sequence[float],
    executor: Executor,
    gammas: Sequence[float] | None,
) -> Sampled:
    """Resolve the settings and choose γ on samples of a plane, for all of its tiles to use."""

    def window(region: Region) -> list[Observation]:
        return read_window(inputs, plane, region, units)

    def counts_in(region: Region) -> Array:
        return inputs.read(plane, region, blurred=False)[0].counts

    regions = _sample_regions(inputs.shape, counts_in)
    samples = cache(lambda: [window(region) for region in regions])  # the default needs only one
    typical = window(regions[len(regions) // 2])
    method = make_method(typical, inputs.settings.but(boundary="open", levels=levels(inputs)))
    settings = method.settings

    def evaluate(gamma: float, criterion: str) -> Score:
        executor.monitor.say(f"trying γ = {gamma:.3g} on {len(regions)} sample tiles", detail=True)
        own = settings.but(criterion=criterion)
        found = dict(executor.results(_score, ((one, own, gamma) for one in samples())))
        if executor.monitor.stop.is_set():
            raise Interrupted
        return pooled([found[index] for index in sorted(found)])

    if not is_scored(method, gammas):
        choice = choose_gamma(method, None)
    elif method.rungs and gammas is None:
        chosen = telling_regions(inputs.shape, patch_side(method.dataset), counts_in)
        patches = [window(region) for region in chosen]
        choice = choose_on(method, patches, executor.monitor.within(0, 0))
    else:
        choice = choose_gamma(method, evaluate, gammas)
    settings = settings.but(gamma=choice.gamma, criterion=choice.criterion)
    notes = method.cautions(gammas) + choice.warnings
    if not method.searches and settings.delta:
        # Stopping is these methods' smoothing, so tiles that stopped apart would show seams.
        counts = executor.results(_iterations, ((sample, settings) for sample in samples()))
        settings = settings.but(delta=0.0, n_ext=max((count for _, count in counts), default=1))
        executor.monitor.say(
            f"every tile runs {settings.n_ext} iterations, as the slowest sample did"
        )
    return Sampled(settings.but(boundary=inputs.settings.boundary), choice.scores, notes)


def _sample_regions(shape: Shape, counts_in: Callable[[Region], Array]) -> list[Region]:
    """A few regions that span the plane's range of brightness, from the brightest down."""
    regions = list(cut_up(shape, _SAMPLE_SIDE))
    regions = regions[:: -(-len(regions) // 256) | 1]
    return ranked(regions, [counts_in(region).sum() for region in regions], _SAMPLES)


def _score(item: tuple[list[Observation], Settings, float], monitor: Monitor) -> Score:
    observations, settings, gamma = item
    method = make_method(observations, settings)
    method.prepare(monitor.within(0, 0))
    criterion = CRITERIA[settings.criterion](method)
    return criterion.score(gamma, monitor.within(0, 0), trial=True)[0]


def _iterations(item: tuple[list[Observation], Settings], monitor: Monitor) -> int:
    observations, settings = item
    settings = settings.but(threads=None, uncertainty=0)
    return len(restore(observations, settings, monitor.within(0, 0)).run.history)
