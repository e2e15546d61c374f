"""What a microscope's file says is still said by the results that are made from it."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from scenes import FULL, SENSOR, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise import io
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.simulate import expose
from napari_hdrdenoise.core.types.series import radiance_at

FRAMES = expose(scene((64, 80)) * FULL, (1, 4), SENSOR, seed=0)


@pytest.fixture(autouse=True)
def _two_exposures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    channel = {"Name": "GFP", "Color": 0x00FF00FF, "EmissionWavelength": 510}
    for time, frame in zip((1, 4), FRAMES, strict=True):
        plane = {"ExposureTime": [time], "PositionX": [5], "PositionXUnit": ["mm"]}
        metadata = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2, "Channel": channel, "Plane": plane}
        tifffile.imwrite(f"{time}.ome.tif", frame, metadata=metadata)


@pytest.mark.parametrize("line", ["merge 1.ome.tif 4.ome.tif", "denoise 1.ome.tif"])
@pytest.mark.parametrize("output", ["a.tif", "a.ome.tif"])
def test_the_channel_the_place_and_the_pixel_size_are_kept(line, output):
    assert main([*line.split(), "-o", output]) == 0
    series = hdr.read_series(output)
    assert (series.axes, series.channels, series.scale) == (("y", "x"), ("GFP",), {"y": 0.2, "x": 0.1})
    kept = [series.metadata[key] for key in ("channel_colours", "wavelengths", "translation")]
    assert kept == [["#00ff00"], [510], {"x": 5000}]
    np.testing.assert_array_equal(hdr.read_radiance(output).sigma, series.sigma)
    with tifffile.TiffFile(output) as tiff:  # for other programs
        if "ome" in output:
            assert 'PhysicalSizeY="0.2"' in tiff.ome_metadata
        else:
            assert tiff.pages.first.get_resolution("micrometer") == pytest.approx((10, 5))


def test_one_plane_of_many_has_its_own_channel_and_place():
    metadata = {"wavelengths": [450, 510], "translation": {"x": [0, 70], "y": 3}}
    series = hdr.Series(np.ones((2, 2, 4, 4)), "PCYX", channels=["DAPI", "GFP"], metadata=metadata)
    found = {"channel_names": ["DAPI"], "wavelengths": [450], "translation": {"x": 70, "y": 3}}
    assert radiance_at(series, (1, 0)).metadata == found


@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.parametrize("output", ["a.ome.tif", "a.ome.zarr"])
def test_an_imagej_stack_keeps_its_depth_and_step(capsys, depth, output):
    stated = {"axes": "ZYX", "spacing": 0.3, "unit": "um"}
    tifffile.imwrite("z.tif", FRAMES[:depth], imagej=True, resolution=(10, 10), metadata=stated)
    steps = {"x": 0.1, "y": 0.1} | ({"z": 0.3} if depth > 1 else {})
    assert hdr.read_series("z.tif").scale == steps
    hdr.write(output, hdr.Series(FRAMES[:depth], "ZYX", scale=steps))
    assert hdr.read_series(output).scale == steps
    np.testing.assert_array_equal(hdr.read_series(output).data, FRAMES[:depth].squeeze())
    if depth > 1:
        assert main(["info", "z.tif"]) == 0
        assert "z 0.3 um" in capsys.readouterr().out


def test_four_values_in_a_pixel_are_four_channels():
    tifffile.imwrite("a.tif", np.stack([*FRAMES] * 2, -1), photometric="minisblack", planarconfig="contig")
    assert io.is_series("a.tif")
    np.testing.assert_array_equal(hdr.read_series("a.tif").data, [*FRAMES] * 2)


def test_a_fourth_channel_is_kept_or_its_loss_is_told(capsys):
    four = np.stack([*FRAMES] * 2, -1)
    tifffile.imwrite("a.tif", four, photometric="rgb")
    for output in ("b.png", "b.ome.tif"):
        assert main(["denoise", "a.tif", "-o", output, "--bits", "16"]) == 0
    assert "fourth" not in capsys.readouterr().err
    np.testing.assert_array_equal(imagecodecs.imread("b.png")[..., 3], four[..., 3])
    means = np.asarray(hdr.read_series("b.ome.tif").data).mean((1, 2))
    np.testing.assert_allclose(means, four.mean((0, 1)), rtol=0.01)
    assert main(["denoise", "a.tif", "-o", "b.tif"]) == 0
    assert "fourth channel is left out" in capsys.readouterr().err


@pytest.mark.parametrize("dtype", ["int16", "uint32"])
def test_a_denoised_image_keeps_any_integer_type(dtype):
    tifffile.imwrite("a.tif", FRAMES[0].astype(dtype))
    assert main(["denoise", "a.tif", "-o", "b.tif", "--keep-type"]) == 0
    clean = tifffile.imread("b.tif")
    assert (clean.dtype, clean.mean()) == (dtype, pytest.approx(FRAMES[0].mean(), rel=0.01))
