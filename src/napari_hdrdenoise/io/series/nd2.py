"""Nikon ND2, through the nd2 package."""

import math
import threading
import weakref
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ...core.compute.lazy import Index, lazy_array
from ...core.types.series import Series
from ..guard import reading, require_planes
from ..metadata.channels import channel_metadata
from ..metadata.ome import exposures_in, stage_placement


def read(path: Path) -> Series:
    file, lock = nd2.ND2File(path), threading.Lock()

    def read_plane(index: Index, rows: slice, columns: slice) -> np.ndarray:
        with lock, reading(path):
            frame = file.read_frame(int(np.ravel_multi_index(index[:-1], shape)) if shape else 0)
            values = np.array(frame.reshape(count, *plane)[index[-1], rows, columns])
        return values[..., ::-1] if len(plane) == 3 else values  # stored blue first

    weakref.finalize(read_plane, file.close)
    sizes = dict(file.sizes)
    loops = [name for name in sizes if name not in "CYXS"]
    shape, count = tuple(sizes[name] for name in loops), sizes.get("C", 1)
    require_planes((*shape, count))
    plane = tuple(sizes[name] for name in "YXS" if name in sizes)

    by_channel = exposures_in(file.text_info.get("description", ""))
    seconds = np.full((*shape, count), by_channel if len(by_channel) == count else np.nan)
    if count == 1 and not file.is_legacy:  # a frame's record has one exposure, whatever its channels
        by_frame = [event.get("Exposure Time [ms]") or np.nan for event in file.events() if "Index" in event]
        if len(by_frame) == seconds.size and np.isfinite(by_frame).all():
            seconds = np.reshape(by_frame, seconds.shape) / 1000

    channels, scale = getattr(file.metadata, "channels", None) or [], {}
    if channels:
        volume = channels[0].volume
        steps = zip("xyz", volume.axesCalibration, volume.axesCalibrated, strict=True)
        scale = {name: step for name, step, calibrated in steps if calibrated}
    for loop in file.experiment:
        if loop.type == "TimeLoop":
            scale["t"] = loop.parameters.periodMs / 1000
    named = [entry.channel for entry in channels] if len(channels) == count else []
    colours = [] if len(plane) == 3 else ["#{:02x}{:02x}{:02x}".format(*each.color[:3]) for each in named]
    looks = channel_metadata(colours, [each.emissionLambdaNm for each in named])
    return Series(
        lazy_array((*shape, count, *plane), file.dtype, len(shape) + 1, read_plane),
        (*loops, "c", *("y", "x", "rgb")[: len(plane)]),
        exposures=seconds,
        channels=[each.name for each in named],
        scale=scale,
        metadata=looks | stage_placement(_stage_positions(file, loops, shape)),
    )


def _stage_positions(file: nd2.ND2File, loops: list[str], shape: tuple[int, ...]) -> list[Any]:
    """Where each position's first frame was taken."""
    if file.is_legacy:
        return []
    at = loops.index("P") if "P" in loops else None
    firsts = [0] if at is None else np.arange(shape[at]) * math.prod(shape[at + 1 :])
    try:
        frames: list[Any] = [file.frame_metadata(int(first)) for first in firsts]
        return [tuple(frame.channels[0].position.stagePositionUm) for frame in frames]
    except (IndexError, KeyError):  # a run that was stopped early
        return []
