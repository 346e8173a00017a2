"""One set of settings for all the tiles of a plane, with γ chosen on samples of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from poisson_deconv.io.inputs import Inputs
from poisson_deconv.model.observation import Observation
from poisson_deconv.pipeline.executors import Executor
from poisson_deconv.pipeline.tiles import levels, read_window, sample_regions
from poisson_deconv.restore import make_method, restore
from poisson_deconv.selection.choice import Interrupted, choose_gamma, is_scored
from poisson_deconv.selection.criteria import CRITERIA, Score
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.driver import Monitor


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
    samples = [
        read_window(inputs, plane, region, units) for region in sample_regions(inputs, plane)
    ]
    method = make_method(
        samples[len(samples) // 2], inputs.settings.but(boundary="open", levels=levels(inputs))
    )
    settings = method.settings

    def evaluate(gamma: float) -> Score:
        executor.monitor.say(f"trying γ = {gamma:.3g} on {len(samples)} sample tiles", detail=True)
        found = dict(executor.results(_score, ((sample, settings, gamma) for sample in samples)))
        if executor.monitor.stop.is_set():
            raise Interrupted
        return _pooled([found[index] for index in sorted(found)])

    choice = choose_gamma(method, evaluate if is_scored(method, gammas) else None, gammas)
    settings, notes = settings.but(gamma=choice.gamma), method.cautions() + choice.warnings
    if not method.searches and settings.delta:
        # Stopping is these methods' smoothing, so tiles that stopped apart would show seams.
        counts = executor.results(_iterations, ((sample, settings) for sample in samples))
        settings = settings.but(delta=0.0, n_ext=max((count for _, count in counts), default=1))
        executor.monitor.say(
            f"every tile runs {settings.n_ext} iterations, as the slowest sample did"
        )
    return Sampled(settings.but(boundary=inputs.settings.boundary), choice.scores, notes)


def _score(item: tuple[list[Observation], Settings, float], monitor: Monitor) -> Score:
    observations, settings, gamma = item
    criterion = CRITERIA[settings.criterion](make_method(observations, settings))
    return criterion.score(gamma, monitor, trial=True)[0]


def _iterations(item: tuple[list[Observation], Settings], monitor: Monitor) -> int:
    observations, settings = item
    return restore(observations, settings.but(threads=None, uncertainty=0), monitor).iterations


def _pooled(scores: Sequence[Score]) -> Score:
    """The samples' mean score and their total df; undefined if it is for any of them."""
    values, dfs = [score.gcv for score in scores], [score.df for score in scores]
    gcv = None if None in values else float(np.mean(np.array(values, float)))
    df = None if None in dfs else float(np.sum(np.array(dfs, float)))
    return Score(scores[0].gamma, gcv, df, featureless=all(s.featureless for s in scores))
