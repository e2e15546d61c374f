"""Readers, writers and samples, called through napari."""

from fnmatch import fnmatch
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from npe2 import PluginManifest

from napari_hdrdenoise import InputError, Radiance, Sensor, io, merge, tonemap
from napari_hdrdenoise.core.simulate import SAMPLES, night_scene
from napari_hdrdenoise.plugin import writers
from napari_hdrdenoise.plugin.launch import PLUGIN
from napari_hdrdenoise.plugin.layers.bracket import stack_of
from napari_hdrdenoise.plugin.layers.radiance import picture_spec, radiance_specs
from napari_hdrdenoise.plugin.layers.results import show_family
from napari_hdrdenoise.plugin.readers import get_reader

MANIFEST = PluginManifest.from_file(Path(__file__).parents[2] / "napari.yaml")


@pytest.fixture
def radiance(viewer):
    """A radiance, which is also in the viewer."""
    image = night_scene((48, 64))
    flags = (image[..., 0] > 0.01).astype(np.uint8)
    radiance = Radiance(image, 0.1 * image, flags=flags, sensor=Sensor(gain=2), unit="white")
    show_family(viewer, radiance_specs(radiance, "city", picture_spec(tonemap(image), "city", {})))
    return radiance


def test_the_installed_manifest_is_current_and_claims_all_that_is_read():
    assert PluginManifest.from_distribution(PLUGIN).contributions == MANIFEST.contributions, (
        "run: make install"
    )
    patterns = MANIFEST.contributions.readers[0].filename_patterns
    for suffix in {*io.FRAME_SUFFIXES, *io.RADIANCE_SUFFIXES}:
        assert any(fnmatch(f"a{suffix}", pattern) for pattern in patterns), suffix


def test_a_list_of_files_becomes_one_layer_from_short_to_long(viewer, sky):
    (layer,) = viewer.open(sorted(sky.folder.iterdir()), stack=True, plugin=PLUGIN)
    np.testing.assert_array_equal(layer.data, sky.frames)
    assert layer.axis_labels == ("exposure", "y", "x")
    assert layer.contrast_limits[1] < sky.frames[1].max() / 2  # not set by the brightest star


def test_a_folder_without_frames_is_left_to_other_readers(tmp_path):
    (tmp_path / "zarr.json").write_text("{}")
    assert get_reader(str(tmp_path)) is None


def test_raw_shows_in_colour_and_merges_from_its_mosaic(viewer):
    (layer,) = viewer.open_sample(PLUGIN, "night")
    assert layer.rgb
    assert layer.data.shape == (3, 768, 1152, 3)
    bracket = stack_of(layer).load()
    np.testing.assert_array_equal(bracket.frames, SAMPLES["night"]().frames)
    assert bracket.mosaic.tolist() == [[0, 1], [1, 2]]
    layer.data = layer.data[:, ::-1]
    assert stack_of(layer).outline.mosaic is None


def test_a_stated_pixel_size_scales_the_layer(viewer):
    (layer,) = viewer.open_sample(PLUGIN, "fluorescence")
    assert layer.scale.tolist() == [1, 0.325, 0.325]
    assert str(layer.units[-1]) == "micrometer"


@pytest.mark.parametrize("suffix", [".exr", ".tif", ".fits"])
def test_a_radiance_layer_is_saved_whole(viewer, radiance, tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    viewer.layers["city radiance"].save(str(path), plugin=PLUGIN)
    image, sigma, flags = viewer.open(path, plugin=PLUGIN)
    np.testing.assert_array_equal(image.data, radiance.image)
    np.testing.assert_allclose(sigma.data, radiance.sigma, rtol=1e-3)
    np.testing.assert_array_equal(flags.data, radiance.flags)
    assert (image.visible, sigma.visible, flags.visible) == (True, False, False)
    assert image.metadata["hdrdenoise"]["radiance"].sensor == radiance.sensor


def test_an_edited_radiance_is_saved_without_its_stale_sigma(viewer, radiance, tmp_path):
    layer = viewer.layers["city radiance"]
    layer.data = layer.data * 2
    (warning,) = writers.save(str(tmp_path / "out.exr"), layer.data, layer.metadata, layer.name, None)
    assert "sigma, unit and sensor were dropped" in warning
    saved = io.read_radiance(tmp_path / "out.exr")
    np.testing.assert_array_equal(saved.image, 2 * radiance.image)
    assert saved.sigma is None


@pytest.mark.parametrize("name", ["city radiance", "city tone mapped"])
@pytest.mark.parametrize(
    ("write", "top"), [(writers.write_picture, 255), (writers.write_picture_16bit, 65535)]
)
def test_pictures_are_tone_mapped_once(viewer, radiance, tmp_path, name, write, top):
    write(str(tmp_path / "out.png"), *viewer.layers[name].as_layer_data_tuple()[:2])
    saved = imagecodecs.imread(tmp_path / "out.png")
    np.testing.assert_allclose(saved / top, tonemap(radiance), atol=1 / top)


def test_what_cannot_be_saved_is_refused(viewer, radiance, bracket_layer, sky, tmp_path):
    with pytest.raises(InputError, match="is a picture"):
        writers.write_radiance(str(tmp_path / "a.exr"), *viewer.layers[1].as_layer_data_tuple()[:2])
    with pytest.raises(InputError, match="merge it first"):
        writers.write_radiance(str(tmp_path / "a.exr"), *bracket_layer.as_layer_data_tuple()[:2])
    result = radiance_specs(merge(stack_of(bracket_layer).load()), "m42")[0]
    with pytest.raises(InputError, match="own frames"):
        writers.write_radiance(str(sky.folder / "a.fits"), result.data, result.attributes)


def test_a_formats_loss_is_reported(tmp_path):
    (warning,) = writers.save(str(tmp_path / "out.hdr"), np.array([[1.0, -1.0]]), {}, "image", None)
    assert "negative" in warning


def test_a_saved_picture_has_its_radiances_tags_and_highlights(tmp_path):
    radiance = Radiance(np.geomspace(1e-3, 1, 1024).reshape(32, 32), metadata={"tags": {"Artist": "Someone"}})
    spec = picture_spec(tonemap(radiance), "ramp", {}, source=radiance)
    writers.save(
        str(path := tmp_path / "ramp.jpg"), spec.data, spec.attributes["metadata"], "ramp", 8, gain_map=True
    )
    assert io.read_bracket([path]).source.shots[0].tags == {"Artist": "Someone"}
    assert imagecodecs.ultrahdr_decode(path.read_bytes())[-1, -1, 0] > 3
