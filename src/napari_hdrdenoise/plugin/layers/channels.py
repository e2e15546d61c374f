"""A series' channels one by one and together again, and the colours in which they show."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...core.compute.lazy import Index, lazy_array, window, without
from ...core.errors import InputError
from ...core.types.series import (
    ARRAYS,
    Series,
    describe_axes,
    flat_places,
    leading_shape,
    of_channels,
    rearranged,
)
from .spec import record_in, stem_of

GREY = "#ffffff"
_CYCLE = ("#00ff00", "#ff00ff", "#00ffff", "#ffff00", "#ff0000", "#0000ff")  # the colour-blind pair first
_BELOW = {480: "#0000ff", 500: "#00ffff", 550: "#00ff00", 575: "#ffff00", 650: "#ff0000", np.inf: "#ff00ff"}
_NAMED = {"dapi|hoechst": 460, "cfp": 485, "gfp|fitc": 515, "rfp|cherry|tritc|cy3": 600, "cy5": 670}  # nm
_LISTED = ("channel_colours", "wavelengths", "calibrations", "denoising")  # an entry for each channel


class Dye(NamedTuple):
    """What is known of a channel. A layer's record has its "dyes", and hands them on to its results."""

    name: str | None
    colour: str | None
    wavelength: float | None


def dyes_of(series: Series) -> tuple[Dye, ...]:
    names: Sequence[str | None] = series.channels or [None] * series.sizes.get("c", 1)
    return tuple(map(Dye, names, of_channels(series, "channel_colours"), of_channels(series, "wavelengths")))


def dyed(series: Series, dyes: Sequence[Dye]) -> Series:
    """The series with these channels, if it has so many."""
    if len(dyes) != series.sizes.get("c", 1):
        return series
    names, colours, wavelengths = zip(*dyes, strict=True)
    found = {"channel_colours": colours, "wavelengths": wavelengths}
    metadata = series.metadata | {key: list(values) for key, values in found.items() if any(values)}
    return replace(series, channels=names if all(names) else (), metadata=metadata)


def colours_for(dyes: Sequence[Dye]) -> list[str]:
    """The file's own, or else that of the wavelength or a well-known dye, or else one that is free."""
    stated = [None if dye.colour == "#000000" else dye.colour for dye in dyes]
    if len(stated) > 1 and set(stated) == {GREY}:  # OME's default, by which nobody tells channels apart
        stated = [None] * len(stated)
    colours = list(stated)
    for at, dye in enumerate(dyes):
        usual = (length for names, length in _NAMED.items() if re.search(names, dye.name or "", re.I))
        if not colours[at] and (wavelength := dye.wavelength or next(usual, None)):
            seen = next(colour for limit, colour in _BELOW.items() if wavelength < limit)
            colours[at] = None if seen in colours else seen
    for at in range(len(dyes)):
        colours[at] = colours[at] or (min(_CYCLE, key=colours.count) if len(dyes) > 1 else GREY)
    return list(map(str, colours))


def dye_on_show(known: Dye, attributes: Mapping[str, Any], *, one_of_many: bool) -> Dye:
    """A layer of one channel as the user has it now: its colour, and its name if it goes by the channel's."""
    record, name, colour = record_in(attributes["metadata"]), known.name, known.colour
    if record.get("channel") or (one_of_many and not name):
        stem = _unnumbered(stem_of(_unnumbered(attributes["name"]), record))
        name = name if name and _unnumbered(name) == stem else stem
    if not attributes["rgb"]:
        first, *_, last = np.rint(255 * np.asarray(attributes["colormap"]["colors"])[:, :3]).astype(int)
        shown = "#{:02x}{:02x}{:02x}".format(*(last if last.any() else first))
        # Grey is also how a layer shows whose colour nobody has set.
        colour = shown if shown != GREY or one_of_many or attributes["blending"] == "additive" else colour
    return Dye(name, colour, known.wavelength)


