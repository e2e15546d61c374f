"""Where a series lies, and how large it claims to be."""

import numpy as np
import pytest
import tifffile
import zarr
from pytest import approx

import napari_hdrdenoise as hdr

STACK = np.ones((2, 8, 8), np.uint16)


def ngff(path, unit, *transforms, shape=STACK.shape, whole=()):
    axes = [{"name": name, "type": "space"} | ({"unit": unit} if unit else {}) for name in "zyx"]
    level = {"path": "0", "coordinateTransformations": list(transforms)}
    group = zarr.open_group(path, mode="a")
    group.attrs["ome"] = {
        "multiscales": [{"axes": axes, "datasets": [level], "coordinateTransformations": whole}]
    }
    group.create_array("0", shape=shape, dtype="u2", fill_value=1)
    return path


def saved_again(series, folder):
    """As we read it back, and as another program would: without our own JSON."""
    for path in (folder / "b.ome.zarr", folder / "b.ome.tif"):
        hdr.write(path, series)
        yield hdr.read_series(path)
        if path.is_dir():
            del zarr.open_group(path, mode="a").attrs["hdrdenoise"]
        else:
            tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("hdrdenoise", "other").encode())
        yield hdr.read_series(path)


@pytest.mark.parametrize(
    ("symbol", "name", "micrometres"),
    [
        ("\u00c5", "angstrom", 1e-4),
        ("\u212b", "angstrom", 1e-4),
        ("pm", "picometer", 1e-6),
        ("cm", "centimeter", 1e4),
    ],
)
def test_units_of_length(tmp_path, symbol, name, micrometres):
    sizes = {
        f"PhysicalSize{axis}{end}": value for axis in "XYZ" for end, value in (("", 2), ("Unit", symbol))
    }
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK, metadata={"axes": "ZYX", **sizes})
    imagej = {"axes": "ZYX", "spacing": 2, "unit": symbol if symbol.isascii() else "\\u00C5"}
    tifffile.imwrite(tmp_path / "b.tif", STACK, imagej=True, resolution=(0.5, 0.5), metadata=imagej)
    ngff(tmp_path / "c.zarr", name, {"type": "scale", "scale": [2, 2, 2]})
    for path in tmp_path.iterdir():
        assert hdr.read_series(path).scale == approx(dict.fromkeys("zyx", 2 * micrometres))


@pytest.mark.parametrize(("unit", "factor"), [("nanometer", 1e-3), (None, 1)])
def test_scales_and_translations_are_kept_with_or_without_a_unit(tmp_path, unit, factor):
    own = {"type": "scale", "scale": [4, 1, 1]}, {"type": "translation", "translation": [5, -10, 15]}
    series = hdr.read_series(
        ngff(tmp_path / "a.zarr", unit, *own, whole=[{"type": "scale", "scale": [2] * 3}])
    )
    for each in (series, *saved_again(series, tmp_path)):
        assert each.scale == approx({"z": 8 * factor, "y": 2 * factor, "x": 2 * factor})
        assert each.metadata["translation"] == approx({"z": 10 * factor, "y": -20 * factor, "x": 30 * factor})
        assert each.metadata.get("unitless_axes") == (None if unit else ["z", "y", "x"])


def test_each_position_keeps_its_own_place(tmp_path):
    zarr.open_group(tmp_path / "a.zarr", mode="w")
    for position, x in enumerate((0, 70)):
        ngff(tmp_path / f"a.zarr/{position}", "micrometer", {"type": "translation", "translation": [0, 3, x]})
    series = hdr.read_series(tmp_path / "a.zarr")
    for each in (series, *saved_again(series, tmp_path)):
        assert each.metadata["translation"] == {"y": 3, "x": [0, 70]}


def test_a_scale_of_one_with_no_unit_is_none(tmp_path):
    assert hdr.read_series(ngff(tmp_path / "a.zarr", None, {"type": "scale", "scale": [1] * 3})).scale == {}


def test_an_absurd_number_of_planes_is_refused_before_any_is_listed(tmp_path, monkeypatch):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", STACK, metadata={"axes": "TYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeT="2"', 'SizeT="100000000"'))
    monkeypatch.delattr(tifffile.TiffFile, "series")
    store = ngff(tmp_path / "a.zarr", None, shape=(10**8, 8, 8))
    for read, given in ((hdr.read_series, path), (hdr.read_bracket, path), (hdr.read_series, store)):
        with pytest.raises(hdr.InputError, match="claims 100,000,000 planes"):
            read(given)


