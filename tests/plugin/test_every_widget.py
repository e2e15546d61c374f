"""Each widget of the manifest, scripted in a real napari window."""

import re
from pathlib import Path

import numpy as np
import pytest
from magicgui.widgets import Widget
from npe2 import PluginManifest
from numpy.testing import assert_array_equal
from qtpy.QtWidgets import QAbstractButton, QComboBox, QLineEdit, QSlider

import napari_hdrdenoise as hdr
from napari_hdrdenoise.plugin.launch import PLUGIN

ROOT = Path(__file__).parents[2]
NAMES = [each.display_name for each in PluginManifest.from_file(ROOT / "napari.yaml").contributions.widgets]

# The options to set, and the call that must give the result's values.
OF_A_BRACKET = {
    "Merge": ({"denoise": "none", "align": "shift"}, lambda *a, **k: hdr.merge(*a, **k).image),
    "Non-local Merge": ({}, lambda bracket: hdr.merge(bracket, method="nonlocal", denoise="none").image),
    "Align": ({"mode": "shift", "reference": 0}, lambda *a, **k: hdr.align(*a, **k).frames),
    "Cluster Average": ({"cluster_size": 2}, lambda *a, **k: hdr.cluster_average(*a, **k).frames),
    "Guidance Image": ({"method": "average"}, hdr.guidance_image),
}
OF_AN_IMAGE = {
    "Denoise": ({"strength": 0.7}, hdr.denoise),
    "Tone Map": ({"stretch": 30, "operator": "asinh"}, hdr.tonemap),
    "Compensate Bias": ({"gamma": 3, "sigma": 3}, hdr.compensate_bias),
    "Noise": ({"exposures": 1}, hdr.estimate_sigma),
    "Guided Filter": ({"radius": 2, "epsilon": 0.01}, hdr.guided_filter),
}
# Also the controls that take a picture and its linear image.
OF_TWO_IMAGES = {
    "Denoise Picture": ({"radius": 2}, hdr.denoise_picture, "picture", "radiance"),
    "Upsample": ({"method": "guided-filter"}, hdr.upsample, "image", "guide"),
    "Compare": ({}, np.subtract, "image", "reference"),
}


@pytest.fixture
def dock(real_viewer):
    def dock(name):
        widget = real_viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]
        assert isinstance(widget, Widget)
        assert re.fullmatch(r"Takes .* (gives|writes) .*\.", widget[0].value)
        controls = widget.native.findChildren((QComboBox, QLineEdit, QAbstractButton, QSlider))
        own = [each for each in controls if hasattr(each, "_magic_widget")]
        assert own and [each._magic_widget for each in own if not re.search(r">[^<]", each.toolTip())] == []
        return widget

    return dock


@pytest.fixture
def noisy(sky):
    return np.random.default_rng(0).normal(sky.truth, 3).astype(np.float32)


def test_all_are_driven_here_and_the_main_four_come_first():
    assert set(NAMES) == {*OF_A_BRACKET, *OF_AN_IMAGE, *OF_TWO_IMAGES, "Open Bracket", "Batch", "Noise Level"}
    assert NAMES[:4] == ["Open Bracket", "Merge", "Denoise", "Tone Map"]


@pytest.mark.parametrize("name", OF_A_BRACKET)
def test_of_a_bracket(real_viewer, dock, sky, name):
    (options, function), widget = OF_A_BRACKET[name], dock(name)
    real_viewer.open(sky.folder, plugin=PLUGIN)
    assert_array_equal(widget(**options).data, function(hdr.read_bracket(sky.folder), **options))


@pytest.mark.parametrize("name", OF_AN_IMAGE)
def test_of_an_image(real_viewer, dock, noisy, name):
    (options, function), widget = OF_AN_IMAGE[name], dock(name)
    real_viewer.add_image(noisy)
    assert_array_equal(widget(**options).data, function(noisy, **options))


@pytest.mark.parametrize("name", OF_TWO_IMAGES)
def test_of_two_images(real_viewer, dock, noisy, name):
    (options, function, first, second), widget = OF_TWO_IMAGES[name], dock(name)
    picture = hdr.tonemap(noisy[::2, ::2] if name == "Upsample" else noisy)
    layers = {first: real_viewer.add_image(picture), second: real_viewer.add_image(noisy)}
    assert_array_equal(widget(**layers, **options).data, function(picture, noisy, **options))


def test_those_that_take_files_or_give_figures(dock, sky, tmp_path):
    assert_array_equal(dock("Open Bracket")(paths=sky.folder).data, sky.frames)
    assert (level := dock("Noise Level"))() is None
    assert level.message.value.splitlines()[2] == f"a.fits: {hdr.noise_level(sky.frames[2]):.4g}"
    dock("Batch")(folder=sky.folder, output=tmp_path, count=3, format="exr")
    sky.check(hdr.read_radiance(tmp_path / "a-c.exr").image)


def test_the_manuals_script(real_viewer, sky, monkeypatch):
    script = re.search(
        r"## Scripting.*?```python\n(.*?)```", (ROOT / "docs/napari.md").read_text("utf-8"), re.S
    )
    monkeypatch.chdir(sky.folder.parent)
    exec(script[1], {"viewer": real_viewer})
    merged = hdr.merge(hdr.read_bracket(sky.folder), denoise="none")
    assert_array_equal(real_viewer.layers["m42 denoised"].data, hdr.denoise(merged, strength=0.8).image)
