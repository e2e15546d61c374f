import numpy as np
import pytest

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.tonemap import choose_tones
from napari_hdrdenoise.plugin.widgets.compare import CompareWidget
from napari_hdrdenoise.plugin.widgets.compensate_bias import CompensateBiasWidget
from napari_hdrdenoise.plugin.widgets.denoise_picture import DenoisePictureWidget
from napari_hdrdenoise.plugin.widgets.noise import NoiseWidget
from napari_hdrdenoise.plugin.widgets.tone_map import ToneMapWidget


@pytest.fixture
def noisy(viewer, sky):
    return viewer.add_image(
        np.random.default_rng(0).normal(sky.truth, 3).astype(np.float32), name="sky", scale=(2, 2)
    )


def test_sliders_stand_at_the_automatic_and_default_values(make, noisy):
    widget = make(ToneMapWidget)
    widget.operator.value = "asinh"
    stretch = choose_tones(noisy.data, "asinh").chosen["stretch"]
    assert widget.stretch.field.native.placeholderText() == f"auto: {stretch:.3g}"
    assert widget.stretch.slider.value == round(200 * np.log10(stretch / 0.1) / 7)
    assert widget.tones.values() == {}
    widget.operator.value = "fattal"
    assert widget.saturation.slider.value == round(200 * 0.8 / 1.5)


def test_noise_estimates_one_images_sigma(viewer, make, noisy, press):
    widget = make(NoiseWidget)
    assert press(widget).startswith("Sigma ")
    sigma = viewer.layers["sky estimated sigma"]
    np.testing.assert_array_equal(sigma.data, hdr.estimate_sigma(noisy.data))
    assert tuple(sigma.scale) == (2, 2)
    points = widget.image_plot.listDataItems()[0].getOriginalDataset()
    assert np.median(points[1]) == pytest.approx(9, rel=0.2)


def test_noise_names_a_layer_that_it_cannot_take(viewer, make, press):
    viewer.add_labels(np.ones((8, 8), int), name="cells")
    assert press(make(NoiseWidget)).startswith("cells is not one linear image")


def test_a_picture_is_denoised_by_its_own_radiance_and_compared(viewer, make, noisy, press):
    press(make(ToneMapWidget))
    viewer.add_image(np.zeros((4, 4)), name="another")
    viewer.layers.selection.active = picture = viewer.layers["sky tone mapped"]
    widget = make(DenoisePictureWidget)
    for _ in range(2):
        assert "estimated" in press(widget)
    cleaned = viewer.layers[-1]
    assert len(viewer.layers) == 4
    np.testing.assert_array_equal(cleaned.data, hdr.denoise_picture(picture.data, noisy.data))

    comparer = make(CompareWidget)
    assert "one shape" in press(comparer)
    comparer.reference.value = viewer.layers[picture.name]
    assert f"PSNR {hdr.compare(cleaned.data, picture.data).psnr:.2f} dB" in press(comparer)
    np.testing.assert_array_equal(
        viewer.layers[f"{cleaned.name} difference"].data, cleaned.data - picture.data
    )


def test_the_compensation_is_applied_and_plotted(viewer, make, noisy, press):
    widget = make(CompensateBiasWidget)
    assert press(widget) == "Compensated sky."
    np.testing.assert_array_equal(viewer.layers["sky compensated"].data, hdr.compensate_bias(noisy.data))
    shown, bias = widget.plot.listDataItems()[0].getData()
    assert shown[0] == 0 > bias[0]  # what noise pushed to black is raised
    widget.plot.setXRange(0, 0.01)
    viewer.theme = "light"
    assert widget.plot.getAxis("bottom").autoSIPrefixScale == 1  # or 0.01 would read as 10
    widget.method.value = "measured"
    assert "another layer under Clean" in press(widget)
