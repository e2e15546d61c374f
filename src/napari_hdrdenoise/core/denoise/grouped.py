"""Wiener filtering of groups of similar patches: the second step of BM3D, on a pilot from `sliding`.

Reference: Dabov, Foi, Katkovnik and Egiazarian, "Image denoising by sparse 3-D transform-domain
collaborative filtering", IEEE Transactions on Image Processing 16(8), 2007.
"""

import numpy as np

from ..compute.jit import inline, kernel, subroutine
from ..compute.simd import Lanes, lanes_below, load, splat, store, total, transpose
from .dct import WINDOW, block_loader, forward, inverse, store_block

load_block = block_loader(load)
GROUP = 16
_STEP = 3  # between the patches that lead a group
_REACH = 12
_OVERLAP_COST = 0.02  # for each shared pixel: overlapping patches share their noise, which then cannot cancel
_ROOT_HALF = np.float32(0.5**0.5)


@kernel
def find_groups(guide: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """For each leading patch, the flat indices of its own corner and of those of the patches most like it."""
    height, width = guide.shape
    across = (width - 8) // _STEP + 1
    groups = np.empty((((height - 8) // _STEP + 1) * across, GROUP), np.int32)
    distances, found = np.empty(GROUP, np.float32), np.empty(8, np.float32)
    leader = np.empty(64, np.float32)

    for index, group in enumerate(groups):
        top, left = index // across * _STEP, index % across * _STEP
        store_block(leader, 0, 8, load_block(guide, top * width + left, width))
        group[:], distances[:], distances[0] = top * width + left, np.inf, -1
        first = max(min(left - _REACH, width - 7 - 2 * _REACH), 0)
        for turn in range(2 * _REACH + 1):  # nearest rows first: their matches then exclude most others
            y = top + ((turn + 1) // 2 if turn & 1 else -(turn // 2))
            for x in range(first, min(first + 2 * _REACH, width - 14) if 0 <= y <= height - 8 else 0, 8):
                eight = _distances(guide, y * width + x, width, leader)
                if not lanes_below(eight, distances[-1]):
                    continue
                store(found, 0, eight)
                for lane in range(8):
                    shared = max(8 - abs(y - top), 0) * max(8 - abs(x + lane - left), 0)
                    distance = found[lane] + _OVERLAP_COST * shared * noise[top, left]
                    if distance < distances[GROUP - 1] and shared < 64:
                        place = GROUP - 1
                        while distances[place - 1] > distance:
                            distances[place], group[place] = distances[place - 1], group[place - 1]
                            place -= 1
                        distances[place], group[place] = distance, y * width + x + lane
    return groups


@inline
def _distances(guide: np.ndarray, at: int, width: int, leader: np.ndarray) -> Lanes:
    """To eight neighbouring patches, on every other pixel: the guide is smooth."""
    sum0, sum1, sum2, sum3 = splat(0), splat(0), splat(0), splat(0)
    for row in range(8):
        here, own = at + row * width + (row & 1), row * 8 + (row & 1)
        a, b = load(guide, here) - leader[own], load(guide, here + 2) - leader[own + 2]
        c, d = load(guide, here + 4) - leader[own + 4], load(guide, here + 6) - leader[own + 6]
        sum0, sum1, sum2, sum3 = sum0 + a * a, sum1 + b * b, sum2 + c * c, sum3 + d * d
    return (sum0 + sum1) + (sum2 + sum3)


@kernel
def shrink_groups(
    noisy: np.ndarray, pilot: np.ndarray, noise: np.ndarray, spectrum: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Filter each group's 3-D spectrum by the pilot's. `noise` and `spectrum` are as for `sliding.shrink`."""
    width = noisy.shape[1]
    sums, weights = np.zeros_like(noisy), np.zeros_like(noisy)
    found, guess = np.empty(GROUP * 64, np.float32), np.empty(GROUP * 64, np.float32)
    window, variances = WINDOW.copy(), noise.ravel()
    for group in groups:
        variance = np.float32(0)
        for corner in group:
            variance += variances[corner] * np.float32(1 / GROUP)
        _transform(noisy, group, found)
        _transform(pilot, group, guess)
        mean, kept = found[0], splat(0)
        for at in range(0, GROUP * 64, 8):
            energy = load(guess, at) * load(guess, at)
            gain = energy / (energy + load(spectrum, at & 63) * variance + 1e-20)
            kept += gain * gain
            store(found, at, load(found, at) * gain)
        found[0] = mean
        for level in range(4):
            _haar(found, GROUP >> (level + 1))

        weight = load(window, 0) / ((total(kept) + 0.01) * (variance + 1e-6))
        for member, corner in enumerate(group):
            patch = inverse(transpose(inverse(load_block(found, member * 64, 8))))
            for y in range(8):
                at, share = corner + y * width, weight * WINDOW[y]
                store(sums, at, load(sums, at) + patch[y] * share)
                store(weights, at, load(weights, at) + share)
    for at in range(0, sums.size, 8):
        store(sums, at, (load(sums, at) + load(pilot, at) * 1e-15) / (load(weights, at) + 1e-15))
    return sums


@subroutine
def _transform(plane: np.ndarray, group: np.ndarray, spectra: np.ndarray) -> None:
    for member, corner in enumerate(group):
        store_block(
            spectra, member * 64, 8, forward(transpose(forward(load_block(plane, corner, plane.shape[1]))))
        )
    for level in range(4):
        _haar(spectra, 1 << level)


@inline
def _haar(spectra: np.ndarray, gap: int) -> None:
    """One level of the Haar transform across the group, in place. It is its own inverse."""
    for first in range(0, GROUP * 64, gap * 128):
        for at in range(first, first + 64, 8):
            a, b = load(spectra, at) * _ROOT_HALF, load(spectra, at + gap * 64) * _ROOT_HALF
            store(spectra, at, a + b)
            store(spectra, at + gap * 64, a - b)
