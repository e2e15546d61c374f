"""A series in its input's type, compressed, or with a pyramid."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
import zarr
from scenes import FULL, SENSOR, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.compute.lazy import lazy_array
from napari_hdrdenoise.core.simulate import expose
from napari_hdrdenoise.io.rounding import rounded
from napari_hdrdenoise.io.series import ome_tiff, pyramid

VALUES = np.random.default_rng(0).uniform(100, 110, (2, 3, 2, 37, 50)).astype(np.float32)
RESULT = hdr.Series(
    VALUES,
    ("z", "position", "c", "y", "x"),
    sigma=np.sqrt(VALUES),
    flags=(VALUES > 109).astype(np.uint8),
    scale={"y": 0.5, "x": 0.25},
    metadata={"stored_type": "uint16", "translation": {"x": [0, 10, 20]}},
)


def size(path):
    return sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
@pytest.mark.parametrize("keep_type", [False, True])
def test_compression_loses_nothing_and_only_the_data_is_rounded(tmp_path, caplog, name, keep_type):
    for compress in (False, True):
        hdr.write(tmp_path / f"{compress}{name}", RESULT, compress=compress, keep_type=keep_type)
        back = hdr.read_series(tmp_path / f"{compress}{name}")
        wanted = np.rint(VALUES).astype(np.uint16) if keep_type else VALUES
        for found, truth in ((back.data, wanted), (back.sigma, RESULT.sigma), (back.flags, RESULT.flags)):
            np.testing.assert_array_equal(np.asarray(found), truth, strict=True)
    assert size(tmp_path / f"True{name}") < size(tmp_path / f"False{name}")
    assert len(list(tmp_path.iterdir())) == 2
    assert not caplog.text


def test_large_colour_planes_are_compressed_in_tiles(tmp_path, monkeypatch):
    monkeypatch.setattr(ome_tiff, "_TILE", 16)
    colours = np.moveaxis(VALUES[:, :, 0], 1, -1)
    hdr.write(tmp_path / "a.ome.tif", hdr.Series(colours, ("t", "y", "x", "rgb")), compress=True)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.ome.tif"), colours)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "i8"])
def test_values_beyond_a_type_stop_at_its_ends(dtype):
    values, loss = rounded(np.array([-np.inf, 0.4, 1.6, 1e30, np.nan], np.float32), np.dtype(dtype))
    assert values[[0, 1, 2, 4]].tolist() == [np.iinfo(dtype).min, 0, 2, 0]
    assert values[3] == pytest.approx(np.iinfo(dtype).max, rel=1e-15)
    assert (loss.clipped, loss.missing) == (2, 1)


@pytest.mark.parametrize(
    ("values", "told"), [((-3, 300, 200), "2 values beyond the range of uint8"), ((0.3, 0.7, 1), None)]
)
def test_one_image_keeps_its_type_too(tmp_path, caplog, values, told):
    image = hdr.Radiance(np.array([values]), np.ones((1, 3)), metadata={"stored_type": "uint8"})
    hdr.write(tmp_path / "a.tif", image, keep_type=True)
    wanted = np.rint([values]).clip(0, 255).astype(np.uint8)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), wanted, strict=True)
    np.testing.assert_array_equal(hdr.read_radiance(tmp_path / "a.tif").sigma, image.sigma)
    assert told in caplog.text if told else not caplog.text


def test_light_that_rounding_takes_away_is_reported(tmp_path, caplog):
    sparse = hdr.Series(np.array([[0.25] * 4 + [3.0]]), "YX", metadata={"stored_type": "uint8"})
    hdr.write(tmp_path / "a.ome.tif", sparse, keep_type=True)
    assert "total light by -25%" in caplog.text


@pytest.mark.parametrize(
    ("name", "metadata", "options", "cause"),
    [
        ("a.zarr", {"stored_type": "u2", "parameters": {"method": "robust"}}, {"keep_type": True}, "merge"),
        ("a.zarr", {}, {"keep_type": True}, "does not record"),
        ("a.ome.tif", {"stored_type": "int64"}, {"keep_type": True}, "holds no int64"),
        ("a.ome.tif", {}, {"pyramid": True}, "is for .zarr"),
        ("a.ome.tif", {}, {"half": True}, "no half floats"),
    ],
)
def test_what_makes_no_sense_is_refused(tmp_path, name, metadata, options, cause):
    with pytest.raises(hdr.InputError, match=cause):
        hdr.write(tmp_path / name, replace(RESULT, metadata=metadata), **options)
    assert not list(tmp_path.iterdir())


def test_a_pyramid_holds_means_where_they_belong(tmp_path, monkeypatch):
    monkeypatch.setattr(pyramid, "_SMALLEST", 13)
    monkeypatch.setattr("napari_hdrdenoise.io.series.ome_zarr._CHUNK", 16)
    holed = VALUES.copy()
    holed[..., 0, 0] = np.nan
    hdr.write(tmp_path / "a.zarr", replace(RESULT, data=holed), pyramid=True)
    np.testing.assert_array_equal(hdr.read_series(tmp_path / "a.zarr").data, holed)
    group, plane = zarr.open_group(tmp_path / "a.zarr/2", mode="r"), holed[1, 2, 0]
    levels = group.attrs["multiscales"][0]["datasets"]
    assert [group[level["path"]].shape[2:] for level in levels] == [(37, 50), (19, 25), (10, 13)]
    half = group["1"][0, 1]
    np.testing.assert_allclose(half[:-1], np.nanmean(plane[:-1].reshape(18, 2, 25, 2), (1, 3)), rtol=1e-6)
    np.testing.assert_allclose(half[-1], plane[-1].reshape(25, 2).mean(1), rtol=1e-6)
    scale, translation = levels[2]["coordinateTransformations"]
    assert (scale["scale"][2:], translation["translation"][2:]) == ([2, 1], [0.75, 20.375])


def test_the_command_passes_them_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frames = expose(scene((64, 300)) * FULL, (1, 4), SENSOR, seed=0)
    tifffile.imwrite("in.ome.tif", frames, metadata={"axes": "ZYX", "Plane": {"ExposureTime": [1, 4]}})
    line = "merge in.ome.tif --denoise none --compress --no-sigma --pyramid -o a.zarr"
    assert main(line.split()) == 0
    store = zarr.open_group("a.zarr", mode="r")
    assert (store["1"].shape, store["0"].compressors[0].cname) == ((32, 150), "zstd")
    assert hdr.read_series("a.zarr").sigma is None


def test_a_plane_in_tiles_has_a_whole_pyramid_and_no_chunk_in_two_tiles(tmp_path):
    values = np.random.default_rng(0).random((2, 6, 1200), np.float32)
    tiled = lazy_array(values.shape, values.dtype, 1, lambda at, *box: values[(*at, *box)], tile=1056)
    hdr.write(tmp_path / "a.zarr", hdr.Series(tiled, "TYX"), pyramid=True)
    root = zarr.open_group(tmp_path / "a.zarr")
    assert root["0"].chunks == (1, 6, 528)
    np.testing.assert_allclose(root["1"], values.reshape(2, 3, 2, 600, 2).mean((2, 4)), rtol=1e-6)
