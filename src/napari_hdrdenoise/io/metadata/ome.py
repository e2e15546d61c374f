"""What OME-XML and Micro-Manager say of their images, and the units that microscopes write."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..guard import require_planes
from . import positive
from .channels import channel_metadata, colour_of_number

_PREFIXES = {"": 1, "k": 1e3, "d": 0.1, "c": 0.01, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SPELLED = ("", "kilo", "deci", "centi", "milli", "micro", "nano", "pico", "femto")


def _prefixed(symbols: tuple[str, ...], names: tuple[str, ...], size: float) -> dict[str, float]:
    units: dict[str, float] = {}
    for (letter, factor), word in zip(_PREFIXES.items(), _SPELLED, strict=True):
        spellings = [*(letter + symbol for symbol in symbols), *(word + name for name in names)]
        units |= dict.fromkeys(spellings, float(f"{factor * size:.0e}"))  # exact powers of ten
    return units


_SECONDS = _prefixed(("s", "sec"), ("second", "sec"), 1)
_SECONDS |= {"min": 60, "minute": 60, "h": 3600, "hour": 3600, "d": 86400, "day": 86400}
_MICROMETRES = _prefixed(("m",), ("meter", "metre"), 1e6) | {"micron": 1, "in": 25400, "inch": 25400}
_MICROMETRES |= dict.fromkeys(("\u00e5", "\\u00c5", "angstrom"), 1e-4)  # the second is ImageJ's escape
_MICRO = re.compile(r"\u00b5|\u03bc|\\u00b5")
_NO_UNIT = ("none", "", "pixel", "reference frame")
_EXPOSURE = re.compile(
    r"""(?<![\w-])(?<!\w\ )Exposure(?:[ _]?Time)?\ ?\#?0*1?\ ?[-(\[]?\ ?(?P<before>[mu]?s)?[)\]]?"?
    \ *[=:]\ *"?(?P<value>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)\ *(?P<after>[a-z]+)?""",
    re.IGNORECASE | re.VERBOSE,
)


def in_seconds(value: object, unit: object) -> float:
    """NaN unless both the value and the unit make sense."""
    return (positive(value) or np.nan) * _SECONDS.get(_plain(unit), np.nan)


def in_micrometres(value: object, unit: object) -> float:
    return (positive(value) or np.nan) * _MICROMETRES.get(_plain(unit), np.nan)


def placed(axis: str, value: float, unit: object) -> float:
    """A step or a place along an axis, of either sign, in our unit for it; as it is, if it has no unit."""
    return value if is_unitless(unit) else value * (in_seconds if axis == "t" else in_micrometres)(1, unit)


def is_unitless(unit: object) -> bool:
    return _plain(unit) in _NO_UNIT


def exposures_in(text: str) -> list[float]:
    """Each exposure that free text states with its unit, such as ``Exposure1 = 0.01 s``."""
    found = _EXPOSURE.finditer(_MICRO.sub("u", text))
    seconds = (in_seconds(m["value"].replace(",", "."), m["before"] or m["after"]) for m in found)
    return [value for value in seconds if np.isfinite(value)]


@dataclass(frozen=True)
class Stated:
    """What a file says of one image."""

    exposures: np.ndarray  # seconds, over the axes before y
    channels: tuple[str, ...] = ()
    scale: dict[str, float] = field(default_factory=dict)
    # Of the first pixel, in the scale's units. An image with its own axis of positions has lists.
    translation: dict[str, Any] = field(default_factory=dict)
    unitless: tuple[str, ...] = ()  # the axes whose scale is only relative
    looks: dict[str, Any] = field(default_factory=dict)  # from `channel_metadata`


def ome_images(xml: str | bytes) -> list[ElementTree.Element]:
    try:
        return ElementTree.fromstring(xml).findall("{*}Image")
    except ElementTree.ParseError:  # the pixels may still be good
        return []


