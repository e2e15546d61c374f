"""Shrinkage in the DCT of every 8 x 8 patch of a plane.

Eight neighbouring patches are transformed at once, one to a lane, down a column of the plane. Each row is
transformed once, and estimates are summed before the rows are transformed back, so a patch costs only its
column transforms.
"""

import numpy as np

from ..jit import inline, kernel
from ..simd import Lanes, exceeds, load, shift_in, splat, store
from .dct import WINDOW, forward, inverse, load_block, store_block

_ROW = 72  # floats in a row's eight frequencies and its weight, for eight patches


@kernel
def shrink(
    noisy: np.ndarray, pilot: np.ndarray, noise: np.ndarray, spectrum: np.ndarray, step: int
) -> np.ndarray:
    """Threshold the coefficients or, given a pilot estimate, apply its Wiener filter.

    The plane's sides are multiples of 8. `noise` is the variance of the patch at each corner, and `spectrum`,
    indexed [horizontal, vertical], scales it to each coefficient's variance or squared threshold.
    """
    height, width = noisy.shape
    sums, weights = np.zeros((height, width), np.float32), np.zeros((height, width), np.float32)
    rows, pilot_rows = np.empty(height * 64, np.float32), np.empty(height * 64, np.float32)
    estimates, shrunk = np.zeros(height * _ROW, np.float32), np.empty(64 * 8, np.float32)

    for left in range(0, width - 8, 8):
        done = 0
        for top in range(0, height - 7, step):
            for y in range(done, top + 8):
                store_block(rows, y * 64, 8, forward(load_block(noisy, y * width + left, 1)))
                if pilot.size:
                    store_block(pilot_rows, y * 64, 8, forward(load_block(pilot, y * width + left, 1)))
            done = top + 8
            variance, kept = load(noise, top * width + left), splat(0)
            for u in range(8):
                found = forward(load_block(rows, top * 64 + u * 8, 64))
                if pilot.size:
                    guess = forward(load_block(pilot_rows, top * 64 + u * 8, 64))
                    for v in range(8):
                        energy = guess[v] * guess[v]
                        gain = energy / (energy + variance * spectrum[u, v] + 1e-20)
                        kept += gain * gain
                        store(shrunk, u * 64 + v * 8, found[v] * gain)
                else:
                    for v in range(8):
                        gain = exceeds(found[v] * found[v], variance * spectrum[u, v])
                        kept += gain
                        store(shrunk, u * 64 + v * 8, found[v] * gain)

            weight = 1 / ((kept + 0.01) * (variance + 1e-6))  # the inverse of the noise that is left
            for u in range(8):
                column = inverse(load_block(shrunk, u * 64, 8))
                for y in range(8):
                    at = (top + y) * _ROW + u * 8
                    store(estimates, at, load(estimates, at) + column[y] * (weight * WINDOW[y]))
            for y in range(8):
                at = (top + y) * _ROW + 64
                store(estimates, at, load(estimates, at) + weight * WINDOW[y])

        for y in range(height):
            _overlap(sums, y * width + left, inverse(load_block(estimates, y * _ROW, 8)))
            _overlap(weights, y * width + left, load_block(estimates, y * _ROW + 64, 0))
            for at in range(y * _ROW, (y + 1) * _ROW, 8):
                store(estimates, at, 0)

    for at in range(0, sums.size, 8):
        store(sums, at, (load(sums, at) + load(noisy, at) * 1e-15) / (load(weights, at) + 1e-15))
    return sums


@inline
def _overlap(plane: np.ndarray, at: int, pixels: tuple[Lanes, ...]) -> None:
    """Add a row of eight neighbouring patches, given pixel by pixel, to the 15 places that they cover."""
    low, high = splat(0), splat(0)
    for x in range(7, -1, -1):
        low, high = shift_in(0, low) + pixels[x] * WINDOW[x], shift_in(low, high)
    store(plane, at, load(plane, at) + low)
    store(plane, at + 8, load(plane, at + 8) + high)
