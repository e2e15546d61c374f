"""Time lapses through ``merge`` and ``denoise`` under a memory cap, and tiles against whole planes.

It needs 13 GB of temporary disk for a result. The input is a few planes, linked many times.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import expose, fluorescence

from .harness import enlarged, table

SENSOR = hdr.Sensor(gain=0.5, read_noise=2, black=100, white=4095)
TIMES = (0.002, 0.008, 0.032, 0.128)
SIDE, DISTINCT, TIME_POINTS = 2048, 3, 240  # 8.05 GB
CAP = 2_000_000_000
# A lapse repeats only after more planes than the denoiser sees at once, or it would find its own noise again.
LAPSE_SIDE, LAPSE_DISTINCT, LAPSE_PLANES = 1024, 64, 3840  # 8.05 GB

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
        _denoising()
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
    exposures = ["--exposures", ",".join(map(str, TIMES))]
    with _ran(["merge", *exposures, *flags.split()], brackets, count, ("t", "exposure")) as (merged, *cost):
        if count > DISTINCT and flags:  # the last plane must equal an early one of the same frames
            last, twin = merged[-1].compute(), merged[(count - 1) % DISTINCT].compute()
            assert last.any() and np.array_equal(last, twin)
        return cost[0], cost[1]


def _denoising() -> None:
    """Dim cells that sway by a few pixels."""
    cells = enlarged(fluorescence(), (LAPSE_SIDE, LAPSE_SIDE))
    cells = cells * 20 / cells.mean()
    sway = np.rint(4 * np.sin(2 * np.pi * np.arange(LAPSE_DISTINCT) / LAPSE_DISTINCT)).astype(int)
    truths = [np.roll(cells, shift, 1) for shift in sway]
    planes = [expose(truth, [1], SENSOR, seed=n)[0] for n, truth in enumerate(truths)]
    command, rows, times = ["denoise", "--keep-type", "--no-sigma"], [], []
    for count in (LAPSE_DISTINCT // 4, LAPSE_PLANES // 10, LAPSE_PLANES):  # the first compiles
        with _ran(command, planes, count, ("t",)) as (clean, took, peak):
            last = (count - 1) % LAPSE_DISTINCT
            truth = np.minimum(truths[last] + SENSOR.black, SENSOR.white)
            before, after = (np.mean((each - truth) ** 2) for each in (planes[last], clean[-1].compute()))
        size, gain = count * planes[0].nbytes / 1e9, 10 * np.log10(before / after)
        rows.append([count, f"{size:.2f}", f"{took:.1f}", f"{peak:.2f}", f"{gain:.1f}"])
        times.append(took)
    header = ["planes", "input, GB", "seconds", "peak memory, GB", "last plane's gain, dB"]
    table(f"{' '.join(command)}, OME-Zarr to OME-TIFF, under a cap of 2 GB", header, rows[1:])
    print(f"\nTen times the planes take {times[2] / times[1]:.1f} times as long.")


@contextmanager
def _ran(
    words: list[str], distinct: list[np.ndarray], count: int, axes: tuple[str, ...]
) -> Iterator[tuple[Any, float, float]]:
    """Run a command on `count` time points. Give its result, its seconds and its peak resident GB."""
    with tempfile.TemporaryDirectory() as folder:
        store, result = Path(folder, "in.zarr"), Path(folder, "out.ome.tif")
        _link_series(store, distinct, count, axes)
        command = [sys.executable, "-c", _CAPPED, *words, store, "-o", result]
        start = time.perf_counter()
        finished = subprocess.run(command, capture_output=True, text=True)
        took = time.perf_counter() - start
        if finished.returncode:
            sys.exit(finished.stderr)
        yield hdr.read_series(result).data, took, int(finished.stdout) * 1024 / 1e9


def _link_series(store: Path, distinct: list[np.ndarray], count: int, axes: tuple[str, ...]) -> None:
    shape = distinct[0].shape
    array = zarr.create_array(
        store,
        shape=(count, *shape),
        chunks=(1,) * len(axes) + shape[-2:],
        dtype=np.uint16,
        compressors=None,
        dimension_names=(*axes, "y", "x"),
    )
    for at in range(count):
        if at < len(distinct):
            array[at] = distinct[at]
            continue
        first = store / f"c/{at % len(distinct)}"
        for chunk in filter(Path.is_file, first.rglob("*")):
            link = store / f"c/{at}" / chunk.relative_to(first)
            link.parent.mkdir(parents=True)
            os.link(chunk, link)
