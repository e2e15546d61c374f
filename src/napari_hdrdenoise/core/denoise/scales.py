"""Denoising at several scales: an 8 x 8 patch cannot see blotches larger than itself.

Each scale is denoised alone, and the lowest frequencies of each result come from the next coarser one.
Reference: Facciolo, Pierazzo and Morel, "Conservative scale recomposition for multiscale denoising", SIAM
Journal on Imaging Sciences 10(3), 2017.
"""

from collections.abc import Sequence

import numpy as np

from ..compute.jit import kernel
from ..imaging.reduce import block_means
from .grouped import find_groups, shrink_groups
from .sliding import shrink

MARGIN = 16  # pixels of its own that each scale needs around a tile
_THRESHOLD = 2.7  # standard deviations
_GROUP_ROUNDS = 2  # the second finds better matches, and a better pilot, in the first's result
_GROUP_NOISE = np.float32(1.3)  # a group's patches overlap, so their noise cancels less than it might
_NO_PILOT = np.empty((0, 0), np.float32)
_F = np.float32
# A blur about a point a quarter of a pixel off centre.
_TAPS = tuple(_F(tap / 32) for tap in (12, 10, 6, 3, 1))


def denoise_scales(
    planes: np.ndarray,
    variance: np.ndarray,
    spectra: Sequence[np.ndarray],
    *,
    grouped: bool,
    step: int = 1,
    colours: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Denoise (C, Y, X) planes, given each value's variance and each scale's (C, 8, 8) noise spectra.

    The planes' margin is `MARGIN` at the coarsest scale. Returns them with a margin of `MARGIN`, and the
    variance of the patch at each corner. Planes after the first `colours` hold changes along a stack, and
    so have no mean to keep.
    """
    extra = (MARGIN << (len(spectra) - 1)) - MARGIN
    inner = np.s_[..., extra : planes.shape[1] - extra, extra : planes.shape[2] - extra]
    noisy, noise = np.ascontiguousarray(planes[inner]), _patch_means(np.ascontiguousarray(variance[inner]))
    clean = _denoise(noisy, noise, spectra[0], grouped, step, colours)
    if len(spectra) > 1:
        coarse, _ = denoise_scales(
            _halved(planes), _halved(variance) / 4, spectra[1:], grouped=False, step=2, colours=colours
        )
        lows = coarse[:, MARGIN // 2 : -MARGIN // 2, MARGIN // 2 : -MARGIN // 2] - _halved(clean)
        for small, fine in zip(lows, clean, strict=True):
            _add_doubled(small, fine)
    return clean, noise


def _denoise(
    noisy: np.ndarray, noise: np.ndarray, spectra: np.ndarray, grouped: bool, step: int, colours: int | None
) -> np.ndarray:
    clean = np.empty_like(noisy)
    for channel, (plane, spectrum) in enumerate(zip(noisy, spectra, strict=True)):
        shape = spectrum.copy()
        if colours is None or channel < colours:
            shape[0, 0] = 0  # each patch keeps its mean
        every = step if channel == 0 else 2  # colour differences hold little detail
        pilot = shrink(plane, _NO_PILOT, noise[channel], shape * _F(_THRESHOLD**2), every)
        clean[channel] = shrink(plane, pilot, noise[channel], shape, every)
    for _ in range(_GROUP_ROUNDS if grouped else 0):
        groups = find_groups(clean[0], noise[0])
        for channel, (plane, spectrum) in enumerate(zip(noisy, spectra, strict=True)):
            clean[channel] = shrink_groups(
                plane, clean[channel], noise[channel], spectrum * _GROUP_NOISE, groups
            )
    return clean


@kernel
def _patch_means(planes: np.ndarray) -> np.ndarray:
    """The mean of the 8 x 8 patch at each corner."""
    count, height, width = planes.shape
    means, column = np.ones_like(planes), np.empty(width, _F)
    for c, y in np.ndindex(count, height - 7):
        column[:] = 0
        for row in range(y, y + 8):
            for x in range(width):
                column[x] += planes[c, row, x]
        for x in range(width - 7):
            total = _F(0)
            for offset in range(8):
                total += column[x + offset]
            means[c, y, x] = total * _F(1 / 64)
    return means


def _halved(planes: np.ndarray) -> np.ndarray:
    count, height, width = planes.shape
    return block_means(planes.reshape(-1, width), 2).reshape(count, height // 2, width // 2)


@kernel
def _add_doubled(small: np.ndarray, plane: np.ndarray) -> None:
    """Add the low frequencies of a halved plane, brought back to size. Leaves out the rim."""
    height, width = small.shape
    near, side, opposite, far, farthest = _TAPS
    line = np.empty(width, _F)
    for y in range(4, 2 * height - 4):
        at, toward = y // 2, 1 if y & 1 else -1
        a, b, c = small[at], small[at + toward], small[at - toward]
        d, e = small[at + 2 * toward], small[at - 2 * toward]
        for x in range(width):
            line[x] = near * a[x] + side * b[x] + opposite * c[x] + far * d[x] + farthest * e[x]
        out = plane[y, 4:]
        for x in range(width - 4):
            v0, v1, v2, v3, v4 = line[x], line[x + 1], line[x + 2], line[x + 3], line[x + 4]
            out[2 * x] += far * v0 + side * v1 + near * v2 + opposite * v3 + farthest * v4
            out[2 * x + 1] += farthest * v0 + opposite * v1 + near * v2 + side * v3 + far * v4
