"""A frame that comes from files: its image, its maps and its PSF."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from poisson_deconv.io.events.binning import bin_events
from poisson_deconv.io.fits.hdus import event_tables, is_image, is_table, name_of
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.io.fits.wcs import detector_origin
from poisson_deconv.io.layout import Layout
from poisson_deconv.io.missions.kepler import refuse_target_pixels
from poisson_deconv.io.paths import Held, Spec, absolute_spec
from poisson_deconv.io.psf.given import PsfArgument
from poisson_deconv.io.psf.swapped import check_order
from poisson_deconv.model.note import Note
from poisson_deconv.prepare import units
from poisson_deconv.prepare.frame import Frame
from poisson_deconv.prepare.hints import header_hints
from poisson_deconv.prepare.magnitudes import ZeroPoint, zero_point
from poisson_deconv.prepare.maps import adopted_maps, check_grid, files_of, given_maps, unused_maps
from poisson_deconv.prepare.pixels import Pixels
from poisson_deconv.settings import EVENT_OPTIONS, NOISE_MAPS, FrameSettings


class FileFrame(Frame):
    """A frame with its files open, for as long as `stack` is.

    `first` is the image that defines a joint fit's grid.
    """

    def __init__(
        self,
        spec: Spec,
        psf: Spec,
        settings: FrameSettings,
        first: FitsImage | None,
        stack: ExitStack,
    ) -> None:
        self.image = image = _open_image(spec, settings, stack)
        argument, self.maps = PsfArgument(psf, settings, stack), given_maps(settings, stack)
        self._map_files = files_of(self.maps)
        self._files = [one for one in (image, argument.source, *self._map_files) if one]
        if not image.was_named or is_table(image.hdu):
            refuse_target_pixels(image.hdus, image.path)
        notes = list(dict.fromkeys(note for one in self._files for note in one.notes))
        events = {}
        if is_table(image.hdu):
            free = settings.pixel_size is None and settings.region is None
            like = self._map_files[0] if free and self._map_files else first
            binning, events["events"] = bin_events(image, settings, like, argument.detector_scale())
            notes += binning
        else:
            image.require_image()
        if argument.source and argument.is_image and not image.is_bare:
            notes += check_order(image, argument.source)
        notes += [note for source in self._map_files for note in check_grid(source, image)]
        adopted, remarks = adopted_maps(image, settings, stack)
        self.maps |= adopted
        notes += remarks + self._hdu_notes() + unused_maps(image, self.maps)
        super().__init__(
            Pixels(image.name, image.shape, image.planes, image, self.maps),
            header_hints(image, self.maps, settings, bool(events)),
            argument.read(image),
            settings,
        )
        self.origin = settings.origin_in(detector_origin(image.header))
        self.notes, self.facts = notes + self.notes, events | self.facts
        self._apply_unit()

    @property
    def paths(self) -> list[Path]:
        return [one.location for one in self._files]

    def resolved(self) -> dict[str, Any]:
        """The per-frame settings that repeat what was decided.

        Those of an array alone stay as given, so that they can be used for other arrays.
        """
        specs = {source.role: getattr(self.settings, source.role) for source in self._map_files}
        maps = {k: None if isinstance(v, Held) else absolute_spec(v) for k, v in specs.items()}
        if self.image.is_bare:
            return maps
        psf = self.facts["psf"]
        # As a number, a gain that came with an offset would lose it; the same setting finds both.
        values = {"gain": self.calibration.gain} if self.calibration.repeats else {}
        # A centre found after unwrapping the corners is no position in the file.
        center = psf.get("center") if not psf.get("wrapped") else None
        return values | {
            "psf_center": f"{center[0]},{center[1]}" if center else self.settings.psf_center,
            "psf_oversampling": psf.get("oversampling", self.settings.psf_oversampling),
            **maps,
        }

    def zero_point(self) -> ZeroPoint | None:
        """That of a result on this frame's pixels, which is noted."""
        settings, image = self.settings, self.image
        result = Layout.of([image], settings.upsample, self.maps.get("exposure")).header
        found = zero_point(settings.zero_point, result, image.header)
        self.facts["zero_point"] = found and found._asdict()
        self.notes += [Note("magnitudes", f"{self.name}: {found}")] * bool(
            found and settings.has_points
        )
        return found

    def record(self) -> dict[str, Any]:
        """This frame's entry under `inputs` in the log."""
        return {
            **self.image.record(),
            "unit": self.image.header.get("BUNIT"),
            "gain": self.calibration.gain,
            "gain_source": self.calibration.source,
            "saturation": self.detector.inspected.saturation,
            "noise_correlation": self.calibration.correlation,
            "sky": self.calibration.sky,
            "read_noise": self.calibration.read_noise,
            "estimated_offset": self.calibration.pedestal / self.calibration.gain,
            **{k: v.record() if isinstance(v, FitsImage) else v for k, v in self.maps.items()},
            **self.facts,
            "notes": [note.text for note in self.notes],
        }

    def _hdu_notes(self) -> list[Note]:
        return [
            Note("hdu", f"{one.path}: the {one.role} is HDU {one.index} {name_of(one.hdu)}".strip())
            for one in self._files
            if one.index or sum(map(is_image, one.hdus)) > 1
        ]

    def _apply_unit(self) -> None:
        """Work out what the image's unit means for finer pixels and for its depth."""
        header = self.image.header
        area = self.settings.upsample**2 if units.is_surface_brightness(header) else 1
        self.calibration = replace(self.calibration, area=area)
        if not self.calibration.noise_map:
            self.maps = {role: one for role, one in self.maps.items() if role not in NOISE_MAPS}
        self.depth = units.depth(
            header, self.detector.conversion.whole_numbers, self.calibration.gain
        )
        if self.depth and "exposure" in self.maps:
            text = f"{self.name}: is already a rate, and --exposure divides the result once more"
            self.notes.append(Note("units", text, True))


def _open_image(spec: Spec, settings: FrameSettings, stack: ExitStack) -> FitsImage:
    """Some event files begin with an image of all their events, which no binning option means."""
    image = FitsImage(spec, "image", stack)
    asks_to_bin = any(getattr(settings, name) is not None for name in EVENT_OPTIONS)
    tables = event_tables(image.hdus)
    if asks_to_bin and tables and not image.was_named and is_image(image.hdu):
        return image.sibling(tables[0], "image", stack)
    return image
