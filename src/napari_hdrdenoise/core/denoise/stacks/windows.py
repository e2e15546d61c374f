"""Overlapping runs of planes along an axis, and how their results blend."""

import numpy as np
from scipy.fft import dct


def covering(step: int, depth: int, length: int) -> list[tuple[int, float]]:
    """The first step of each window of `depth` planes that holds this step, and its share of the result.

    Windows overlap by half, and count for less at their ends, so that none shows where it begins.
    """
    stride = max(depth // 2, 1)
    regular = range(max(step // stride - 1, 0) * stride, step + 1, stride)
    starts = sorted({min(start, length - depth) for start in regular})
    found = {at: np.sin(np.pi * (step - at + 0.5) / depth) for at in starts if step < at + depth}
    return [(start, float(weight / sum(found.values()))) for start, weight in found.items()]


def cosines(depths: tuple[int, ...]) -> np.ndarray:
    """The DCT of a window with so many planes along each axis, as a matrix for its planes in a row."""
    matrix = np.ones((1, 1))
    for depth in depths:
        matrix = np.kron(matrix, dct(np.eye(depth), axis=0, norm="ortho"))
    return matrix.astype(np.float32)


def still_and_passing(rotation: np.ndarray) -> np.ndarray:
    """From a window's components to its mean, and each plane less that: there a flash is a peak."""
    views = np.vstack([np.zeros(len(rotation), np.float32), rotation.T])
    views[:, 0] = np.arange(len(views)) == 0
    return views
