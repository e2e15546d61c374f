"""Make docs/images anew: `make pictures`.

The photograph is GoldenGate.exr of OpenEXR's sample images (github.com/AcademySoftwareFoundation/
openexr-images): copyright 2004 Industrial Light & Magic, BSD-3-Clause. Its path is the one argument.
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import napari
import numpy as np
import shoots
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

import napari_hdrdenoise as hdr
from napari_hdrdenoise.plugin.controls.panel import Panel
from napari_hdrdenoise.plugin.launch import PLUGIN

IMAGES = Path(__file__).parent / "images"


def save(name: str, picture: np.ndarray) -> None:
    """As JPEG with colour at full resolution, which keeps text sharp. A palette would posterise skies."""
    Image.fromarray(picture[..., :3]).save(IMAGES / f"{name}.jpg", quality=80, subsampling=0, optimize=True)


@contextmanager
def screenshot(name: str) -> Iterator[napari.Viewer]:
    viewer = napari.Viewer(title="HDR Denoise")
    viewer.theme = "dark"
    viewer.window.resize(1366, 768)
    yield viewer
    QTest.qWait(1000)  # for the window to lay itself out
    viewer.reset_view(margin=0)
    QTest.qWait(1000)
    save(name, viewer.screenshot(canvas_only=False, flash=False))
    viewer.close()


def widget(viewer: napari.Viewer, name: str) -> Panel:
    return viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]


def photography(folder: Path) -> None:
    with screenshot("photography") as viewer:
        viewer.window.resize(1366, 800)  # for two widgets
        (bracket,) = viewer.open(folder, plugin=PLUGIN)
        widget(viewer, "Merge")(bracket=bracket)
        dock, noise = viewer.window.add_plugin_dock_widget(PLUGIN, "Noise")
        noise(layer=bracket)
        dock.parent().resizeDocks([dock], [432], Qt.Orientation.Vertical)  # the whole plot


def astronomy(folder: Path) -> None:
    with screenshot("astronomy") as viewer:
        widget(viewer, "Merge")(bracket=viewer.open(folder, plugin=PLUGIN)[0])


def microscopy(path: Path) -> None:
    with screenshot("microscopy") as viewer:
        widget(viewer, "Open Bracket")(paths=path, channels="layers")
        viewer.window.remove_dock_widget("all")
        channels = list(viewer.layers)
        results = widget(viewer, "Denoise")(image=channels)
        while not all(layer.loaded for layer in results):
            QTest.qWait(100)
        for noisy, clean in zip(channels, results, strict=True):  # side by side, at one contrast
            noisy.contrast_limits = clean.contrast_limits = (100, clean.contrast_limits[1])  # from the offset
            noisy.visible = True
            noisy.translate = (0, 0, -noisy.data.shape[-1] * noisy.scale[-1])


def before_and_after(photographs: Path, stars: Path) -> None:
    """Crops at full size: a longest frame above, and the merge below, through the same curve."""
    columns = []
    for folder, name, crop, look in (
        (photographs, "DSC0043.dng", np.s_[330:600, 130:770], {"operator": "reinhard", "key": 0.16}),
        (stars, "light5.fits", np.s_[60:330, 0:640], {"operator": "asinh", "stretch": 1000}),
    ):
        merged = hdr.merge(hdr.read_bracket(folder), reference=folder / name)
        one = hdr.merge(hdr.read_bracket(folder / name), sensor=merged.sensor, denoise="none").image
        one *= np.median(merged.image) / np.median(one)
        both = hdr.tonemap(np.vstack([one[crop], merged.image[crop]]), **look)
        columns.append(np.broadcast_to(np.atleast_3d(both), (*both.shape[:2], 3)))
    save("before-after", np.uint8(255 * np.hstack(columns) + 0.5))


def main(scene: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        shoots.photographs(bridge := Path(scratch, "bridge"), hdr.read_radiance(scene).image)
        shoots.night_of_stars(nebula := Path(scratch, "nebula"))
        shoots.stack_of_cells(cells := Path(scratch, "cells.ome.tif"))
        before_and_after(bridge, nebula)
        photography(bridge)
        astronomy(nebula)
        microscopy(cells)


if __name__ == "__main__":
    main(*sys.argv[1:])
