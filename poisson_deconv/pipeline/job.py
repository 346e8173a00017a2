"""The request for one restoration. It loads quickly, so that progress can be shown at once."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from poisson_deconv.io.paths import local_path
from poisson_deconv.model.note import first_few
from poisson_deconv.settings import MAPS, Settings, is_file, names_psf_file


@dataclass(frozen=True, kw_only=True)
class Targets:
    """The files that are to be written.

    gammas: those of a sweep, whose plot shows only the scores. An empty list means the usual grid.
    index: the batch's page, to which the report leads back.
    """

    output: Path | None = None
    log: Path | None = None
    plot: Path | None = None
    catalog: Path | None = None
    report: Path | None = None
    overwrite: bool = False
    gammas: Sequence[float] | None = None
    index: Path | None = None

    @property
    def outputs(self) -> list[Path]:
        """The log is last, so that whoever sees it can rely on the others."""
        paths = self.output, self.catalog, self.plot, self.report, self.log
        return [path for path in paths if path]

    @property
    def link_to_index(self) -> str | None:
        if not (self.index and self.report):
            return None
        return quote(Path(os.path.relpath(self.index, self.report.parent)).as_posix())


@dataclass(frozen=True)
class Job(Targets):
    """What one run reads, and its settings. A Python caller's objects come as `Held` files."""

    observations: Sequence[str]
    psfs: Sequence[str]
    settings: Settings
    config: str | None = None
    truth: str | None = None

    def specs(self) -> list[str]:
        """The files that a job of one observation reads."""
        maps = [getattr(self.settings, name) for name in MAPS]
        psfs = [psf for psf in self.psfs if names_psf_file(psf)]
        stars = self.settings.star_files.values()
        return [*self.observations, *psfs, *filter(is_file, maps), *stars]

    @property
    def title(self) -> str:
        return first_few([local_path(spec).name for spec in self.observations])
