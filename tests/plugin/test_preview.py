"""Previews in Merge and Tone Map, and the upsampling widgets."""

import numpy as np
import pytest
from napari._qt.utils import QImg2array
from scipy.ndimage import gaussian_filter

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.imaging.metrics import psnr
from napari_hdrdenoise.core.imaging.reduce import reduce_image
from napari_hdrdenoise.plugin.controls import preview
from napari_hdrdenoise.plugin.controls.overlay import Overlay, canvas_beside
from napari_hdrdenoise.plugin.launch import PLUGIN
from napari_hdrdenoise.plugin.widgets.noise import NoiseLevelWidget
from napari_hdrdenoise.plugin.widgets.tone_map import ToneMapWidget
from napari_hdrdenoise.plugin.widgets.upsample import (
    GuidanceImageWidget,
    GuidedFilterWidget,
    UpsampleWidget,
)


@pytest.fixture(autouse=True)
def _all_images_are_large(monkeypatch):
    monkeypatch.setattr(preview, "LARGE", 1)


@pytest.fixture
def shown(qtbot):
    return lambda widget: qtbot.waitUntil(lambda: widget.preview.is_current, timeout=180_000)


def names(viewer):
    return [layer.name for layer in viewer.layers]


def seen(widget, qtbot):
    """The canvas as the user sees it, in grey from 0 to 1, below the preview's badge."""
    qtbot.wait(100)
    return QImg2array(canvas_beside(widget.native).grab().toImage())[40:, :, :3].mean(axis=2) / 255


def test_a_merge_is_previewed_with_nothing_to_save(real_viewer, sky, gate, shown, finish, qtbot):
    real_viewer.add_image(np.asarray(sky.frames), name="m42")
    widget = real_viewer.window.add_plugin_dock_widget(PLUGIN, "Merge")[1]
    before = seen(widget, qtbot)
    widget.run_button.native.click()
    shown(widget)
    previewed = seen(widget, qtbot)
    assert names(real_viewer) == ["m42"]
    assert not widget.save_button.enabled

    gate.open.set()
    assert finish(widget).startswith("Merged")
    assert not any(overlay.isVisible() for overlay in canvas_beside(widget.native).findChildren(Overlay))
    assert np.corrcoef(previewed.ravel(), seen(widget, qtbot).ravel())[0, 1] > 0.9
    assert psnr(previewed, before) < 25


def test_a_newer_request_cancels_the_older_and_the_full_result_follows(
    viewer, make, sky, shown, finish, monkeypatch
):
    image = np.tile(sky.truth, (4, 4)).astype(np.float32)
    viewer.add_image(image, name="sky")
    widget = make(ToneMapWidget)
    widget.operator.value = "reinhard"
    monkeypatch.setattr(preview, "_LINGER_SECONDS", 600)
    for step in (20, 150, 90):
        widget.key.slider.value = step
    shown(widget)
    widget.jobs.cancel()
    assert names(viewer) == ["sky"]

    monkeypatch.setattr(preview, "_LINGER_SECONDS", 0.01)
    for step in (30, 60):
        widget.key.slider.value = step
    assert finish(widget) == ""
    assert names(viewer) == ["sky", "sky tone mapped"]
    np.testing.assert_array_equal(viewer.layers[1].data, hdr.tonemap(image, **widget.tones.values()))


@pytest.mark.parametrize("turned", [False, True], ids=["upright", "transposed, flipped and in other units"])
def test_the_preview_lies_where_the_full_result_will(real_viewer, turned, shown, finish, qtbot, monkeypatch):
    image = np.exp(30 * gaussian_filter(np.random.default_rng(0).normal(size=(900, 1200)), 6)).astype(
        np.float32
    )
    if turned:
        real_viewer.add_image(np.zeros((2, 2)), units="nm")
        real_viewer.dims.order, real_viewer.scene.camera.orientation2d = (1, 0), ("up", "right")
    real_viewer.add_image(image, name="sky", scale=(2, 3), translate=(50, 70), rotate=30, units="um")
    widget = real_viewer.window.add_plugin_dock_widget(PLUGIN, "Tone Map")[1]
    widget.update(radiance=real_viewer.layers["sky"], operator="reinhard")
    real_viewer.reset_view()
    camera = real_viewer.scene.camera
    camera.zoom *= 3
    before = seen(widget, qtbot)

    def preview_then_zoom(step):
        widget.key.slider.value = step
        shown(widget)
        camera.zoom *= 1.5
        return seen(widget, qtbot)

    monkeypatch.setattr(preview, "_LINGER_SECONDS", 600)
    previewed = preview_then_zoom(90)
    widget.jobs.cancel()
    widget.run_button.native.click()
    finish(widget)
    assert psnr(previewed, seen(widget, qtbot)) > 35 > 20 > psnr(previewed, before)

    preview_then_zoom(60)
    real_viewer.close()
    assert not widget.jobs.busy


def test_the_widgets_give_what_the_functions_do(viewer, make, sky, bracket_layer, press):
    assert press(make(NoiseLevelWidget)).splitlines()[0] == f"c.fits: {hdr.noise_level(sky.frames[0]):.4g}"
    upsampler, smoother = make(UpsampleWidget), make(GuidedFilterWidget)
    press(make(GuidanceImageWidget))
    guide = viewer.layers["m42 guide"].data
    sky.check(guide)
    assert press(upsampler) == "Choose a small image, and a large one as its guide."

    small = hdr.tonemap(reduce_image(guide, (48, 64)), "asinh")
    viewer.add_image(small, name="small", scale=(4, 4))
    assert press(upsampler) == "Made small upsampled picture."
    result = viewer.layers["small upsampled picture"]
    np.testing.assert_array_equal(result.data, hdr.upsample(small, hdr.Radiance(guide)))
    assert tuple(result.scale) == (1, 1)

    smoother.image.value = viewer.layers["small"]
    assert "image's size" in press(smoother)
    smoother.image.value = viewer.layers["m42 guide"]
    smoother.radius.value = 2
    press(smoother)
    np.testing.assert_array_equal(viewer.layers["m42 filtered"].data, hdr.guided_filter(guide, radius=2))
