"""One unit of the paper's experiments, and the folder that keeps finished ones."""

import hashlib
import json
import re
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.scenes import observed
from poisson_deconv.io.atomic import Outputs
from poisson_deconv.methods.base import Method
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.truth import errors
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.pipeline.executors import Executor
from poisson_deconv.restore import make_method, restore
from poisson_deconv.selection.choice import choose_gamma
from poisson_deconv.selection.criteria import MeasuredGcv, Score
from poisson_deconv.selection.search import best, value
from poisson_deconv.settings import parse_settings
from poisson_deconv.version import __version__

Record = dict[str, Any]


class Cell(NamedTuple):
    """`task` is "solve", or the score by which to choose γ: "mae" or "gcv"."""

    scene: str
    row: str
    task: str
    truth: Array
    psf: Array
    draw: int
    settings: dict[str, Any]

    @property
    def name(self) -> str:
        """Ends in a digest of all that the result depends on, apart from the code."""
        facts = __version__, self.task, self.draw, self.truth.shape, self.psf.shape, self.settings
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
        digest.update(self.truth.tobytes() + self.psf.tobytes())
        label = re.sub(r"\W+", "-", f"{self.scene} {self.row} {self.task} {self.draw}".lower())
        return f"{label}-{digest.hexdigest()[:16]}"


def run_cell(cell: Cell, monitor: Monitor) -> tuple[Record, Array | None]:
    """The record, and the image of a first draw's solve."""
    counts = observed(cell.scene, cell.truth, cell.psf, cell.draw).counts.astype(float)
    observations = [Observation(counts, cell.psf, np.ones(counts.shape, bool))]
    settings, start = parse_settings(cell.settings), time.process_time()
    if cell.task != "solve":
        record = _choose(cell, make_method(observations, settings), monitor)
        return record | {"cpu_seconds": time.process_time() - start}, None
    result = restore(observations, settings, monitor)
    record = {
        **errors(result.image, cell.truth),
        "gamma": result.gamma,
        "objective": result.run.history[-1].objective,
        "iterations": len(result.run.history),
        "delta_iteration": result.run.delta_iteration,
        "converged": result.run.converged,
        "cpu_seconds": time.process_time() - start,
    }
    return record, result.image if cell.draw == 0 else None


def _choose(cell: Cell, method: Method, monitor: Monitor) -> Record:
    criterion = MeasuredGcv(method) if cell.task == "gcv" else None

    def score(gamma: float, _: str) -> Score:
        if criterion:
            return criterion.score(gamma, monitor, trial=True)[0]
        image = method.dataset.sky(method.solve(gamma, monitor, trial=True).image)
        return Score(gamma, errors(image, cell.truth)["mae"], None)

    method.settings = method.settings.but(gamma="auto")
    choice = choose_gamma(method, score)
    tried = [[s.gamma, s.gcv] for s in choice.scores]
    return {"gamma": choice.gamma, "score": value(best(choice.scores)), "tried": tried}


class Store:
    """Runs the cells that its folder lacks. A cell's JSON file appears last, and whole."""

    def __init__(self, folder: Path, executor: Executor) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._executor = folder, executor

    def _path(self, cell: Cell, suffix: str) -> Path:
        return self._folder / f"{cell.name}{suffix}"

    def _write(self, path: Path, write: Callable[[Any], object]) -> None:
        with Outputs([path], overwrite=True) as outputs, outputs.temp(path).open("wb") as stream:
            write(stream)

    def _keep(self, cell: Cell, record: Record, image: Array | None) -> None:
        if image is not None:
            self._write(self._path(cell, ".npy"), lambda stream: np.save(stream, image))
        text = json.dumps(record | {"settings": cell.settings}, indent=1)
        self._write(self._path(cell, ".json"), lambda stream: stream.write(text.encode()))

    def records(self, cells: Sequence[Cell]) -> list[Record]:
        missing = [*{c.name: c for c in cells if not self._path(c, ".json").exists()}.values()]
        for done, (index, outcome) in enumerate(self._executor.results(run_cell, missing), 1):
            self._keep(missing[index], *outcome)
            cost = f"{outcome[0]['cpu_seconds']:.1f} s"
            print(f"{done}/{len(missing)} {missing[index].name} {cost}", file=sys.stderr)
        return [json.loads(self._path(cell, ".json").read_text()) for cell in cells]

    def image(self, cell: Cell) -> Array:
        return np.load(self._path(cell, ".npy"))
