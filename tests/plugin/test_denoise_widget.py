import dask.array as da
import numpy as np
import pytest
from PIL import Image
from pytest import approx
from scenes import rms, smooth_noise

import napari_hdrdenoise as hdr
from napari_hdrdenoise.plugin.widgets.denoise import DenoiseWidget


def test_a_stack_is_denoised_in_place_of_its_last_result_with_the_noise_in_sigmas(viewer, make, press):
    truth = 100 + 20 * smooth_noise((2, 128, 128), (0, 8, 8), 0)
    viewer.add_image(truth + 4 * smooth_noise(truth.shape, 0, 1), name="cells", scale=(3, 0.5, 0.5))
    widget = make(DenoiseWidget)
    widget.add_removed_noise.value = True
    assert (said := press(widget)) == press(widget)
    assert said.splitlines()[0].endswith(f"RMS of {rms(viewer.layers[2].data[0]):.2f} sigma.")
    assert [layer.visible for layer in viewer.layers] == [True, True, False]
    assert [layer.name for layer in viewer.layers] == ["cells", "cells denoised", "cells removed noise"]
    assert rms(viewer.layers[1].data - truth) < 1.3
    assert rms(viewer.layers[2].data) == approx(0.95, abs=0.1)
    np.testing.assert_array_equal(viewer.layers[1].scale, (3, 0.5, 0.5))


def test_a_bad_strength_is_one_sentence(viewer, make, press):
    viewer.add_image(np.ones((20, 20)))
    widget = make(DenoiseWidget)
    widget.strength.value = "99"
    assert press(widget) == "strength must be a number from 0 to 10, not 99.0."


def test_the_users_contrast_survives_another_run(viewer, make):
    source = viewer.add_image(100 + 4 * smooth_noise((64, 64), 0, 1))
    widget = make(DenoiseWidget)
    result = widget()
    source.contrast_limits = (95, 105)
    assert widget(strength=0.5).contrast_limits == [95, 105]  # untouched, it follows the source
    result.contrast_limits = (99, 101)
    assert widget(strength=0.6).contrast_limits == widget(strength=0.7).contrast_limits == [99, 101]


def test_a_result_is_saved_in_its_unit_and_a_picture_is_not_tone_mapped_again(
    viewer, make, press, answer, tmp_path
):
    viewer.add_image(np.uint8(100 + 4 * smooth_noise((64, 64), 0, 1)))
    widget = make(DenoiseWidget)
    result = widget()
    answer(tmp_path / "photo.png", "Picture, PNG")
    assert press(widget, widget.save_button) == "Saved photo.png."
    np.testing.assert_allclose(np.array(Image.open(tmp_path / "photo.png")), result.data, atol=0.501)

    result = widget(image=viewer.add_image(1000 + 40 * smooth_noise((64, 64), 0, 1)))
    answer(tmp_path / "counts.fits")
    press(widget, widget.save_button)
    np.testing.assert_array_equal(hdr.read_radiance(tmp_path / "counts.fits").image, result.data)


def test_the_measured_noise_is_shown_and_a_given_sensor_is_used_and_checked(viewer, make, press):
    light = np.tile(np.linspace(1, 60, 256), (256, 1))
    viewer.add_image(100 + 2 * np.random.default_rng(0).poisson(light))
    widget = make(DenoiseWidget)
    assert float(press(widget).split("Noise: gain ")[1].split(",")[0]) == approx(2, rel=0.05)
    widget.sensor.update(gain=8, read_noise=1, black=100)
    said = press(widget)
    assert "\nNoise: gain 8, sigma 1 at the value 100." in said
    assert "The pixels show 0.5 times the noise" in said


@pytest.mark.parametrize("colours", [3, 4])
def test_8_bit_colours_are_saved_as_they_are_with_any_fourth_channel(viewer, make, tmp_path, colours):
    source = viewer.add_image(np.uint8(100 + 4 * smooth_noise((64, 64, colours), 0, 1)))
    result = make(DenoiseWidget)()
    assert result.data[..., :3].std() < 2
    np.testing.assert_array_equal(result.data[..., 3:], source.data[..., 3:])
    result.save(str(tmp_path / "a.png"), plugin="napari-hdrdenoise")
    np.testing.assert_allclose(np.array(Image.open(tmp_path / "a.png")), result.data, atol=0.501)
    result.save(str(tmp_path / "a.ome.tif"), plugin="napari-hdrdenoise")
    saved = np.asarray(hdr.read_series(tmp_path / "a.ome.tif").data)
    np.testing.assert_array_equal(saved if colours == 3 else np.dstack(saved), result.data)


@pytest.mark.parametrize(
    ("labels", "chosen", "axes", "along"),
    [
        (("Channel", "Time"), None, "CTYX", "t"),
        (("position", "z"), "none", "PZYX", "none"),
        (("-4", "-3"), None, "PZYX", "z"),  # the short one may hold channels
        (("scene", "phase"), ["phase"], "PZYX", "z"),
    ],
)
def test_the_axes_are_the_layers_or_the_users(viewer, make, labels, chosen, axes, along):
    truth = 100 + 20 * smooth_noise((2, 8, 64, 64), (0, 9, 4, 4), 0)
    noisy = np.float32(truth + 4 * smooth_noise(truth.shape, 0, 1))
    viewer.add_image(da.from_array(noisy, 30), axis_labels=(*labels, "y", "x"))
    result = make(DenoiseWidget)(along=chosen)
    expected = hdr.denoise(hdr.Series(noisy, axes), along=along)
    np.testing.assert_allclose(result.data[1, 4], expected.data[1, 4], rtol=1e-5)


def test_channels_and_positions_are_not_offered(viewer, make):
    viewer.add_image(np.zeros((2, 2, 2, 2, 8, 8)), axis_labels=("t", "position", "c", "z", "y", "x"))
    widget = make(DenoiseWidget)
    assert widget.along.choices == (None, (), ("t",), ("z",), ("t", "z"))
    with pytest.raises(hdr.InputError, match=r"along takes some of \['t', 'z'\], not \['c'\]"):
        widget(along="c")
    with pytest.raises(hdr.InputError, match="must come before y and x"):
        widget(image=viewer.add_image(np.zeros((8, 8, 2)), axis_labels=("y", "x", "c")))
