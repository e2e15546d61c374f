import numpy as np
from pytest import approx
from scenes import rms, smooth_noise

from napari_hdrdenoise.plugin.widgets.denoise import DenoiseWidget


def test_a_stack_is_denoised_in_place_of_its_last_result_with_the_noise_in_sigmas(viewer, make, press):
    truth = 100 + 20 * smooth_noise((2, 128, 128), (0, 8, 8), 0)
    viewer.add_image(truth + 4 * smooth_noise(truth.shape, 0, 1), name="cells", scale=(3, 0.5, 0.5))
    widget = make(DenoiseWidget)
    widget.removed.setChecked(True)
    assert press(widget) == press(widget) == ""
    assert [layer.name for layer in viewer.layers] == ["cells", "cells denoised", "cells removed noise"]
    assert rms(viewer.layers[1].data - truth) < 1.3
    assert rms(viewer.layers[2].data) == approx(0.95, abs=0.1)
    np.testing.assert_array_equal(viewer.layers[1].scale, (3, 0.5, 0.5))


def test_a_bad_strength_is_one_sentence(viewer, make, press):
    viewer.add_image(np.ones((20, 20)))
    widget = make(DenoiseWidget)
    widget.strength.setText("99")
    assert press(widget) == "strength must be a number from 0 to 10, not 99.0."
