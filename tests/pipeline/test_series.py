"""Series: their files, their lazy merge, and tiles."""

import json
from contextlib import redirect_stderr
from io import StringIO

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from scenes import FULL, SENSOR, rms, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise import io
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.compute.lazy import window
from napari_hdrdenoise.core.simulate import expose
from napari_hdrdenoise.io.metadata.ome import exposures_in
from napari_hdrdenoise.pipeline.stages import camera_scene

TIMES = np.array([0.01, 0.04, 0.16])
RATE = scene((128, 160)) * FULL / TIMES[0]  # DN/s
TRUTH = np.array([[RATE * 0.9**t, RATE[::-1] * 0.5] for t in range(4)])  # t, c, y, x


def frames_of(truth, times=TIMES):
    """With the exposure axis before y."""
    planes = [expose(truth[at], times, SENSOR, seed=n) for n, at in enumerate(np.ndindex(truth.shape[:-2]))]
    return np.reshape(planes, (*truth.shape[:-2], len(times), *truth.shape[-2:]))


FRAMES = frames_of(TRUTH)


def assert_true(image, truth=TRUTH, within=0.01):
    assert image.shape == truth.shape
    np.testing.assert_allclose(np.mean(np.asarray(image), (-2, -1)), truth.mean((-2, -1)), rtol=within)


def run(*arguments):
    with redirect_stderr(StringIO()) as output:
        return main(["merge", *map(str, arguments)]), output.getvalue()


@pytest.fixture
def ome(tmp_path):
    """The exposures lie along z, as acquisition programs without such an axis put them."""
    metadata = {
        "axes": "TCZYX",
        "Channel": {"Name": ["DAPI", "GFP"]},
        **{f"PhysicalSize{axis}": 65 for axis in "XY"},
        **{f"PhysicalSize{axis}Unit": "nm" for axis in "XY"},
        "TimeIncrement": 2,
        "Plane": {"ExposureTime": [10, 40, 160] * 8, "ExposureTimeUnit": ["ms"] * 24},
    }
    tifffile.imwrite(
        tmp_path / "a.ome.tif", FRAMES, photometric="minisblack", metadata=metadata, compression="zlib"
    )
    return tmp_path / "a.ome.tif"


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
def test_the_command_merges_a_file_along_its_exposures(ome, tmp_path, suffix):
    out = tmp_path / f"out{suffix}"
    code, output = run(ome, "-o", out, "--denoise", "none", "--report", tmp_path / "r.json")
    assert code == 0, output
    merged = hdr.read_series(out)
    assert (merged.axes, merged.channels, merged.unit) == (("t", "c", "y", "x"), ("DAPI", "GFP"), "DN/s")
    assert merged.scale == pytest.approx({"t": 2, "y": 0.065, "x": 0.065})
    assert_true(merged.data)
    assert rms(np.asarray((merged.data - TRUTH) / merged.sigma)) == pytest.approx(1, abs=0.08)
    assert len(json.loads((tmp_path / "r.json").read_text())["sensors"]) == 2
    plain = tifffile.imread(out) if suffix == ".ome.tif" else zarr.open(out)["0"][:]
    np.testing.assert_array_equal(plain, merged.data)
    assert "a flat needs bias" in run(ome, "-o", tmp_path / "flat.ome.tif", "--flat", ome)[1]
    assert "exists" in run(ome, "-o", out)[1]
    assert run(ome, "-o", out, "--overwrite")[0] == 0
    assert "inputs" in run(ome, "-o", ome, "--overwrite")[1]
    assert ".ome.zarr" in run(ome, "-o", tmp_path / "a.exr")[1]
    assert not list(tmp_path.glob(".hdr*"))


