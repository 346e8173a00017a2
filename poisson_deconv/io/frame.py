"""One observation's files: its image, its maps and its PSF."""

import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.io.events.binning import bin_events
from poisson_deconv.io.fits.file import sides
from poisson_deconv.io.fits.hdus import ROLES, is_image, is_table, name_of
from poisson_deconv.io.fits.header import number
from poisson_deconv.io.fits.image import FitsImage, strips
from poisson_deconv.io.paths import Spec, absolute_spec
from poisson_deconv.io.psf_file import PsfArgument
from poisson_deconv.io.swapped import check_order
from poisson_deconv.io.units import find_units
from poisson_deconv.model import calibration
from poisson_deconv.model.note import Note
from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics.arrays import Array, Region
from poisson_deconv.settings import MAPS

_SAMPLE_PIXELS = 2**21
_SAMPLE_ROWS = 64


class Frame:
    """`settings` are this frame's own; `first` is the frame that defines a joint fit's grid."""

    def __init__(
        self, spec: Spec, psf: Spec, settings: Any, first: "Frame | None", stack: ExitStack
    ) -> None:
        self.settings = settings
        self.notes: list[Note] = []
        self.facts: dict[str, Any] = {}
        self.image = FitsImage(spec, "image", stack)
        self.name = self.image.name
        self.psf_argument = PsfArgument(psf, stack)
        self.maps: dict[str, FitsImage | float] = {
            role: FitsImage(value, role, stack) if isinstance(value, str) else value
            for role in MAPS
            if (value := getattr(settings, role)) is not None
        }
        self.map_files = [value for value in self.maps.values() if isinstance(value, FitsImage)]
        for source in self.map_files:
            source.require_image()
        if is_table(self.image.hdu):
            self._bin(first)
        else:
            self.image.require_image()
        calibration.check_sides(self.image.shape, self.name)
        if self.psf_argument.source:
            self.notes += check_order(self.image, self.psf_argument.source)
        self._check_maps()
        self._note_hdus()
        self._calibrate()
        self._count_masked()
        self.kernels: list[Array] = []
        self.offset = (0, 0)
        self.scale = 1.0

    def place(self, position: tuple[float, float], scale: float) -> None:
        """Put pixel (0, 0) at `position` in the first frame, seeing `scale` times its photons."""
        self.offset = round(position[0]), round(position[1])
        self.scale = scale
        shift = self.offset[0] - position[0], self.offset[1] - position[1]
        self.kernels, notes, self.facts["psf"] = self.psf_argument.prepare(
            self.settings, self.image.header, self.image.planes, shift
        )
        self.notes += notes
        self.facts |= {"offset": list(position), "relative_exposure": scale}

    def psf(self, plane: int) -> Array:
        return self.kernels[plane % len(self.kernels)]

    def observe(self, plane: int, region: Region, offset: tuple[int, int]) -> Observation:
        data, maps = self._read(plane, region)
        seen = calibration.observe(data, self.psf(plane), self.calibration, offset=offset, **maps)
        return seen if self.scale == 1 else replace(seen, exposure=seen.exposure * self.scale)

    @property
    def paths(self) -> list[Path]:
        sources = (self.image, self.psf_argument.source, *self.map_files)
        return [source.path.absolute() for source in sources if source]

    def resolved(self) -> dict[str, Any]:
        """The per-frame settings that repeat what was decided."""
        psf = self.facts["psf"]
        values = {"gain": self.units.gain}
        # A centre found after unwrapping the corners is no position in the file.
        center = psf.get("center") if not psf.get("wrapped") else None
        return values | {
            "psf_center": f"{center[0]},{center[1]}" if center else self.settings.psf_center,
            "psf_oversampling": psf.get("oversampling", self.settings.psf_oversampling),
            **{s.role: absolute_spec(getattr(self.settings, s.role)) for s in self.map_files},
        }

    def record(self) -> dict[str, Any]:
        return {
            **self.image.record(),
            "unit": self.image.header.get("BUNIT"),
            "gain": self.units.gain,
            "gain_source": self.units.source,
            "sky": self.calibration.sky,
            "read_noise": self.calibration.read_noise,
            "estimated_offset": self.calibration.pedestal / self.units.gain,
            **{k: v.record() if isinstance(v, FitsImage) else v for k, v in self.maps.items()},
            **self.facts,
            "notes": [note.text for note in self.notes],
        }

    def _read(self, plane: int, region: Region) -> tuple[Array, dict[str, Any]]:
        return self.image.read(plane, region), {
            role: value.read(plane, region) if isinstance(value, FitsImage) else value
            for role, value in self.maps.items()
        }

    def _bin(self, first: "Frame | None") -> None:
        free = self.settings.pixel_size is None and self.settings.region is None
        like = first.image if first else None
        if free and self.map_files:
            like = self.map_files[0]
        scale = self.psf_argument.detector_scale(self.settings)
        notes, self.facts["events"] = bin_events(self.image, self.settings, like, scale)
        self.notes += notes

    def _check_maps(self) -> None:
        image = self.image
        for source in self.map_files:
            if source.shape != image.shape or source.planes not in (1, image.planes):
                raise InputError(
                    f"{source.name}: the {source.role} is {sides(source.cube_shape + source.shape)}"
                    f" but {self.name} is {sides(image.cube_shape + image.shape)}; "
                    "give a map on the image's grid"
                )
            for keyword in ("CRPIX1", "CRPIX2", "CRVAL1", "CRVAL2", "CDELT1", "CD1_1"):
                own, other = number(source.header, keyword), number(image.header, keyword)
                if own and other and not math.isclose(own, other, rel_tol=1e-6):
                    text = f"{source.name}: {keyword} is not the image's; used pixel for pixel"
                    self.notes.append(Note("maps", text, True))
                    break

    def _note_hdus(self) -> None:
        for source in (self.image, self.psf_argument.source, *self.map_files):
            if source and (source.index or sum(map(is_image, source.hdus)) > 1):
                label = f"{source.index} {name_of(source.hdu)}".strip()
                self.notes.append(Note("hdu", f"{source.path}: the {source.role} is HDU {label}"))
        for role in MAPS:
            unused = [
                (index, name_of(hdu))
                for index, hdu in enumerate(self.image.hdus)
                if is_image(hdu) and name_of(hdu) in ROLES[role] and index != self.image.index
            ]
            if unused and role not in self.maps:
                # The one that belongs to an image follows it.
                index, name = next((hdu for hdu in unused if hdu[0] > self.image.index), unused[0])
                path = self.image.path
                text = f"{path}: {name} is unused; to use it, give --{role} '{path}[{index}]'"
                self.notes.append(Note("hdu", text, True))

    def _calibrate(self) -> None:
        samples = self._samples()
        whole = all(np.array_equal(part, np.rint(part), equal_nan=True) for part in samples)
        self.units, note = find_units(self.image.header, whole, self.settings.gain, self.name)
        stated = calibration.stated_calibration(self.settings, self.units.gain)
        self.calibration, notes = calibration.fit_pedestal(samples, stated, self.name)
        self.notes += [note, *notes]
        if self.units.depth and "exposure" in self.maps:
            text = f"{self.name}: is already a rate, and --exposure divides the result once more"
            self.notes.append(Note("units", text, True))

    def _samples(self) -> list[Array]:
        """Bands of rows spread over the image (all of a small one), NaN where masked."""
        ny, nx = self.image.shape
        bands = [(p, row) for p in range(self.image.planes) for row in range(0, ny, _SAMPLE_ROWS)]
        count = min(max(_SAMPLE_PIXELS // (_SAMPLE_ROWS * nx), 1), len(bands))
        samples = []
        for index in range(count):
            plane, row = bands[(2 * index + 1) * len(bands) // (2 * count)]
            data, maps = self._read(plane, (slice(row, min(row + _SAMPLE_ROWS, ny)), slice(0, nx)))
            samples.append(np.where(calibration.usable(data, **maps), data, np.nan))
        return samples

    def _count_masked(self) -> None:
        """Read every pixel once, so that a fault shows before any work."""
        total = usable = kept = 0
        for plane in range(self.image.planes):
            for rows in strips(self.image.shape):
                data, maps = self._read(plane, (rows, slice(0, self.image.shape[1])))
                total += data.size
                usable += int(np.count_nonzero(calibration.usable(data, **maps)))
                try:
                    kept += calibration.observe(
                        data, np.ones((1, 1)), self.calibration, **maps
                    ).size
                except InputError as error:
                    raise InputError(f"{self.name}: {error}") from None
        self.notes += calibration.masking_notes(self.name, total, total - usable, usable - kept)
        self.facts["masked"] = total - kept
