import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import FULL, SENSOR, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.compute.lazy import lazy_array
from napari_hdrdenoise.core.compute.parallel import Monitor, monitored
from napari_hdrdenoise.core.errors import Cancelled
from napari_hdrdenoise.core.simulate import expose
from napari_hdrdenoise.core.types.recipe import pickled
from napari_hdrdenoise.io.series import filling

TIMES = (0.01, 0.04, 0.16)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(count, name="in.ome.tif"):
    """A time series of brackets, which lie along z."""
    rate = scene((96, 128)) * FULL / TIMES[0]
    frames = np.array([expose(rate * 0.99**t, TIMES, SENSOR, seed=t) for t in range(count)])
    metadata = {"axes": "TZYX", "Plane": {"ExposureTime": list(TIMES) * count}}
    tifffile.imwrite(name, frames, photometric="minisblack", metadata=metadata)
    return frames


def contents(folder):
    return {path.relative_to(folder): path.is_dir() or path.read_bytes() for path in Path(folder).rglob("*")}


def names():
    return sorted(path.name for path in Path().iterdir() if path.name != "dask")


def test_workers_round_their_own_planes_and_count_what_they_clip(cluster, caplog):
    series = hdr.Series(np.full((3, 8, 8), 300.4, np.float32), "TYX", metadata={"stored_type": "uint8"})
    hdr.write("a.zarr", series, keep_type=True, scheduler=cluster[0].scheduler.address)
    np.testing.assert_array_equal(
        hdr.read_series("a.zarr").data, np.full((3, 8, 8), 255, np.uint8), strict=True
    )
    assert "192 values beyond" in caplog.text


def test_a_cluster_that_loses_a_worker_writes_the_same_store(cluster):
    client, workers = cluster
    there = ["--scheduler", client.scheduler.address]
    drifting = [np.roll(scene((24, 272)), t // 8, 1) for t in range(200)]
    counts = np.random.default_rng(0).poisson(np.multiply.outer(drifting, [50, 200])).astype(np.uint16)
    hdr.write("lapse.zarr", hdr.Series(np.moveaxis(counts, 3, 1), "TCYX"))
    line = ["denoise", "lapse.zarr", "--pyramid", "--compress", "-o"]
    assert main([*line, "local.zarr"]) == 0
    known = {address: worker["name"] for address, worker in client.scheduler_info()["workers"].items()}
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(main, [*line, "out.zarr", *there])
        while not list(Path().glob(".*.partial/0/*/")) and not running.done():
            time.sleep(0.002)
        busy = [known[address] for address, tasks in client.processing().items() if tasks]
        workers[busy[0]].kill()
        assert not Path("out.zarr").exists()
        assert running.result(300) == 0
    assert len(client.nthreads()) == 1
    assert contents("out.zarr") == contents("local.zarr")
    assert names() == ["lapse.zarr", "local.zarr", "out.zarr"]

    record(4)
    assert main(["merge", "in.ome.tif", "-o", "merged.zarr", *there]) == 0
    assert main(["merge", "in.ome.tif", "-o", "merged here.zarr"]) == 0
    assert contents("merged.zarr") == contents("merged here.zarr")


def test_a_series_is_made_again_from_its_calls(monkeypatch, tmp_path):
    frames = record(6)
    opened = hdr.read_series("in.ome.tif")
    later = replace(opened, data=opened.data[2:], exposures=opened.exposures[2:])
    merged = hdr.merge_series(later, denoise="none")
    sent = pickled(merged)
    assert len(sent) < frames[0].nbytes
    expected = [np.asarray(array) for array in (merged.data, merged.sigma, merged.flags)]
    del opened, later, merged
    monkeypatch.chdir(tmp_path.parent)
    again = pickle.loads(sent)
    np.testing.assert_array_equal([again.data, again.sigma, again.flags], expected)


@pytest.mark.parametrize("axes", [("position", "t", "y", "x"), ("t", "y", "x", "rgb")])
def test_workers_make_a_tiff_too(small_worker, axes):
    values = np.random.default_rng(0).random((4, 5, 6, 3), np.float32)
    hdr.write("out.ome.tif", hdr.Series(values, axes, sigma=values / 2), scheduler=small_worker)
    written = hdr.read_series("out.ome.tif")
    np.testing.assert_array_equal([written.data, written.sigma], [values, values / 2])
    assert names() == ["out.ome.tif"]


def test_a_worker_that_lacks_a_folder_is_an_error(small_worker, monkeypatch, tmp_path):
    record(2)
    series = hdr.read_series("in.ome.tif")
    Path("in.ome.tif").rename("moved")
    with pytest.raises(hdr.InputError, match=r"On a worker.*in\.ome\.tif: there is no such file"):
        hdr.write("out.ome.zarr", series, scheduler=small_worker)
    job = filling._Job
    monkeypatch.setattr(
        job, "__reduce__", lambda own: (job, (own.name, own.recipe, own.put, tmp_path / "a/b"))
    )
    with pytest.raises(hdr.InputError, match="must share"):
        hdr.write("out.ome.zarr", series, scheduler=small_worker)
    assert names() == ["moved"]


def slow_plane(index, rows, columns):
    time.sleep(0.3)
    return np.ones((4, 4))


def test_a_cancelled_run_leaves_nothing(small_worker):
    series = hdr.Series(lazy_array((50, 4, 4), np.float32, 1, slow_plane), "TYX")
    monitor = Monitor(lambda _, done: monitor.cancel() if done else None)
    with pytest.raises(Cancelled), monitored(monitor):
        hdr.write("out.ome.zarr", series, scheduler=small_worker)
    with filling._one_run:  # the worker has ended the run in hand
        assert names() == []


def test_what_a_cluster_cannot_do_is_named(capsys):
    lock = threading.Lock()
    series = hdr.Series(lazy_array((2, 4, 4), np.float32, 1, lambda *_: lock), "TYX")
    with pytest.raises(hdr.InputError, match="cannot be sent"):
        hdr.write("out.ome.zarr", series, scheduler="tcp://127.0.0.1:0")
    with pytest.raises(hdr.InputError, match="only a series"):
        hdr.write("out.tif", hdr.Radiance(np.ones((4, 4))), scheduler="tcp://127.0.0.1:0")
    assert main(["merge", "--sample", "-o", "out.exr", "--scheduler", "tcp://127.0.0.1:0"]) == 2
    assert "only a series" in capsys.readouterr().err
    assert names() == []