def test_each_channel_is_calibrated_once_and_planes_wait_until_read(monkeypatch):
    fits, reads, fit = [], [], camera_scene.calibrate_sorted
    monkeypatch.setattr(camera_scene, "calibrate_sorted", lambda *a, **k: fits.append(1) or fit(*a, **k))
    data = da.from_array(FRAMES, (1, 1, 1, -1, -1)).map_blocks(
        lambda b: reads.append(1) or b, meta=FRAMES[:0]
    )
    merged = hdr.merge_series(hdr.Series(data, "TCEYX", exposures=TIMES), along="none")
    reads.clear()
    assert_true(merged.data[2, 1], TRUTH[2, 1])
    merged.sigma[2, 1].compute()
    assert len(reads) == 3
    assert_true(merged.data)
    assert len(fits) == 2


def test_a_still_scene_does_not_flicker_without_stated_exposures():
    merged = hdr.merge_series(hdr.Series(frames_of(np.array([RATE] * 8)), "TEYX"), denoise="none")
    means = np.asarray(merged.data).mean((1, 2))
    assert merged.unit == "DN"
    assert means.std() / means.mean() < 5e-4


def test_a_plane_equals_the_merge_of_its_bracket():
    merged = hdr.merge_series(hdr.Series(FRAMES[0, 0], "EYX"), exposures=TIMES)
    alone = hdr.merge(hdr.Bracket(FRAMES[0, 0], TIMES, linear=True))
    np.testing.assert_allclose(merged.data, alone.image, rtol=1e-5)


@pytest.mark.parametrize(("denoise", "sigmas"), [("none", 1e-4), ("fast", 0.05)])
def test_tiled_equals_whole(denoise, sigmas):
    series = hdr.Series(frames_of(scene((600, 700)) * FULL / TIMES[0]), "EYX", exposures=TIMES)
    whole, tiled = (hdr.merge_series(series, denoise=denoise, tile=tile) for tile in (None, 256))
    assert tiled.data.numblocks == (3, 3)
    np.testing.assert_allclose(tiled.sigma, whole.sigma, rtol=1e-5)
    np.testing.assert_array_equal(tiled.flags, whole.flags)
    difference = np.asarray((tiled.data - whole.data) / whole.sigma)
    assert rms(difference) < sigmas
    assert rms(difference[254:258]) < sigmas  # no seam


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
def test_tiles_positions_and_awkward_names_come_back(tmp_path, suffix):
    names = ['a "b" <c>', "d &amp; \u00b5"]
    series = hdr.Series(
        FRAMES.swapaxes(0, 1), ("c", "position", "exposure", "y", "x"), exposures=TIMES, channels=names
    )
    for item in (series, hdr.merge_series(series, tile=96, denoise="none")):
        hdr.write(tmp_path / f"a{suffix}", item, overwrite=True)
        back = hdr.read_series(tmp_path / f"a{suffix}")
        assert (back.axes, back.channels, back.sensors) == (item.axes, tuple(names), item.sensors)
        for part in ("data", "sigma", "flags", "exposures"):
            np.testing.assert_array_equal(getattr(back, part), getattr(item, part))


def test_exposures_that_cycle_in_time_are_one_bracket_each():
    frames = FRAMES[:, 0].reshape(12, *RATE.shape)
    merged = hdr.merge_series(hdr.Series(frames[:11], "TYX", exposures=np.resize(TIMES, 11), scale={"t": 1}))
    assert_true(merged.data, TRUTH[:3, 0])
    assert merged.scale == {"t": 3}
    assert "last 2 frames" in merged.metadata["warnings"][0]
    assert_true(hdr.merge_series(hdr.Series(frames, "TYX"), exposures="10ms,40ms,160ms").data, TRUTH[:, 0])


def test_a_time_lapse_file_is_not_taken_for_one_bracket(tmp_path):
    metadata = {"axes": "TYX", "Plane": {"ExposureTime": list(TIMES) * 4}}
    tifffile.imwrite(tmp_path / "a.ome.tif", FRAMES[:, 0].reshape(12, *RATE.shape), metadata=metadata)
    assert "t 4, y 128" in run(tmp_path / "a.ome.tif", "-o", tmp_path / "a.exr")[1]


