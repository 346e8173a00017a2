"""From a list of files or manifest rows to jobs whose outputs cannot collide."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from poisson_deconv.errors import InputError
from poisson_deconv.io.atomic import PARTIAL_TAG, Outputs
from poisson_deconv.io.names import is_fits_name, log_beside, stem
from poisson_deconv.io.paths import absolute_spec, local_path, make_folder
from poisson_deconv.pipeline.job import Job
from poisson_deconv.settings import MAPS, Settings, is_file, names_psf_file, parse_settings
from poisson_deconv.survey.index import INDEX, report_beside
from poisson_deconv.survey.state import read_state, source_of
from poisson_deconv.survey.summary import SUMMARY, is_summary


class Extras(NamedTuple):
    """What each item writes besides its image and log."""

    plot: bool = False
    catalog: bool = False
    report: bool = False


@dataclass(frozen=True)
class Item(Job):
    """owner: the input to which the output's name belonged when the batch was planned, if any."""

    owner: str | None = None


def plan_batch(
    rows: Sequence[Mapping[str, str]],
    psf: str,
    settings: Settings,
    folder: Path,
    extras: Extras,
    overwrite: bool,
    others: Sequence[Path],
) -> list[Item]:
    """A row's cells take priority over `psf` and `settings`. All paths are made absolute.

    `others` are further inputs, such as the manifest, that no output may replace.
    """
    if settings.joint:
        raise InputError("batch restores each observation on its own; use run for --joint")
    folder = folder.absolute()
    shared = {name: _absolute(getattr(settings, name)) for name in MAPS}
    shared |= {name: absolute_spec(spec) for name, spec in settings.star_files.items()}
    # On a rerun of `batch *.fits --out-dir .`, the pattern also matches the outputs.
    rows = [row for row in rows if not _is_output(local_path(row["observation"]), folder)]
    unique = {
        json.dumps({**row, "observation": absolute_spec(row["observation"])}, sort_keys=True): row
        for row in rows
    }
    stems = Counter(_stem(row).casefold() for row in unique.values())
    sources = Counter(absolute_spec(row["observation"]) for row in unique.values())
    jobs = []
    for row in unique.values():
        observation, kernel = absolute_spec(row["observation"]), row.get("psf", psf)
        if "stars" in row and (reason := settings.ignored().get("stars")):
            raise InputError(f"{row['observation']}: stars has no effect with {reason}; remove it")
        cells = {name: row[name] for name in (*MAPS, "stars") if name in row}
        given = parse_settings(cells, row["observation"]).model_dump(exclude_unset=True)
        own = settings.but(**shared | given)
        output = _output(row, folder, stems[_stem(row).casefold()] > 1, sources[observation] > 1)
        plot, catalog = (output.with_name(stem(output) + end) for end in (".png", ".catalog.fits"))
        jobs.append(
            Item(
                [observation],
                [absolute_spec(kernel) if names_psf_file(kernel) else kernel],
                own,
                output=output,
                log=log_beside(output),
                plot=plot if extras.plot else None,
                catalog=catalog if extras.catalog else None,
                overwrite=overwrite,
                index=folder / INDEX,
                report=report_beside(output) if extras.report else None,
                owner=read_state(output).get("source"),
            )
        )
    _refuse_collisions(jobs, folder, others)
    return jobs


def prepare_folder(folder: Path, inputs: Sequence[Path], overwrite: bool) -> Path:
    """Make the folder, and return the summary's path once it is known to be free to write."""
    make_folder(folder)
    summary = folder / SUMMARY
    Outputs([summary], inputs, overwrite or is_summary(summary))
    return summary


def _is_output(path: Path, folder: Path) -> bool:
    image = path.with_name(PARTIAL_TAG.sub("", path.name).replace(".catalog.fits", ".fits"))
    return os.path.realpath(path.parent) == os.path.realpath(folder) and bool(read_state(image))


def _absolute(value: Any) -> Any:
    return absolute_spec(value) if is_file(value) else value


def _stem(row: Mapping[str, str]) -> str:
    return stem(row.get("output") or row["observation"]).removesuffix(".deconv")


def _output(row: Mapping[str, str], folder: Path, contested: bool, repeated: bool) -> Path:
    """The path of a row's output. It gets a tag if another input has a claim to the plain name.

    `contested` says that another row has this name, and `repeated` that another has this very
    observation.
    """
    if name := row.get("output"):
        path = folder / (name if is_fits_name(name) else f"{name}.deconv.fits")
        if not Path(os.path.normpath(path)).is_relative_to(os.path.normpath(folder)):
            raise InputError(f"{name}: lies outside the output folder; give a name within it")
        return path
    plain = folder / f"{stem(row['observation'])}.deconv.fits"
    source = source_of(row["observation"], plain)
    # The tag follows the row itself, so that a name holds when other rows come and go.
    cells = [source] + [
        source_of(row[k], plain) if os.path.isabs(row[k]) else row[k]
        for k in sorted(row)
        if k != "observation"
    ]
    tag = hashlib.sha256(json.dumps(cells).encode()).hexdigest()[:8]
    tagged = folder / f"{stem(row['observation'])}-{tag}.deconv.fits"
    owner = read_state(plain).get("source")
    if owner == source and not repeated:
        return plain
    return tagged if contested or owner or read_state(tagged) else plain


def _refuse_collisions(jobs: Sequence[Job], folder: Path, others: Sequence[Path]) -> None:
    read = [*others, *(local_path(spec) for job in jobs for spec in job.specs())]
    inputs = set(map(os.path.realpath, read))
    seen = {str(folder / SUMMARY).casefold()}
    for path in (path for job in jobs for path in job.outputs):
        real = os.path.realpath(path)
        if real in inputs:
            raise InputError(f"{path}: is both an input and an output; use another --out-dir")
        if real.casefold() == os.path.realpath(folder / INDEX).casefold():
            raise InputError(f"{path}: is the name of the batch's index; give that row another")
        if real.casefold() in seen:
            raise InputError(f"{path}: is the output of two rows; give each its own name")
        seen.add(real.casefold())
