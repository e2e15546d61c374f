"""Zeiss CZI, through pylibCZIrw, which also stitches a scene's tiles."""

import threading
import weakref
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw.czi import CziReader

from ...core.compute.lazy import Index, lazy_array
from ...core.types.series import Series
from ..guard import Unreadable, reading, require_planes, shown
from ..metadata.channels import channel_metadata, colour_of_hex
from ..metadata.ome import in_micrometres, in_seconds, stage_placement

_AXES = {"T": "t", "Z": "z", "H": "phase", "R": "rotation", "I": "illumination", "V": "view", "C": "c"}


def read(path: Path) -> Series:
    file, lock = CziReader(str(path)), threading.Lock()

    def read_plane(index: Index, rows: slice, columns: slice) -> np.ndarray:
        scene, box = scenes[index[0]]
        region = (
            box.x + columns.start,
            box.y + rows.start,
            columns.stop - columns.start,
            rows.stop - rows.start,
        )
        plane = {name: bounds[name][0] + at for name, at in zip(letters, index[1:], strict=True)}
        with lock, reading(path):
            values = file.read(roi=region, plane=plane, scene=scene)
        return values[..., 0] if values.shape[2] == 1 else values[..., ::-1]  # stored blue first

    weakref.finalize(read_plane, file.close)
    if len(set(file.pixel_types.values())) > 1:
        raise Unreadable("its channels differ in their type of pixel; export them one by one")
    bounds = file.total_bounding_box
    letters = [name for name in _AXES if name in bounds]
    every = sorted(file.scenes_bounding_rectangle_no_pyramid.items()) or [
        (None, file.total_bounding_rectangle_no_pyramid)
    ]
    first = every[0][1]
    scenes = [(scene, box) for scene, box in every if (box.w, box.h) == (first.w, first.h)]
    shape = (len(scenes), *(bounds[name][1] - bounds[name][0] for name in letters))
    require_planes(shape)
    pixel = read_plane((0,) * len(shape), slice(0, 1), slice(0, 1))

    xml = ElementTree.fromstring(file.raw_metadata)
    channels = xml.findall("Metadata/Information/Image/Dimensions/Channels/Channel")
    channels = channels if len(channels) == shape[-1] else []
    steps = xml.iterfind("Metadata/Scaling/Items/Distance")
    scale = {step.get("Id", "").lower(): in_micrometres(step.findtext("Value"), "m") for step in steps}
    scale["t"] = in_seconds(xml.findtext(".//Dimensions/T/Positions/Interval/Increment"), "s")
    note = f"{shown(path.name)}: scenes of another size than its first were left out."
    # The display's colours are those that the user chose last.
    displays = {each.get("Id"): each for each in xml.iterfind("Metadata/DisplaySetting/Channels/Channel")}
    colours = [
        colour_of_hex(displays.get(each.get("Id"), each).findtext("Color") or each.findtext("Color"))
        for each in channels or displays.values()
    ]
    wavelengths = [each.findtext("EmissionWavelength") for each in channels]
    metadata = channel_metadata(colours * (pixel.ndim == 2), wavelengths)
    metadata |= stage_placement(_stage_positions(xml, [scene for scene, _ in scenes]))
    return Series(
        lazy_array((*shape, first.h, first.w, *pixel.shape[2:]), pixel.dtype, len(shape), read_plane),
        ("position", *(_AXES[name] for name in letters), *("y", "x", "rgb")[: pixel.ndim]),
        exposures=[in_seconds(channel.findtext("ExposureTime"), "ns") for channel in channels] or None,
        channels=[channel.get("Name", "") for channel in channels],
        scale=scale,
        metadata={"warnings": [note] * (len(scenes) < len(every)), **metadata},
    )


def _stage_positions(xml: ElementTree.Element, scenes: list[int | None]) -> list[list[float]]:
    """Each scene's x and y. A file without scenes has the place where the stage stood, with its focus."""
    centres = [
        xml.findtext(f".//Dimensions/S/Scenes/Scene[@Index='{at or 0}']/CenterPosition") for at in scenes
    ]
    stage = [
        xml.findtext(f"Metadata/HardwareSetting/ParameterCollection[@Id='MTB{name}']/Position", "nan")
        for name in ("StageAxisX", "StageAxisY", "Focus")
    ]
    try:
        if all(centres):
            return [[float(value) for value in str(centre).split(",")[:2]] for centre in centres]
        return [[float(value) for value in stage]] * (len(scenes) == 1)
    except ValueError:
        return []
