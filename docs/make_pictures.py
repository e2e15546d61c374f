"""Regenerate docs/images from the samples: `make pictures`."""

import time
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import SAMPLES
from napari_hdrdenoise.core.types.bracket import take
from napari_hdrdenoise.plugin.controls.panel import Panel
from napari_hdrdenoise.plugin.launch import PLUGIN, furnish

IMAGES = Path(__file__).parent / "images"


def settle(*panels: Panel) -> None:
    """Let the panels' jobs end, and the window lay itself out."""
    until = time.monotonic() + 0.5
    while time.monotonic() < until or any(panel.jobs.busy for panel in panels):
        QApplication.processEvents()
        time.sleep(0.01)


def before_and_after() -> None:
    """The middle frame of each sample beside its merge, through the same tone curve."""
    rows = []
    for name, crop, look in (
        ("night", np.s_[300:620, 240:880], {"operator": "reinhard", "key": 0.22}),
        ("stars", np.s_[224:544, 192:832], {"operator": "asinh"}),
    ):
        bracket = SAMPLES[name]()
        merged = hdr.merge(bracket)
        one = hdr.merge(take(bracket, [1]), sensor=merged.sensor, denoise="none").image
        one *= np.median(merged.image) / np.median(one)
        both = hdr.tonemap(np.hstack([one[crop], merged.image[crop]]), **look)
        rows.append(np.broadcast_to(np.atleast_3d(both), (*both.shape[:2], 3)))
    Image.fromarray(np.uint8(255 * np.vstack(rows) + 0.5)).save(IMAGES / "before-after.jpg", quality=90)


def main() -> None:
    before_and_after()
    viewer = napari.Viewer(title="HDR Denoise")
    viewer.theme = "dark"
    viewer.window.resize(1366, 768)
    furnish(viewer, SAMPLES["night"](), None, merge=True)
    _, merge = viewer.window.add_plugin_dock_widget(PLUGIN, "Merge")
    settle(merge)
    dock, noise = viewer.window.add_plugin_dock_widget(PLUGIN, "Noise")
    noise(layer=viewer.layers[0])
    dock.parent().resizeDocks([dock], [410], Qt.Orientation.Vertical)  # the whole plot
    settle()
    viewer.reset_view()
    settle()
    screenshot = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    screenshot.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3).save(IMAGES / "viewer.png", optimize=True)
    viewer.close()


if __name__ == "__main__":
    main()
