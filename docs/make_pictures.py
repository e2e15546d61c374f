"""Regenerate docs/images from the samples: `make pictures`."""

import time
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtWidgets import QApplication

from napari_hdrdenoise.core.simulate import SAMPLES
from napari_hdrdenoise.plugin.launch import PLUGIN, furnish
from napari_hdrdenoise.plugin.widgets.panel import Panel

IMAGES = Path(__file__).parent / "images"


def settle(*panels: Panel) -> None:
    """Let the panels' jobs end, and the window lay itself out."""
    until = time.monotonic() + 0.5
    while time.monotonic() < until or any(panel.jobs.busy for panel in panels):
        QApplication.processEvents()
        time.sleep(0.01)


def main() -> None:
    viewer = napari.Viewer(title="HDR Denoise")
    viewer.theme = "dark"
    viewer.window.resize(1366, 768)
    furnish(viewer, SAMPLES["night"](), None, merge=True)
    _, merge = viewer.window.add_plugin_dock_widget(PLUGIN, "Merge")
    _, noise = viewer.window.add_plugin_dock_widget(PLUGIN, "Noise")
    noise.run_button.click()
    settle(merge, noise)
    settle()
    viewer.reset_view()
    settle()
    screenshot = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    screenshot.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3).save(IMAGES / "viewer.png", optimize=True)
    viewer.close()


if __name__ == "__main__":
    main()
