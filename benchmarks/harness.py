"""Timing and tables."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of several runs, which leaves out compiling. Give a slow peer one."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(
    works: Mapping[str, Callable[[], object]], rounds: int, patience: float = 0.5
) -> dict[str, float]:
    """The best time of each, taking turns so that a busy spell of the machine hits all alike.

    In each round, a work is repeated until it has had `patience` seconds, and at least once.
    """
    best = dict.fromkeys(works, np.inf)
    for _ in range(rounds):
        for name, work in works.items():
            end = time.perf_counter() + patience
            while time.perf_counter() < end:
                best[name] = min(best[name], seconds(work, 1))
    return best


def enlarged(scene: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """A scene mirrored out to any size, which is quicker than drawing it so large."""
    more = [(0, max(wanted - has, 0)) for wanted, has in zip(shape, scene.shape, strict=False)]
    return np.pad(scene, more + [(0, 0)] * (scene.ndim - 2), "symmetric")[: shape[0], : shape[1]]


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, as the docs hold it."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def companded_psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """In dB, of values from 0 to 1 after a mu-law (mu = 5000), which counts shadows as much as highlights."""
    error = np.log1p(5000 * np.clip(image, 0, 1)) - np.log1p(5000 * np.clip(truth, 0, 1))
    return float(-10 * np.log10(np.mean(error**2) / np.log1p(5000) ** 2))
