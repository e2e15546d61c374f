"""The merges beside OpenCV's, on three 12 MP RGB frames of 8 bits with a known sensor."""

from functools import partial

import cv2
import numpy as np

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.calibrate import calibrate_bracket
from napari_hdrdenoise.core.colour import srgb
from napari_hdrdenoise.core.merge.methods import METHODS
from napari_hdrdenoise.core.simulate import expose, night_scene

from .harness import enlarged, seconds, table

TIMES = (1.0, 8.0, 64.0)


def timings(small: np.ndarray, *, linear: bool) -> dict[str, str]:
    model = calibrate_bracket(hdr.Bracket(small, TIMES, linear=linear)).model
    frames = np.stack([enlarged(frame, (3000, 4000)) for frame in small])
    curve = np.tile(np.float32(np.maximum(model.signal(np.arange(256.0), 0), 1e-6))[:, None, None], 3)
    peers = {"OpenCV Debevec": cv2.createMergeDebevec(), "OpenCV Robertson": cv2.createMergeRobertson()}
    taken = {
        name: seconds(partial(peer.process, list(frames), np.float32(TIMES), curve), 2)
        for name, peer in peers.items()
    }
    faster_peer = min(taken.values())
    ours = {f"`{name}`": method for name, method in METHODS.items()}
    ours["`debevec`, `luminance`"] = partial(METHODS["debevec"], weighting="luminance")
    taken |= {name: seconds(partial(method, frames, model), 9) for name, method in ours.items()}
    return {name: f"{1000 * time:.0f} ms, {faster_peer / time:.1f}x" for name, time in taken.items()}


def main() -> None:
    light = expose(65535 * night_scene((500, 750)), TIMES, hdr.Sensor(gain=2, read_noise=3)) / 65535
    encoded = timings(np.rint(255 * srgb.encode(light)).astype(np.uint8), linear=False)
    linear = timings(np.rint(255 * light).astype(np.uint8), linear=True)
    table(
        f"Time, and speed beside the faster merge of OpenCV {cv2.__version__}",
        ["merge", "sRGB frames", "linear frames"],
        ([name, encoded[name], linear[name]] for name in encoded),
    )
