"""A time series through ``hdrdenoise merge`` under a memory cap, and tiles against whole planes.

It needs 10 GB of temporary disk for the result. The input is a few planes, linked many times.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import zarr

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import expose, fluorescence

from .harness import enlarged, table

SENSOR = hdr.Sensor(gain=0.5, read_noise=2, black=100, white=4095)
TIMES = (0.002, 0.008, 0.032, 0.128)
SIDE, DISTINCT, TIME_POINTS = 2048, 3, 240  # 8.05 GB
CAP = 2_000_000_000

_CAPPED = f"""
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, ({CAP}, {CAP}))
from napari_hdrdenoise.cli import main
status = main(sys.argv[1:])
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
sys.exit(status)
"""


def main() -> None:
    scene = enlarged(fluorescence(), (SIDE, SIDE))
    brackets = [expose(scene / scene.max() * 3500 / TIMES[0], TIMES, SENSOR, seed=n) for n in range(DISTINCT)]
    table(
        "Tiles of 512 against the whole plane, in sigmas", ["denoise", "rms", "largest"], _tiles(brackets[0])
    )
    if sys.platform == "linux":
        _growth(brackets)
    else:
        print("\nThe memory cap needs Linux.")


def _growth(brackets: list[np.ndarray]) -> None:
    """The long run does the least for each plane, so that any cost that grows with their number shows."""
    plain, rows = "--denoise none --align none", []
    _merge(brackets, 1, "")  # compiles
    for count, flags in (
        (1, plain),
        (TIME_POINTS // 10, plain),
        (TIME_POINTS, plain),
        (TIME_POINTS // 20, ""),
    ):
        took, peak = _merge(brackets, count, flags)
        rows.append(
            [
                flags or "defaults",
                count,
                f"{count * brackets[0].nbytes / 1e9:.2f}",
                f"{took:.1f}",
                f"{peak:.2f}",
            ]
        )
    header = ["options", "time points", "input, GB", "seconds", "peak memory, GB"]
    table("OME-Zarr to OME-TIFF, under a cap of 2 GB", header, rows)


def _tiles(frames: np.ndarray) -> list[list[str]]:
    series, rows = hdr.Series(frames, "EYX", exposures=TIMES), []
    for level in ("none", "fast", "best"):
        whole, tiled = (hdr.merge_series(series, denoise=level, tile=tile) for tile in (None, 512))
        off = np.abs(np.asarray(tiled.data) - np.asarray(whole.data)) / np.asarray(whole.sigma)
        rows.append([level, f"{np.sqrt(np.mean(off**2)):.2g}", f"{off.max():.2g}"])
    return rows


def _merge(brackets: list[np.ndarray], count: int, flags: str) -> tuple[float, float]:
    """The command's seconds and its peak resident GB."""
    with tempfile.TemporaryDirectory() as folder:
        store, result = Path(folder, "in.zarr"), Path(folder, "out.ome.tif")
        _link_series(store, brackets, count)
        exposures = ",".join(map(str, TIMES))
        command = [sys.executable, "-c", _CAPPED, "merge", store, "--exposures", exposures, "-o", result]
        start = time.perf_counter()
        finished = subprocess.run(command + flags.split(), capture_output=True, text=True)
        took = time.perf_counter() - start
        if finished.returncode:
            sys.exit(finished.stderr)
        if count > DISTINCT:  # the last plane must be there, and equal an early one of the same frames
            merged = hdr.read_series(result).data
            last, twin = merged[-1].compute(), merged[(count - 1) % DISTINCT].compute()
            assert last.any() and np.array_equal(last, twin)
        return took, int(finished.stdout) * 1024 / 1e9


def _link_series(store: Path, brackets: list[np.ndarray], count: int) -> None:
    array = zarr.create_array(
        store,
        shape=(count, len(TIMES), SIDE, SIDE),
        chunks=(1, 1, SIDE, SIDE),
        dtype=np.uint16,
        compressors=None,
        dimension_names=("t", "exposure", "y", "x"),
    )
    for at in range(count):
        if at < DISTINCT:
            array[at] = brackets[at]
            continue
        for frame in range(len(TIMES)):
            chunk = store / f"c/{at}/{frame}/0/0"
            chunk.parent.mkdir(parents=True)
            os.link(store / f"c/{at % DISTINCT}/{frame}/0/0", chunk)
