"""Frames as grey pyramids, and two exposures on one brightness scale, before anything is calibrated."""

from dataclasses import dataclass

import numpy as np

from ..imaging.filters import blur
from ..imaging.reduce import block_means, pyramid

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
    cell = 1 if mosaic is None else 2 if max(mosaic.shape) <= 2 else 3
    pixels = frame.shape[0] * frame.shape[1]
    window = stride = max(cell, 2)
    while pixels / stride**2 > _LARGEST_BASE:
        window = stride = 2 * stride
    if pixels <= _FULL_SIZE_UP_TO:
        window, stride = cell, 1
    base = block_means(frame, window, stride)
    base = blur(base, _SMOOTH) if stride == 1 else base
    levels = pyramid(base, lambda shape: max(shape) > _COARSEST_SIDE and min(shape) >= 96)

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
