"""The paper's tables, and ours beside them, as Markdown."""

from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.paper_cells import Record
from poisson_deconv.model.truth import errors
from poisson_deconv.numerics.arrays import Array

Rows = dict[str, list[Record]]  # for each method, one record a draw

_FAMILIES = ("NaiveG", "StabG", "PIDAL-FA", "PIDAL-FS", "Prox-FA", "Prox-FS")
PUBLISHED = {
    scene: dict(zip(_FAMILIES, maes, strict=True))
    for scene, maes in {
        "sky": (39.8, 43, 40, 43.6, 37.8, 35.6),
        "peak 5": (0.70, 1.14, 0.34, 0.24, 0.42, 0.25),
        "peak 30": (1.27, 6.62, 4.22, 1.41, 2.35, 2.09),
        "peak 100": (3.24, 26.73, 23.40, 12.46, 7.88, 7.31),
        "peak 255": (7.48, 80.45, 73.83, 49.36, 21.02, 18.78),
    }.items()
}
PUBLISHED["sky"] |= {"RL-MRS": 63.5, "RL-TV": 52.8, "FTITPR": 60.9}


def markdown(title: str, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (f"| {' | '.join(map(str, row))} |" for row in (heading, ["---"] * len(heading), *rows))
    return f"### {title}\n\n" + "\n".join(lines)


def _mean(records: Sequence[Record], key: str) -> float:
    return float(np.mean([record[key] for record in records]))


def _capped(records: Sequence[Record]) -> str:
    return "" if all(record["converged"] for record in records) else "†"


def sky(rows: Rows) -> str:
    body = (
        (
            row,
            PUBLISHED["sky"].get(row, "-"),
            f"{record['mae']:.4g}",
            f"{record['nrmse']:.3f}",
            f"{record['gamma']:.3g}",
            f"{record['iterations']}{_capped([record])}",
            f"{record['cpu_seconds']:.1f}",
        )
        for row, (record,) in rows.items()
    )
    heading = "method", "paper's MAE", "MAE", "NRMSE", "γ", "iterations", "CPU seconds"
    return markdown("The cluster", heading, body)


def planet(peaks: dict[str, Rows]) -> str:
    def cell(records: Sequence[Record]) -> str:
        share = 100 * _mean(records, "relative_mae")
        return f"{_mean(records, 'mae'):.3g} ({share:.1f}){_capped(records)}"

    methods = next(iter(peaks.values()))
    body = ([row, *(cell(rows[row]) for rows in peaks.values())] for row in methods)
    return markdown("The planet: mean MAE (relative MAE, %)", ["method", *peaks], body)


def rankings(scenes: dict[str, Rows]) -> str:
    def order(maes: dict[str, float]) -> str:
        return ", ".join(sorted(maes, key=maes.__getitem__))

    body = (
        (name, order(PUBLISHED[name]), order({row: _mean(rows[row], "mae") for row in rows}))
        for name, rows in scenes.items()
    )
    return markdown("Rankings by MAE, best first", ["scene", "the paper", "here"], body)


def agreement(problems: dict[str, list[tuple[Record, Array]]]) -> str:
    """Each problem has its runs by ADMM, PIDAL and PPXA."""

    def line(name: str, runs: list[tuple[Record, Array]]) -> list[str]:
        (reference, image), *others = runs
        records = [record for record, _ in runs]
        columns = (
            [f"{record['mae']:.4g}" for record in records],
            [f"{record['iterations']}{_capped([record])}" for record in records],
            [f"{100 * errors(other, image)['nrmse']:.2f}" for _, other in others],
            [f"{record['objective'] - reference['objective']:+.3g}" for record, _ in others],
        )
        return [name, f"{reference['gamma']:.3g}", *map(" / ".join, columns)]

    heading = (
        "problem",
        "γ",
        "MAE: ADMM / PIDAL / PPXA",
        "iterations",
        "distance from ADMM's image, %",
        "objective less ADMM's",
    )
    return markdown("One problem, three solvers", heading, map(line, problems, problems.values()))


def costs(seconds: dict[str, dict[str, float]]) -> str:
    stages = list(next(iter(seconds.values())))
    total = sum(sum(spent.values()) for spent in seconds.values())
    body = ([name, *(f"{s:.0f}" for s in spent.values())] for name, spent in seconds.items())
    return markdown(f"CPU seconds ({total / 60:.1f} minutes in all)", ["scene", *stages], body)
