"""The input stage, which turns files and settings into observations and notes each decision."""

import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, Self

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.io.fits.dates import observed_mjd
from poisson_deconv.io.fits.hdus import event_tables
from poisson_deconv.io.fits.image import read_image
from poisson_deconv.io.layout import Layout
from poisson_deconv.io.paths import Held, Spec, absolute_spec, location
from poisson_deconv.model.observation import Kernels, Observation
from poisson_deconv.model.truth import checked_truth
from poisson_deconv.numerics.arrays import Array, Point, Region, whole
from poisson_deconv.prepare.apertures import Regions
from poisson_deconv.prepare.calibration.photons import Calibration
from poisson_deconv.prepare.files import FileFrame
from poisson_deconv.prepare.focusing import focus_frames
from poisson_deconv.prepare.joint.bands import align_bands, align_files
from poisson_deconv.prepare.joint.depths import relative_exposures
from poisson_deconv.prepare.joint.mistakes import check_bands, note_mistakes
from poisson_deconv.prepare.joint.placing import place_frames
from poisson_deconv.prepare.resolution import with_resolution
from poisson_deconv.prepare.stars import Target, given_stars
from poisson_deconv.prepare.units import exposure_time
from poisson_deconv.psf.measured import Measured
from poisson_deconv.scene.optics import Optics
from poisson_deconv.scene.psf_fit.teaching import Teaching
from poisson_deconv.settings import EVENT_OPTIONS, Settings


def open_inputs(
    observations: Sequence[Spec],
    psfs: Sequence[Spec],
    settings: Settings,
    regions: Regions | None = None,
) -> "Inputs":
    """Open and check everything that a run reads. Use the result as a context manager.

    `regions` are those that will be measured.
    """
    count = len(observations)
    if count != 1 and not (count and (settings.joint or settings.planes == "bands")):
        raise InputError(
            f"{count} observations given; use --joint to fit one sky to several, "
            "--planes bands if they are its bands, or the batch command to restore each on its own"
        )
    if len(psfs) not in (1, count):
        raise InputError(
            f"{len(psfs)} PSFs for {count} observation(s); give one --psf for all, or one for each"
        )
    # `quietly` would hold its lock, for which the threads that read the frames would wait for ever.
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        frames: list[FileFrame] = []
        for index, spec in enumerate(observations):
            own = settings.for_frame(index, count)
            first = frames[0].image if frames else None
            frames.append(FileFrame(spec, psfs[index % len(psfs)], own, first, stack))
        return Inputs(frames, settings, regions, stack)


