"""Nikon ND2, through the nd2 package."""

import threading
import weakref
from pathlib import Path

import nd2
import numpy as np

from ...core.compute.lazy import Index, lazy_array
from ...core.types.series import Series
from ..guard import reading, require_planes
from ..metadata.ome import exposures_in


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
    return Series(
        lazy_array((*shape, count, *plane), file.dtype, len(shape) + 1, read_plane),
        (*loops, "c", *("y", "x", "rgb")[: len(plane)]),
        exposures=seconds,
        channels=[entry.channel.name for entry in channels] if len(channels) == count else (),
        scale=scale,
    )
