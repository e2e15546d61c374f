"""What all widgets share: the selection, where results go, before and after, and scripting."""

import re
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import rms

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.types.option import Option
from napari_hdrdenoise.plugin.controls.forms import form_for
from napari_hdrdenoise.plugin.widgets import denoise, noise, tone_map
from napari_hdrdenoise.plugin.widgets.denoise import DenoiseWidget
from napari_hdrdenoise.plugin.widgets.denoise_picture import DenoisePictureWidget
from napari_hdrdenoise.plugin.widgets.frames import ClusterAverageWidget
from napari_hdrdenoise.plugin.widgets.merge import MergeWidget
from napari_hdrdenoise.plugin.widgets.noise import NoiseWidget
from napari_hdrdenoise.plugin.widgets.tone_map import ToneMapWidget


def on_show(viewer):
    return [layer for layer in viewer.layers if layer.visible][-1]


@pytest.fixture
def noisy(viewer, sky):
    return viewer.add_image(np.random.default_rng(0).normal(sky.truth, 3).astype(np.float32), name="sky")


def test_controls_come_from_the_signature_and_the_docstring(qtbot):
    def sharpen(
        image,
        *,
        amount: float = 1e-5,
        passes: Annotated[int, Option("How often.", (1, 5))] = 2,
        edge: str = "mirror",
        gain: float | None = None,
        sensor: hdr.Sensor | None = None,
    ):
        """Sharpen.

        Parameters
        ----------
        amount, gain
            Below ``1`` is
            <gentle>.
        """

    form = form_for(sharpen, edge=("zero", "mirror"))
    assert form.asdict() == {"amount": 1e-5, "passes": 2, "edge": "mirror", "gain": None}
    assert form.amount.tooltip == form.gain.tooltip == "<p>Below 1 is &lt;gentle&gt;.</p>"
    assert (form.passes.min, form.passes.max, form.edge.choices) == (1, 5, ("zero", "mirror"))
    form.update(gain=1 / 3)
    assert form.values()["gain"] == 1 / 3


def test_the_manuals_new_widget_works(viewer, make):
    def sharpen(image, *, amount: float = 1.0):
        return amount * image

    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
    names = vars(denoise) | vars(noise) | vars(tone_map) | {"sharpen": sharpen}  # for their imports
    exec(re.search(r"class SharpenWidget.*?(?=```)", page, re.S)[0], names)
    stack = viewer.add_image(np.arange(128.0).reshape(2, 8, 8))
    assert_array_equal(make(names["SharpenWidget"])(amount=3).data, 3 * stack.data)


def test_a_script_gets_the_errors(make, noisy):
    widget = make(DenoiseWidget)
    with pytest.raises(hdr.InputError, match="no control 'strenght', only image, level, strength"):
        widget(strenght=2)
    with pytest.raises(hdr.InputError, match="from 0 to 10"):
        widget(strength=99)
    assert widget(strength=1).name == "sky denoised"


def test_widgets_follow_the_selection_or_its_source_but_not_their_own_results(
    viewer, make, noisy, bracket_layer
):
    merger, mapper, averager = make(MergeWidget), make(ToneMapWidget), make(ClusterAverageWidget)
    radiance = merger()
    assert viewer.layers.selection.active.name == "m42 tone mapped"
    assert mapper.radiance.value is make(DenoiseWidget).image.value is radiance
    viewer.layers.selection.active = noisy
    assert mapper.radiance.value is noisy
    noisy.name = "renamed"
    assert (mapper.radiance.value, mapper.radiance.current_choice) == (noisy, "renamed")
    averaged = averager()
    assert (averager.bracket.value, merger.bracket.value) == (bracket_layer, averaged)


def test_a_new_result_is_what_the_user_sees(viewer, make, noisy):
    mapper = make(ToneMapWidget)
    picture = mapper()
    assert not make(NoiseWidget)().visible
    assert on_show(viewer) is viewer.layers.selection.active is picture
    assert make(DenoiseWidget)() is on_show(viewer)
    picture.visible = False
    assert mapper(radiance=noisy) is picture is on_show(viewer) is viewer.layers.selection.active


def test_before_and_after_share_one_contrast(viewer, make, noisy, press):
    widget = make(DenoiseWidget)
    assert press(widget, widget.before_button) == "There is no result to compare: press Denoise first."
    result = widget()
    viewer.add_image(np.ones((9, 9)), name="in the way")
    assert press(widget, widget.before_button).startswith("On show: sky denoised (before).\n\nDenoised")
    result.contrast_limits, result.gamma = (1, 20), 0.7
    before = on_show(viewer)
    assert (before.data is noisy.data, before.contrast_limits, before.gamma) == (True, [1, 20], 0.7)
    press(widget, widget.before_button)
    assert on_show(viewer) is result
    press(widget, widget.before_button)
    assert widget(image=noisy) is on_show(viewer)
    assert before not in viewer.layers


def test_the_before_of_8_bits_is_on_the_results_scale(viewer, make, noisy, press):
    picture = viewer.add_image(np.uint8(255 * hdr.tonemap(noisy.data)))
    widget = make(DenoisePictureWidget)
    widget(picture=picture, radiance=noisy)
    press(widget, widget.before_button)
    assert_allclose(on_show(viewer).data, picture.data / 255, atol=1e-6)


def test_the_before_of_a_merge_is_one_frame_through_the_same_curve(viewer, make, bracket_layer, sky, press):
    widget = make(MergeWidget)
    widget(reference=0)
    make(ToneMapWidget)(operator="asinh", black=0, white=100, stretch=10)
    picture = on_show(viewer).data.copy()
    press(widget, widget.before_button)
    look = {"operator": "asinh", "black": 0, "white": 100, "stretch": 10}
    assert rms(on_show(viewer).data - hdr.tonemap(sky.frames[0] - 500.0, **look)) < 0.02
    press(widget, widget.before_button)
    assert_array_equal(on_show(viewer).data, picture)
    assert viewer.layers.index("m42 flags") > viewer.layers.index(
        "m42 tone mapped"
    )  # still there to paint on
