"""The default method's search for γ, and the progress that a run reports."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from sky_helpers import G, blur, draw, nebula, put

from poisson_deconv import deconvolve
from poisson_deconv.api.progress import TimeLeft
from poisson_deconv.model.observation import Observation
from poisson_deconv.monitor import Monitor
from poisson_deconv.pipeline.executors import Pool
from poisson_deconv.restore import restore
from poisson_deconv.selection.cautions import end_of_rungs
from poisson_deconv.selection.criteria import Score
from poisson_deconv.selection.patches import patches_of
from poisson_deconv.selection.search import best, climb
from poisson_deconv.settings import Settings

RUNGS = (0.4, 0.5, 0.6, 0.75, 1.1, 1.7, 3.0)


@pytest.mark.parametrize(
    ("least", "depth", "chosen", "warned"),
    [(1.7, 1, 1.7, False), (1.7, 1e-4, 0.75, False), (30, 1, 3.0, True), (0.01, 1, 0.4, True)],
)
def test_the_search_goes_on_only_while_the_score_clearly_falls(least, depth, chosen, warned):
    scores = []

    def evaluate(gamma):
        scores.append(Score(gamma, 1 + depth * math.log(gamma / least) ** 2, 100))
        return scores[-1]

    settled = climb(evaluate, RUNGS, 0.6, 10_000)
    assert best(scores).gamma == chosen
    assert settled != warned
    assert settled or ("wrong PSF" if least < 1 else "above it") in end_of_rungs(scores)[0]


def test_a_patch_lies_on_the_light_and_holds_the_same_sky_in_every_frame():
    sky = np.pad(nebula(96), ((150, 10), (20, 140)), constant_values=0.1)
    first = Observation(sky, G, sky > 0, exposure=1 + sky)
    second = replace(first, counts=sky[7:, 5:], valid=sky[7:, 5:] > 0, exposure=2.0, offset=(7, 5))
    ((one, other),) = patches_of([first, second], 96)
    assert one.counts.sum() > 0.7 * nebula(96).sum()
    assert one.offset == other.offset
    np.testing.assert_array_equal(one.counts, other.counts)
    np.testing.assert_array_equal(one.exposure, 1 + one.counts)


def test_the_gamma_of_the_patches_repeats_the_run_on_any_number_of_threads():
    counts = draw(blur(nebula(160)))
    first = deconvolve(counts, G, threads=2)
    again = deconvolve(counts, G, gamma=first.gamma, criterion="none", threads=1)
    assert first.gamma == min(first.gcv, key=lambda entry: entry["gcv"])["gamma"]
    np.testing.assert_array_equal(first.image, again.image)


def test_the_search_smooths_more_when_the_noise_is_understated():
    counts = 9 * draw(blur(nebula(64))) + draw(np.full((64, 64), 0.5), 1)
    assert deconvolve(counts, G, gain=1).gamma > 1.5


class Recorder(Monitor):
    def __init__(self):
        super().__init__()
        self.shares = []

    def show(self, share):
        self.shares.append(share)


def test_progress_runs_through_the_whole_job_in_small_steps():
    monitor, counts = Recorder(), draw(blur(nebula(160))).astype(float)
    restore([Observation(counts, G, counts >= 0)], Settings(threads=1), monitor)
    reached = np.maximum.accumulate([0, *monitor.shares])
    assert 0.85 < reached[-1] <= 1
    assert np.diff(reached).max() < 0.2


def test_the_time_left_starts_from_a_guess_and_then_follows_the_pace():
    now = 0
    left = TimeLeft(lambda: now)
    left.expect(60)
    assert str(left) == "about 0:01:00 left"
    now = 5
    assert str(left) == "about 0:00:55 left"
    for now in range(10, 510, 10):  # the job in fact takes 1000 s
        left.move(now / 1000)
    assert "about 0:07:30 left" < str(left) < "about 0:08:30 left"


def halfway(_, monitor):
    monitor.reach(0.5)
    monitor.stop.wait(0.5)


def test_unfinished_items_count_towards_a_batchs_progress():
    monitor = Recorder()
    monitor.tally(0, 4)
    with Pool(monitor, 1, 1) as pool:
        list(pool.results(halfway, [None]))
    assert max(monitor.shares) == 0.5 / 4


def test_the_figure_shows_the_data_in_the_results_unit_and_on_its_stretch(cli, monkeypatch):
    from poisson_deconv.report import figures

    saved, save = [], figures.save
    monkeypatch.setattr(figures, "save", lambda *given: (saved.append(given[0]), save(*given)))
    put("obs.fits", draw(blur(nebula(32)) * 50 + 200).astype(np.int32))
    cli("run obs.fits --psf box:3 --background 200 --exposure 50 --upsample 2 --plot a.png")
    data, restored, _ = (axes.images[0] for axes in saved[0].axes if axes.images)
    assert data.norm is restored.norm
    assert data.get_array().mean() == pytest.approx(restored.get_array().mean(), rel=0.02)


def test_a_trial_on_deep_data_scores_as_the_finished_solve_does():
    rng = np.random.default_rng(0)
    clouds = ndimage.gaussian_filter(rng.normal(size=(48, 48)), 1, mode="wrap")
    clouds = np.exp(2 * clouds / clouds.std())
    counts = rng.poisson(ndimage.gaussian_filter(1e4 + 1e7 * clouds / clouds.max(), 1.5))
    given = {"psf": f"gaussian:{2.355 * 1.3}", "stars": "none", "gain": 1, "defects": "off"}
    trial = next(one for one in deconvolve(counts, **given).gcv if one["gamma"] == 0.6)
    (finished,) = deconvolve(counts, gamma=0.6, **given).gcv
    assert trial["gcv"] == pytest.approx(finished["gcv"], rel=0.01)
