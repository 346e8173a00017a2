"""What the program tells the user is so: its limits, its waits, and what it changed or lost."""

import re

import numpy as np
import pytest
from frames import noisy, read, write
from sky_helpers import blur, draw, put, star

from poisson_deconv import InputError, deconvolve
from poisson_deconv.api.progress import TimeLeft
from poisson_deconv.cli.progress import watching
from poisson_deconv.cli.terminal import Terminal
from poisson_deconv.model.diagnostics import Fit, Flux
from poisson_deconv.model.misfit import flux_findings
from poisson_deconv.numerics.compiled import inline
from poisson_deconv.numerics.compiling import announce
from poisson_deconv.pipeline.executors import Pool
from poisson_deconv.settings import parse_settings


@pytest.mark.parametrize(
    ("name", "limit"),
    [("resolution", "1000"), ("n_ext", "10000000"), ("psf_degree", "3"), ("gain", "1e+30")],
)
def test_a_value_that_is_too_large_is_told_the_limit(name, limit):
    with pytest.raises(InputError, match=re.escape(f"at most {limit}") + "$"):
        parse_settings({name: 10**31})


def test_compiling_is_said_once_and_only_when_it_happens(capsys):
    first, second = inline(lambda: 1), inline(lambda: 2)
    for count in (1, 0):
        with watching(Terminal()):
            assert first() + second() == 3
        assert capsys.readouterr().err.count("compiling") == count


def compiles(_, monitor):
    announce(True)
    monitor.stop.wait(0.5)


def test_a_worker_that_compiles_is_heard(capsys):
    with watching(Terminal()) as monitor, Pool(monitor, 1, 1) as pool:
        list(pool.results(compiles, [0]))
    assert "compiling" in capsys.readouterr().err


def test_no_time_is_promised_that_is_not_known():
    now = 0
    left = TimeLeft(lambda: now)
    left.expect(3)
    now = 6
    assert str(left) == ""
    left.move(0.1)
    left.wait("compiling")
    now = 60
    assert str(left) == "compiling"
    left.move(0.2)
    assert str(left) == "about 0:00:03 left"


@pytest.mark.parametrize(("gain", "kept"), [(0.1, False), (2.0, True)])
def test_a_given_gain_is_kept_or_its_change_is_a_warning(cli, gain, kept):
    name = write("a.fits", noisy(np.zeros((64, 64)), read_noise=5))
    found = read(name, gain=gain, variance=25)
    assert (found.gain == gain) == kept
    assert ("your gain of" in found.warnings) != kept


@pytest.mark.parametrize(
    "settings",
    [
        {"gamma": 50},
        {"gamma": 0.3, "weights": "uniform"},
        {"gamma": 0.6, "resolution": 60},
    ],
)
def test_the_share_that_is_lost_is_that_of_the_result(cli, settings):
    counts = draw(blur(star((32, 32), (16, 16) if "resolution" in settings else (0, 1), sky=0.1)))
    settings = settings | {"criterion": "none", "n_ext": 60, "threads": 1}
    result = deconvolve(counts, "gaussian:3.5", **settings)
    lost = 1 - result.image.sum() / counts.sum()
    assert lost > 0.5 and f"lacks {lost:.0%}" in " ".join(result.warnings)
    put("a.fits", counts.astype(np.int32))
    flags = (f"--{name.replace('_', '-')}={value}" for name, value in settings.items())
    assert f"lacks {lost:.0%}" in cli("run a.fits --psf gaussian:3.5", *flags).err


@pytest.mark.parametrize(("is_guided", "remedy"), [(True, "--psf-refine"), (False, "--gamma")])
def test_a_star_that_is_restored_under_a_mask_is_not_lost_flux(is_guided, remedy):
    fit = Fit(counts=1e6, model=0.96e6)
    ((warning, _),) = flux_findings(fit, Flux(1e6, 0.5e6, masked=True), is_guided)
    assert "lacks 4%" in warning and remedy in warning
