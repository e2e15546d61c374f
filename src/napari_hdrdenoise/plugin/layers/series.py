"""A series as layers, and a layer as a series."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pint
from napari.layers import Image

from ...core.compute.lazy import Index, inserted, lazy_array, window, without
from ...core.errors import InputError
from ...core.types.bracket import Bracket
from ...core.types.series import (
    Series,
    arrays_of,
    axis_name,
    flat_places,
    leading_shape,
    name_of,
    plane_shape,
    radiance_at,
    rearranged,
)
from ...core.types.source import Shot, Source
from ...pipeline.series import default_tile
from ...pipeline.series.axis import exposure_axis, exposures_first
from .radiance import radiance_specs
from .results import Origin, origin_of
from .spec import LINEAR_GAMMA, LayerSpec, contrast_limits, full_size, layer_spec, place_on_show, record_in

_UNITS = {"t": "second", "z": "micrometer", "y": "micrometer", "x": "micrometer"}
_SAMPLE_SIDE = 2048


def series_specs(series: Series) -> list[LayerSpec]:
    """A file's layers. Its exposures go first, so that a merge's sliders line up with the rest."""
    if series.sigma is not None:
        specs = merged_specs(series, name_of(series), _middle(series))
    else:
        with suppress(InputError):  # Merge then asks for the axis
            if series.exposures is not None and np.nanmax(series.exposures) > np.nanmin(series.exposures):
                series, notes = exposures_first(series, exposure_axis(series), None)
                warnings = [*series.metadata.get("warnings", ()), *notes]
                series = replace(series, metadata={**series.metadata, "warnings": warnings})
        specs = [frames_spec(series, name_of(series), "bracket")]
    axes = [name for name in series.axes if name != "rgb"]
    measured = set(series.scale) - set(series.metadata.get("unitless_axes", ()))
    # A layer has one place, so positions that each have their own stay at 0.
    starts = {name: at for name, at in series.metadata.get("translation", {}).items() if np.isscalar(at)}
    for spec in specs:
        spec.attributes.update(
            axis_labels=tuple(axes),
            scale=tuple(series.scale.get(name, 1.0) for name in axes),
            translate=tuple(starts.get(name, 0.0) if name in series.scale else 0.0 for name in axes),
            units=tuple(_UNITS.get(name, "pixel") if name in measured else "pixel" for name in axes),
        )
    return specs


def frames_spec(series: Series, name: str, role: str) -> LayerSpec:
    corners = (max(size - _SAMPLE_SIDE, 0) // 2 for size in plane_shape(series)[:2])
    sample = window(series.data, _middle(series), *(slice(at, at + _SAMPLE_SIDE) for at in corners))
    look = {"rgb": "rgb" in series.axes, "contrast_limits": contrast_limits(sample), "gamma": LINEAR_GAMMA}
    return layer_spec(series.data, name, role, {"series": series}, **look)


def merged_specs(series: Series, name: str, shown: Index) -> list[LayerSpec]:
    """The radiance, sigma and flags, with the contrast of one plane."""
    specs = radiance_specs(radiance_at(series, shown), name)
    if not shown:
        return specs
    record_in(specs[0].attributes["metadata"])["series"] = series
    return [spec._replace(data=data) for spec, data in zip(specs, arrays_of(series).values(), strict=True)]


def known_series(data: Any, metadata: Mapping[str, Any]) -> Series | None:
    """The series that a layer was made from, if its data is still that."""
    known: Series | None = record_in(metadata).get("series")
    if known is None or data is known.data:
        return known
    return known if hasattr(data, "dask") and data.name == getattr(known.data, "name", None) else None


def series_of(data: Any, attributes: Mapping[str, Any]) -> Series:
    """Any image layer, from its attributes as napari hands them to a writer."""
    if known := known_series(data, attributes["metadata"]):
        return known
    labels = [axis_name(label) for label in attributes["axis_labels"][:-2]]
    unfit = {"", "y", "x", "rgb"}
    axes = [f"axis{at}" if name in unfit or name in labels[:at] else name for at, name in enumerate(labels)]
    axes, scale = [*axes, "y", "x"], {}
    for name, step, unit in zip(axes, attributes["scale"], attributes["units"], strict=True):
        with suppress(KeyError, pint.PintError):
            scale[name] = pint.get_application_registry().Quantity(step, str(unit)).m_as(_UNITS[name])
    tail = ["rgb"] * bool(attributes.get("rgb"))
    return Series(data, axes + tail, scale=scale, metadata={"name": attributes["name"]})


def series_to_save(data: Any, attributes: Mapping[str, Any]) -> Series:
    """A merge is saved without the axis along which the viewer repeats it."""
    record = record_in(attributes["metadata"])
    if known_series(data, attributes["metadata"]):
        return record.get("merged", record["series"])
    series, radiance = series_of(data, attributes), record.get("radiance")
    if radiance is None or data is not radiance.image:
        return series
    sensors = [radiance.sensor] if radiance.sensor else []
    parts = {name: getattr(radiance, name) for name in ("sigma", "flags", "unit", "metadata")}
    return replace(series, sensors=sensors, **parts)


def attributes_of(layer: Image) -> dict[str, Any]:
    names = ("name", "axis_labels", "scale", "units", "rgb")
    return {name: getattr(layer, name) for name in names} | {"metadata": dict(layer.metadata)}


@dataclass(frozen=True, eq=False)
class Brackets:
    """A layer that holds many brackets along `axis`, or one that is too large to load."""

    series: Series
    axis: int
    shown: Index
    origin: Origin  # with all the layer's axes
    origin_after_first: Origin

    def merged(self, merged: Series) -> tuple[list[LayerSpec], Origin]:
        """The layers of this series' merge. napari matches axes from the last, so an exposure axis that
        is not the first has to stay: the result repeats along it."""
        shape, stem = leading_shape(self.series), self.origin.stem
        if len(leading_shape(merged)) == len(shape):  # its exposures came in cycles
            cycles = merged.data.shape[self.axis]
            length = len(merged.metadata["calibrations"][0]["frames"])
            steps = np.minimum(np.arange(shape[self.axis]) // length, cycles - 1)
            places = flat_places(merged).take(steps, self.axis)
        elif self.axis == 0:
            return merged_specs(merged, stem, self.shown[1:]), self.origin_after_first
        else:
            places = np.broadcast_to(np.expand_dims(flat_places(merged), self.axis), shape)
        axes = list(self.series.axes[: len(shape)])
        axes[self.axis] = "repeated"
        specs = merged_specs(rearranged(merged, axes, places), stem, self.shown)
        record_in(specs[0].attributes["metadata"])["merged"] = merged
        return specs, self.origin

    def each(self, work: Callable[[Bracket], Bracket], title: str, role: str) -> tuple[LayerSpec, list[str]]:
        """`work` on each bracket when it is shown, and the warnings of the one on show. Frames keep their
        places, and one that `work` leaves out is NaN."""
        series, axis = self.series, self.axis

        @lru_cache(2)
        def done(index: Index) -> Bracket:
            places = [inserted(index, axis, at) for at in range(series.data.shape[axis])]
            shots = tuple(replace(shot, page=at) for at, shot in enumerate(shots_of(series, axis, places[0])))
            frames = np.stack([window(series.data, place) for place in places])
            return work(Bracket(frames, source=Source(name_of(series), shots)))

        def read(index: Index, rows: slice, columns: slice) -> np.ndarray:
            bracket = done(without(index, axis))
            pages = [shot.page for shot in bracket.source.shots]
            if index[axis] not in pages:
                return np.full(plane_shape(series), np.nan)[rows, columns]
            return bracket.frames[pages.index(index[axis]), rows, columns]

        warnings = list(done(without(self.shown, axis)).source.warnings)
        data = lazy_array(series.data.shape, np.float32, len(self.shown), read)
        result = replace(series, data=data, sigma=None, flags=None)
        return frames_spec(result, f"{self.origin.stem} {title}", role), warnings


def brackets_of(layer: Image, axis: int, point: Any) -> Brackets | None:
    """None if the layer is one bracket that fits in memory."""
    data = full_size(layer)
    if "bracket" in record_in(layer.metadata) and layer.ndim <= 3:
        return None
    if layer.ndim < 3 or (layer.ndim == 3 and default_tile(data.shape[0], data.shape[1:]) is None):
        return None
    origins = origin_of(layer, layer.ndim), origin_of(layer, layer.ndim - 1)
    return Brackets(series_of(data, attributes_of(layer)), axis, place_on_show(layer, point), *origins)


def shots_of(series: Series, axis: int, index: Index) -> tuple[Shot, ...]:
    """The stated exposures of the bracket along `axis` that holds a plane."""
    if series.exposures is None:
        return (Shot(),) * series.data.shape[axis]
    seconds = series.exposures[(*index[:axis], slice(None), *index[axis + 1 :])]
    return tuple(Shot(seconds=float(time) if np.isfinite(time) else None) for time in seconds)


def _middle(series: Series) -> Index:
    """Where napari puts its sliders at first."""
    return tuple((size - 1) // 2 for size in leading_shape(series))