def test_channels_are_a_bracket_only_when_the_user_says_so(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES[0, 0], imagej=True, metadata={"axes": "CYX"})
    assert "--axis" in run(tmp_path / "a.tif", "-o", tmp_path / "a.exr")[1]
    assert run(tmp_path / "a.tif", "-o", tmp_path / "a.exr", "--exposures", "10ms,40ms,160ms")[0] == 0
    assert_true(hdr.read_radiance(tmp_path / "a.exr").image, RATE)


def test_exposures_that_change_midway_are_followed():
    times = np.array([TIMES, TIMES * [0.5, 1, 0.7]])
    frames = np.array([frames_of(RATE, row) for row in times])
    assert_true(hdr.merge_series(hdr.Series(frames, "TEYX", exposures=times)).data, np.array([RATE] * 2))


def test_clipping_that_only_a_later_plane_shows_is_found():
    truth = np.array([RATE / (1 if t == 2 else 20) for t in range(30)])  # the sample passes over plane 2
    merged = hdr.merge_series(hdr.Series(frames_of(truth), "TEYX", exposures=TIMES), method="likelihood")
    assert merged.sensors[0].white > SENSOR.white
    assert_true(merged.data[2], truth[2], 0.02)


def test_each_bracket_is_aligned_by_itself():
    frames = frames_of(np.array([scene() * FULL / TIMES[0]] * 2))
    frames[1, 0] = np.roll(frames[1, 0], 3, axis=1)
    merged = hdr.merge_series(
        hdr.Series(frames, "TEYX", exposures=TIMES), method="likelihood", denoise="none"
    )
    still, jolted = np.asarray(merged.data)[..., 8:-8]
    assert rms((jolted - still) / np.asarray(merged.sigma)[0, :, 8:-8]) < 1.6  # the root of 2, but for noise


def test_a_colour_camera(tmp_path):
    truth = scene((128, 160), colour=True) * FULL
    frames = np.array([expose(truth, (1, 4), SENSOR, seed=t) for t in range(2)])
    series = hdr.Series(frames, ("t", "exposure", "y", "x", "rgb"), exposures=(1, 4))
    hdr.write(tmp_path / "a.ome.tif", hdr.merge_series(series, tile=96))
    merged = hdr.read_series(tmp_path / "a.ome.tif")
    assert merged.flags.shape == (2, 128, 160)
    np.testing.assert_allclose(np.asarray(merged.data).mean((0, 1, 2)), truth.mean((0, 1)), rtol=0.01)


