"""One observation's files: its image, its maps and its PSF."""

import math
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.io import units
from poisson_deconv.io.events.binning import bin_events
from poisson_deconv.io.fits.file import sides
from poisson_deconv.io.fits.hdus import is_image, is_table, name_of
from poisson_deconv.io.fits.header import first_positive, number
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.io.fits.wcs import detector_origin
from poisson_deconv.io.missions import amateur, flag_convention, xray
from poisson_deconv.io.missions.kepler import refuse_target_pixels
from poisson_deconv.io.own_maps import noise_role, own_map
from poisson_deconv.io.paths import Spec, absolute_spec
from poisson_deconv.io.psf.argument import PsfArgument
from poisson_deconv.io.psf.swapped import check_order
from poisson_deconv.model.calibration.detector import Detector
from poisson_deconv.model.calibration.flags import ANY_BIT, Convention
from poisson_deconv.model.calibration.gain import Claim
from poisson_deconv.model.calibration.pixels import Hints, Pixels
from poisson_deconv.model.note import Note
from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics.arrays import Array, Region
from poisson_deconv.settings import MAPS, NOISE_MAPS, is_file
from poisson_deconv.stars.psf.measure import Field
from poisson_deconv.stars.psf.optics import Optics


class Frame:
    """One observation, with its files open and its pixels calibrated.

    `settings` are this frame's own; `first` is the frame that defines a joint fit's grid.
    """

    def __init__(
        self, spec: Spec, psf: Spec, settings: Any, first: "Frame | None", stack: ExitStack
    ) -> None:
        self.settings = settings
        self.notes: list[Note] = []
        self.facts: dict[str, Any] = {}
        self.image = FitsImage(spec, "image", stack)
        self.name = self.image.name
        self.psf_argument = PsfArgument(
            psf, stack, settings, {**self.image.header, "EXTNAME": name_of(self.image.hdu)}
        )
        self.maps: dict[str, FitsImage | float] = {
            role: FitsImage(value, role, stack) if is_file(value) else value
            for role in MAPS
            if (value := getattr(settings, role)) not in (None, "none")
        }
        self.map_files = [value for value in self.maps.values() if isinstance(value, FitsImage)]
        for source in self.map_files:
            source.require_image()
        if not self.image.was_named or is_table(self.image.hdu):
            refuse_target_pixels(self.image.hdus, self.image.path)
        if is_table(self.image.hdu):
            self._bin(first)
        else:
            self.image.require_image()
        if self.psf_argument.source and not self.psf_argument.model:
            self.notes += check_order(self.image, self.psf_argument.source)
        self._check_maps()
        self._adopt_own_maps(stack)
        self._note_hdus()
        self._calibrate()
        self.origin = settings.origin_in(detector_origin(self.image.header))
        self.optics: list[Optics] = []
        self.offset = (0, 0)
        self.scale = 1.0

    def place(self, position: tuple[float, float], scale: float) -> None:
        """Set where this frame lies, and prepare its PSF for that place.

        Its pixel (0, 0) is at `position` in the first frame, and it sees `scale` times as many
        photons.
        """
        self.offset = round(position[0]), round(position[1])
        self.scale = scale
        shift = self.offset[0] - position[0], self.offset[1] - position[1]
        given, notes, self.facts["psf"] = self.psf_argument.prepare(
            self.settings, self.image.header, self.image.planes, shift
        )
        measuring = self.psf_argument.is_auto or self.settings.psf_refine
        for plane in range(self.image.planes if measuring else len(given)):
            name = self.name + f" plane {plane + 1}" * bool(self.image.cube_shape)
            read = partial(self._detector.observe, plane)
            field = Field(name, self.image.shape, self.origin, read, self._detector.masked_share)
            self.optics.append(Optics(field, given[plane % len(given)], self.settings, shift))
        found = [note for optics in self.optics for note in optics.notes]
        self.notes += notes + [note for note in found if note.text]
        self.facts["psf"]["from_stars"] = dict(found[0].facts) if found else None
        self.facts |= {"offset": list(position), "relative_exposure": scale}

    def optics_of(self, plane: int) -> Optics:
        return self.optics[plane % len(self.optics)]

    def observe(
        self, plane: int, region: Region, offset: tuple[int, int], blurred: bool
    ) -> Observation:
        seen = self._detector.observe(plane, region)
        psf, variation = self.optics_of(plane).over(region) if blurred else (seen.psf, None)
        exposure = seen.exposure * self.scale
        return replace(seen, psf=psf, variation=variation, offset=offset, exposure=exposure)

    @property
    def paths(self) -> list[Path]:
        sources = (self.image, self.psf_argument.source, *self.map_files)
        return [source.path.absolute() for source in sources if source]

    def resolved(self) -> dict[str, Any]:
        """The per-frame settings that repeat what was decided."""
        psf = self.facts["psf"]
        # As a number, a gain that came with an offset would lose it; the same setting finds both.
        values = {"gain": self.calibration.gain} if self._detector.is_plain else {}
        # A centre found after unwrapping the corners is no position in the file.
        center = psf.get("center") if not psf.get("wrapped") else None
        return values | {
            "psf_center": f"{center[0]},{center[1]}" if center else self.settings.psf_center,
            "psf_oversampling": psf.get("oversampling", self.settings.psf_oversampling),
            **{s.role: absolute_spec(getattr(self.settings, s.role)) for s in self.map_files},
        }

    def record(self) -> dict[str, Any]:
        """This frame's entry under `inputs` in the log."""
        return {
            **self.image.record(),
            "unit": self.image.header.get("BUNIT"),
            "gain": self.calibration.gain,
            "gain_source": self.calibration.source,
            "saturation": self._detector.saturation,
            "noise_correlation": self.calibration.correlation,
            "sky": self.calibration.sky,
            "read_noise": self.calibration.read_noise,
            "estimated_offset": self.calibration.pedestal / self.calibration.gain,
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
        for role in ("background", "exposure", "flat", "mask"):
            if role not in self.maps and (index := own_map(self.image, role)) is not None:
                path, name = self.image.path, name_of(self.image.hdus[index])
                text = f"{path}: {name} is unused; to use it, give --{role} '{path}[{index}]'"
                self.notes.append(Note("hdu", text, True))

    def _adopt_own_maps(self, stack: ExitStack) -> None:
        """A noise map always; a mask only from a known pipeline, as its bits may mean anything."""
        image = self.image
        if all(getattr(self.settings, role) is None for role in NOISE_MAPS):
            for role in NOISE_MAPS:
                if (index := own_map(image, role)) is not None:
                    role = noise_role(image.hdus[index], role)
                    self.maps[role] = FitsImage(f"{image.path}[{index}]", role, stack)
                    break
        if "mask" not in self.maps and (index := own_map(image, "mask")) is not None:
            mask = FitsImage(f"{image.path}[{index}]", "mask", stack)
            if self.settings.mask_bits or flag_convention(mask.header, image.header):
                self.maps["mask"] = mask
                self.notes.append(
                    Note("hdu", f"{image.path}: the mask is HDU {index} {name_of(mask.hdu)}")
                )

    def _calibrate(self) -> None:
        """Gather what the header says about the detector, and calibrate the pixels with that."""
        header, settings = self.image.header, self.settings
        self._whole_numbers = False

        def claims(whole_numbers: bool) -> tuple[list[Claim], str]:
            self._whole_numbers = whole_numbers
            return units.gain_claims(header, settings.gain, whole_numbers)

        noise = next((role for role in NOISE_MAPS if role in self.maps), "variance")
        source = self.maps.get(noise)
        given = self.psf_argument.prepare(settings.but(upsample=1), header, self.image.planes)[0]
        kernels = [psf for psf in given if isinstance(psf, np.ndarray)]
        saturation = first_positive(header, "SATURATE", "SATLEVEL", "CELL.SATURATION")
        hints = Hints(
            claims,
            kernels,
            self._flag_convention(),
            saturation and saturation[1],
            amateur.pedestal(header) if units.is_accumulated(header) else 0.0,
            source.name
            if isinstance(source, FitsImage)
            else f"the given {noise.replace('_', ' ')}",
            optional=source is not None and getattr(settings, noise) is None,
            counting="events" in self.facts or xray.counts_photons(header),
            mosaic=amateur.mosaic_card(header) if self.image.planes != 3 else None,
        )
        pixels = Pixels(self.name, self.image.shape, self.image.planes, self._read)
        self._detector = detector = Detector(pixels, settings, hints)
        area = settings.upsample**2 if units.is_surface_brightness(header) else 1
        self.calibration = replace(detector.calibration, area=area)
        if not self.calibration.noise_map:
            self.maps.pop(noise, None)
        self.facts |= {"masked": detector.masked, "masked_for": dict(detector.reasons)}
        self.notes += detector.notes
        self.depth = units.depth(header, self._whole_numbers, self.calibration.gain)
        if self.depth and "exposure" in self.maps:
            text = f"{self.name}: is already a rate, and --exposure divides the result once more"
            self.notes.append(Note("units", text, True))

    def _flag_convention(self) -> Convention:
        """A mask of the user's own, of zeros and ones, follows no mission's table."""
        mask = self.maps.get("mask")
        if not isinstance(mask, FitsImage):
            return ANY_BIT
        own = mask.path == self.image.path or name_of(mask.hdu) == "DQ"
        return flag_convention(mask.header, *[self.image.header] * own) or ANY_BIT
