"""Turn planes into channels, and back: colours among themselves, and a stack's planes into its DCT."""

import numpy as np

from ..compute.jit import kernel
from ..compute.simd import load, splat, store


def rotate(planes: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """The matrix times (C, Y, X) float32 planes, whose sides are multiples of 8."""
    if len(planes) == 1:
        return planes
    rotated = np.empty((len(rotation), *planes.shape[1:]), np.float32)
    near = np.empty(32 * len(planes), np.float32)
    _mix(planes.ravel(), np.ascontiguousarray(rotation, np.float32), near, rotated.ravel())
    return rotated


@kernel
def _mix(planes: np.ndarray, rotation: np.ndarray, near: np.ndarray, mixed: np.ndarray) -> None:
    """32 pixels at a time, first copied `near` each other: many whole planes would fight over the cache."""
    count, sources = rotation.shape
    size = len(planes) // sources
    for at in range(0, size, 32):
        for source in range(sources):
            for lane in range(0, 32, 8):
                store(near, 32 * source + lane, load(planes, source * size + at + lane))
        for to in range(count):
            a = b = c = d = splat(0)
            for source in range(sources):
                factor, start = rotation[to, source], 32 * source
                a, b = a + load(near, start) * factor, b + load(near, start + 8) * factor
                c, d = c + load(near, start + 16) * factor, d + load(near, start + 24) * factor
            start = to * size + at
            store(mixed, start, a)
            store(mixed, start + 8, b)
            store(mixed, start + 16, c)
            store(mixed, start + 24, d)
