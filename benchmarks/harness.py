"""Timing and tables."""

import time
from collections.abc import Callable, Iterable, Sequence

import numpy as np


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of several runs, which leaves out compiling. Give a slow peer one."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def enlarged(scene: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """A scene mirrored out to any size, which is quicker than drawing it so large."""
    more = [(0, max(wanted - has, 0)) for wanted, has in zip(shape, scene.shape, strict=False)]
    return np.pad(scene, more + [(0, 0)] * (scene.ndim - 2), "symmetric")[: shape[0], : shape[1]]


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, as the docs hold it."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