def test_several_time_stacks_are_repeats_if_one_image_is_asked_for(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for at, frames in enumerate(frames_of(np.array([RATE] * 2)).swapaxes(0, 1)):
        metadata = {"axes": "TYX", "Info": f"Exposure = {TIMES[at]} s"}
        tifffile.imwrite(folder / f"{at}.tif", frames, imagej=True, metadata=metadata)
    assert run(folder, "-o", tmp_path / "a.exr")[0] == run(folder, "-o", tmp_path / "a.zarr")[0] == 0
    assert_true(hdr.read_radiance(tmp_path / "a.exr").image, RATE)
    merged = hdr.read_series(tmp_path / "a.zarr")
    assert_true(merged.data, np.array([RATE] * 2))
    assert merged.metadata["calibrations"][0]["frames"][2]["file"].endswith("2.tif")


def test_one_imagej_stack_for_each_exposure(tmp_path):
    for at, time in enumerate(TIMES):
        metadata = {"axes": "ZYX", "spacing": 0.3, "unit": "micron", "Info": f"Exposure1 = {time} s"}
        tifffile.imwrite(
            tmp_path / f"{at}.tif", FRAMES[:, 0, at], imagej=True, resolution=(10, 10), metadata=metadata
        )
    for _ in range(2):  # the second time, the result lies among them
        assert run(tmp_path, "-o", tmp_path / "out.ome.tif", "--overwrite")[0] == 0
    merged = hdr.read_series(tmp_path / "out.ome.tif")
    assert merged.scale == pytest.approx({"z": 0.3, "y": 0.1, "x": 0.1})
    assert_true(merged.data, TRUTH[:, 0])


def test_windows_of_a_tiled_tiff_and_samples_that_are_no_colours(tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif", FRAMES[0, 0], photometric="minisblack", tile=(32, 32), compression="zlib"
    )
    part = window(hdr.read_series(tmp_path / "a.tif").data, (1,), slice(20, 70), slice(90, 200))
    np.testing.assert_array_equal(part, FRAMES[0, 0, 1, 20:70, 90:])
    tifffile.imwrite(
        tmp_path / "b.tif", np.moveaxis(FRAMES[0], 1, -1), photometric="minisblack", planarconfig="contig"
    )
    series = hdr.read_series(tmp_path / "b.tif")
    assert series.axes == ("axis0", "c", "y", "x")
    np.testing.assert_array_equal(series.data, FRAMES[0])


def test_ome_zarr_of_another_program(tmp_path):
    axes = [
        {"name": "c", "type": "channel"},
        *({"name": n, "type": "space", "unit": "nanometer"} for n in "zyx"),
    ]
    level = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [1, 500, 100, 100]}]}
    for position in range(2):
        group = zarr.open_group(tmp_path / "a.zarr", mode="a").create_group(str(position))
        group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}
        group.create_array("s0", data=FRAMES[position])
    series = hdr.read_series(tmp_path / "a.zarr")
    assert series.axes == ("position", "c", "z", "y", "x")
    assert series.scale == pytest.approx({"z": 0.5, "y": 0.1, "x": 0.1})
    np.testing.assert_array_equal(series.data, FRAMES[:2])


def test_czi_with_scenes(tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for position, c, t in np.ndindex(2, 2, 3):
            file.write(
                FRAMES[position, c, t][..., None],
                location=(500 * position, 0),
                plane={"C": c, "T": t},
                scene=position,
            )
    series = hdr.read_series(tmp_path / "a.czi")
    assert series.axes == ("position", "t", "c", "y", "x")
    np.testing.assert_array_equal(series.data, FRAMES[:2].swapaxes(1, 2))


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        (" Exposure1 = 0.010007 s", [0.010007]),
        ('{"Exposure-ms":3,"Left-Exposure":"9"}', [0.003]),
        ("Camera Settings:   Exposure: 20 ms\n Exposure: 1 s", [0.02, 1]),
        ("Exposure time (\u00b5s) = 2,5", [2.5e-6]),
        ("Exposure: 20\nLAF Bottom Exposure:30 ms", []),
    ],
)
def test_exposures_in_free_text(text, seconds):
    assert exposures_in(text) == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("work", "cause"),
    [
        (lambda: hdr.Series(FRAMES, "TCYX"), "5 different axes"),
        (lambda: hdr.Series(FRAMES, "TCYXE"), "end in y, x"),
        (lambda: hdr.Series(FRAMES, "TCEYX", exposures=[1, 2]), "fit the axes"),
        (lambda: hdr.merge_series(hdr.Series(FRAMES, "TCZYX")), "--axis"),
        (lambda: hdr.merge_series(hdr.Series(FRAMES, "TZCYX", exposures=TIMES)), "different dyes"),
        (lambda: hdr.merge_series(hdr.Series(FRAMES, "TCZYX"), axis="y"), "none of its axes"),
        (lambda: hdr.merge_series(hdr.Series(FRAMES, "TCEYX"), exposures=[1, 2]), "2 exposures"),
        (lambda: hdr.merge_series(hdr.Series(FRAMES, "TCEYX"), tile=100), "multiple of 32"),
    ],
)
def test_mistakes_are_named(work, cause):
    with pytest.raises(hdr.InputError, match=cause):
        work()