def test_channels_keep_their_colours_and_wavelengths(tmp_path):
    channels = [
        {
            "Name": "DAPI",
            "Color": 0x0033FFFF,
            "EmissionWavelength": 0.45,
            "EmissionWavelengthUnit": "\u00b5m",
        },
        {"Name": "mCherry", "Color": -16776961},
    ]
    stage = {f"Position{axis}": [at] * 2 for axis, at in zip("XYZ", (5, -6, 7), strict=True)}
    stage |= {f"Position{axis}Unit": ["mm"] * 2 for axis in "XYZ"}
    tifffile.imwrite(
        tmp_path / "a.ome.tif", STACK, metadata={"axes": "CYX", "Channel": channels, "Plane": stage}
    )
    series = hdr.read_series(tmp_path / "a.ome.tif")
    assert series.metadata["translation"] == {"x": 5000, "y": -6000, "z": 7000}
    for each in (series, *saved_again(series, tmp_path)):
        assert each.channels == ("DAPI", "mCherry")
        assert each.metadata["channel_colours"] == ["#0033ff", "#ff0000"]
        assert each.metadata["wavelengths"] == [450, None]
        assert each.metadata["translation"]["y"] == -6000


def test_an_imagej_table_gives_a_colour_only_if_it_is_a_ramp(tmp_path):
    ramp = np.arange(256, dtype=np.uint8)
    magenta, fire = np.stack([ramp, 0 * ramp, ramp]), np.stack([ramp, ramp[::-1], ramp])
    tifffile.imwrite(
        tmp_path / "a.tif", STACK, imagej=True, metadata={"axes": "CYX", "LUTs": [magenta, fire]}
    )
    tifffile.imwrite(
        tmp_path / "b.tif", STACK[0].astype("u1"), imagej=True, colormap=magenta.astype("u2") << 8
    )
    assert hdr.read_series(tmp_path / "a.tif").metadata["channel_colours"] == ["#ff00ff", None]
    assert hdr.read_series(tmp_path / "b.tif").metadata["channel_colours"] == ["#ff00ff"]


def test_colours_that_do_not_fit_are_dropped_or_refused(tmp_path):
    assert hdr.Series(STACK, "ZYX", metadata={"channel_colours": ["#ff0000", None]}).metadata == {}
    for name in ("a.ome.tif", "a.ome.zarr"):
        with pytest.raises(hdr.InputError, match="#rrggbb or None, not 'red'"):
            hdr.write(tmp_path / name, hdr.Series(STACK, "CYX", metadata={"channel_colours": ["red", None]}))


def test_czi_has_its_colours_and_stores_blue_first(tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(tmp_path / "rgb.czi")) as file:
        file.write(np.full((8, 8, 3), (1, 2, 3), np.uint8))
    assert np.asarray(hdr.read_series(tmp_path / "rgb.czi").data)[0, 0].tolist() == [3, 2, 1]
    with czi.create_czi(str(tmp_path / "dyes.czi")) as file:
        for at, plane in enumerate(STACK):
            file.write(plane[..., None], plane={"C": at})
        tints = [czi.Rgb8Color(*map(np.uint8, rgb)) for rgb in ((0, 51, 255), (255, 0, 0))]
        shown = [
            czi.ChannelDisplaySettingsDataClass(True, czi.TintingMode.Color, tint, 0, 1) for tint in tints
        ]
        file.write_metadata(channel_names={0: "a", 1: "b"}, display_settings=dict(enumerate(shown)))
    assert hdr.read_series(tmp_path / "dyes.czi").metadata["channel_colours"] == ["#0033ff", "#ff0000"]


def test_a_print_resolution_is_no_pixel_size(tmp_path):
    for dots, scale in ((1, {}), (600, {"y": 25400 / 600, "x": 25400 / 600})):
        path, stated = tmp_path / f"{dots}.tif", {"axes": "TYX", "unit": "inch"}
        tifffile.imwrite(path, STACK, imagej=True, resolution=(dots, dots), metadata=stated)
        assert hdr.read_series(path).scale == approx(scale)
