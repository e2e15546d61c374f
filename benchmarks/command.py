"""The whole command, from files to a float TIFF, beside hdrmerge and HDRutils; and how its time grows.

A peer that is not installed is left out: hdrmerge is a Debian package.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import numpy as np

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import expose, night_scene
from napari_hdrdenoise.core.types.source import Camera, Shot, Source
from napari_hdrdenoise.io.formats.dng import write_dng

from .harness import enlarged, in_turns, table

SENSOR = hdr.Sensor(gain=3.0, read_noise=9, black=512, white=16383)
CAMERA = Camera(np.array([2.0, 1.0, 1.5]), np.array([[1.7, -0.6, -0.1], [-0.2, 1.5, -0.3], [0.0, -0.5, 1.5]]))
OURS = [sys.executable, "-m", "napari_hdrdenoise"]
TURNS, SLOW = 5, ("HDRutils", "--denoise best")  # the slow ones take two
HDRUTILS = (
    "import sys, HDRutils, tifffile;"
    "tifffile.imwrite(sys.argv[1], HDRutils.merge(sys.argv[2:], aperture=1)[0].astype('float32'))"
)


def write_bracket(folder: Path, megapixels: float, count: int = 3, *, shaken: bool = False) -> list[str]:
    """Bayer DNG over five stops. Shaken frames are some pixels apart, and so must be resampled."""
    height = round((megapixels * 1e6 / 1.5) ** 0.5 / 4) * 4
    width, times = height * 3 // 2, np.geomspace(1, 32, count)
    sensed = night_scene() @ np.linalg.inv(CAMERA.to_srgb).T / CAMERA.white_balance
    scene = enlarged(np.float32(15871 * sensed), (height + 32, width + 32))
    folder.mkdir()
    for index, factor in enumerate(times):
        y, x = np.random.default_rng(index).integers(0, 32, 2) if shaken else (0, 0)
        frames = expose(
            scene[y : y + height, x : x + width], [factor], SENSOR, seed=index, mosaic=[[0, 1], [1, 2]]
        )
        shot = Shot(seconds=factor / 250, iso=800, f_number=4, black=np.full((1, 1), 512), white=16383)
        write_dng(
            folder / f"{index}.dng",
            hdr.Bracket(frames, mosaic="RGGB", source=Source(shots=(shot,), camera=CAMERA)),
            0,
        )
    return [str(folder / f"{index}.dng") for index in range(count)]


def measure(command: Sequence[object], repeats: int = 3, **environment: str) -> tuple[float, float]:
    """The best time in seconds, and the peak memory in GB. Python may cache its bytecode, as installs do."""
    # A small process starts it, since a child's peak memory begins at its parent's.
    starter = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6)"
    )
    words, environment = (
        [sys.executable, "-c", starter, *map(str, command)],
        {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **environment},
    )
    runs = []
    for _ in range(repeats):
        runs.append(subprocess.check_output(words, env=environment, text=True).split())
        for word in words[3:]:  # so that no run pays for deleting the last one's output
            if Path(word).stem in ("out", "peer"):
                Path(word).unlink()
    return min((float(seconds), float(memory)) for seconds, memory in runs)


def merge(files: list[str], *flags: str) -> list[str]:
    return [*OURS, "merge", *files, "-o", str(Path(files[0]).with_name("out.tif")), *flags]


def beside_peers(folder: Path) -> None:
    rows = []
    for name, shaken in (("tripod", False), ("hand-held", True)):
        files, commands = write_bracket(folder / name, 24, shaken=shaken), {}
        if shutil.which("hdrmerge"):
            commands["hdrmerge"] = ["hdrmerge", "-o", folder / "peer.dng", *files]
        if find_spec("HDRutils"):
            commands["HDRutils"] = [sys.executable, "-c", HDRUTILS, folder / "peer.tif", *files]
        commands |= {
            f"--denoise {level}": merge(files, "--denoise", level) for level in ("none", "fast", "best")
        }
        found = dict.fromkeys(commands, (np.inf, np.nan))
        for turn in range(TURNS):  # so that a busy spell of the machine hits all alike
            for program, command in commands.items():
                if turn < 2 or program not in SLOW:
                    found[program] = min(found[program], measure(command, 1, QT_QPA_PLATFORM="offscreen"))
        peers = [found.get(peer, (np.nan,))[0] for peer in ("hdrmerge", "HDRutils")]
        for program, (seconds, memory) in found.items():
            rows.append(
                (
                    name,
                    program,
                    f"{seconds:.1f}",
                    *(f"{seconds / peer:.2f}" for peer in peers),
                    f"{memory:.2f}",
                )
            )
        shutil.rmtree(folder / name)
    table("Three 24 MP Bayer DNG", ("frames", "program", "s", "over hdrmerge", "over HDRutils", "GB"), rows)


def growth(folder: Path) -> None:
    rows = []
    for megapixels, count in ((6, 3), (60, 3), (6, 30)):
        seconds, memory = measure(merge(write_bracket(folder / "growth", megapixels, count)))
        rows.append((megapixels, count, f"{seconds:.1f}", f"{memory:.2f}"))
        shutil.rmtree(folder / "growth")
    table("Growth, with the defaults", ("MP", "frames", "s", "GB"), rows)


def start_and_threads(folder: Path) -> None:
    numpy_seconds, help_seconds = (
        measure(command, 5)[0] for command in ([sys.executable, "-c", "import numpy"], [*OURS, "--help"])
    )
    sample = [*OURS, "merge", "--sample", "night", "-o", folder / "out.png"]
    first, second = (measure(sample, 1, NUMBA_CACHE_DIR=str(folder / "cache"))[0] for _ in range(2))
    everything = measure([*OURS, "compile"], 1, NUMBA_CACHE_DIR=str(folder / "whole cache"))[0]

    noisy = hdr.Radiance(
        np.random.default_rng(0).normal(9, 1, (3000, 4000)),
        np.ones((3000, 4000)),
        metadata={"noise_spectra": 1},
    )

    def denoise(threads: str) -> None:
        with patch.dict(os.environ, HDRDENOISE_THREADS=threads):
            hdr.denoise(noisy)

    best = in_turns({threads: partial(denoise, threads) for threads in "12"}, 15, patience=1)
    rows = [
        ("`--help` over importing numpy", f"{help_seconds / numpy_seconds:.1f}"),
        ("the denoiser on one thread over two", f"{best['1'] / best['2']:.2f}"),
        ("`merge --sample night` with an empty cache, s", f"{first:.1f}"),
        ("the same over its second run", f"{first / second:.1f}"),
        ("`compile` with an empty cache, s", f"{everything:.0f}"),
    ]
    table("Start-up and threads", ("figure", "value"), rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for part in (beside_peers, growth, start_and_threads):
            part(Path(folder))
