"""The one scheduler: pieces of work on one thread pool, with progress and cancel.

numba's own ``parallel=True`` aborts the process when two threads enter it under the workqueue
layer, and cannot be interrupted. The pieces never depend on the number of threads, so neither
do results.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from typing import TypeVar

from ..errors import Cancelled, InputError
from .limits import core_limit

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_THREAD_NAME = "hdrdenoise"
_PATIENCE = 0.25  # seconds between reports while a piece takes long
_compilations = [0]


@dataclass
class Monitor:
    """Follows one job. `report` gets the stage's name and the fraction done, on the job's thread."""

    report: Callable[[str, float], None] = lambda stage, fraction: None
    stage: str = ""
    compilations: float = float("inf")  # how many had begun when the stage did
    _cancelled: threading.Event = field(default_factory=threading.Event)

    def cancel(self) -> None:
        """Make the job raise `Cancelled` at its next piece. Safe from any thread."""
        self._cancelled.set()

    def advance(self, fraction: float) -> None:
        if self._cancelled.is_set():
            raise Cancelled
        compiling = _compilations[0] > self.compilations
        self.report(f"{self.stage} (compiling for first use)" if compiling else self.stage, fraction)


_monitor: ContextVar[Monitor | None] = ContextVar("monitor", default=None)


@contextmanager
def monitored(monitor: Monitor) -> Iterator[Monitor]:
    """Let `monitor` follow all that this thread does inside the block."""
    token = _monitor.set(monitor)
    try:
        yield monitor
    finally:
        _monitor.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """For a step of a longer stage: it can be cancelled, but its own progress is not the stage's."""
    outer = _monitor.get()
    with monitored(Monitor(_cancelled=outer._cancelled) if outer else Monitor()):
        yield


def stage(name: str) -> None:
    """Name the work that follows, such as "Merging"."""
    if monitor := _monitor.get():
        monitor.stage, monitor.compilations = name, _compilations[0]
        monitor.advance(0.0)


def checkpoint(fraction: float = 0.0) -> None:
    """Report progress from serial work, and stop there if the job was cancelled."""
    if monitor := _monitor.get():
        monitor.advance(fraction)


def note_compilation() -> None:
    """Let the stages under way say why they are slow."""
    _compilations[0] += 1


def thread_count() -> int:
    """The cores this process may use, unless HDRDENOISE_THREADS says otherwise."""
    if wanted := os.environ.get("HDRDENOISE_THREADS"):
        if not wanted.isdecimal() or int(wanted) < 1:
            raise InputError(f"HDRDENOISE_THREADS must be a whole number above 0, not {wanted!r}.")
        return int(wanted)
    return core_limit()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix=_THREAD_NAME)


def run(work: Callable[[Piece], Result], pieces: Iterable[Piece]) -> list[Result]:
    """``[work(piece) for piece in pieces]``, on all cores."""
    if threading.current_thread().name.startswith(f"{_THREAD_NAME}_"):
        return [work(piece) for piece in pieces]  # a worker that waited on its own pool would hang
    pool = _pool(thread_count(), os.getpid())
    futures = [pool.submit(work, piece) for piece in pieces]
    try:
        results = []
        for done, future in enumerate(futures, 1):
            while not wait([future], _PATIENCE).done:
                checkpoint((done - 1) / len(futures))
            results.append(future.result())
            checkpoint(done / len(futures))
        return results
    finally:
        wait([future for future in futures if not future.cancel()])


def strips(work: Callable[[int, int], Result], rows: int, height: int = 64) -> list[Result]:
    """Call ``work(top, bottom)`` for each strip of an image's rows."""
    return run(lambda top: work(top, min(top + height, rows)), range(0, rows, height))


def tiles(work: Callable[[int, int, int, int], Result], shape: tuple[int, ...], side: int) -> list[Result]:
    """Call ``work(top, bottom, left, right)`` for each tile of an image."""
    boxes = [
        (top, min(top + side, shape[0]), left, min(left + side, shape[1]))
        for top in range(0, shape[0], side)
        for left in range(0, shape[1], side)
    ]
    return run(lambda box: work(*box), boxes)
