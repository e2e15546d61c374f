"""Planes along named axes: time, depth, channel, position and exposure."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from ..compute.lazy import WHOLE, Index, lazy_array, window
from ..errors import InputError
from .radiance import Radiance
from .sensor import Sensor

_SHORT_FOR = {"time": "t", "channel": "c", "depth": "z", "p": "position", "e": "exposure"}
ARRAYS = ("data", "sigma", "flags")
_OF_CHANNELS = ("channel_colours", "wavelengths")  # metadata with an entry for each channel
_NAMES = "channel_names"  # in the metadata of a bracket or a radiance, which has no `channels`


def axis_name(name: str) -> str:
    return _SHORT_FOR.get(name.lower(), name.lower())


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Planes along named axes, as a microscope recorded them or as `merge_series` made them.

    Attributes
    ----------
    data
        A numpy, dask or zarr array. It is not loaded.
    axes
        A name for each axis, ending in ``"y", "x"`` or ``"y", "x", "rgb"``. ``"t"``, ``"z"``, ``"c"``,
        ``"position"`` and ``"exposure"`` have their meanings, and any other name is kept. A text such
        as ``"TECYX"`` has one letter for each axis, with E for exposure and P for position.
    exposures
        Seconds as the instrument states them, NaN where it does not: one for each step of the axis
        ``"exposure"``, or an array that broadcasts over the axes before y. The pixels may overrule them.
    channels
        A name for each step of the axis ``"c"``.
    scale
        ``{axis: step}``, in micrometres for ``"x"``, ``"y"`` and ``"z"`` and in seconds for ``"t"``,
        except along ``metadata["unitless_axes"]``. ``metadata["translation"]`` places the first pixel.
    sigma, flags, unit, metadata
        As in a `Radiance`, for each plane. ``metadata["channel_colours"]`` (``"#rrggbb"``) and
        ``metadata["wavelengths"]`` (of emission, in nanometres) have a value or None for each channel,
        and are dropped once the number of channels is another.
    sensors
        Each channel's sensor, as calibrated.
    """

    data: Any
    axes: Sequence[str]
    _: KW_ONLY
    exposures: Any = None
    channels: Sequence[str] = ()
    scale: Mapping[str, float] = field(default_factory=dict)
    sigma: Any = None
    flags: Any = None
    unit: str = ""
    sensors: Sequence[Sensor] = ()
    metadata: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        data = self.data if hasattr(self.data, "shape") else np.asarray(self.data)
        axes, shape = tuple(axis_name(str(name)) for name in self.axes), tuple(data.shape)
        if len(axes) != len(shape) or len(set(axes)) < len(axes):
            raise InputError(f"Data of the shape {shape} needs {len(shape)} different axes, not {axes}.")
        if axes[-2:] != ("y", "x") and (axes[-3:], shape[-1:]) != (("y", "x", "rgb"), (3,)):
            raise InputError(f"The axes must end in y, x, or in y, x, rgb for three colours, not {axes}.")
        if np.dtype(data.dtype).kind not in "buif" or 0 in shape:
            raise InputError(f"A series must hold real numbers, not {shape} of {data.dtype}.")
        scale = {axis_name(name): float(step) for name, step in self.scale.items()}
        values = {
            "data": data,
            "axes": axes,
            "channels": tuple(map(str, self.channels)),
            "sensors": tuple(self.sensors),
            "scale": {name: step for name, step in scale.items() if name in axes and 0 < step < np.inf},
        }
        count = shape[axes.index("c")] if "c" in axes else 1
        stale = [key for key in _OF_CHANNELS if len(self.metadata.get(key) or range(count)) != count]
        if names := self.metadata.get(_NAMES):
            values["channels"] = values["channels"] or tuple(map(str, names)) * (len(names) == count)
        if stale or names:
            values["metadata"] = {
                key: self.metadata[key] for key in self.metadata if key not in (*stale, _NAMES)
            }
        for name, value in values.items():
            object.__setattr__(self, name, value)
        if self.channels and len(self.channels) != count:
            raise InputError(f"There are {count} channels, but {len(self.channels)} names.")
        for name, wanted in (("sigma", shape), ("flags", shape[: axes.index("x") + 1])):
            if (array := getattr(self, name)) is not None and tuple(array.shape) != wanted:
                raise InputError(f"The {name} must have the shape {wanted}, not {array.shape}.")
        if self.exposures is not None:
            object.__setattr__(self, "exposures", _for_each_plane(self))

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis, by its name."""
        return dict(zip(self.axes, self.data.shape, strict=True))

    def __repr__(self) -> str:
        return f"<Series {name_of(self)!r}: {describe_axes(self)}, {self.data.dtype}>"


def name_of(series: Series) -> str:
    return series.metadata.get("name") or "series"


def describe_axes(series: Series) -> str:
    return ", ".join(f"{name} {size}" for name, size in series.sizes.items())


def leading_shape(series: Series) -> tuple[int, ...]:
    """The lengths of the axes before y."""
    return tuple(series.data.shape[: series.axes.index("y")])


def plane_shape(series: Series) -> tuple[int, ...]:
    return tuple(series.data.shape[series.axes.index("y") :])


def arrays_of(series: Series) -> dict[str, Any]:
    return {name: array for name in ARRAYS if (array := getattr(series, name)) is not None}


def channel_at(series: Series, index: Index) -> int:
    return index[series.axes.index("c")] if "c" in series.axes else 0


def of_channels(series: Series, key: str) -> list[Any]:
    """Each channel's entry in this metadata, or None."""
    return list(series.metadata.get(key) or [None] * series.sizes.get("c", 1))


