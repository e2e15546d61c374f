"""What OME-XML says of its images, and the units that microscopes write."""

import re
from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np

from ..record import positive

_SECONDS = {"s": 1, "sec": 1, "second": 1, "ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3}
_SECONDS |= {"us": 1e-6, "usec": 1e-6, "microsecond": 1e-6, "ns": 1e-9, "nanosecond": 1e-9}
_SECONDS |= {"min": 60, "minute": 60, "h": 3600, "hour": 3600}
_MICROMETRES = {"um": 1, "micron": 1, "micrometer": 1, "nm": 1e-3, "nanometer": 1e-3}
_MICROMETRES |= {"mm": 1e3, "millimeter": 1e3, "m": 1e6, "meter": 1e6}
_MICRO = re.compile(r"\u00b5|\u03bc|\\u00b5")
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
    seconds = np.full([sizes[name] for name in order], np.nan)
    for plane in pixels.iterfind("{*}Plane"):
        at = tuple(int(plane.get(f"The{name.upper()}", 0)) for name in order)
        if all(0 <= place < size for place, size in zip(at, seconds.shape, strict=True)):
            seconds[at] = in_seconds(plane.get("ExposureTime"), plane.get("ExposureTimeUnit", "s"))
    if set(axes) <= set(order):
        seconds = seconds.transpose([order.index(name) for name in (*axes, *(set(order) - set(axes)))])
    scale = {
        name.lower(): in_micrometres(
            pixels.get(f"PhysicalSize{name}"), pixels.get(f"PhysicalSize{name}Unit", "um")
        )
        for name in "XYZ"
    }
    scale["t"] = in_seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    names = tuple(channel.get("Name", "") for channel in channels)
    fits = seconds.size == np.prod(shape)
    return Stated(seconds.reshape(shape) if fits else np.full(shape, np.nan), names * any(names), scale)


def _plain(unit: object) -> str:
    name = _MICRO.sub("u", str(unit).strip().lower())
    return name.removesuffix("s") if len(name) > 3 else name
