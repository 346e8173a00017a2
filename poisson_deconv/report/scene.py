"""The pixels of a report, with their first stretch and their place on the sky."""

from typing import Any

import numpy as np
from matplotlib import colormaps

from poisson_deconv.io.catalog import sky_columns
from poisson_deconv.model.reasons import MEANINGS
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.outcome import Outcome
from poisson_deconv.report.coding import coded
from poisson_deconv.report.display import RoundStars, data_scale
from poisson_deconv.report.store import Layer, Store
from poisson_deconv.report.stretch import Palette, Stretch
from poisson_deconv.report.views import View

_RAMPS = {"grey": "gray", "negative": "gray_r", "magma": "magma", "residual": "RdBu_r"}
_NODES = 25  # a side, between which the viewer interpolates the sky


class Scene:
    """Places are in the result's pixels from its lower left corner.

    pictured: the planes that the page first shows, which are one or else red, green and blue.
    """

    def __init__(
        self,
        store: Store,
        outcome: Outcome,
        views: list[View],
        planes: list[int],
        frames: list[int],
        stars: RoundStars | None,
    ) -> None:
        self._store, self._outcome, self._views, self._stars = store, outcome, views, stars
        self._planes, self._frames, self._layout = planes, frames, outcome.layout
        self._images: dict[tuple[Layer, str], Array] = {}
        self._own = ["data", "residual", *["mask"] * outcome.has_masked]
        self._has_error = any(layer.name == "error" for layer in store.layers)
        bands = self._layout.bands
        if bands and planes[:3] == [0, 1, 2]:
            self.pictured = [0, 1, 2] if bands.red_first else [2, 1, 0]
        else:
            light = {p: np.nansum(self._read(Layer("result", p), views[0])) for p in planes}
            self.pictured = [max(planes, key=light.__getitem__)]

    def plane_name(self, plane: int) -> str:
        return self._layout.bands.names[plane] if self._layout.bands else f"plane {plane + 1}"

    def picture(self) -> Array:
        """The whole result, as the page first shows it."""
        images = np.array([self._result(plane, self._views[0]) for plane in self.pictured])
        return self._palette(self.pictured, self._views[0]).picture(images)

    def record(self) -> dict[str, Any]:
        layout, first = self._layout, self._outcome.log["inputs"][0]
        is_net = any(first.get(name) is not None for name in ("background", "exposure", "flat"))
        return {
            "views": [self._view(view) for view in self._views],
            "shape": layout.shape[::-1],
            "planes": [plane + 1 for plane in self._planes],
            "planeNames": list(map(self.plane_name, self._planes)),
            "pictured": list(map(self._planes.index, self.pictured)),
            "frames": [frame + 1 for frame in self._frames],
            "layers": ["result", *["error"] * self._has_error, *self._own],
            "dataName": ("net data" if is_net else "data") if self._outcome.has_data else "model",
            "dataScale": data_scale(layout),
            "areRound": bool(self._stars),
            "unit": str(layout.header.get("BUNIT", "")).strip(),
            "upsample": layout.upsample,
            "sky": self._sky(),
            "reasons": [[int(bit), meaning] for bit, meaning in MEANINGS.items()],
            "ramps": {
                name: colormaps[ramp](np.arange(256), bytes=True)[:, :3].tolist()
                for name, ramp in _RAMPS.items()
            },
        }

    def _sky(self) -> dict[str, Any] | None:
        """The two angles, in degrees, on a lattice from corner to corner."""
        y, x = (np.linspace(0, side, _NODES) - 0.5 for side in self._layout.shape)
        columns = sky_columns(np.tile(x, _NODES), y.repeat(_NODES), self._layout.wcs)
        names = ["ra", "dec"] if "ra" in columns else list(columns)
        nodes = np.round([columns[name] for name in names], 9).T.tolist()
        nodes = [pair if np.isfinite(pair).all() else None for pair in nodes]
        return {"names": names, "side": _NODES, "nodes": nodes} if names else None

    def _view(self, view: View) -> dict[str, Any]:
        rows, columns = view.region
        box = columns.start, rows.start, columns.stop - columns.start, rows.stop - rows.start
        in_colour = len(self.pictured) > 1
        return {
            "name": view.name,
            "box": [side * self._layout.upsample for side in box],
            "step": view.step,
            "colour": _plain(self._palette([0, 1, 2], view)) if in_colour else None,
            "planes": [self._plane(plane, view) for plane in self._planes],
        }

    def _plane(self, plane: int, view: View) -> dict[str, Any]:
        """`layers` has those of the first frame, and `frames` what differs in each other one."""
        shown, exact = self._result(plane, view), self._read(Layer("result", plane), view)
        layers = {"result": self._coded("result", shown, view)}
        if self._stars and not view.step:
            differs = ~np.isclose(shown, exact, rtol=1e-4, atol=0)
            layers["unrounded"] = self._coded("unrounded", np.where(differs, exact, np.nan), view)
        if self._has_error:
            errors = self._read(Layer("error", plane), view)
            layers["error"] = self._coded("error", errors, view)
            layers["error"]["stretch"] = Stretch.of(errors)._asdict()
        first, *others = (
            {n: self._coded(n, self._read(Layer(n, plane, frame), view), view) for n in self._own}
            for frame in self._frames
        )
        palette = _plain(self._palette([plane], view))
        return {"layers": layers | first, "frames": [{}, *others], "palette": palette}

    def _step(self, name: str, view: View) -> int:
        return view.step * self._store.scale(name) if view.step else 1

    def _read(self, layer: Layer, view: View) -> Array:
        """Each image is kept, since an overview takes a pass over the whole frame."""
        if (key := (layer, view.name)) not in self._images:
            self._images[key] = self._store.read(layer, view.region, self._step(layer.name, view))
        return self._images[key]

    def _result(self, plane: int, view: View) -> Array:
        result, key = self._read(Layer("result", plane), view), (Layer("round", plane), view.name)
        if self._stars and key not in self._images:
            top, left = (part.start * self._layout.upsample for part in view.region)
            extended, step = self._read(Layer("extended", plane), view), self._step("result", view)
            self._images[key] = self._stars.on(extended, result, plane, (top, left), step)
        return self._images.get(key, result)

    def _coded(self, name: str, image: Array, view: View) -> dict[str, Any]:
        cell = self._step(name, view) * self._layout.upsample // self._store.scale(name)
        return coded(name, image) | {"cell": cell}

    def _palette(self, planes: list[int], view: View) -> Palette:
        data = np.array([self._read(Layer("data", plane), view) for plane in planes])
        images = np.array([self._result(plane, view) for plane in planes])
        return Palette.of(images, data * data_scale(self._layout))


def _plain(palette: Palette) -> dict[str, Any]:
    return palette.stretch._asdict() | {"tints": palette.tints, "gains": palette.gains}
