"""Kernels compiled before they are needed. numba compiles one at a time, so side by side takes processes.

Such a *compiler process* runs `rehearsals` of the real work on small images, which fill the cache. It is a
fresh Python that never imports the user's script, starts no others, and ends when its parent does.
"""

import atexit
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from ...core.compute.jit import on_missing_kernel
from ...core.compute.kernel_cache import Entry, package_stamp, writable_folder
from ...core.compute.limits import memory_limit
from ...core.compute.parallel import thread_count
from ...core.errors import InputError

_MOST = 4  # processes: with more, they would mostly wait for each other
_MEMORY_FOR_EACH = 2e9  # bytes; each takes about a fifth of this


class Compilers:
    """The processes that share one programme of `rehearsals`."""

    def __init__(self, programme: str) -> None:
        self._programme, self._started = programme, False
        self._processes: list[subprocess.Popen[bytes]] = []

    def start(self, *, spare: int, gently: bool = False) -> None:
        """On all cores but `spare`. Nothing if it has begun or been done, or could not be kept."""
        started, self._started = self._started, True
        if started or thread_count() == 1 or not sys.executable or getattr(sys, "frozen", False):
            return
        if receipt(self._programme).exists() or not cache_folder():
            return
        count = int(min(thread_count() - spare, _MOST, memory_limit() // _MEMORY_FOR_EACH))
        with suppress(OSError):  # whoever needs a kernel can still compile it
            for _ in range(count):
                self._processes.append(_spawn(self._programme, gently))

    def wait(self) -> None:
        for process in self._processes:
            process.wait()

    def stop(self) -> None:
        for process in self._processes:
            with process:
                process.kill()


@contextmanager
def compiling_alongside() -> Iterator[None]:
    """If a merge inside the block misses a kernel, the other cores compile those of its later stages."""
    compilers = Compilers("later-stages")

    def start() -> None:
        compilers.start(spare=1)

    on_missing_kernel.append(start)
    try:
        yield
    finally:
        on_missing_kernel.remove(start)
        compilers.stop()


@cache
def compile_in_background() -> None:
    """Begin on everything, at a low priority, and return at once."""
    compilers = Compilers("everything")
    atexit.register(compilers.stop)
    with suppress(InputError):  # a bad HDRDENOISE_THREADS is for the first job to report
        compilers.start(spare=0, gently=True)


def cache_folder() -> Path | None:
    """Where this folder's part of the cache is saved; the other folders' parts are saved likewise."""
    return writable_folder(Path(__file__).parent)


def receipt(name: str) -> Entry:
    """Exists once a rehearsal, or a whole programme, has been run with this source on this processor."""
    return Entry(Path(__file__).with_name("rehearsals.py"), name.replace("-", "_"), package_stamp())


def _spawn(programme: str, gently: bool) -> subprocess.Popen[bytes]:
    settings = {"HDRDENOISE_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": _search_path()}
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | gently * subprocess.BELOW_NORMAL_PRIORITY_CLASS
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, programme],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | settings,
        creationflags=flags,
    )
    if gently and sys.platform != "win32":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, os.getpriority(os.PRIO_PROCESS, 0) + 5)
    return process


def _search_path() -> str:
    """So that it imports the packages that we did, and no file that lies in the working folder."""
    return os.pathsep.join(path for path in map(str, sys.path) if Path(path).is_absolute())
