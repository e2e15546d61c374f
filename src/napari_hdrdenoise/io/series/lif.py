"""Leica LIF: a project of named images, which liffile lists and locates.

The pixels are read here by the strides that the file states. liffile's own frames are what was scanned,
so a volume that was scanned as X by Z would have no planes of y and x.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from ...core.compute.lazy import Index, lazy_array
from ...core.types.series import Series, stacked
from ..guard import Unreadable, reading, require_planes, shown
from ..metadata import positive
from ..metadata.channels import channel_metadata
from ..metadata.ome import in_micrometres, in_seconds, stage_placement
from ..record import TRUNCATED

_AXES = {1: "x", 2: "y", 3: "z", 4: "t", 5: "emission", 6: "rotation", 9: "excitation", 10: "position"}
_COLOURS = {
    "red": "#ff0000",
    "green": "#00ff00",
    "blue": "#0000ff",
    "cyan": "#00ffff",
    "magenta": "#ff00ff",
    "yellow": "#ffff00",
    "gray": "#ffffff",
}
_RGB_TAGS = ["1", "2", "3"]


class _Dimension(NamedTuple):
    stride: int  # in bytes
    name: str
    size: int
    step: float


class _Channel(NamedTuple):
    name: str
    wavelength: float | None
    seconds: float = np.nan


def read(path: Path) -> Series:
    """`path` is the file, or the file and an image's name, as if that lay in a folder."""
    project = next(each for each in (path, *path.parents) if each.is_file())
    wanted = path.relative_to(project).as_posix()
    with liffile.LifFile(project) as file:
        images = {each.path: each for each in file.images if _dimensions(each.xml_element)}
        chosen = [name for name in images if path == project or name == wanted]
        if not chosen:
            named = f"; it has {shown(', '.join(images))}" if images else ""
            raise Unreadable(f"{shown(project.name)} holds no such image{named}")
        kinds = {name: _kind(images[name].xml_element) for name in chosen}
        alike = [name for name in chosen if kinds[name] == kinds[chosen[0]]]
        parts = [_image(project, images[name]) for name in alike]
        stages = [place for name in alike for place in _stage_positions(images[name].xml_element)]
    notes = [f"{shown(project.name)}: {note}." for note in parts[0].metadata["warnings"]]
    if others := [name for name in chosen if name not in alike]:
        notes.append(
            f"{shown(project.name)}: images unlike its first were left out ({shown(', '.join(others))}); "
            f"open one as {shown(project.name)}/{shown(others[0])}."
        )
    tiled = "position" in parts[0].axes
    series = stacked(parts, "image" if tiled else "position")
    where = stage_placement(stages if len(stages) == series.sizes.get("position", 1) else [])
    return replace(series, metadata={**series.metadata, **where, "warnings": notes, "files": [str(project)]})


def image_names(project: Path) -> list[str]:
    with liffile.LifFile(project) as file:
        return list(dict.fromkeys(each.path for each in file.images if _dimensions(each.xml_element)))


def _dimensions(image: Element) -> list[_Dimension]:
    """Those longer than 1, from the slowest to the fastest; none unless there are two."""
    found = []
    for each in image.iterfind("Data/Image/ImageDescription/Dimensions/DimensionDescription"):
        number, size, stride = (int(each.attrib[key]) for key in ("DimID", "NumberOfElements", "BytesInc"))
        if size > 1:
            # The length runs from the first pixel's centre to the last one's, and may run backwards.
            length, unit = abs(float(each.get("Length") or 0)), each.get("Unit")
            step = (in_seconds if number == 4 else in_micrometres)(length / (size - 1), unit)
            found.append(_Dimension(stride, _AXES.get(number, f"axis{number}"), size, step))
    return sorted(found, reverse=True) if len(found) > 1 else []


def _channels(image: Element) -> list[Element]:
    found = image.iterfind("Data/Image/ImageDescription/Channels/ChannelDescription")
    return sorted(found, key=lambda each: int(each.attrib["BytesInc"]))


def _kind(image: Element) -> list[Any]:
    """What images must share to be positions of one series."""
    steps = [(each.name, each.size, each.name in "zyx" and f"{each.step:.3g}") for each in _dimensions(image)]
    return [steps, [(each.get("Resolution"), each.get("LUTName")) for each in _channels(image)]]


