"""The merges beside OpenCV's, on three 12 MP RGB frames of 8 bits, and alone on 16-bit mosaics."""

from functools import partial

import cv2
import numpy as np

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.calibrate import calibrate_bracket
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.merge.methods import MERGES
from napari_hdrdenoise.core.simulate import expose, night_scene

from .harness import enlarged, in_turns, seconds, table

TIMES = (1.0, 8.0, 64.0)
SENSOR = hdr.Sensor(gain=2, read_noise=3)
OURS = {f"`{name}`": method for name, method in MERGES.items()}
OURS["`debevec`, `luminance`"] = partial(MERGES["debevec"], weighting="luminance")


def timings(small: np.ndarray, *, linear: bool) -> dict[str, str]:
    model = calibrate_bracket(hdr.Bracket(small, TIMES, linear=linear)).model
    frames = np.stack([enlarged(frame, (3000, 4000)) for frame in small])
    curve = np.tile(np.float32(np.maximum(model.signal(np.arange(256.0), 0), 1e-6))[:, None, None], 3)
    peers = {"OpenCV Debevec": cv2.createMergeDebevec(), "OpenCV Robertson": cv2.createMergeRobertson()}
    works = {
        name: partial(peer.process, list(frames), np.float32(TIMES), curve) for name, peer in peers.items()
    }
    taken = in_turns(works | {name: partial(method, frames, model) for name, method in OURS.items()}, 5)
    faster_peer = min(taken[name] for name in peers)
    return {name: f"{1000 * time:.0f} ms, {faster_peer / time:.1f}x" for name, time in taken.items()}


def mosaic_timings(scene: np.ndarray) -> dict[str, str]:
    """OpenCV does not merge mosaics."""
    bayer, sensor = np.array([[0, 1], [1, 2]]), hdr.Sensor(gain=2, read_noise=3, black=512, white=16383)
    small = expose(16000 * scene, TIMES, sensor, mosaic=bayer)
    model = calibrate_bracket(hdr.Bracket(small, TIMES, mosaic=bayer)).model
    frames = np.ascontiguousarray(np.tile(small, (1, 6, 6))[:, :3000, :4000])
    return {
        name: f"{1000 * seconds(partial(method, frames, model), 9):.0f} ms" for name, method in OURS.items()
    }


def main() -> None:
    scene = night_scene((500, 750))
    light = expose(65535 * scene, TIMES, SENSOR) / 65535
    columns = {
        "sRGB frames": timings(np.rint(255 * srgb.encode(light)).astype(np.uint8), linear=False),
        "linear frames": timings(np.rint(255 * light).astype(np.uint8), linear=True),
        "16-bit mosaics": mosaic_timings(scene),
    }
    table(
        f"Time, and speed beside the faster merge of OpenCV {cv2.__version__}",
        ["merge", *columns],
        ([name, *(column.get(name, "") for column in columns.values())] for name in columns["sRGB frames"]),
    )
