"""Separable filters on small float32 planes, several times quicker than scipy's."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..compute.jit import kernel

_BAND_PIXELS = 600_000


def mirrored(start: int | np.ndarray, count: int, size: int) -> np.ndarray:
    """Indices from `start` on, reflected about the edge pixels, which keeps a Bayer pattern in phase."""
    phase = (start + np.arange(count)) % max(2 * size - 2, 1)
    return np.minimum(phase, 2 * size - 2 - phase)


def bands_of(plane: np.ndarray, reach: int) -> Iterator[tuple[slice, slice]]:
    """Rows with `reach` more on either side, and the part of those that is the band's own.

    Filtering a band at a time stays in the cache, and asks the system for no fresh memory.
    """
    count = max(round(plane.size / _BAND_PIXELS), 1)
    for top, bottom in pairwise(np.linspace(0, len(plane), count + 1).astype(int).tolist()):
        start = max(top - reach, 0)
        yield slice(start, bottom + reach), slice(top - start, bottom - start)


def gaussian_taps(width: float, reach: int) -> np.ndarray:
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def box_taps(reach: int) -> np.ndarray:
    return np.full(2 * reach + 1, 1 / (2 * reach + 1), np.float32)


@kernel
def blur(plane: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Filter columns and rows with symmetric taps, repeating the edge."""
    height, width = plane.shape
    reach, last = len(taps) // 2, height - 1
    result, padded = np.empty(plane.shape, np.float32), np.empty(width + 2 * reach, np.float32)
    line = padded[reach:]
    for y in range(height):
        tap, centre, out = taps[reach], plane[y], result[y]
        for x in range(width):
            line[x] = tap * centre[x]
        for offset in range(1, reach + 1):
            tap, above, below = taps[reach + offset], plane[max(y - offset, 0)], plane[min(y + offset, last)]
            for x in range(width):
                line[x] += tap * (above[x] + below[x])
        padded[:reach], line[width:] = line[0], line[width - 1]
        tap = taps[reach]
        for x in range(width):
            out[x] = tap * line[x]
        for offset in range(1, reach + 1):
            tap, before, after = taps[reach + offset], padded[reach - offset :], padded[reach + offset :]
            for x in range(width):
                out[x] += tap * (before[x] + after[x])
    return result