def changes_along(seconds: np.ndarray | None, axis: int) -> bool:
    if seconds is None:
        return False
    return bool((np.fmax.reduce(seconds, axis) > 1.02 * np.fmin.reduce(seconds, axis)).any())


def cycle_length(seconds: np.ndarray) -> int:
    """After how many steps of the first axis changing exposures come round again; its length if never."""
    for length in range(2, len(seconds) // 2 + 1) if changes_along(seconds, 0) else ():
        if np.allclose(seconds[length:], seconds[:-length], rtol=1e-3, atol=0):
            return length
    return len(seconds)


def radiance_at(series: Series, index: Index, rows: slice = WHOLE, columns: slice = WHOLE) -> Radiance:
    """Load one plane, or part of it, with all that is known of it."""
    parts = {name: window(array, index, rows, columns) for name, array in arrays_of(series).items()}
    channel, metadata = channel_at(series, index), dict(series.metadata)
    if isinstance(metadata.get("denoising"), list):
        metadata["denoising"] = metadata["denoising"][channel]
    if calibrations := metadata.pop("calibrations", None):
        metadata.update(calibrations[channel])
    metadata |= {key: [metadata[key][channel]] for key in _OF_CHANNELS if metadata.get(key)}
    metadata |= {_NAMES: [series.channels[channel]]} if series.channels else {}
    if "position" in series.axes and "translation" in metadata:
        position = index[series.axes.index("position")]
        metadata["translation"] = {
            axis: place[position] if isinstance(place, list) else place
            for axis, place in metadata["translation"].items()
            if not isinstance(place, list) or len(place) == series.sizes["position"]
        }
    if {"y", "x"} <= set(series.scale) - set(metadata.get("unitless_axes", ())):
        metadata.update(pixel_size=[series.scale["y"], series.scale["x"]], pixel_unit="um")
    return Radiance(
        parts["data"],
        parts.get("sigma"),
        flags=parts.get("flags"),
        sensor=series.sensors[channel] if series.sensors else None,
        unit=series.unit,
        metadata=metadata,
    )


def as_one_plane(radiance: Radiance) -> Series:
    """The inverse of `radiance_at`."""
    measured = radiance.metadata.get("pixel_unit") == "um"
    return Series(
        radiance.image,
        ("y", "x", "rgb")[: radiance.image.ndim],
        scale=dict(zip("yx", radiance.metadata.get("pixel_size", ()) if measured else (), strict=False)),
        sigma=radiance.sigma,
        flags=radiance.flags,
        unit=radiance.unit,
        sensors=[radiance.sensor] if radiance.sensor else [],
        metadata=radiance.metadata,
    )


def rearranged(series: Series, axes: Sequence[str], places: np.ndarray) -> Series:
    """Other leading `axes`. `places` has their shape, and holds each plane's former flat index."""
    before = leading_shape(series)

    def moved(array: Any) -> Any:
        def read(index: Index, rows: slice, columns: slice) -> np.ndarray:
            return window(array, tuple(map(int, np.unravel_index(places[index], before))), rows, columns)

        return lazy_array(places.shape + tuple(array.shape[len(before) :]), array.dtype, places.ndim, read)

    return replace(
        series,
        axes=(*axes, *series.axes[len(before) :]),
        exposures=None if series.exposures is None else series.exposures.ravel()[places],
        **{name: moved(array) for name, array in arrays_of(series).items()},
    )


def flat_places(series: Series) -> np.ndarray:
    shape = leading_shape(series)
    return np.arange(np.prod(shape, dtype=int)).reshape(shape)


def squeezed(series: Series) -> Series:
    """Without the leading axes of length 1."""
    places = flat_places(series)
    kept = [name for name, size in zip(series.axes, places.shape, strict=False) if size > 1]
    return series if len(kept) == places.ndim else rearranged(series, kept, places.squeeze())


def stacked(parts: Sequence[Series], axis: str) -> Series:
    """Series of one shape and type along a new first axis."""
    first, leading = parts[0], leading_shape(parts[0])
    if len(parts) == 1:
        return first

    def read(index: Index, rows: slice, columns: slice) -> np.ndarray:
        return window(parts[index[0]].data, index[1:], rows, columns)

    stated = [np.full(leading, np.nan) if part.exposures is None else part.exposures for part in parts]
    data = lazy_array((len(parts), *first.data.shape), first.data.dtype, len(leading) + 1, read)
    return replace(
        first, data=data, axes=(axis, *first.axes), exposures=np.stack(stated), sigma=None, flags=None
    )


def _for_each_plane(series: Series) -> np.ndarray | None:
    shape = leading_shape(series)
    try:
        seconds = np.array(series.exposures, float)
        if seconds.ndim == 1 and "exposure" in series.axes:
            seconds = seconds.reshape(-1, *(1,) * (len(shape) - 1 - series.axes.index("exposure")))
        seconds = np.broadcast_to(np.where((seconds > 0) & (seconds < np.inf), seconds, np.nan), shape)
    except (TypeError, ValueError):
        raise InputError(
            f"The exposures must be numbers that fit the axes {describe_axes(series)}."
        ) from None
    return seconds if np.isfinite(seconds).any() else None
