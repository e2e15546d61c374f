import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import FULL, SENSOR, rms, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.simulate import expose

TIMES = (0.01, 0.04, 0.16)
RATE = scene((96, 128)) * FULL / TIMES[0]  # DN/s
OTHER_FIELD = RATE[::-1, ::-1]


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def save(name, axes, seconds, rate=RATE, seed=0, **metadata):
    """`seconds` has an exposure for each plane, in the shape of the `axes`."""
    seconds = np.asarray(seconds)
    frames = np.concatenate(
        [expose(rate, [time], SENSOR, seed=seed + n) for n, time in enumerate(seconds.flat)]
    )
    frames = frames.reshape(*seconds.shape, *rate.shape)
    if name.endswith(".zarr"):
        hdr.write(f"in/{name}", hdr.Series(frames, f"{axes}YX", exposures=seconds), overwrite=True)
        return
    metadata |= {"axes": f"{axes}YX", "Plane": {"ExposureTime": seconds.ravel().tolist()}}
    tifffile.imwrite(f"in/{name}", frames, photometric="minisblack", metadata=metadata)


def outcomes(**options):
    return {
        each.name: (each.status, each.output and each.output.name)
        for each in hdr.batch("in", "out", **options)
    }


def statuses(**options):
    return [status for status, _ in outcomes(**options).values()]


@pytest.mark.parametrize(("format", "suffix"), [("auto", "ome.tif"), ("ome.zarr", "ome.zarr")])
def test_brackets_are_merged_and_stacks_denoised(format, suffix):
    save("cells.ome.zarr", "TC", [[0.01, 0.005]] * 6)  # dyes differ in exposure
    save("hdr.ome.tif", "TZ", [TIMES] * 2)
    expected = {"cells": ("denoised", f"cells.{suffix}"), "hdr": ("merged", f"hdr.{suffix}")}
    assert outcomes(format=format, settings={"strength": 0.8}) == expected
    cells, merged = (hdr.read_series(f"out/{name}.{suffix}") for name in expected)
    noisy = hdr.read_series("in/cells.ome.zarr")
    np.testing.assert_array_equal(cells.data, hdr.denoise(noisy, strength=0.8).data)
    truth = RATE * 0.01 + SENSOR.black
    assert rms(np.asarray(cells.data[:, 0]) - truth) < 0.6 * rms(np.asarray(noisy.data[:, 0]) - truth)
    np.testing.assert_allclose(np.asarray(merged.data).mean((1, 2)), [RATE.mean()] * 2, rtol=0.01)
    report = json.loads(Path(f"out/hdr.{suffix}.json").read_text())
    assert (report["format"], report["sizes"]["t"]) == ("hdrdenoise-series-report", 2)
    assert statuses(format=format, settings={"strength": 0.8}) == ["kept", "kept"]
    shutil.copytree("out", "in/earlier")
    assert list(outcomes(format=format, dry_run=True)) == list(expected)


def test_a_store_resumes_as_a_file_does():
    save("a.ome.zarr", "T", [0.01] * 4)
    zarr = {"format": "ome.zarr"}
    assert statuses(**zarr) == ["denoised"]
    Path("in/a.ome.zarr/.DS_Store").write_text("looked at")
    assert (statuses(**zarr), statuses(along="none", **zarr)) == (["kept"], ["failed"])
    save("a.ome.zarr", "T", [0.01] * 4, seed=9)
    assert (statuses(**zarr), statuses(overwrite=True, **zarr)) == (["failed"], ["denoised"])
    Path("out/a.ome.zarr/0/2/0/0").unlink()
    assert "cut short" in hdr.batch("in", "out", **zarr)[0].message
    shutil.rmtree("out/a.ome.zarr")
    Path("out/a.ome.zarr/mine").mkdir(parents=True)
    assert "no Zarr store" in hdr.batch("in", "out", overwrite=True, **zarr)[0].message
    shutil.rmtree("out/a.ome.zarr")
    assert statuses(**zarr) == ["denoised"]
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "a.ome.zarr",
        "a.ome.zarr.json",
        "summary.csv",
    ]