def stated_by(image: ElementTree.Element, axes: tuple[str, ...], shape: tuple[int, ...]) -> Stated:
    """For the leading `axes` of an image. Those that OME lacks subdivide one of its own."""
    pixels = image.find("{*}Pixels")
    if pixels is None:
        return Stated(np.full(shape, np.nan))
    order = [name for name in pixels.get("DimensionOrder", "XYZCT").lower()[::-1] if name in "tcz"]
    channels = pixels.findall("{*}Channel")
    sizes = {name: int(pixels.get(f"Size{name.upper()}", 1)) for name in order}
    sizes["c"] //= int(channels[0].get("SamplesPerPixel", 1)) if channels else 1
    require_planes(sizes.values())
    seconds = np.full([sizes[name] for name in order], np.nan)
    for plane in pixels.iterfind("{*}Plane"):
        at = tuple(int(plane.get(f"The{name.upper()}", 0)) for name in order)
        if all(0 <= place < size for place, size in zip(at, seconds.shape, strict=True)):
            seconds[at] = in_seconds(plane.get("ExposureTime"), plane.get("ExposureTimeUnit", "s"))
    if set(axes) <= set(order):
        seconds = seconds.transpose([order.index(name) for name in (*axes, *(set(order) - set(axes)))])
    scale, translation, unitless = {}, {}, []
    first: Any = next(pixels.iterfind("{*}Plane"), {})
    for axis in "xyz":
        size, place = f"PhysicalSize{axis.upper()}", f"Position{axis.upper()}"
        unit = pixels.get(f"{size}Unit", "um")
        scale[axis] = placed(axis, positive(pixels.get(size)) or np.nan, unit)
        unitless += [axis] * is_unitless(unit)
        # A stage's own coordinates, which have no unit by default, say nothing beside micrometres.
        if is_unitless(place_unit := first.get(f"{place}Unit")) == is_unitless(unit):
            with suppress(ValueError):
                translation[axis] = placed(axis, float(first.get(place, "")), place_unit)
    scale["t"] = in_seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    names = tuple(channel.get("Name", "") for channel in channels)
    fits = seconds.size == np.prod(shape)
    seconds = seconds.reshape(shape) if fits else np.full(shape, np.nan)
    looks = channel_metadata(
        [colour_of_number(channel.get("Color"), alpha_last=True) for channel in channels],
        [
            _nanometres(each.get("EmissionWavelength"), each.get("EmissionWavelengthUnit"))
            for each in channels
        ],
    )
    return Stated(seconds, names * any(names), scale, translation, tuple(unitless), looks)


def stated_in_summary(summary: dict[str, Any]) -> Stated:
    """What Micro-Manager says of a whole acquisition."""
    scale = {
        **dict.fromkeys("yx", in_micrometres(summary.get("PixelSize_um"), "um")),
        "z": in_micrometres(str(summary.get("z-step_um")).lstrip("-"), "um"),
        "t": in_seconds(summary.get("Interval_ms") or summary.get("WaitInterval"), "ms"),
    }
    colours = [colour_of_number(each, alpha_last=False) for each in summary.get("ChColors") or ()]
    return Stated(
        np.array(np.nan), tuple(summary.get("ChNames") or ()), scale, looks=channel_metadata(colours)
    )


def placement(images: Sequence[Stated], axes: Sequence[str]) -> dict[str, Any]:
    """A series' metadata on where it lies. Several images are its positions, with a translation each."""
    places = {
        axis: np.ravel([image.translation.get(axis, 0.0) for image in images]).astype(float).tolist()
        for axis in dict.fromkeys((*axes, "z"))  # one plane has a focus position too
    }
    found = {
        "translation": {
            axis: values if len(set(values)) > 1 else values[0]
            for axis, values in places.items()
            if any(values) and np.isfinite(values).all()
        },
        "unitless_axes": [axis for axis in axes if axis in images[0].unitless],
    }
    return {key: value for key, value in found.items() if value}


def plane_metadata(stated: Stated) -> dict[str, Any]:
    """What a result keeps of an image: its pixel size and place, and its channel if it has only one."""
    size = [np.nan if axis in stated.unitless else stated.scale.get(axis, np.nan) for axis in "yx"]
    found: dict[str, Any] = {"pixel_size": size, "pixel_unit": "um"} if np.isfinite(size).all() else {}
    of_channels = {**stated.looks, "channel_names": list(stated.channels)}
    return found | placement([stated], "yx") | {k: each for k, each in of_channels.items() if len(each) == 1}


def stage_placement(positions: Sequence[Sequence[Any]]) -> dict[str, Any]:
    """The same from each position's x, y and perhaps z, in micrometres. None is unknown."""
    stated = Stated(
        np.array(np.nan), translation=dict(zip("xyz", zip(*positions, strict=True), strict=False))
    )
    return placement([stated], "yx")


def _nanometres(value: object, unit: str | None) -> float:
    return round(1000 * in_micrometres(value, unit or "nm"), 6)


def _plain(unit: object) -> str:
    name = _MICRO.sub("u", str(unit).strip().lower())
    return name.removesuffix("s") if len(name) > 3 else name