def test_a_cut_file_and_a_foreign_folder_are_refused(ome, tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    assert "no Zarr store" in run(ome, "-o", tmp_path / "mine.zarr", "--overwrite")[1]
    ome.write_bytes(ome.read_bytes()[:200_000])
    with pytest.raises(hdr.InputError, match="cut short"):
        hdr.read_series(ome).data.compute()


@pytest.mark.parametrize(
    ("name", "leading", "seconds", "channels", "pixel"),
    [
        ("*MMStack.ome.tif", {"t": 10, "position": 2}, 0.003, ("Default",), 5.2304),
        ("Projection*.tif", {}, 0.015, ("FITC_05",), 1.3668),
        ("*.nd2", {"c": 4}, [0.02, 1, 1, 1], ("Mono", "DAPI", "FITC BP", "TRITC BP"), 0.32339),
        ("*.czi", {}, 0.01, ("Bright",), 1.08333),
    ],
)
def test_real_files(data, name, leading, seconds, channels, pixel):
    path = next((data / "microscopy" / "variants").glob(name))
    library = pytest.importorskip({".nd2": "nd2", ".czi": "pylibCZIrw"}.get(path.suffix, "tifffile"))
    series = hdr.read_series(path)
    assert list(series.sizes.items())[:-2] == list(leading.items())
    np.testing.assert_allclose(series.exposures, seconds)
    assert (series.channels, series.scale["x"]) == (channels, pytest.approx(pixel, rel=1e-4))
    if path.suffix != ".czi":
        np.testing.assert_array_equal(series.data, library.imread(path))


def test_tirf_measures_the_missing_exposure_and_warns_of_the_wrong_ones(data):
    folder = data / "microscopy" / "acsn_tirf"
    assert not io.is_series(folder)
    metadata = hdr.merge(hdr.read_bracket(folder)).metadata
    *repeats, middle, longest = metadata["frames"]
    assert [frame["stated_seconds"] for frame in (repeats[0], middle, longest)] == [0.005009, 0.010007, None]
    short = np.mean([frame["exposure"] for frame in repeats])
    assert [middle["exposure"] / short, longest["exposure"] / short] == pytest.approx([3.9, 100], rel=0.05)
    wrong, missing, uneven = metadata["warnings"]
    assert "Part of the field fades" in uneven  # the last ratio runs from 19 to 29 across the field
    assert "TIRF_200Hz" in wrong and "TIRF_100Hz.tif state an exposure ratio of 2," in wrong
    assert "TIRF_9Hz.tif do not both state" in missing


def test_the_files_of_one_ome_set_are_read_once(tmp_path):
    data = "".join(
        f'<TiffData FirstT="{t}" PlaneCount="3"><UUID FileName="{t}.ome.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in range(2)
    )
    data += "".join(
        f'<Plane TheC="0" TheT="{t}" TheZ="{z}" ExposureTime="{TIMES[z]}"/>' for t, z in np.ndindex(2, 3)
    )
    sizes = 'SizeX="160" SizeY="128" SizeZ="3" SizeC="1" SizeT="2"'
    pixels = f'<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" {sizes}>{data}</Pixels>'
    for t in range(2):
        xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:{t}"><Image ID="Image:0">{pixels}</Image></OME>'
        options = {"photometric": "minisblack", "metadata": None, "description": xml}
        tifffile.imwrite(tmp_path / f"{t}.ome.tif", FRAMES[t, 0], **options)
    series = hdr.read_series(tmp_path)
    np.testing.assert_array_equal(series.data, FRAMES[:2, 0])
    assert_true(hdr.merge_series(series).data, TRUTH[:2, 0])
    with pytest.raises(hdr.InputError, match="inputs"):
        hdr.write(tmp_path / "1.ome.tif", hdr.read_series(tmp_path / "0.ome.tif"), overwrite=True)
