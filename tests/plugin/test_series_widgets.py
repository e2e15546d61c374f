"""Every widget on a layer with time and channel axes."""

import dask.array as da
import numpy as np
import pytest
from scenes import FULL, SENSOR, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import expose
from napari_hdrdenoise.plugin.widgets.compare import CompareWidget
from napari_hdrdenoise.plugin.widgets.compensate_bias import CompensateBiasWidget
from napari_hdrdenoise.plugin.widgets.denoise import DenoiseWidget
from napari_hdrdenoise.plugin.widgets.denoise_picture import DenoisePictureWidget
from napari_hdrdenoise.plugin.widgets.frames import AlignWidget, ClusterAverageWidget
from napari_hdrdenoise.plugin.widgets.merge import MergeWidget
from napari_hdrdenoise.plugin.widgets.noise import NoiseWidget
from napari_hdrdenoise.plugin.widgets.tone_map import ToneMapWidget

TIMES = (1.0, 4.0, 16.0)
TRUTH = np.array([[scene((128, 160), seed=c) * FULL / 2**t for c in range(2)] for t in range(3)])
FRAMES = np.array([[expose(plane, TIMES, SENSOR, seed=t) for plane in TRUTH[t]] for t in range(3)])
LAST = (2, 1)  # a plane that is not on show


def assert_true(image):
    np.testing.assert_allclose(np.asarray(image).mean((-2, -1)), TRUTH.mean((-2, -1)), rtol=0.015)


@pytest.fixture
def cells(viewer, tmp_path):
    scale = {"t": 5, "y": 0.1, "x": 0.1}
    hdr.write(tmp_path / "cells.ome.zarr", hdr.Series(FRAMES, "TCEYX", exposures=TIMES, scale=scale))
    return viewer.open(tmp_path / "cells.ome.zarr", plugin="napari-hdrdenoise")[0]


@pytest.fixture
def merger(cells, make, press):
    merger = make(MergeWidget)
    merger.denoise.value = "none"
    assert "t 3, c 2, y 128, x 160; values are in DN/s" in press(merger)
    return merger


def test_a_layer_lies_where_its_file_says(viewer, tmp_path):
    metadata = {"translation": {"y": -4.0, "x": 9.0}, "unitless_axes": ["y"]}
    hdr.write(
        tmp_path / "a.ome.zarr", hdr.Series(FRAMES[0, 0], "ZYX", scale={"y": 2, "x": 3}, metadata=metadata)
    )
    (layer,) = viewer.open(tmp_path / "a.ome.zarr", plugin="napari-hdrdenoise")
    assert (list(layer.scale), list(layer.translate)) == ([1, 2, 3], [0, -4, 9])
    assert list(map(str, layer.units)) == ["pixel", "pixel", "micrometer"]


def test_a_series_is_merged_lazily_and_saved(viewer, cells, merger, press, answer, tmp_path):
    assert cells.axis_labels == ("exposure", "t", "c", "y", "x")
    press(merger)
    assert len(viewer.layers) == 4
    layer = viewer.layers["cells radiance"]
    assert isinstance(layer.data, da.Array)
    assert (layer.axis_labels, list(layer.scale)) == (("t", "c", "y", "x"), [5, 1, 0.1, 0.1])
    assert_true(layer.data)
    answer(tmp_path / "out", "OME-TIFF")
    assert press(merger, merger.save_button) == "Saved out.ome.tif."
    layer.save(str(tmp_path / "menu.ome.zarr"), plugin="napari-hdrdenoise")
    for name in ("out.ome.tif", "menu.ome.zarr"):
        image, sigma, _ = viewer.open(tmp_path / name, plugin="napari-hdrdenoise")
        assert_true(image.data)
        np.testing.assert_array_equal(sigma.data, viewer.layers["cells sigma"].data)


