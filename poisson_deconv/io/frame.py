"""One observation's files: its image, its maps and its PSF."""

import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from poisson_deconv.errors import InputError
from poisson_deconv.io.events.binning import bin_events
from poisson_deconv.io.fits.file import sides
from poisson_deconv.io.fits.hdus import ROLES, is_image, is_table, name_of
from poisson_deconv.io.fits.header import number
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.io.paths import Spec, absolute_spec
from poisson_deconv.io.psf_file import PsfArgument
from poisson_deconv.io.swapped import check_order
from poisson_deconv.io.units import find_units
from poisson_deconv.model.calibration.detector import Detector, Pixels
from poisson_deconv.model.note import Note
from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics.arrays import Array, Region
from poisson_deconv.settings import MAPS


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
        if self.psf_argument.source:
            self.notes += check_order(self.image, self.psf_argument.source)
        self._check_maps()
        self._note_hdus()
        pixels = Pixels(self.name, self.image.shape, self.image.planes, self._read)
        self._detector = Detector(pixels, settings, self._find_gain)
        self.calibration, self.facts["masked"] = self._detector.calibration, self._detector.masked
        self.notes += self._detector.notes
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
        seen = self._detector.observe(plane, region, self.psf(plane), offset)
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

    def _find_gain(self, whole_numbers: bool) -> float:
        self.units, note = find_units(
            self.image.header, whole_numbers, self.settings.gain, self.name
        )
        self.notes.append(note)
        if self.units.depth and "exposure" in self.maps:
            text = f"{self.name}: is already a rate, and --exposure divides the result once more"
            self.notes.append(Note("units", text, True))
        return self.units.gain
