import csv
import json
import re
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image
from scenes import FULL, TIMES, decile_bias, encoded_frames, linear_bracket, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.compute.parallel import Monitor, monitored
from napari_hdrdenoise.core.errors import Cancelled
from napari_hdrdenoise.io import workers
from napari_hdrdenoise.pipeline.batch.task import Task
from napari_hdrdenoise.pipeline.outputs import Outputs
from napari_hdrdenoise.pipeline.settings import read_settings, write_settings

PLAIN = {"denoise": "none", "align": "none"}


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shoot(stem, seed=0, **cards):
    """Three FITS frames, which merge to the array returned."""
    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    truth = scene(seed=seed)
    for index, (frame, seconds) in enumerate(zip(linear_bracket(truth).frames, TIMES, strict=True)):
        fits.writeto(f"{stem}{index}.fits", frame, fits.Header({"EXPTIME": seconds, **cards}))
    return truth * FULL


def statuses(**options):
    return [each.status for each in hdr.batch("in", "out", **{"settings": PLAIN, **options})]


def summary():
    with Path("out/summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.relative_to(folder): path.is_dir() or path.read_bytes() for path in Path(folder).rglob("*")}


def test_filters_and_subfolders_are_brackets_of_their_own():
    truths = {
        "g0-g2": shoot("in/g", 1, FILTER="G"),
        "r0-r2": shoot("in/r", 2, FILTER="R"),
        "night 2/r0-r2": shoot("in/night 2/r", 3, FILTER="R"),
    }
    for status in ("merged", "kept"):  # results inside the tree are not taken for frames
        outcomes = hdr.batch("in", "in/results", settings=PLAIN)
        assert [(each.name, each.status) for each in outcomes] == [(name, status) for name in truths]
    for name, truth in truths.items():
        assert decile_bias(hdr.read_radiance(f"in/results/{name}.fits").image, truth) < 0.03


@pytest.mark.parametrize("labelled", [True, False])
def test_calibration_frames_serve_every_bracket(labelled):
    shoot("in/a", 1, OBJECT="a")
    shoot("in/b", 2, OBJECT="b")
    flat = np.broadcast_to(np.linspace(1700, 2700, 256).astype(np.uint16), (256, 256))
    fits.writeto("in/flat.fits", flat, fits.Header({"EXPTIME": 1, "IMAGETYP": "Flat" if labelled else ""}))
    options = {**PLAIN, "sensor": hdr.Sensor(black=200)}
    write_settings("s.json", options if labelled else {**options, "flat": ["in/flat.fits"]})
    assert statuses(settings="s.json") == ["merged", "merged"]
    for stem in "ab":
        lights = [f"in/{stem}{index}.fits" for index in range(3)]
        image = hdr.read_radiance(f"out/{stem}0-{stem}2.fits").image
        np.testing.assert_array_equal(
            image, hdr.merge(hdr.read_bracket(lights, flat="in/flat.fits"), **options).image
        )
        assert not np.allclose(image, hdr.merge(hdr.read_bracket(lights), **options).image, rtol=0.05)
    if not labelled:
        assert main(["merge", *lights, "-o", "one.fits", "--settings", "s.json"]) == 0
        np.testing.assert_array_equal(hdr.read_radiance("one.fits").image, image)


def test_photographs_are_grouped_by_their_exif_and_previewed(capsys):
    Path("in").mkdir()
    frames = encoded_frames(scene(colour=True))
    for number, second in enumerate((0, 0, 1, 1, 2, 2, 50)):
        exif = Image.Exif()
        exif.get_ifd(34665).update({33434: TIMES[number % 3] / 100, 36867: f"2024:05:01 10:00:{second:02}"})
        Image.fromarray(frames[number % 3]).save(f"in/P{number}.jpg", exif=exif, quality=95)
    assert main(["batch", "in", "-o", "out", "--dry-run"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[2:] == [
        "planned P3-P5",
        "P3.jpg, P4.jpg, P5.jpg",
        "stray P6: a single shot",
        "P6.jpg",
        "2 to merge, 1 stray shot.",
    ]
    assert not Path("out").exists()
    assert main(["batch", "in", "-o", "out", "--format", "png"]) == 0
    assert main(["merge", "in/P0.jpg", "in/P1.jpg", "in/P2.jpg", "-o", "one.png"]) == 0
    assert Path("out/P0-P2.png").read_bytes() == Path("one.png").read_bytes()


def test_bad_brackets_do_not_stop_the_rest(capsys):
    shoot("in/a/f")
    shoot("in/b/f")
    fits.setval("in/a/f0.fits", "BAYERPAT", value="RGGB")
    Path("in/b/empty.fits").touch()
    assert main(["batch", "in", "-o", "out"]) == 2
    assert capsys.readouterr().err.splitlines()[-1].startswith("error: 2 failed")
    rows = summary()
    assert [(row["status"], row["output"]) for row in rows] == [
        ("failed", ""),
        ("failed", ""),
        ("merged", "b/f0-f2.fits"),
    ]
    assert "mosaic" in rows[0]["message"] and "empty" in rows[1]["message"]


def test_a_cancelled_batch_resumes():
    shoot("in/a/f")
    shoot("in/b/f")
    monitor = Monitor(lambda stage, _: monitor.cancel() if "2 of 2" in stage else None)
    with pytest.raises(Cancelled), monitored(monitor):
        statuses()
    assert [row["status"] for row in summary()] == ["merged", "planned"]
    written = Path("out/a/f0-f2.fits").stat().st_mtime_ns
    assert statuses() == ["kept", "merged"]
    assert Path("out/a/f0-f2.fits").stat().st_mtime_ns == written
    Path("out/a/f0-f2.fits").unlink()
    assert statuses() == ["merged", "kept"]


def test_a_result_of_other_settings_or_frames_is_neither_trusted_nor_replaced():
    shoot("first/f")
    hdr.batch("first", "out", settings=PLAIN)
    shutil.copytree("first", "in", copy_function=shutil.copy)
    result = Path("out/f0-f2.fits").read_bytes()
    assert statuses() == ["kept"]
    assert statuses(settings={**PLAIN, "sensor": {"gain": 3}}) == ["failed"]
    fits.setval("in/f0.fits", "EXPTIME", value=1.01)
    assert statuses() == ["failed"]
    Path("out/f0-f2.fits.json").unlink()
    assert statuses() == ["failed"]
    assert Path("out/f0-f2.fits").read_bytes() == result
    assert statuses(overwrite=True) == ["merged"]


def test_a_result_knows_the_calibration_frames_beside_its_folder():
    def flat(name, top, **cards):
        values = np.broadcast_to(np.linspace(1700, top, 256).astype(np.uint16), (256, 256))
        header = fits.Header({"EXPTIME": 1, "IMAGETYP": "Flat", **cards})
        fits.writeto(f"in/flats/{name}.fits", values, header, overwrite=True)

    run = partial(statuses, settings={**PLAIN, "sensor": {"black": 200}})
    shoot("in/lights/f", FILTER="R")
    Path("in/flats").mkdir()
    assert run() == ["merged"]
    flat("g", 2500, FILTER="G")
    assert run() == ["kept"]
    flat("r", 2700, FILTER="R")
    assert (run(), run(overwrite=True), run()) == (["failed"], ["merged"], ["kept"])
    flat("r", 2900, FILTER="R")
    assert run() == ["failed"]
    report = json.loads((path := Path("out/lights/f0-f2.fits.json")).read_text())
    del report["library_fingerprint"]  # as the first release wrote it
    path.write_text(json.dumps(report))
    assert run() == ["kept"]


def test_an_empty_result_is_merged_again_and_a_cut_one_is_not_trusted():
    shoot("in/f")
    statuses()
    result, whole = Path("out/f0-f2.fits"), contents("out")
    result.chmod(0o600)
    for emptied in ([result], list(Path("out").iterdir())):
        for path in emptied:
            path.write_bytes(b"")
        assert statuses() == ["merged"]
        assert (contents("out"), result.stat().st_mode & 0o777) == (whole, 0o600)
    result.write_bytes(result.read_bytes()[:5000])
    assert statuses() == ["failed"]


def test_the_summary_keeps_names_as_text():
    for stem in ("=SUM(1,2)", "@a/f", "é/f", "z/-", "1"):
        shoot(f"in/{stem}", OBJECT=ascii(stem))
    statuses()
    rows = summary()
    assert {row["name"] for row in rows} == {
        "'=SUM(1,2)0-=SUM(1,2)2",
        "'@a/f0-f2",
        "é/f0-f2",
        "z/-0--2",
        "'10-12",
    }
    assert not [cell for row in rows for cell in row.values() if cell.startswith(tuple("=+-@"))]


@pytest.mark.parametrize(
    ("folder", "output", "options", "cause"),
    [
        ("absent", "out", {}, "no such file"),
        ("in/f0.fits", "out", {}, "needs a folder"),
        ("other", "out", {}, "no frames"),
        ("in", "in", {}, "choose another"),
        ("in", "in/f0.fits", {}, "cannot hold"),
        ("in", "other", {}, "not a batch's summary"),
        ("in", "out", {"count": 0}, "count must"),
        ("in", "out", {"gap": float("nan")}, "gap must"),
        ("in", "out", {"settings": {"dark": ["absent"]}}, "no such file"),
    ],
)
def test_mistakes_are_named(folder, output, options, cause):
    shoot("in/f")
    Path("other").mkdir()
    Path("other/summary.csv").write_text("mine")
    with pytest.raises(hdr.InputError, match=cause):
        hdr.batch(folder, output, **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_settings_survive_an_editor(encoding, tmp_path):
    settings = {
        "method": "cluster",
        "cluster_size": 2,
        "sensor": hdr.Sensor(gain=3),
        "dark": [tmp_path / "é"],
    }
    write_settings("s.json", settings)
    Path("s.json").write_bytes(Path("s.json").read_text().replace("\n", "\r\n").encode(encoding))
    assert {name: read_settings("s.json")[name] for name in settings} == settings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "not JSON"),
        ("[]", "no merge settings"),
        ('{"format": "hdrdenoise-report"}', "no merge settings"),
        ('{"version": 2}', "update"),
        ('{"denoize": "best"}', "no setting 'denoize'"),
        ('{"denoise": 1}', "must be one of"),
        ('{"strength": "much"}', "strength must"),
        ('{"flat": [1]}', "list of files"),
    ],
)
def test_bad_settings_are_named(text, cause):
    Path("s.json").write_text(text)
    with pytest.raises(hdr.InputError, match=f"s.json: .*{cause}"):
        read_settings("s.json")


def test_merge_takes_settings_under_its_flags():
    shoot("in/f")
    write_settings("s.json", {**PLAIN, "method": "debevec", "sensor": hdr.Sensor(gain=3, black=190)})
    line = "merge in -o a.exr --method likelihood --settings s.json --black 200 --report r.json"
    assert main(line.split()) == 0
    report = json.loads(Path("r.json").read_text())
    assert (report["parameters"]["denoise"], report["parameters"]["method"]) == ("none", "likelihood")
    assert (report["sensor"]["gain"], report["sensor"]["black"]) == (3, 200)


def test_the_command_starts_without_dask():
    code = "import sys, napari_hdrdenoise.cli as c; c.main(['batch', '-h']); assert 'dask' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_a_cluster_that_loses_a_worker_writes_the_same_files(cluster):
    client, workers = cluster
    for seed in range(16):
        shoot(f"in/{seed}/f", seed)
    hdr.batch("in", "local")
    names = {address: worker["name"] for address, worker in client.scheduler_info()["workers"].items()}
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(hdr.batch, "in", "out", scheduler=client.scheduler.address)
        while not list(Path("out").glob("*/*.fits")) and not running.done():
            time.sleep(0.005)
        busy = [names[address] for address, tasks in client.processing().items() if tasks]
        workers[busy[0]].kill()
        assert len(list(Path("out").glob("*/*.fits"))) < 16
        assert [each.status for each in running.result(300)] == ["merged"] * 16
    assert len(client.nthreads()) == 1
    assert contents("out") == contents("local")


def test_a_bracket_too_big_for_a_worker_says_so(small_worker):
    shoot("in/a/f")
    Path("in/b").mkdir()
    for index in range(3):
        fits.writeto(f"in/b/f{index}.fits", np.zeros((1024, 1024), np.uint16))
    small, big = hdr.batch("in", "out", settings=PLAIN, scheduler=small_worker)
    assert (small.status, big.status) == ("merged", "failed")
    assert "GB of memory" in big.message and "--memory-limit" in big.message


def test_a_worker_with_an_output_folder_of_its_own_fails(small_worker, monkeypatch, tmp_path):
    shoot("in/f")
    run = Task.run
    monkeypatch.setattr(
        Task, "run", lambda task: run(replace(task, outputs=Outputs(tmp_path / "theirs" / task.image.name)))
    )
    (outcome,) = hdr.batch("in", "out", settings=PLAIN, scheduler=small_worker)
    assert (outcome.status, Path("theirs/f0-f2.fits").exists()) == ("failed", True)
    assert "must share" in outcome.message


def test_the_manuals_worker_gets_most_of_its_machine():
    parse = pytest.importorskip("distributed.worker_memory").parse_memory_limit
    manual = (Path(__file__).parents[2] / "docs" / "batch.md").read_text("utf-8")
    limit = re.search(r"^dask worker .*--memory-limit (\S+)", manual, re.M)[1]
    assert parse(limit, 1, 32, logger=None) > 25 * parse("auto", 1, 32, logger=None)


def test_a_scheduler_that_is_gone_is_named(monkeypatch):
    pytest.importorskip("distributed")
    shoot("in/f")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(hdr.InputError, match="no dask scheduler answers"):
            statuses(scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
