"""Frames as grey pyramids, and two exposures on one brightness scale, before anything is calibrated."""

from dataclasses import dataclass

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..imaging.filters import blur

TABLE_SIZE = 4096
_FULL_SIZE_UP_TO = 1_100_000  # pixels
_LARGEST_BASE = 6_500_000
_COARSEST_SIDE = 200
_SMOOTH = np.array([1, 2, 1], np.float32) / 4
_RANKS = np.concatenate([np.linspace(0.002, 0.98, 60), 1 - np.geomspace(0.015, 1e-5, 16)])


@dataclass(frozen=True, eq=False)
class Pyramid:
    levels: list[np.ndarray]  # fine to coarse, each half the size
    stride: int  # frame pixels to one of the first level
    window: int  # frame pixels that it averages
    quantiles: np.ndarray  # of the values, at the same ranks for every frame
    clipped: float  # the share of the values at the top

    def to_frame(self, level: int) -> np.ndarray:
        """The matrix from a level's coordinates to the frame's."""
        scale = self.stride << level
        offset = (self.window - 1) / 2 + (scale - self.stride) / 2
        return np.array([[scale, 0, offset], [0, scale, offset], [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class Tone:
    """A table from a pyramid's values, by the root of their height above `low`, to the common scale."""

    low: np.float32
    scale: np.float32
    table: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        place = np.sqrt(np.maximum(values - self.low, 0)) * self.scale
        return np.interp(place, np.arange(TABLE_SIZE), self.table).astype(np.float32)


def build_pyramid(frame: np.ndarray, mosaic: np.ndarray | None) -> Pyramid:
    """Each grey value averages all colours of a mosaic, so that the pattern does not show."""
    cell, pixels = (
        1 if mosaic is None else 2 if max(mosaic.shape) <= 2 else 3,
        frame.shape[0] * frame.shape[1],
    )
    window = stride = max(cell, 2)
    while pixels / stride**2 > _LARGEST_BASE:
        window = stride = 2 * stride
    if pixels <= _FULL_SIZE_UP_TO:
        window, stride = cell, 1
    levels = [_reduced(frame, window, stride)]
    if stride == 1:
        levels[0] = blur(levels[0], _SMOOTH)
    while max(levels[-1].shape) > _COARSEST_SIDE and min(levels[-1].shape) >= 96:
        levels.append(_reduced(levels[-1], 2, 2))

    step = max(1, int(np.sqrt(levels[0].size / 150_000)))
    sample = np.sort(levels[0][::step, ::step], axis=None)
    sample = sample[np.isfinite(sample)] if np.isfinite(sample).any() else np.zeros(1)
    quantiles = sample[(_RANKS * (len(sample) - 1)).astype(int)].astype(float)
    clipped = float(np.mean(sample >= sample[-1] - 0.02 * (sample[-1] - min(sample[0], 0))))
    return Pyramid(levels, stride, window, quantiles, clipped)


def common_tones(first: Pyramid, second: Pyramid) -> tuple[Tone, Tone]:
    """Tables that give both frames one histogram, so that what clips in either is flat in both."""
    rises = np.diff([first.quantiles, second.quantiles])
    # The harmonic mean is small wherever either is flat. The root evens out photon noise.
    height = np.append(0, np.cumsum(rises.prod(axis=0) / np.maximum(rises.sum(axis=0), 1e-30)))
    height /= max(height[-1], 1e-30)
    common = np.sqrt(height + 0.25 * height[len(height) // 3] + 1e-6)

    def tone(quantiles: np.ndarray) -> Tone:
        root = np.sqrt(quantiles - quantiles[0])
        top = max(root[-1], 1e-15)
        table = np.interp(np.linspace(0, top, TABLE_SIZE), root, common)
        return Tone(np.float32(quantiles[0]), np.float32((TABLE_SIZE - 1) / top), table.astype(np.float32))

    return tone(first.quantiles), tone(second.quantiles)


def _reduced(image: np.ndarray, window: int, stride: int) -> np.ndarray:
    small = np.empty([(side - window) // stride + 1 for side in image.shape[:2]], np.float32)
    rows, channels = image.reshape(len(image), -1), image[0, 0].size
    strips(
        lambda top, bottom: _box_means(rows, channels, window, stride, top, bottom, small), len(small), 256
    )
    return small


@kernel
def _box_means(
    rows: np.ndarray, channels: int, window: int, stride: int, top: int, bottom: int, small: np.ndarray
) -> None:
    line, share = np.empty(rows.shape[1], np.float32), np.float32(1 / (window * window * channels))
    for y in range(top, bottom):
        line[:] = 0
        for row in rows[y * stride : y * stride + window]:
            for x in range(len(line)):
                line[x] += np.float32(row[x])
        out = small[y]
        if channels == 1 and window == stride == 2:  # constant steps vectorise
            for x in range(len(out)):
                out[x] = (line[2 * x] + line[2 * x + 1]) * share
        elif channels == 3 and window == stride == 2:
            for x in range(len(out)):
                first = line[6 * x] + line[6 * x + 1] + line[6 * x + 2]
                out[x] = (first + line[6 * x + 3] + line[6 * x + 4] + line[6 * x + 5]) * share
        else:
            for x in range(len(out)):
                out[x] = line[x * stride * channels : (x * stride + window) * channels].sum() * share
