"""The merges beside OpenCV's, on three 12 MP RGB frames of 8 bits with a known response."""

from functools import partial

import cv2
import numpy as np

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.calibrate import calibrate_bracket
from napari_hdrdenoise.core.colour import srgb
from napari_hdrdenoise.core.merge.methods import METHODS
from napari_hdrdenoise.core.merge.weightings import WEIGHTINGS
from napari_hdrdenoise.core.simulate import expose, night_scene

from .harness import enlarged, seconds, table

TIMES = (1.0, 8.0, 64.0)


def main() -> None:
    light = expose(65535 * night_scene((500, 750)), TIMES, hdr.Sensor(gain=2, read_noise=3)) / 65535
    small = np.rint(255 * srgb.encode(light)).astype(np.uint8)
    model = calibrate_bracket(hdr.Bracket(small, TIMES, linear=False)).model
    frames = np.stack([enlarged(frame, (3000, 4000)) for frame in small])
    curve = np.tile(np.maximum(model.signal(np.arange(256.0), 0), 1e-6)[:, None, None], 3)

    peers = {"OpenCV Debevec": cv2.createMergeDebevec(), "OpenCV Robertson": cv2.createMergeRobertson()}
    taken = {
        name: seconds(partial(peer.process, list(frames), np.float32(TIMES), curve), 2)
        for name, peer in peers.items()
    }
    faster_peer = min(taken.values())
    ours = {f"`{name}`": method for name, method in METHODS.items() if name != "debevec"}
    ours |= {f"`debevec`, `{name}`": partial(METHODS["debevec"], weighting=name) for name in WEIGHTINGS}
    taken |= {name: seconds(partial(method, frames, model), 7) for name, method in ours.items()}
    table(
        f"Three 12 MP RGB frames, OpenCV {cv2.__version__}",
        ["merge", "ms", "times OpenCV's faster"],
        ([name, f"{1000 * time:.0f}", f"{faster_peer / time:.1f}"] for name, time in taken.items()),
    )
