"""A microscope's channels as layers: opened, processed and saved together."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scenes import FULL, SENSOR, rms, scene, smooth_noise

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import expose
from napari_hdrdenoise.plugin.launch import PLUGIN
from napari_hdrdenoise.plugin.layers.channels import Dye, colours_for
from napari_hdrdenoise.plugin.layers.results import show_family
from napari_hdrdenoise.plugin.layers.series import series_specs
from napari_hdrdenoise.plugin.widgets.denoise import DenoiseWidget
from napari_hdrdenoise.plugin.widgets.merge import MergeWidget
from napari_hdrdenoise.plugin.widgets.open_bracket import OpenBracketWidget
from napari_hdrdenoise.plugin.writers import write_channels

NAMES, COLOURS, WAVELENGTHS = ("DAPI", "GFP"), ["#0080ff", "#00ff00"], [461.0, 510.0]
SCALE, STARTS = {"z": 2.0, "y": 0.25, "x": 0.25}, {"z": 6.0, "y": -40.0, "x": 90.0}
TIMES = (1.0, 4.0, 16.0)
LIGHT = np.array([[scene((96, 128), seed=c) * FULL / (1 + z) for c in range(2)] for z in range(2)])
BRACKETS = np.array([[expose(plane, TIMES, SENSOR, seed=z) for plane in LIGHT[z]] for z in range(2)])


def write(path, data, axes, **more):
    metadata = {"channel_colours": COLOURS, "wavelengths": WAVELENGTHS, "translation": STARTS}
    hdr.write(path, hdr.Series(data, axes, channels=NAMES, scale=SCALE, metadata=metadata, **more))
    return path


def assert_described(series):
    assert (series.channels, series.scale) == (NAMES, SCALE)
    found = [series.metadata[key] for key in ("channel_colours", "wavelengths", "translation")]
    assert found == [COLOURS, WAVELENGTHS, STARTS]


def on_show(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


@pytest.fixture
def cells(tmp_path):
    """A z-stack of two channels, of which the second is ten times as bright."""
    truth = np.array([1, 10])[:, None, None] * (100 + 20 * smooth_noise((6, 2, 64, 80), (9, 0, 4, 4), 0))
    noisy = np.random.default_rng(0).poisson(truth).astype(np.uint16)
    return write(tmp_path / "cells.ome.tif", noisy, "ZCYX"), truth, noisy


def test_a_drop_gives_a_layer_for_each_channel_and_a_script_one_for_all(
    viewer, drop, cells, make, answer, press
):
    path, _, noisy = cells
    for channel, layer in enumerate(drop(path)):
        assert (layer.name, layer.blending) == (NAMES[channel], "additive")
        assert_allclose(
            layer.colormap.colors[-1, :3] * 255, list(bytes.fromhex(COLOURS[channel][1:])), atol=0.1
        )
        assert_array_equal(layer.data, noisy[:, channel])
        assert_allclose(layer.contrast_limits, np.percentile(noisy[2, channel], [0.5, 99.5]))
        assert (layer.axis_labels, list(layer.scale)) == (("z", "y", "x"), [2, 0.25, 0.25])
        assert list(layer.translate) == [6, -40, 90]
    (whole,) = viewer.open(path, plugin=PLUGIN)
    assert_array_equal(whole.data, noisy)
    opener = make(OpenBracketWidget)
    assert opener(paths=path).data.shape == noisy.shape
    answer(path)
    press(opener, opener.files_button)
    assert {layer.name for layer in viewer.layers.selection} == {"DAPI [1]", "GFP [1]"}


def test_a_scripts_nd2_lies_at_the_origin_and_is_saved_with_its_stage_position(viewer, cells, make, tmp_path):
    series = hdr.read_series(cells[0])
    series.metadata["files"] = ["cells.nd2"]
    show_family(viewer, series_specs(series))
    result = make(DenoiseWidget)()
    assert list(result.translate) == [0, 0, 0, 0]
    result.save(str(tmp_path / "out.ome.tif"), plugin=PLUGIN)
    assert_described(hdr.read_series(tmp_path / "out.ome.tif"))


def test_a_colour_is_the_files_or_the_wavelengths_or_one_that_is_free():
    dyes = [Dye("", None, None), Dye("", None, 520), Dye("", "#ff00ff", 450), Dye("", "#000000", 610)]
    assert colours_for(dyes) == ["#00ffff", "#00ff00", "#ff00ff", "#ff0000"]
    assert colours_for([Dye("", "#ffffff", 520)] * 2) == ["#00ff00", "#ff00ff"]
    assert colours_for([Dye("2 DAPI", None, None), Dye("mCherry", None, None)]) == ["#0000ff", "#ff0000"]
    assert colours_for([Dye(None, None, None)]) == ["#ffffff"]


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
def test_selected_layers_are_saved_as_they_show(viewer, drop, cells, tmp_path, suffix):
    drop(cells[0])
    viewer.layers.selection = layers = drop(cells[0])
    viewer.layers.save(tmp_path / f"same{suffix}", selected=True, plugin=PLUGIN)
    assert_described(saved := hdr.read_series(tmp_path / f"same{suffix}"))
    assert_array_equal(saved.data, cells[2].swapaxes(0, 1))

    layers[0].name, layers[1].colormap = "nuclei", "magenta"
    layers[0].translate = (0, 1, 2)
    with pytest.raises(hdr.InputError, match="differ in scale or position"):
        write_channels(str(tmp_path / f"changed{suffix}"), [layer.as_layer_data_tuple() for layer in layers])
    layers[1].translate = (0, 1, 2)
    viewer.layers.save(tmp_path / f"changed{suffix}", selected=True, plugin=PLUGIN)
    saved = hdr.read_series(tmp_path / f"changed{suffix}")
    assert (saved.channels, saved.metadata["channel_colours"]) == (("nuclei", "GFP"), ["#0080ff", "#ff00ff"])
    assert saved.metadata["translation"] == {"z": 0, "y": 1, "x": 2}
    with pytest.raises(hdr.InputError, match="one of the inputs"):
        write_channels(str(cells[0]), [layer.as_layer_data_tuple() for layer in layers])


def test_selected_channels_are_denoised_compared_and_saved_together(viewer, drop, cells, make, press, answer):
    path, truth, noisy = cells
    viewer.layers.selection = drop(path)
    widget = make(DenoiseWidget)
    assert "along z" in press(widget)
    press(widget)
    assert (on_show(viewer), len(viewer.layers)) == (["DAPI denoised", "GFP denoised"], 4)
    press(widget, widget.before_button)
    assert on_show(viewer) == ["DAPI denoised (before)", "GFP denoised (before)"]
    assert_array_equal(viewer.layers["GFP denoised (before)"].data, noisy[:, 1])
    press(widget, widget.before_button)
    assert on_show(viewer) == ["DAPI denoised", "GFP denoised"]

    answer(path.with_name("clean"), "OME-TIFF")
    assert press(widget, widget.save_button) == "Saved clean.ome.tif."
    assert_described(saved := hdr.read_series(path.with_name("clean.ome.tif")))
    assert_allclose(saved.data, np.swapaxes(hdr.denoise(hdr.read_series(path)).data, 0, 1), rtol=1e-5)
    assert rms(saved.data[0] - truth[:, 0]) < 0.3 * rms(noisy[:, 0] - truth[:, 0])
    assert_allclose(np.median(saved.sigma, (1, 2, 3)), np.sqrt([100, 1000]), rtol=0.1)
    answer(path.with_name("whole"), "OME-TIFF in the input's type")
    press(widget, widget.save_button)
    whole = hdr.read_series(path.with_name("whole.ome.tif")).data
    assert whole.dtype == np.uint16
    assert_allclose(whole, saved.data, atol=1)


def test_one_channels_flags_are_saved_though_another_has_none(viewer, cells, make, tmp_path):
    planes = cells[2][0].copy()
    planes[0, 30, 40] = 5000  # a hot pixel
    make(DenoiseWidget)(image=viewer.add_image(planes, channel_axis=0))
    viewer.layers.save(tmp_path / "out.ome.tif", selected=True, plugin=PLUGIN)
    assert np.argwhere(np.asarray(hdr.read_series(tmp_path / "out.ome.tif").flags)).tolist() == [[0, 30, 40]]


def test_another_readers_channels_keep_their_names_colours_and_shear(viewer, cells, make, tmp_path):
    place = {"scale": (2000, -250, 250), "translate": (0, 500, 0), "shear": (0, 0, 0.5), "units": "nm"}
    sources = viewer.add_image(cells[2], channel_axis=1, name=NAMES, colormap=["cyan", "red"], **place)
    results = make(DenoiseWidget)(image=sources)
    assert_allclose(results[1].data_to_world((1, 2, 3)), sources[1].data_to_world((1, 2, 3)))
    viewer.layers.save(tmp_path / "out.ome.tif", selected=True, plugin=PLUGIN)
    saved = hdr.read_series(tmp_path / "out.ome.tif")
    assert (saved.channels, saved.metadata["channel_colours"]) == (NAMES, ["#00ffff", "#ff0000"])
    assert saved.scale == pytest.approx(SCALE)
    viewer.layers.clear()
    again = viewer.open(tmp_path / "out.ome.tif", plugin=PLUGIN)[0]
    assert_allclose(
        1000 * np.array(again.data_to_world((0, 1, 2, 3))[1:]), sources[1].data_to_world((1, 2, 3))
    )


@pytest.mark.parametrize("in_one_file", [True, False])
def test_selected_channels_are_merged_and_saved_together(
    viewer, drop, make, press, answer, tmp_path, in_one_file
):
    if in_one_file:
        drop(write(tmp_path / "all.ome.tif", BRACKETS, "ZCEYX", exposures=TIMES))
    for at, time in enumerate(() if in_one_file else TIMES):
        drop(write(tmp_path / f"{at}.ome.tif", BRACKETS[:, :, at], "ZCYX", exposures=time))
    viewer.layers.select_all()
    merger = make(MergeWidget)
    results = merger(denoise="none")
    assert on_show(viewer) == [layer.name for layer in results] == ["DAPI radiance", "GFP radiance"]
    assert [layer.colormap.name for layer in results] == ["#0080ff", "green"]
    answer(tmp_path / "out.ome.zarr")
    press(merger, merger.save_button)
    assert_described(saved := hdr.read_series(tmp_path / "out.ome.zarr"))
    assert (saved.unit, len(saved.sensors)) == ("DN/s", 2)
    assert_allclose(np.mean(saved.data, (2, 3)), LIGHT.mean((2, 3)).T, rtol=0.015)

    press(merger, merger.before_button)
    before, dim = np.asarray(viewer.layers["GFP radiance (before)"].data), LIGHT[:, 1] < FULL / 20
    assert before[dim].mean() == pytest.approx(LIGHT[:, 1][dim].mean(), rel=0.03)
    assert rms((before - LIGHT[:, 1])[dim]) > 1.3 * rms((np.asarray(saved.data[1]) - LIGHT[:, 1])[dim])


def test_each_channel_is_corrected_by_its_own_frames(viewer, drop, make, tmp_path):
    offsets = np.float32(100 + 30 * smooth_noise((2, 1, 96, 128), 0, 3))
    rng = np.random.default_rng(0)
    bias = drop(write(tmp_path / "bias.ome.tif", rng.normal(offsets, 2, (2, 9, 96, 128)), "CZYX"))[0]
    light = np.linspace(0, 50, 128) * np.array(TIMES)[:, None, None]
    frames = offsets + rng.normal(0, 2, (2, 3, 96, 128)) + rng.poisson(light, (2, 3, 96, 128))
    channels = drop(write(tmp_path / "lights.ome.tif", frames, "CEYX", exposures=TIMES))
    for result in make(MergeWidget)(bracket=channels, bias=bias, denoise="none"):
        assert rms(result.data - light[0]) < 1.5  # the offsets alone would give 30 / 16
    for result in make(DenoiseWidget)(image=channels, bias=bias):
        assert np.std(result.data[0] - light[0]) < 1.5


@pytest.mark.parametrize("reader", ["napari", PLUGIN])
def test_three_z_stacks_give_a_merged_z_stack(viewer, make, tmp_path, reader):
    for at in range(3):
        tifffile.imwrite(tmp_path / f"{at}.tif", BRACKETS[:, 0, at], photometric="minisblack")
        viewer.open(tmp_path / f"{at}.tif", plugin=reader)[0].scale = (2, 1, 1)
    viewer.layers.select_all()
    merger = make(MergeWidget)
    merger.table["Stated"] = ["1", "4", "16"]
    result = merger(denoise="none")
    assert list(result.scale) == [2, 1, 1]
    assert_allclose(np.mean(result.data, (1, 2)), LIGHT[:, 0].mean((1, 2)), rtol=0.015)


def test_an_imagej_z_stack_keeps_its_axes_steps_and_order(viewer, drop, cells, tmp_path):
    stack, about = cells[2][:, 0], {"axes": "ZYX", "spacing": 1.5, "unit": "um"}
    tifffile.imwrite(tmp_path / "z.tif", stack, imagej=True, resolution=(4, 4), metadata=about)
    (layer,) = viewer.open(tmp_path / "z.tif", plugin=PLUGIN)
    assert (layer.axis_labels, list(layer.scale)) == (("z", "y", "x"), [1.5, 0.25, 0.25])
    assert_array_equal(layer.data, stack)
    tifffile.imwrite(tmp_path / "pages.tif", stack)  # nothing but its pixels says that it is no bracket
    assert_array_equal(drop(tmp_path / "pages.tif")[0].data, stack)


def test_one_plane_of_a_stack_is_saved_with_its_pixel_size(viewer, cells, make, press, answer, tmp_path):
    viewer.add_image(cells[2][:1, 0], scale=(1, 0.25, 0.25), units=("pixel", "um", "um"), colormap="red")
    result = (widget := make(DenoiseWidget))()
    result.save(str(tmp_path / "one.tif"), plugin=PLUGIN)
    saved = hdr.read_radiance(tmp_path / "one.tif")
    assert_array_equal(saved.image, result.data[0])
    assert (saved.metadata["pixel_size"], saved.metadata["channel_colours"]) == ([0.25, 0.25], ["#ff0000"])
    assert np.median(saved.sigma) == pytest.approx(10, rel=0.1)
    answer(tmp_path / "one.ome.tif", "Radiance, float TIFF")  # the typed suffix decides
    press(widget, widget.save_button)
    saved = hdr.read_series(tmp_path / "one.ome.tif")
    assert (saved.sizes, saved.scale) == ({"y": 64, "x": 80}, {"y": 0.25, "x": 0.25})
