"""Shrinkage in the DCT of every 8 x 8 patch of a plane.

Neighbouring patches are transformed at once, one to a lane, down a column of the plane. Each row is
transformed once, and estimates are summed before the rows are transformed back, so a patch costs only its
column transforms.
"""

import numpy as np

from ..compute.jit import inline, kernel
from ..compute.simd import FEATURES, Lanes, exceeds, loader, prefetch, shift_in, splatter, store
from .dct import WINDOW, block_loader, forward, inverse, store_block

_PATCHES = 16 if "avx512f" in FEATURES else 8  # a register's worth
_ROW = 8 * _PATCHES  # floats in a row's eight frequencies
_SUMS = _ROW + _PATCHES  # and in its estimates, with their weight
_AHEAD = 6  # rows; the processor does not foresee a walk down a column
_LANE_NUMBERS = np.arange(_PATCHES, dtype=np.float32)
load, splat = loader(_PATCHES), splatter(_PATCHES)
load_block = block_loader(load)


@kernel
def shrink(
    noisy: np.ndarray, pilot: np.ndarray, noise: np.ndarray, spectrum: np.ndarray, step: int
) -> np.ndarray:
    """Threshold the coefficients or, given a pilot estimate, apply its Wiener filter.

    The plane's sides are multiples of 8, and 24 or more. `noise` is the variance of the patch at each corner,
    and `spectrum`, indexed [horizontal, vertical], scales it to each coefficient's variance or squared
    threshold.
    """
    height, width = noisy.shape
    sums, weights = _room(noisy.size + _PATCHES), _room(noisy.size + _PATCHES)
    rows, pilot_rows, estimates = _room(16 * _ROW), _room(16 * _ROW), _room(8 * _SUMS)
    shrunk = _room(8 * _ROW)

    for first in range(0, width - 8, _PATCHES):
        left, done = min(first, width - 8 - _PATCHES), 0
        fresh = exceeds(
            load(_LANE_NUMBERS, 0), first - left - 1
        )  # the last column may overlap the one before
        for top in range(0, height - 7, step):
            for y in range(done, top + 8):
                ahead = (y + _AHEAD) * width + left + _PATCHES
                for plane in (noisy, pilot if pilot.size else noisy):
                    prefetch(plane, ahead)
                    prefetch(plane, ahead + 7)
                prefetch(noise, ahead - 7 * width - _PATCHES)
                prefetch(noise, ahead - 7 * width - 1)
                prefetch(sums, ahead - 7 * width)
                prefetch(weights, ahead - 7 * width)
                _transform_row(noisy, y * width + left, y, rows)
                if pilot.size:
                    _transform_row(pilot, y * width + left, y, pilot_rows)
            done, start = top + 8, top % 8 * _ROW
            variance, kept = load(noise, top * width + left), splat(0)
            for u in range(8):
                found = forward(load_block(rows, start + u * _PATCHES, _ROW))
                if pilot.size:
                    guess = forward(load_block(pilot_rows, start + u * _PATCHES, _ROW))
                    for v in range(8):
                        energy = guess[v] * guess[v]
                        gain = energy / (energy + variance * spectrum[u, v] + 1e-20)
                        kept += gain * gain
                        store(shrunk, u * _ROW + v * _PATCHES, found[v] * gain)
                else:
                    for v in range(8):
                        gain = exceeds(found[v] * found[v], variance * spectrum[u, v])
                        kept += gain
                        store(shrunk, u * _ROW + v * _PATCHES, found[v] * gain)

            weight = fresh / ((kept + 0.01) * (variance + 1e-6))  # the inverse of the noise that is left
            for u in range(8):
                column = inverse(load_block(shrunk, u * _ROW, _PATCHES))
                for y in range(8):
                    at = (top + y) % 8 * _SUMS + u * _PATCHES
                    store(estimates, at, load(estimates, at) + column[y] * (weight * WINDOW[y]))
            for y in range(8):
                at = (top + y) % 8 * _SUMS + _ROW
                store(estimates, at, load(estimates, at) + weight * WINDOW[y])

            for y in range(top, top + (step if top + step < height - 7 else 8)):  # no more will cover these
                row = y % 8 * _SUMS
                _overlap(sums, y * width + left, inverse(load_block(estimates, row, _PATCHES)))
                _overlap(weights, y * width + left, load_block(estimates, row + _ROW, 0))
                for at in range(row, row + _SUMS, _PATCHES):
                    store(estimates, at, splat(0))

    for at in range(0, noisy.size, _PATCHES):
        store(sums, at, (load(sums, at) + load(noisy, at) * 1e-15) / (load(weights, at) + 1e-15))
    return sums[: noisy.size].reshape(height, width)


@inline
def _room(size: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    room = np.zeros(size + 16, np.float32)
    return room[-np.int64(room.ctypes.data) % 64 // 4 :]


@inline
def _transform_row(plane: np.ndarray, at: int, y: int, rows: np.ndarray) -> None:
    """Keep it twice in a ring of 16 rows, so that any eight lie in order."""
    found = forward(load_block(plane, at, 1))
    store_block(rows, y % 8 * _ROW, _PATCHES, found)
    store_block(rows, (y % 8 + 8) * _ROW, _PATCHES, found)


@inline
def _overlap(plane: np.ndarray, at: int, pixels: tuple[Lanes, ...]) -> None:
    """Add a row of neighbouring patches, given pixel by pixel, to the places that they cover."""
    low, high = splat(0), splat(0)
    for x in range(7, -1, -1):
        low, high = shift_in(0, low) + pixels[x] * WINDOW[x], shift_in(low, high)
    store(plane, at, load(plane, at) + low)
    store(plane, at + _PATCHES, load(plane, at + _PATCHES) + high)