def one_channel(series: Series, channel: int) -> Series:
    """Without the axis "c"."""
    if "c" not in series.axes:
        return series
    axis = series.axes.index("c")
    axes = without(tuple(series.axes[: len(leading_shape(series))]), axis)
    part = rearranged(replace(series, channels=()), axes, np.asarray(flat_places(series).take(channel, axis)))
    own = slice(channel, channel + 1)
    listed = {key: entries[own] for key in _LISTED if (entries := _listed(series, key))}
    metadata = series.metadata | listed
    return replace(part, channels=series.channels[own], sensors=series.sensors[own], metadata=metadata)


def joined(parts: Sequence[Series], names: Sequence[str]) -> Series:
    """The layers of these `names` as the channels of one series, which reads from them when it is read."""
    first, leading = parts[0], leading_shape(parts[0])
    for name, part in zip(names, parts, strict=True):
        _require_alike(part, name, first, names[0])
    axis = first.axes.index("z") if "z" in first.axes else len(leading)  # OME's order

    if any(part.flags is not None for part in parts):
        unmarked = np.broadcast_to(np.uint8(0), first.data.shape)
        parts = [replace(part, flags=unmarked) if part.flags is None else part for part in parts]

    def join(arrays: list[Any]) -> Any:
        def read(index: Index, rows: slice, columns: slice) -> np.ndarray:
            return window(arrays[index[axis]], without(index, axis), rows, columns)

        if any(array is None for array in arrays):
            return None
        shape = (*arrays[0].shape[:axis], len(arrays), *arrays[0].shape[axis:])
        return lazy_array(shape, np.result_type(*(array.dtype for array in arrays)), len(leading) + 1, read)

    metadata = {key: value for key, value in first.metadata.items() if key not in _LISTED}
    for key in ("files", "warnings"):
        metadata[key] = list(dict.fromkeys(chain(*(part.metadata.get(key, ()) for part in parts))))
    for key in _LISTED:
        if all(found := [_listed(part, key) for part in parts]):
            metadata[key] = [entries[0] for entries in found]
    if len({part.metadata.get("stored_type") for part in parts}) > 1:
        metadata.pop("stored_type", None)
    seconds = [np.full(leading, np.nan) if part.exposures is None else part.exposures for part in parts]
    whole = Series(
        axes=(*first.axes[:axis], "c", *first.axes[axis:]),
        exposures=np.stack(seconds, axis) if leading else np.array(seconds, float),
        scale=first.scale,
        unit=" or ".join(dict.fromkeys(part.unit for part in parts if part.unit)),
        sensors=[part.sensors[0] for part in parts] if all(part.sensors for part in parts) else (),
        metadata=metadata,
        **{name: join([getattr(part, name) for part in parts]) for name in ARRAYS},
    )
    dyes = [dyes_of(part)[0] for part in parts]
    if len({dye.name for dye in dyes}) < len(dyes):  # such as a channel and its denoised copy
        dyes = [dye._replace(name=name) for dye, name in zip(dyes, names, strict=True)]
    return dyed(whole, dyes)


def _listed(series: Series, key: str) -> list[Any]:
    """A series made of one radiance has its only channel's entry in no list."""
    entries = series.metadata.get(key) or []
    return [entries] if isinstance(entries, dict) else list(entries)


def _require_alike(part: Series, name: str, first: Series, first_name: str) -> None:
    if "c" in part.axes or "rgb" in part.axes:
        raise InputError(f"{name} has channels of its own: save it by itself.")
    if list(part.sizes.items()) != list(first.sizes.items()):
        raise InputError(
            f"{name} ({describe_axes(part)}) and {first_name} ({describe_axes(first)}) "
            "cannot be channels of one file: save them one by one."
        )
    places = [
        (each.scale, each.metadata.get("translation", {}), each.metadata.get("affine"))
        for each in (part, first)
    ]
    if places[0] != places[1]:
        raise InputError(
            f"{name} and {first_name} differ in scale or position, which the channels of one file share: "
            "save them one by one."
        )


def _unnumbered(name: str) -> str:
    """napari adds " [1]" to a name that is taken."""
    return re.sub(r" \[\d+\]$", "", name)
