import numpy as np
import pytest
from napari.utils.theme import get_theme

from napari_hdrdenoise import Bracket, Sensor, tonemap
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.simulate import expose, night_scene
from napari_hdrdenoise.plugin.layers.bracket import bracket_spec
from napari_hdrdenoise.plugin.layers.results import show
from napari_hdrdenoise.plugin.widgets.merge import MergeWidget
from napari_hdrdenoise.plugin.widgets.noise import NoiseWidget
from napari_hdrdenoise.plugin.widgets.open_bracket import OpenBracketWidget
from napari_hdrdenoise.plugin.widgets.tone_map import ToneMapWidget


def test_an_empty_folder_gives_a_sentence(viewer, make, press, answer, tmp_path):
    answer(tmp_path)
    assert tmp_path.name in press(make(OpenBracketWidget))
    assert len(viewer.layers) == 0


def test_noise_plots_the_sensors_variance_in_the_theme(viewer, make, bracket_layer, press):
    widget = make(NoiseWidget)
    assert press(widget).startswith("Linear; gain 0.")
    points, model = (item.getOriginalDataset() for item in widget.noise_plot.listDataItems())
    assert np.median(points[1] / (0.8 * points[0] + 25)) == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(model[1], 0.8 * model[0] + 25, rtol=0.2)
    assert widget.response_plot.isHidden()
    viewer.theme = "light"
    assert widget.noise_plot.backgroundBrush().color().name() == get_theme("light").background.as_hex("long")


def test_noise_plots_the_response_of_encoded_frames(viewer, make, press):
    seconds = (1, 4, 16)
    linear = expose(1e6 * night_scene((256, 384)), seconds, Sensor(gain=4, read_noise=4)) / 65535
    show(viewer, bracket_spec(Bracket(np.rint(255 * srgb.encode(linear)).astype(np.uint8), seconds)))
    widget = make(NoiseWidget)
    assert press(widget).startswith("Tone curve")
    stored, light = widget.response_plot.listDataItems()[0].getData()
    np.testing.assert_allclose(light, srgb.decode(stored / 255), atol=0.04)
    assert not widget.response_plot.isHidden()


def test_the_picture_follows_the_chosen_operators_controls(viewer, make, sky, press, finish):
    viewer.add_image(sky.truth, name="sky")
    widget = make(ToneMapWidget)
    press(widget)
    picture = viewer.layers["sky tone mapped"]
    np.testing.assert_array_equal(picture.data, tonemap(sky.truth))

    widget.operator.value = "asinh"
    assert list(widget.asdict()) == ["radiance", "operator", "wrap", "stretch", "black", "white"]
    slider = widget.stretch.slider
    for step in (10, 50, slider.max):  # a drag, faster than the runs
        slider.value = step
    finish(widget)
    np.testing.assert_array_equal(picture.data, tonemap(sky.truth, "asinh", stretch=1e6))
    assert len(viewer.layers) == 2

    widget.white.value = "-5"
    assert "must be above black" in finish(widget)


def test_merge_and_tone_map_share_one_picture(viewer, make, bracket_layer, press):
    merger, mapper = make(MergeWidget), make(ToneMapWidget)
    press(merger)
    assert mapper.operator.current_choice == "auto"
    mapper.update(operator="asinh", stretch="30")
    press(mapper)
    press(merger)
    assert len(viewer.layers) == 5
    expected = tonemap(viewer.layers["m42 radiance"].data, "asinh", stretch=30)
    np.testing.assert_array_equal(viewer.layers["m42 tone mapped"].data, expected)
