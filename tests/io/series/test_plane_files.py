"""A folder with one file for each plane."""

import json

import imagecodecs
import numpy as np
import pytest
import tifffile

import napari_hdrdenoise as hdr
from napari_hdrdenoise import io
from napari_hdrdenoise.io.series import plane_files
from napari_hdrdenoise.pipeline.series.axis import exposure_axis

DYES = ("Cy3", "Cy5")


def saved(folder, name, shape, **options):
    """`name` gives the stem for a place, and the options' last `inner` axes stay within a file."""
    inner = options.pop("inner", 0)
    planes = np.random.default_rng(0).integers(100, 200, (*shape, 24, 32), np.uint16)
    for place in np.ndindex(shape[: len(shape) - inner]):
        tifffile.imwrite(folder / f"{name(*place)}.tif", planes[place], **options)
    return planes


@pytest.mark.parametrize(
    ("name", "sizes", "channels"),
    [
        (lambda t, c, z: f"img_t{t:03}_z{z:03}_c{c + 1}", {"t": 2, "c": 2, "z": 3}, ()),
        (lambda t, z: f"Exp 7 T{10 * t}Z{z}", {"t": 3, "z": 11}, ()),
        (lambda c, z: f"Series002_z{z:02}_ch{3 * c:02}", {"c": 2, "z": 2}, ()),
        (lambda p, c: f"plate_B01_s{p + 1}_w{c + 1}", {"position": 2, "c": 2}, ()),
        (lambda t, c, z: f"img_{t:09}_{DYES[c]}_{z:03}", {"t": 2, "c": 2, "z": 2}, DYES),
        (lambda t, c: f"cell_{DYES[c]}_t{t}_raw", {"t": 2, "c": 2}, DYES),
        (lambda t, z: f"cellT{t:03}Z{z:03}", {"t": 2, "z": 2}, ()),
        (lambda t, z: f"a_t{t}_z{z}_{2 * t + z:04}", {"t": 2, "z": 2}, ()),
        (lambda t, z: f"f{2 * t + z}_t{t}_z{z}", {"t": 2, "z": 2}, ()),
        (lambda e, z: f"a_z{z}_{(5, 40)[e]}ms", {"exposure": 2, "z": 3}, ()),
        (lambda z: f"a_z{z}", {"z": 2}, ()),
        (lambda t: f"a_t{t}", {"t": 3}, ()),
    ],
)
def test_names_spell_out_the_axes(tmp_path, name, sizes, channels):
    planes = saved(tmp_path, name, tuple(sizes.values()))
    series = hdr.read_series(tmp_path)
    assert io.is_series(tmp_path)
    assert (list(series.sizes.items())[:-2], series.channels) == (list(sizes.items()), channels)
    np.testing.assert_array_equal(series.data, planes)


def test_micro_manager_with_its_unfinished_summary_and_a_stray_file(tmp_path):
    planes = saved(tmp_path, "img_channel{1:03}_position000_time{0:09}_z{2:03}".format, (2, 2, 3))
    summary = {"ChNames": DYES, "ChColors": [-16711936, -65536], "z-step_um": -0.4, "Interval_ms": 500}
    (tmp_path / "metadata.txt").write_text(f'{{"Summary": {json.dumps(summary)}, "FrameKey-0-0-0": {{"a')
    tifffile.imwrite(tmp_path / "overview.tif", np.ones((4, 4), np.uint8))
    series = hdr.read_series(tmp_path)
    assert (series.axes[:3], series.channels, series.scale) == (tuple("tcz"), DYES, {"z": 0.4, "t": 0.5})
    assert series.metadata["channel_colours"] == ["#00ff00", "#ff0000"]
    assert "overview.tif" in series.metadata["warnings"][0]
    np.testing.assert_array_equal(series.data, planes)


def test_a_stack_for_each_time_point_and_pictures(tmp_path):
    planes = saved(tmp_path, "t{}".format, (3, 5), inner=1, imagej=True, metadata={"axes": "ZYX"})
    assert hdr.read_series(tmp_path).axes == tuple("tzyx")
    np.testing.assert_array_equal(hdr.read_series(tmp_path).data, planes)
    (pictures := tmp_path / "pictures").mkdir()
    for z, plane in enumerate(planes[0]):
        (pictures / f"z{z}.png").write_bytes(imagecodecs.png_encode(plane))
    np.testing.assert_array_equal(hdr.read_series(pictures).data, planes[0])


