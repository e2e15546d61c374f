"""The overlapping squares in which a mosaic is demosaiced, mirrored where they reach outside it."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..compute.jit import kernel
from ..imaging.filters import mirrored
from .bayer import MARGIN, SIDE

STEP = SIDE - 2 * MARGIN


class Tile(NamedTuple):
    top: int  # of its inner part, within the box that it helps to cover
    left: int
    rows: tuple[int, int]  # its first in the mosaic, and how many the mosaic has
    columns: tuple[int, int]

    def of(self, image: np.ndarray) -> np.ndarray:
        """Its values, as float32."""
        return _gather(image, _mirrored(*self.rows), _mirrored(*self.columns))

    def of_pattern(self, pattern: np.ndarray) -> np.ndarray:
        """Its part of a pattern that repeats over the mosaic. Shared between tiles, so not to be changed."""
        rows, columns = _first_alike(*self.rows, len(pattern)), _first_alike(*self.columns, pattern.shape[1])
        return _repeated(pattern.tobytes(), pattern.dtype, pattern.shape, rows, columns)

    def store(self, planes: np.ndarray, out: np.ndarray) -> None:
        """Write the inner part of (3, pixels) planes to its place in the (Y, X, 3) box."""
        _interleave(planes.reshape(-1, SIDE, SIDE), self.top, self.left, out)

    def store_planes(self, planes: np.ndarray, out: np.ndarray) -> None:
        """The same, for a (planes, Y, X) box."""
        target = out[:, self.top : self.top + STEP, self.left : self.left + STEP]
        height, width = target.shape[1:]
        target[:] = planes.reshape(-1, SIDE, SIDE)[:, MARGIN : MARGIN + height, MARGIN : MARGIN + width]


def tiles_over(shape: tuple[int, ...], rows: range, columns: range) -> Iterator[Tile]:
    """Those that cover some rows and columns of a mosaic."""
    for top in range(0, len(rows), STEP):
        for left in range(0, len(columns), STEP):
            yield Tile(top, left, (rows[top] - MARGIN, shape[0]), (columns[left] - MARGIN, shape[1]))


@lru_cache(256)
def _mirrored(start: int, size: int) -> np.ndarray:
    return mirrored(start, SIDE, size)


def _first_alike(start: int, size: int, period: int) -> tuple[int, int]:
    return start % period if 0 <= start <= size - SIDE else start, size


@lru_cache(64)
def _repeated(
    pattern: bytes, dtype: np.dtype, shape: tuple[int, int], rows: tuple[int, int], columns: tuple[int, int]
) -> np.ndarray:
    places = np.ix_(_mirrored(*rows) % shape[0], _mirrored(*columns) % shape[1])
    return np.frombuffer(pattern, dtype).reshape(shape)[places]


@kernel
def _gather(image: np.ndarray, ys: np.ndarray, xs: np.ndarray) -> np.ndarray:
    values = np.empty((SIDE, SIDE), np.float32)
    straight = xs[-1] - xs[0] == SIDE - 1  # not mirrored, so a plain copy will do
    for y in range(SIDE):
        row = image[ys[y]]
        if straight:
            onward = row[xs[0] :]
            for x in range(SIDE):
                values[y, x] = onward[x]
        else:
            for x in range(SIDE):
                values[y, x] = row[xs[x]]
    return values


@kernel
def _interleave(planes: np.ndarray, top: int, left: int, out: np.ndarray) -> None:
    for y in range(min(STEP, out.shape[0] - top)):
        row, line = out[top + y].ravel()[3 * left :], y + MARGIN
        red, green, blue = planes[0, line, MARGIN:], planes[1, line, MARGIN:], planes[2, line, MARGIN:]
        for x in range(min(STEP, len(row) // 3)):
            row[3 * x], row[3 * x + 1], row[3 * x + 2] = red[x], green[x], blue[x]
