"""The plugin in a real napari window."""

import threading

import numpy as np
import pytest
from PIL import Image

from napari_hdrdenoise import read_radiance
from napari_hdrdenoise.core.compute.lazy import lazy_array
from napari_hdrdenoise.core.simulate import SAMPLES
from napari_hdrdenoise.plugin.launch import PLUGIN, furnish


def dock(viewer, name):
    return viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]


def test_open_merge_save_and_reopen(real_viewer, sky, press, answer, tmp_path):
    viewer = real_viewer
    opener, merger = dock(viewer, "Open Bracket"), dock(viewer, "Merge")
    answer(sky.folder)
    assert press(opener) == "Opened 3 frames of 256 x 192 pixels."
    np.testing.assert_array_equal(viewer.layers["m42"].data, sky.frames)

    assert press(merger) == "Merged 3 frames; values are in DN/s."
    shown = {layer.name: layer.visible for layer in viewer.layers}
    assert shown == {"m42": 1, "m42 radiance": 1, "m42 tone mapped": 1, "m42 sigma": 0, "m42 flags": 0}
    _, radiance, picture, sigma, flags = (layer.data for layer in viewer.layers)
    sky.check(radiance)
    assert 0.1 < np.std((radiance - sky.truth) / sigma) < 1.1  # below 1 by as much as denoising gains
    assert np.median(sigma) == pytest.approx(np.median(np.sqrt(0.8 * 64 * sky.truth + 25) / 64), rel=0.15)
    assert viewer.screenshot(flash=False)[..., :3].max() > 200

    answer(tmp_path / "out.png", "Picture, PNG")
    assert press(merger, merger.save_button) == "Saved out.png."
    np.testing.assert_allclose(np.array(Image.open(tmp_path / "out.png")) / 255, picture, atol=1 / 255)
    answer(tmp_path / "out", "Radiance, FITS")
    assert press(merger, merger.save_button) == "Saved out.fits."
    assert read_radiance(tmp_path / "out.fits").sensor.gain == pytest.approx(0.8, rel=0.1)

    press(merger)
    assert len(viewer.layers) == 5
    viewer.layers.clear()
    reopened = viewer.open(tmp_path / "out.fits", plugin=PLUGIN)
    for layer, saved in zip(reopened, (radiance, sigma, flags), strict=True):
        np.testing.assert_array_equal(layer.data, saved)


def test_a_raw_sample_is_merged_at_launch(real_viewer, finish):
    furnish(real_viewer, SAMPLES["night"](), None, merge=True)
    assert finish(dock(real_viewer, "Merge")).startswith("Merged 3 frames")
    assert real_viewer.layers.selection.active.name == "night scene tone mapped"
    red, _, blue = real_viewer.layers["night scene radiance"].data[:100, :400].mean(axis=(0, 1))
    assert blue > 1.5 * red  # the sky


@pytest.mark.parametrize("closed", ["widget", "viewer"])
def test_closing_during_a_run_stops_it(real_viewer, sky, gate, qtbot, closed):
    real_viewer.open(sky.folder, plugin=PLUGIN)
    merger = dock(real_viewer, "Merge")
    merger.run_button.native.click()
    if closed == "widget":
        real_viewer.window.remove_dock_widget(merger.native)
    else:
        real_viewer.close()
    qtbot.waitUntil(gate.left.is_set)
    qtbot.wait(60)
    assert len(real_viewer.layers) == (closed == "widget")


def test_the_window_does_not_wait_for_a_plane_of_a_result(real_viewer, qtbot):
    planes, gate = np.random.default_rng(0).normal(100, 4, (3, 32, 32)), threading.Event()
    waited, waiting = [], threading.Event()

    def read(index, rows, columns):
        if index == (2,) and threading.current_thread().name != "hdrdenoise job":
            waiting.set()
            waited.append(gate.wait(10))
        return planes[index][rows, columns]

    source = real_viewer.add_image(lazy_array(planes.shape, float, 1, read), contrast_limits=(90, 110))
    result = dock(real_viewer, "Denoise")()
    source.visible = False
    real_viewer.dims.set_current_step(0, 2)  # would return only after the wait had failed
    assert waiting.wait(60)
    # Meanwhile the window's own thread slices another layer, through the same cache of napari's.
    real_viewer.add_image(lazy_array(planes.shape, float, 1, lambda *_: planes[0]), contrast_limits=(90, 110))
    gate.set()
    qtbot.waitUntil(lambda: result.loaded, timeout=60_000)
    assert waited == [True]
    assert result.get_value((2, 5, 6), world=True) == result.data[2, 5, 6].compute()
    real_viewer.layers.remove(result)
    assert real_viewer._layer_slicer._force_sync