def test_files_are_exposures_only_if_they_show_one_field():
    for number, time in enumerate(TIMES):
        save(f"a{number}.ome.tif", "Z", [time] * 2, seed=10 * number, PhysicalSizeZ=0.5)
    save("b.ome.tif", "Z", [0.002] * 2, OTHER_FIELD, PhysicalSizeZ=0.5)
    assert outcomes() == {"a0-a2": ("merged", "a0-a2.ome.tif"), "b": ("denoised", "b.ome.tif")}
    merged = hdr.read_series("out/a0-a2.ome.tif")
    assert (merged.axes, merged.scale) == (("z", "y", "x"), {"z": 0.5})
    assert np.asarray(merged.data).mean() == pytest.approx(RATE.mean(), rel=0.01)
    assert list(outcomes(count=2, dry_run=True)) == ["a0-a1", "a2-b"]


def test_a_tiff_that_could_be_one_bracket_stays_one_unless_asked(caplog):
    save("burst.ome.tif", "T", [0.01] * 3, TimeIncrement=2)
    save("ladder.ome.tif", "Z", TIMES, RATE[:64], PhysicalSizeZ=1)
    save("ladder.ome.zarr", "T", [0.01] * 2)
    planned = {name: output for name, (_, output) in outcomes(dry_run=True).items()}
    assert planned == {
        "burst.ome": "burst.ome.exr",
        "ladder.ome": "ladder.ome.exr",
        "ladder": "ladder.ome.tif",
    }
    assert "burst.ome.tif: a TIFF with only a time axis" in caplog.text
    assert list(outcomes(format="png", dry_run=True)) == ["burst.ome", "ladder.ome"]
    asked = hdr.batch("in", format="ome.tif", dry_run=True)
    assert {each.files[0].name: each.stack for each in asked} == {
        "burst.ome.tif": True,
        "ladder.ome.tif": False,
        "ladder.ome.zarr": True,
    }


def test_the_command_names_each_series_and_goes_on_after_a_bad_one(capsys):
    save("good.ome.tif", "TZ", [[0.01] * 2] * 3)
    Path("in/broken.ome.zarr").mkdir()
    assert main(["batch", "in", "--dry-run"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "planned good: a stack of t 3, z 2, y 96, x 128" in lines
    assert lines[-1] == "1 to denoise, 1 failed."
    assert main(["batch", "in", "-o", "out", "--along", "t"]) == 2
    assert capsys.readouterr().out.splitlines()[-2:] == ["denoised good", "1 denoised, 1 failed."]
    along_t = hdr.denoise(hdr.read_series("in/good.ome.tif"), along=("t",))
    np.testing.assert_array_equal(hdr.read_series("out/good.ome.tif").data, along_t.data)


def test_options_that_do_not_suit_a_series_are_named():
    save("a.ome.tif", "TZ", [[0.01] * 2] * 2)
    assert statuses(settings={"denoise": "none"}) == ["stray"]
    assert "--scale do not apply" in hdr.batch("in", "out", settings={"scale": "reference"})[0].message
    assert "--half" in hdr.batch("in", "out", half=True)[0].message
    with pytest.raises(hdr.InputError, match="are for series"):
        hdr.batch("in", "out", format="exr", axis="z")


def test_a_worker_denoises_a_whole_stack(small_worker):
    save("a.ome.tif", "TZ", [[0.01] * 2] * 2)
    assert statuses(format="ome.zarr", scheduler=small_worker) == ["denoised"]
    expected = hdr.denoise(hdr.read_series("in/a.ome.tif"))
    np.testing.assert_array_equal(hdr.read_series("out/a.ome.zarr").data, expected.data)


def test_a_folder_of_planes_is_one_stack_unless_it_could_be_a_bracket():
    for folder, names in {"volumes": "t{}_z{}", "burst": "z{2}", "gap": "t{}_z{}"}.items():
        Path("in", folder).mkdir()
        for seed, place in enumerate(np.ndindex(2, 2)):
            name = names.format(*place, seed)
            tifffile.imwrite(f"in/{folder}/{name}.tif", expose(RATE, [0.01], SENSOR, seed=seed)[0])
    Path("in/gap/t1_z0.tif").unlink()
    burst, gap, volumes = hdr.batch("in", "out", keep_type=True)
    assert (burst.output.name, gap.status, volumes.status) == ("z0-z3.exr", "failed", "denoised")
    assert "no file for t 1, z 0" in gap.message
    result = hdr.read_series(volumes.output)
    assert (result.sizes, result.data.dtype) == ({"t": 2, "z": 2, "y": 96, "x": 128}, np.uint16)
    assert hdr.batch("in", format="ome.tif", dry_run=True)[0].message == "a stack of z 4, y 96, x 128"
