"""The request for one restoration. It loads quickly, so that progress can be shown at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from poisson_deconv.io.paths import local_path
from poisson_deconv.settings import MAPS, Settings, is_file, names_psf_file


@dataclass(frozen=True)
class Job:
    """The files that one run reads and writes, and its settings.

    With `gammas` it is a sweep, whose plot shows only the scores. An empty list means the usual
    grid.
    """

    observations: Sequence[str]
    psfs: Sequence[str]
    settings: Settings
    output: Path | None
    log: Path
    plot: Path | None = None
    catalog: Path | None = None
    overwrite: bool = False
    config: str | None = None
    gammas: Sequence[float] | None = None
    truth: str | None = None
    report: Path | None = None

    def specs(self) -> list[str]:
        """The files that a job of one observation reads."""
        maps = [getattr(self.settings, name) for name in MAPS] + [
            *self.settings.star_files.values()
        ]
        psfs = [psf for psf in self.psfs if names_psf_file(psf)]
        return [*self.observations, *psfs, *filter(is_file, maps)]

    @property
    def title(self) -> str:
        return ", ".join(local_path(spec).name for spec in self.observations)

    @property
    def outputs(self) -> list[Path]:
        """The log is last, so that whoever sees it can rely on the others."""
        paths = self.output, self.catalog, self.plot, self.report, self.log
        return [path for path in paths if path]
