"""A deep stack of dithered mono frames, from FITS files to a FITS file, beside Siril (a Debian package).

Siril converts, registers and stacks with Winsorized rejection. The deep run links the same files ten times
over, so its frames come from the disk's cache, as the others' do.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits

from .harness import table

SHAPE, FRAMES, DEEPER = (2000, 3000), 60, 10
SIRIL = """requires 1.0.0
cd {lights}
convert light -out={work}
cd {work}
register light
stack r_light rej 3 3 -norm=addscale -out=result
"""
# A small process starts each command, since a child's peak memory begins at its parent's.
STARTER = """import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9)
"""


def write_night(folder: Path, count: int = FRAMES) -> None:
    """3000 stars under changing seeing, dithered by up to 20 pixels, with cosmic rays."""
    random, offsets = np.random.default_rng(0), np.arange(-10, 11)
    places, fluxes = random.uniform(32, np.subtract(SHAPE, 32), (3000, 2)), 1500 / random.random(3000) ** 0.9
    folder.mkdir()
    for index in range(count):
        there, width = places + random.uniform(-20, 20, 2), random.uniform(2.6, 3.8)
        y, x = (np.rint(axis)[:, None].astype(int) + offsets for axis in there.T)
        squares = (y - there[:, :1])[:, :, None] ** 2 + (x - there[:, 1:])[:, None] ** 2
        stamps = fluxes[:, None, None] * 2.5 / (np.pi * width**2) * (1 + squares / width**2) ** -3.5
        light = np.full(SHAPE, 400, np.float32)
        np.add.at(light, (y[:, :, None], x[:, None]), stamps)
        light += np.sqrt(light + 9) * random.standard_normal(SHAPE, np.float32) + 500
        light[tuple(random.integers(0, SHAPE, (200, 2)).T)] += 5000
        header = fits.Header({"EXPTIME": 60.0, "IMAGETYP": "Light"})
        fits.writeto(
            folder / f"light{index:03}.fits", np.rint(light).clip(0, 65535).astype(np.uint16), header
        )


def measure(*command: object) -> np.ndarray:
    """Seconds on the clock and of the processor, and the peak memory in GB."""
    done = subprocess.run(
        [sys.executable, "-c", STARTER, *map(str, command)], check=True, stdout=subprocess.PIPE
    )
    return np.array(done.stdout.split(), float)


def ours(lights: Path) -> np.ndarray:
    options = "-o", lights.parent / "stack.fits", "--denoise", "none", "--overwrite"
    return measure(sys.executable, "-m", "napari_hdrdenoise", "merge", lights, *options)


def siril(lights: Path) -> np.ndarray:
    with tempfile.TemporaryDirectory(dir=lights.parent) as work:
        (script := Path(work, "stack.ssf")).write_text(SIRIL.format(lights=lights, work=work))
        used = measure("siril-cli", "-s", script)
        if not Path(work, "result.fit").exists():
            raise RuntimeError("Siril made no stack.")
    return used


def linked(lights: Path, times: int) -> Path:
    (folder := lights.with_name(f"{lights.name}{times}")).mkdir()
    for turn in range(times):
        for path in lights.iterdir():
            (folder / f"{turn}{path.name}").hardlink_to(path)
    return folder


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        write_night(lights := Path(scratch, "lights"))
        runs = {f"ours, {FRAMES} frames": np.minimum(ours(lights), ours(lights))}  # the first may compile
        if shutil.which("siril-cli"):
            runs[f"Siril, {FRAMES} frames"] = siril(lights)
        runs[f"ours, {FRAMES * DEEPER} frames"] = ours(linked(lights, DEEPER))
    first = next(iter(runs.values()))
    table(
        "Stacking frames of 6 MP",
        ["", "seconds", "over the first", "CPU seconds", "peak GB"],
        (
            [name, f"{s:.1f}", f"{s / first[0]:.2f}", f"{cpu:.1f}", f"{gb:.2f}"]
            for name, (s, cpu, gb) in runs.items()
        ),
    )