def test_plain_numbers_are_time_points_that_can_still_be_merged(tmp_path):
    planes = saved(tmp_path, "img{}".format, (12,))
    series = hdr.read_series(tmp_path)
    assert series.axes == tuple("tyx")
    np.testing.assert_array_equal(series.data, planes)
    assert exposure_axis(series, "exposure") == 0
    assert not io.is_series(tmp_path)  # they may be repeats, to be stacked
    (tmp_path / "img4.tif").unlink()
    series = hdr.read_series(tmp_path)
    assert series.axes[0] == "exposure"
    assert "no file for the number 4" in series.metadata["warnings"][0]


@pytest.mark.parametrize("light", [(1, 1, 1, 5, 1, 1, 1), 0.9 ** np.arange(12)])
def test_a_flash_or_bleaching_makes_no_bracket(tmp_path, light):
    scene = np.random.default_rng(0).uniform(0, 200, (24, 32))
    for at, level in enumerate(light):
        tifffile.imwrite(tmp_path / f"{at}.tif", (100 + scene * level).astype(np.uint16))
    assert hdr.read_series(tmp_path).axes == tuple("tyx")


@pytest.mark.parametrize(
    ("name", "times"),
    [
        *((name, (1, 1.3, 1.6, 2, 2.5)) for name in ("{}", "a_t{}", "P101000{}", "a_exp{}", "C00{0}_t{0}")),
        ("a_t{}", (4, 1, 16)),
        ("{}", (1, 1, 1, 4, 4, 4)),
        ("{}", (1,) * 40 + (4,) * 10),
    ],
)
def test_exposures_stay_exposures(tmp_path, name, times):
    scene = np.random.default_rng(0).uniform(0, 200, (24, 32))
    for at, time in enumerate(times):
        tifffile.imwrite(tmp_path / f"{name.format(at)}.tif", (100 + scene * time).astype(np.uint16))
    (tmp_path / "project.lif").write_bytes(b"")
    assert not io.is_series(tmp_path)
    assert hdr.read_series(tmp_path).sizes["exposure"] == len(times)


def test_presets_of_one_dye_can_still_be_merged(tmp_path):
    saved(tmp_path, "a_ch{:02}".format, (2, 3), inner=1, imagej=True, metadata={"axes": "ZYX"})
    series = hdr.read_series(tmp_path)
    assert (series.axes, exposure_axis(series)) == (tuple("czyx"), 0)
    assert hdr.read_series(sorted(tmp_path.iterdir(), reverse=True)).axes[0] == "exposure"


@pytest.mark.parametrize(
    ("removed", "cause"),
    [("t1_z2*", "no file for t 1, z 2, of t 4, z 3"), ("t1_*", "no file for t 1, between 0 and 2")],
)
def test_a_gap_is_named(tmp_path, removed, cause):
    saved(tmp_path, "t{}_z{}".format, (4, 3))
    for file in tmp_path.glob(removed):
        file.unlink()
    assert io.is_series(tmp_path)
    with pytest.raises(hdr.InputError, match=cause):
        hdr.read_series(tmp_path)


def test_a_plane_of_another_size_is_named_even_among_many(tmp_path, monkeypatch):
    monkeypatch.setattr(plane_files, "_SURVEYED", 2)
    saved(tmp_path, "t{}_z{}".format, (2, 3))
    tifffile.imwrite(tmp_path / "t1_z1.tif", np.ones((32, 24), np.uint16))  # as many bytes as the others
    with pytest.raises(hdr.InputError, match=r"t1_z1.tif \(y 32, x 24, uint16\) differs"):
        np.asarray(hdr.read_series(tmp_path).data)
    tifffile.imwrite(tmp_path / "t1_z1.tif", np.ones((8, 8), np.uint16))
    with pytest.raises(hdr.InputError, match=r"t1_z1.tif \(y 8, x 8, uint16\) differs"):
        hdr.read_series(tmp_path)