def _image(path: Path, image: Any) -> Series:
    xml = image.xml_element
    dimensions, channels = _dimensions(xml), _channels(xml)
    if len({(-(-int(each.attrib["Resolution"]) // 8), each.get("DataType")) for each in channels}) > 1:
        raise Unreadable("its channels differ in their type of pixel; export them one by one")
    try:
        dtype, start, length = image.dtype, image.memory_block.offset, image.memory_block.size
    except KeyError:  # the list of blocks ends early
        raise Unreadable(TRUNCATED) from None
    *leading, down, across = sorted(dimensions, key=lambda each: (each.name == "x", each.name == "y"))
    require_planes([len(channels), *(each.size for each in leading)])
    is_rgb = sorted(each.get("ChannelTag", "") for each in channels) == _RGB_TAGS
    if is_rgb:
        channels.sort(key=lambda each: each.attrib["ChannelTag"])
    offsets = [int(each.attrib["BytesInc"]) for each in channels]
    needed = max(offsets) + sum((each.size - 1) * each.stride for each in dimensions) + dtype.itemsize
    if needed > length or start + needed > path.stat().st_size:
        raise Unreadable(TRUNCATED)

    def read_plane(index: Index, rows: slice, columns: slice) -> np.ndarray:
        first = sum(at * each.stride for at, each in zip(index, leading, strict=False))
        with reading(path):
            block = np.memmap(path, np.uint8, "r", start, needed)  # anew each time, so its pages are let go
            planes = [
                np.ndarray((down.size, across.size), dtype, block, first + at, (down.stride, across.stride))
                for at in (offsets if is_rgb else [offsets[index[-1]]])
            ]
            return np.stack([plane[rows, columns] for plane in planes], -1)[..., slice(None) if is_rgb else 0]

    sizes = {each.name: each.size for each in leading} | ({} if is_rgb else {"c": len(channels)})
    scale = {each.name: each.step for each in leading}
    scale |= {name: each.step for name, each in (("y", down), ("x", across)) if each.name in ("z", "y", "x")}
    settings = _settings(xml) if len(_settings(xml)) == sizes.get("c", 1) else []
    colours = [] if is_rgb else [_COLOURS.get(each.get("LUTName", "").lower()) for each in channels]
    note = f"it was scanned along {across.name} and {down.name}, which are x and y here"
    shape = (*sizes.values(), down.size, across.size, *[3] * is_rgb)
    return Series(
        lazy_array(shape, dtype, len(sizes), read_plane),
        (*sizes, "y", "x", *["rgb"] * is_rgb),
        exposures=np.squeeze([each.seconds for each in settings] or np.nan),
        channels=[each.name for each in settings] if any(each.name for each in settings) else (),
        scale=scale,
        metadata=channel_metadata(colours, [each.wavelength for each in settings])
        | {"warnings": [note] * ((down.name, across.name) != ("y", "x"))},
    )


def _settings(image: Element) -> list[_Channel]:
    """A camera's presets, or a confocal's active detectors in each step of its sequence."""
    hardware = "Data/Image/Attachment[@Name='HardwareSetting']"
    if presets := image.findall(f"{hardware}/ATLCameraSettingDefinition//WideFieldChannelInfo"):
        return [
            _Channel(
                each.get("UserDefName") or each.get("FluoCubeName", ""),
                positive(each.get("EmissionWavelength")),
                in_seconds(each.get("ExposureTime"), "s"),
            )
            for each in presets
        ]
    steps = image.findall(f"{hardware}//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    found = []
    for step in steps or image.findall(f"{hardware}/ATLConfocalSettingDefinition"):
        bands = {band.get("Channel"): band.attrib for band in step.iterfind("Spectro/MultiBand")}
        for detector in step.iterfind("DetectorList/Detector[@IsActive='1']"):
            band = bands.get(detector.get("Channel"), {})
            middle = sum(positive(band.get(end)) or np.nan for end in ("LeftWorld", "RightWorld")) / 2
            name = band.get("DyeName", "").removeprefix("Leica/") or detector.get("Name", "")
            found.append(_Channel(name, positive(np.round(middle))))
    return found


def _stage_positions(image: Element) -> list[list[float]]:
    """The x and y of each tile, or else of the image."""
    tiles = image.findall("Data/Image/Attachment[@Name='TileScanInfo']/Tile")
    settings = image.findall("Data/Image/Attachment[@Name='HardwareSetting']/*[@StagePosX]")[:1]
    prefix = "Pos" if tiles else "StagePos"
    return [[1e6 * float(each.get(prefix + axis) or "nan") for axis in "XY"] for each in tiles or settings]