class Inputs:
    """The open files of one run. Pixels are read on demand; threads may share it, processes not.

    shape, shapes: (ny, nx) of the first frame, and of each.
    cube_shape: the leading axes of the output, which hold `planes` planes.
    layout: the grids and headers of the output.
    zero_points: one for all the planes, or one for each.
    is_bare: whether all that was given is one 2-D array.
    """

    def __init__(
        self, frames: list[FileFrame], settings: Settings, regions: Regions | None, stack: ExitStack
    ) -> None:
        self._files, first = frames, frames[0].image
        self._are_bands = len(frames) > 1 and not settings.joint
        self._frames = frames[:1] if self._are_bands else frames
        self.paths = list(dict.fromkeys(path for frame in frames for path in frame.paths))
        images = [frame.image for frame in frames]
        layout = Layout.of(images, settings.upsample, frames[0].maps.get("exposure"))
        for frame, notes in zip(frames, layout.notes, strict=True):
            frame.notes += notes
        wcs = list(map(layout.frame_wcs, range(len(frames)))) if len(frames) > 1 else []
        if self._are_bands:
            check_bands(images)
        self.layout = layout = layout.as_bands() if self._are_bands else layout
        self.shape, self.shapes = first.shape, layout.shapes
        self.planes, self.cube_shape = layout.planes, layout.cube_shape
        self.calibrations = self.calibrations_of(0)
        self.zero_points = [
            one.zero_point() for one in frames[: len(frames) if self._are_bands else 1]
        ]
        self.is_bare = first.is_bare and self.planes * len(frames) == 1
        self.has_background = "background" in frames[0].maps
        wanted = settings.planes == "bands" or (settings.planes == "auto" and bool(first.bands))
        self.is_banded = wanted and settings.is_adaptive and self.planes > 1
        self.apertures = regions.on(self.layout) if regions else []
        self._place_frames(self._teaching(settings), wcs, wanted)
        self.has_masked = any(frame.facts["masked"] for frame in frames) or self._are_bands
        kernels = (optics.typical for frame in frames for optics in frame.optics)
        self.settings = with_resolution(self._resolve(settings), kernels)
        self.notes = list(dict.fromkeys(note for frame in frames for note in frame.notes))
        self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._stack.close()

    def _sources(self, plane: int) -> tuple[list[FileFrame], int]:
        """The frames that hold a plane, and its number in them."""
        return ([self._files[plane]], 0) if self._are_bands else (self._frames, plane)

    def calibrations_of(self, plane: int) -> list[Calibration]:
        return [frame.calibration for frame in self._sources(plane)[0]]

    def read(
        self, plane: int = 0, region: Region | None = None, blurred: bool = True
    ) -> list[Observation]:
        """One observation for each frame, whole or cut to `region` of the first frame.

        If only the pixels are wanted, `blurred` = False saves working out a varying PSF.
        """
        bounded = self._bounded(region or whole(self.shape))
        observations: list[Observation] = []
        frames, plane = self._sources(plane)
        for index, frame in enumerate(frames):
            if part := self.frame_region(index, region):
                observations.append(frame.observe(plane, part, bounded, blurred))
            else:
                nothing = np.zeros(observations[0].shape)
                observations.append(
                    Observation(nothing, frame.optics_of(plane).typical, nothing > 0)
                )
        return observations

    def recorded(self, plane: int, frame: int, region: Region) -> Array:
        """Some of a frame's own pixels, to compare with the result, in the first frame's unit."""
        frames, plane = self._sources(plane)
        light = frames[frame].recorded(plane, region, whole(self.shape))
        return np.where(np.isfinite(light), light / frames[0].calibration.gain, np.nan)

    def places(self, frame: int, region: Region) -> Array:
        """The rows and the columns in the first frame of some of a frame's pixels."""
        placement = self._frames[frame].placement
        if placement.mapping:
            return placement.mapping.over(region)
        return np.mgrid[region] + np.reshape(placement.offset, (2, 1, 1))

    def frame_region(self, index: int, region: Region | None) -> Region | None:
        """The pixels of a frame that are read for `region` of the first, if any."""
        frame = self._frames[index]
        if region is None and frame.placement.mapping is None:
            return whole(frame.shape)
        return frame.placement.under(self._bounded(region or whole(self.shape)), frame.shape)

    @property
    def plane_groups(self) -> list[range]:
        """The planes that are restored together."""
        size = self.planes if self.is_banded else 1
        return [range(start, start + size) for start in range(0, self.planes, size)]

    def kernels(self, plane: int, region: Region) -> Kernels:
        """The first frame's PSF over a region, which may pass its edges."""
        (first, *_), plane = self._sources(plane)
        return first.optics_of(plane).over(region, first.placement.shift(plane))

    def psf(self, plane: int = 0, frame: int = 0) -> Array:
        return self.optics(plane, frame).typical

    def psfs(self) -> list[Array]:
        """The first frame's: one for all the planes, or one for each."""
        count = self.planes if self._are_bands else len(self._frames[0].optics)
        return [self.psf(plane) for plane in range(count)]

    @property
    def psf_stars(self) -> int:
        """The fewest stars that any of the PSFs was fitted to or compared with."""
        return min(optics.star_count for frame in self._files for optics in frame.optics)

    @property
    def flux_scale_error(self) -> float:
        """The share by which the first frame's PSFs put all the fluxes in doubt alike."""
        return max(self.optics(plane).error.flux_scale for plane in range(len(self.psfs())))

    def psf_weights(self, plane: int, places: Array) -> Array:
        """The share in the first frame's PSF of the stars at these of its pixels."""
        (first, *_), plane = self._sources(plane)
        return first.optics_of(plane).weights_at(places - first.placement.whole_step(plane))

    def times(self) -> Array:
        """The MJD at each frame's mid-exposure; NaN if its header has none."""
        headers = self.layout.headers
        lengths = [card.value if (card := exposure_time(one)) else 0.0 for one in headers]
        return np.array(list(map(observed_mjd, headers, lengths)), float)

    def throughput_errors(self) -> Array:
        facts = [frame.facts for frame in self._frames]
        return np.array(
            [one.get("throughput_error", 0) / one.get("throughput", 1) for one in facts]
        )

    def optics(self, plane: int = 0, frame: int = 0) -> Optics:
        frames, plane = self._sources(plane)
        return frames[frame].optics_of(plane)

    def measured_psfs(self) -> list[tuple[Measured, Point]]:
        """Each PSF that was measured or refined, with the detector origin of its frame."""
        return [
            (one.measured, frame.origin)
            for frame in self._files
            for one in frame.optics
            if one.measured
        ]

    def read_truth(self, spec: str) -> Array:
        """An image on the output grid, in the output's unit."""
        shape = tuple(side * self.settings.upsample for side in self.shape)
        return checked_truth(read_image(spec)[0].squeeze(), shape, spec)

    def record(self) -> list[dict[str, Any]]:
        return [frame.record() for frame in self._files]

    def _bounded(self, region: Region) -> Region:
        rows, columns = (slice(*s.indices(n)[:2]) for s, n in zip(region, self.shape, strict=True))
        return rows, columns

    def _teaching(self, settings: Settings) -> Teaching:
        """Read the tables of stars, and say which sources may teach the PSF."""
        first, mjd = self._frames[0], observed_mjd(self.layout.header)
        n, tables = settings.upsample, {}
        target = Target(self.shape, self.planes, n, self.layout.wcs, self.is_banded, mjd)
        for name, spec in settings.star_files.items():
            tables[name], path = given_stars(spec, target), location(spec)
            first.facts[name] = {"path": str(path), **tables[name].record}
            first.notes += tables[name].notes
            self.paths.append(path)
        first.stars = tables.get("stars")
        spared = [one.places(n) for one in self.apertures] + [np.zeros((0, 2))]
        spared += [first.stars.places] if first.stars else []
        if "psf_stars" in tables:
            return Teaching(tables["psf_stars"].places)
        return Teaching(spared=np.concatenate(spared))

    def _place_frames(self, teaching: Teaching, wcs: list[Any], are_bands: bool) -> None:
        scales = relative_exposures(self._frames)
        focus_frames(self._files, wcs, teaching, are_bands and not self._are_bands)
        if self._are_bands:
            align_files(self._files, wcs)
            return
        if len(self._frames) > 1:
            note_mistakes(self._frames)
            place_frames(self._frames, wcs, scales)
        if self.is_banded and self._frames[0].settings.register == "auto":
            for frame in self._frames:
                align_bands(frame)

    def _resolve(self, settings: Settings) -> Settings:
        """Fill in the settings that the files have decided, so that the log can repeat the run."""
        binned = [frame.facts["events"] for frame in self._files if "events" in frame.facts]
        for name in EVENT_OPTIONS:
            if not binned and getattr(settings, name) is not None:
                image, remedy = self._files[0].image, "remove it"
                if event_tables(image.hdus):
                    remedy = f"give '{image.path}[EVENTS]'"
                elif name == "region":
                    remedy += ", and save the part that you want as an image"
                raise InputError(
                    f"{image.name}: is an image, and {name} is for event lists; {remedy}"
                )
        resolved = [frame.resolved() for frame in self._files]
        changes = {}
        for name in {name for values in resolved for name in values}:
            values = [
                own.get(name, getattr(frame.settings, name))
                for own, frame in zip(resolved, self._files, strict=True)
            ]
            changes[name] = values[0] if len(set(values)) == 1 else values
        if len(self._files) == len(binned) == 1:
            changes["pixel_size"] = settings.pixel_size or binned[0]["pixel_size"]
        for name, spec in settings.star_files.items():
            changes[name] = "auto" if isinstance(spec, Held) else absolute_spec(spec)
        return settings.but(**changes)