def test_the_sliders_line_up_with_an_exposure_axis_in_the_middle(viewer, make, press, answer, tmp_path):
    viewer.add_image(FRAMES, name="a", rgb=False, axis_labels=("time", "channel", "exposure", "y", "x"))
    press(merger := make(MergeWidget))
    assert viewer.layers["a radiance"].data.shape == FRAMES.shape
    assert_true(viewer.layers["a radiance"].data[:, :, 2])
    answer(tmp_path / "out.ome.tif")
    press(merger, merger.save_button)
    assert_true(hdr.read_series(tmp_path / "out.ome.tif").data)


def test_the_widgets_for_images_go_plane_by_plane(viewer, merger, make, press):
    def plane(role, index=LAST):
        data = viewer.layers[f"cells {role}"].data
        assert isinstance(data, da.Array)
        return data[index].compute()

    def run(widget_class, **layers):
        widget = make(widget_class)
        for name, role in layers.items():
            widget[name].value = viewer.layers[f"cells {role}"]
        return press(widget)

    noisy = hdr.Radiance(plane("radiance"), plane("sigma"))
    run(DenoiseWidget, image="radiance")
    merged = hdr.Series(viewer.layers["cells radiance"].data, "TCYX", sigma=viewer.layers["cells sigma"].data)
    np.testing.assert_allclose(plane("denoised"), hdr.denoise(merged).data[LAST], rtol=1e-4, atol=1e-3)

    run(ToneMapWidget, radiance="radiance")
    fading = [plane("tone mapped", (t, 1)).mean() for t in range(3)]
    assert fading[0] > 1.1 * fading[1] > 1.21 * fading[2]  # one curve for all: what fades looks fainter
    np.testing.assert_allclose(
        plane("tone mapped", (1, 1)), hdr.tonemap(plane("radiance", (1, 1)), "asinh"), atol=1e-4
    )

    run(DenoisePictureWidget, picture="tone mapped", radiance="radiance")
    np.testing.assert_allclose(
        plane("tone mapped cleaned"), hdr.denoise_picture(plane("tone mapped"), noisy), atol=1e-5
    )

    run(CompensateBiasWidget, image="radiance")
    assert np.corrcoef(plane("compensated").ravel(), TRUTH[LAST].ravel() ** 0.45)[0, 1] > 0.9

    assert "In the plane [1, 0]" in run(CompareWidget, image="denoised", reference="radiance")
    np.testing.assert_array_equal(plane("denoised difference"), plane("denoised") - noisy.image)

    noise = make(NoiseWidget)
    noise.layer.value = viewer.layers["cells radiance"]
    press(noise)
    np.testing.assert_allclose(plane("estimated sigma"), hdr.estimate_sigma(noisy), rtol=1e-4)


def test_the_widgets_for_brackets_go_bracket_by_bracket(viewer, cells, make, press):
    assert "gain" in press(make(NoiseWidget)).lower()
    press(make(AlignWidget))
    np.testing.assert_array_equal(viewer.layers["cells aligned"].data[:, 2, 1], FRAMES[LAST])
    averager = make(ClusterAverageWidget)
    averager.bracket.value = viewer.layers["cells"]
    press(averager)
    expected = hdr.cluster_average(hdr.Bracket(FRAMES[LAST], TIMES)).frames
    np.testing.assert_allclose(viewer.layers["cells averaged"].data[:, 2, 1], expected, atol=2)


def test_typed_exposures_that_cycle_give_one_result_for_each_cycle(viewer, make, press):
    viewer.add_image(FRAMES[:2].swapaxes(0, 1).reshape(2, 6, 128, 160), name="a", axis_labels=tuple("ctyx"))
    merger = make(MergeWidget)
    merger.exposure_axis.value = 1
    for row, seconds in enumerate(TIMES * 2):
        merger.table.data[row, 1] = str(seconds)
    assert "c 2, t 2" in press(merger)
    means = np.asarray(viewer.layers["a radiance"].data).mean((2, 3))
    np.testing.assert_allclose(means, TRUTH[:2].mean((2, 3)).T.repeat(3, axis=1), rtol=0.015)
