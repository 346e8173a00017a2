import json
import multiprocessing
import os
from types import SimpleNamespace

# The tests run side by side, so only those that ask for threads or workers get more than one core.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest

from poisson_deconv.cli.main import invoke
from poisson_deconv.numerics.allocation import collect_seldom
from poisson_deconv.pipeline import executors

LOADED_LATE = "astropy.wcs", "numba.cpython.setobj", "numba.np.arraymath", "pytest", "scipy.spatial"

collect_seldom()
# A worker takes seconds to import what it needs. The pools of this process share that through a
# server, and the tests that start a command of their own still cover the released way.
executors.START_METHOD = "forkserver"
multiprocessing.set_forkserver_preload(["poisson_deconv.survey.batch", *LOADED_LATE])


def pytest_collection_modifyitems(items):
    """The second of two workers starts on the solvers, while the first compiles the stars' fit."""
    solvers = [item for item in items if item.path.stem in ("test_solvers", "test_convergence")]
    items[:] = [item for item in items if item not in solvers]
    middle = (len(items) + len(solvers)) // 2
    items[middle:middle] = solvers


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in a scratch folder; `log` is the newest JSON file there."""
    monkeypatch.chdir(tmp_path)

    def call(line, *more, status=0):
        code = invoke([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert code == status, err
        logs = sorted(tmp_path.glob("*.json"), key=lambda path: path.stat().st_mtime_ns)
        log = json.loads(logs[-1].read_text(), parse_constant=pytest.fail) if logs else None
        return SimpleNamespace(out=out, err=err, log=log)

    return call
