"""A series as layers, and a layer as a series."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from napari.layers import Image

from ...core.compute.lazy import Index, inserted, lazy_array, window, without
from ...core.errors import InputError
from ...core.types.bracket import Bracket
from ...core.types.series import (
    Series,
    arrays_of,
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
from .channels import GREY, colours_for, dye_on_show, dyed, dyes_of, one_channel
from .geometry import axes_of_layer, geometry_of, is_unnamed, placed
from .radiance import radiance_specs
from .results import Origin, origin_of
from .spec import LINEAR_GAMMA, LayerSpec, contrast_limits, full_size, layer_spec, place_on_show, record_in

_SAMPLE_SIDE = 2048
# Scripts lay masks over these layers, and count on no translation. Saving adds the stage's position again.
_AT_THE_ORIGIN = (".nd2", ".czi")
_REPEATED = "repeated"  # the axis along which the viewer repeats a merge


def series_specs(series: Series) -> list[LayerSpec]:
    """A file's layers for a script, with its channels along an axis."""
    specs = _specs(_with_exposures_first(series), name_of(series))
    if any(file.lower().endswith(_AT_THE_ORIGIN) for file in series.metadata.get("files", ())):
        for each in (spec.attributes for spec in specs):
            record_in(each["metadata"])["stage"] = dict(
                zip(each["axis_labels"], each["translate"], strict=True)
            )
            each["translate"] = (0.0,) * len(each["translate"])
    return specs


def channel_specs(series: Series) -> list[list[LayerSpec]]:
    """A file's layers for each channel, in colours that add up."""
    series = _with_exposures_first(series)
    if "rgb" in series.axes and "c" not in series.axes:
        return [_specs(series, name_of(series))]
    dyes, families = dyes_of(series), []
    for number, (dye, colour) in enumerate(zip(dyes, colours_for(dyes), strict=True)):
        name = (dye.name or f"Channel {number}") if "c" in series.axes else name_of(series)
        families.append(specs := _specs(one_channel(series, number), name))
        head = specs[0].attributes
        head["name"] = name
        if "exposure" not in series.axes and "calibrations" not in series.metadata:
            head["gamma"] = 1.0  # one exposure has no shadows to lift, and lifted ones would add up to grey
        if colour == GREY and len(dyes) > 1:
            head["opacity"] = 0.5  # mostly transmitted light, which would wash out the others
        if "c" in series.axes:
            record_in(head["metadata"])["channel"] = name
        for spec in specs:
            if spec.kind == "image":
                spec.attributes.update(blending="additive", **{} if head["rgb"] else {"colormap": colour})
    return families


def _with_exposures_first(series: Series) -> Series:
    """So that a merge's sliders line up with the rest."""
    with suppress(InputError):  # Merge then asks for the axis
        seconds = series.exposures
        if series.sigma is None and seconds is not None and np.nanmax(seconds) > np.nanmin(seconds):
            series, notes = exposures_first(series, exposure_axis(series), None)
            warnings = [*series.metadata.get("warnings", ()), *notes]
            series = replace(series, metadata={**series.metadata, "warnings": warnings})
    return series


def _specs(series: Series, name: str) -> list[LayerSpec]:
    if series.sigma is None:
        specs = [frames_spec(series, name, "bracket")]
    else:
        specs = merged_specs(series, name, _middle(series))
    record_in(specs[0].attributes["metadata"])["dyes"] = dyes_of(series)
    for spec in specs:
        spec.attributes.update(geometry_of(series))
    return specs


def frames_spec(series: Series, name: str, role: str) -> LayerSpec:
    corners = (max(size - _SAMPLE_SIDE, 0) // 2 for size in plane_shape(series)[:2])
    sample = window(series.data, _middle(series), *(slice(at, at + _SAMPLE_SIDE) for at in corners))
    look = {"rgb": "rgb" in series.axes, "contrast_limits": contrast_limits(sample), "gamma": LINEAR_GAMMA}
    if look["rgb"] and series.data.dtype == np.uint8:  # a picture, encoded for display already
        look.update(contrast_limits=(0, 255), gamma=1.0)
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
    """Any image layer as it lies now, from its attributes as napari hands them to a writer."""
    record, axes = record_in(attributes["metadata"]), axes_of_layer(attributes)
    tail, radiance = ["rgb"] * bool(attributes.get("rgb")), record.get("radiance")
    if series := known_series(data, attributes["metadata"]):
        pairs = zip(series.axes, axes, strict=False)
        names = [old if old == _REPEATED or is_unnamed(new) else new for old, new in pairs]
        axes = names if len(set(names)) == len(names) else axes
        if [name == "c" for name in axes + tail] != [name == "c" for name in series.axes]:
            metadata = {key: value for key, value in series.metadata.items() if key != "calibrations"}
            series = replace(series, channels=(), sensors=(), metadata=metadata)
        series = replace(series, axes=axes + tail)
    elif radiance is not None and data is radiance.image:
        parts = {name: getattr(radiance, name) for name in ("sigma", "flags", "unit", "metadata")}
        series = Series(data, axes + tail, sensors=[radiance.sensor] if radiance.sensor else [], **parts)
    else:
        series = Series(data, axes + tail, metadata={"name": attributes["name"]})
    return dyed(placed(series, axes, attributes), record.get("dyes", ()))


def series_to_save(data: Any, attributes: Mapping[str, Any], *, one_of_many: bool = False) -> Series:
    """With the name and colour that it shows in, and without the axis along which the viewer repeats it."""
    series, record = series_of(data, attributes), record_in(attributes["metadata"])
    if _REPEATED in series.axes and "merged" in record:
        series = placed(record["merged"], [name for name in series.axes if name != "rgb"], attributes)
    if "c" in series.axes:
        return series
    return dyed(series, [dye_on_show(dyes_of(series)[0], attributes, one_of_many=one_of_many)])


def free_axes(layer: Image, *, taken: int | None = None) -> list[str]:
    """The names that `series_of` gives a layer's axes before y, where its planes differ."""
    try:
        series = series_of(full_size(layer), attributes_of(layer))
    except InputError:  # a run will explain
        return []
    axes = enumerate(zip(series.axes, leading_shape(series), strict=False))
    return [name for at, (name, size) in axes if size > 1 and at != taken and name != _REPEATED]


def attributes_of(layer: Image) -> dict[str, Any]:
    """Those that we use, in the form in which napari hands them to a writer."""
    names = ("name", "axis_labels", "scale", "translate", "rotate", "shear", "units", "rgb", "blending")
    return {name: getattr(layer, name) for name in names} | {
        "metadata": dict(layer.metadata),
        "affine": layer.affine.affine_matrix,
        "colormap": {"colors": layer.colormap.colors},
    }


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
        axes[self.axis] = _REPEATED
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
    """None if the layer is one bracket that fits in memory, and no channel of a file."""
    data = full_size(layer)
    if "bracket" in record_in(layer.metadata) and layer.ndim <= 3:
        return None
    # A channel is merged as it would be with the others.
    alone = layer.ndim == 3 and not record_in(layer.metadata).get("channel")
    if layer.ndim < 3 or (alone and default_tile(data.shape[0], data.shape[1:]) is None):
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
