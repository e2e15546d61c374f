"""Previews in Merge and Tone Map, and the upsampling widgets."""

import numpy as np
import pytest

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.metrics import psnr
from napari_hdrdenoise.core.upsample.reduce import reduce_image
from napari_hdrdenoise.plugin.launch import PLUGIN
from napari_hdrdenoise.plugin.widgets import preview
from napari_hdrdenoise.plugin.widgets.merge import MergeWidget
from napari_hdrdenoise.plugin.widgets.tone_map import ToneMapWidget
from napari_hdrdenoise.plugin.widgets.upsample import (
    GuidanceImageWidget,
    GuidedFilterWidget,
    NoiseLevelWidget,
    UpsampleWidget,
)
from napari_hdrdenoise.plugin.writers import save


@pytest.fixture(autouse=True)
def _all_images_are_large(monkeypatch):
    monkeypatch.setattr(preview, "LARGE", 1)


@pytest.fixture
def shown(qtbot):
    return lambda widget: qtbot.waitUntil(lambda: widget.preview.is_current, timeout=180_000)


def names(viewer):
    return [layer.name for layer in viewer.layers]


def test_a_merge_is_previewed_and_the_preview_cannot_be_saved(
    viewer, make, bracket_layer, gate, shown, finish, tmp_path
):
    widget = make(MergeWidget)
    widget.run_button.click()
    shown(widget)
    layer = viewer.layers["m42 preview"]
    assert "preview" in widget.message.text()
    assert viewer.layers.selection.active is bracket_layer
    assert not widget.save_button.isEnabled()
    assert make(UpsampleWidget).image.count() == 0
    path = str(tmp_path / "out.png")
    for route in (
        lambda: layer.save(path),
        lambda: layer.save(path, plugin=PLUGIN),
        lambda: viewer.layers.save(str(tmp_path / "all")),
        lambda: save(path, layer.data, layer.metadata, layer.name, 8),
    ):
        with pytest.raises(hdr.InputError, match="only a preview"):
            route()
    assert not list(tmp_path.iterdir())

    gate.open.set()
    assert finish(widget).startswith("Merged")
    assert "m42 preview" not in names(viewer)
    assert np.corrcoef(layer.data.ravel(), viewer.layers["m42 tone mapped"].data.ravel())[0, 1] > 0.9


def test_a_newer_request_cancels_the_older_and_the_full_result_follows(
    viewer, make, sky, shown, finish, monkeypatch
):
    image = np.tile(sky.truth, (4, 4)).astype(np.float32)
    source = viewer.add_image(image, name="sky", scale=(2, 3), translate=(5, 7), rotate=30)
    widget = make(ToneMapWidget)
    widget.operator.setCurrentText("reinhard")
    monkeypatch.setattr(preview, "_LINGER_SECONDS", 600)
    for step in (20, 150, 90):
        widget.forms["reinhard"].sliders["key"].setValue(step)
    shown(widget)
    full = hdr.tonemap(image, **widget.forms["reinhard"].values())
    layer = viewer.layers["sky preview"]
    assert psnr(layer.data / 255, reduce_image(full, layer.data.shape)) > 35
    for ours, theirs in (((0, 0), (0, 0)), (layer.data.shape, image.shape)):
        corner = layer.data_to_world(np.subtract(ours, 0.5))
        np.testing.assert_allclose(corner, source.data_to_world(np.subtract(theirs, 0.5)), atol=1e-6)
    widget.jobs.cancel()
    assert names(viewer) == ["sky"]

    monkeypatch.setattr(preview, "_LINGER_SECONDS", 0.01)
    for step in (30, 60):
        widget.forms["reinhard"].sliders["key"].setValue(step)
    assert finish(widget) == ""
    assert names(viewer) == ["sky", "sky tone mapped"]
    np.testing.assert_array_equal(
        viewer.layers[1].data, hdr.tonemap(image, **widget.forms["reinhard"].values())
    )


def test_a_zoomed_viewer_previews_what_is_in_view_and_may_close(real_viewer, sky, shown, qtbot, monkeypatch):
    monkeypatch.setattr(preview, "_LINGER_SECONDS", 600)
    image = np.tile(sky.truth, (6, 6)).astype(np.float32)
    real_viewer.add_image(image, name="sky")
    widget = real_viewer.window.add_plugin_dock_widget(PLUGIN, "Tone Map")[1]
    real_viewer.scene.camera.zoom = 4
    qtbot.wait(200)
    widget.forms["reinhard"].sliders["key"].setValue(90)
    shown(widget)
    layer = real_viewer.layers["sky preview"]
    (top, left), (height, width) = layer.translate.astype(int), layer.data.shape
    assert top > 0
    full = hdr.tonemap(image, **widget.forms["reinhard"].values())
    np.testing.assert_allclose(layer.data / 255, full[top : top + height, left : left + width], atol=0.003)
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
    assert press(upsampler) == ""
    result = viewer.layers["small upsampled picture"]
    np.testing.assert_array_equal(result.data, hdr.upsample(small, hdr.Radiance(guide)))
    assert tuple(result.scale) == (1, 1)

    assert "image's size" in press(smoother)
    smoother.image.setCurrentText("m42 guide")
    smoother.radius.setValue(2)
    press(smoother)
    np.testing.assert_array_equal(viewer.layers["m42 filtered"].data, hdr.guided_filter(guide, radius=2))
