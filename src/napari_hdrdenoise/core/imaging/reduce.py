"""Reduced copies of an image: by sampling, by whole blocks, and by area averaging at any ratio."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..types.bracket import Bracket

_SAMPLE_SIZE = 100_000


def grid_sample(image: np.ndarray) -> np.ndarray:
    """The pixels on a regular grid, about as many whatever the image's size."""
    step = max(1, int(np.sqrt(image.shape[0] * image.shape[1] / _SAMPLE_SIZE)))
    return image[::step, ::step]


def block_means(image: np.ndarray, window: int, stride: int | None = None) -> np.ndarray:
    """The grey mean of each whole square of `window` pixels. By default the squares do not overlap."""
    stride = stride or window
    small = np.empty([(side - window) // stride + 1 for side in image.shape[:2]], np.float32)
    rows, channels = np.ascontiguousarray(image).reshape(len(image), -1), image[0, 0].size
    strips(partial(_box_means, rows, channels, window, stride, small), len(small), 256)
    return small


@kernel
def _box_means(
    rows: np.ndarray, channels: int, window: int, stride: int, small: np.ndarray, top: int, bottom: int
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


def pyramid(plane: np.ndarray, halves: Callable[[tuple[int, ...]], bool]) -> list[np.ndarray]:
    """The plane and its halvings, for as long as `halves` says so of the last one's shape."""
    levels = [plane]
    while halves(levels[-1].shape):
        levels.append(block_means(levels[-1], 2))
    return levels


@kernel
def halved_around_gaps(plane: np.ndarray) -> np.ndarray:
    """The mean of each 2 x 2 block's numbers, or NaN if it has none."""
    height, width = plane.shape
    coarse = np.empty(((height + 1) // 2, (width + 1) // 2), np.float32)
    for y in range(coarse.shape[0]):
        for x in range(coarse.shape[1]):
            total, count = np.float32(0), np.float32(0)
            for row in (2 * y, min(2 * y + 1, height - 1)):
                for column in (2 * x, min(2 * x + 1, width - 1)):
                    value = plane[row, column]
                    total += value if value == value else np.float32(0)
                    count += np.float32(value == value)
            coarse[y, x] = total / count
    return coarse


def reduced_shape(shape: tuple[int, ...], factor: float) -> tuple[int, int]:
    return max(round(shape[0] / factor), 1), max(round(shape[1] / factor), 1)


def reduce_image(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each float32 pixel is the mean over the area that it covers. NaN spreads to that pixel alone."""
    if image.shape[:2] == shape[:2]:
        return np.ascontiguousarray(image, np.float32)
    return _reduce(image, _spans(image.shape[0], shape[0]), _spans(image.shape[1], shape[1]))


def bin_bracket(bracket: Bracket, factor: float) -> Bracket:
    """The same bracket from a sensor with larger pixels. A mosaic keeps its pattern."""
    if factor <= 1:
        return bracket
    frames, (down, across) = bracket.frames, (1, 1) if bracket.mosaic is None else bracket.mosaic.shape
    height, width = np.maximum(reduced_shape(frames.shape[1:], factor), (down, across))
    small = np.empty((len(frames), height, width, *frames.shape[3:]), frames.dtype)
    for row, column in np.ndindex(down, across):
        spans = _spans(frames.shape[1], height, down, row), _spans(frames.shape[2], width, across, column)
        for frame, out in zip(frames, small, strict=True):
            means = _reduce(frame[row::down, column::across], *spans)
            out[row::down, column::across] = means if frames.dtype.kind == "f" else np.rint(means, out=means)
    return replace(bracket, frames=small)


def _spans(old: int, new: int, period: int = 1, phase: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """For each new pixel, the first old one under it, and the weights from there on.

    With a `period`, both are those of one site of a mosaic, and the new sites lie where they belong.
    """
    ratio, count = old / new, len(range(phase, old, period))
    centres = ((np.arange(phase, new, period) + 0.5) * ratio - phase - 0.5) / period + 0.5
    centres = np.clip(centres, 0.5, count - 0.5) if period > 1 else centres
    starts, ends = centres[:, None] - ratio / 2, centres[:, None] + ratio / 2
    taps = min(int((np.ceil(ends - 1e-9) - np.floor(starts + 1e-9)).max()), count)
    first = np.clip(np.floor(starts + 1e-9), 0, count - taps)
    edges = first + np.arange(taps)
    weights = np.minimum(edges + 1, ends) - np.maximum(edges, starts)
    weights[weights < 1e-6] = 0
    return first.ravel().astype(np.uint32), (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _reduce(
    image: np.ndarray, down: tuple[np.ndarray, np.ndarray], across: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    small = np.empty((len(down[0]), len(across[0]), *image.shape[2:]), np.float32)
    out = small.reshape(len(small), -1)

    def work(top: int, bottom: int) -> None:
        first, weights = down[0][top:bottom], down[1][top:bottom]
        rows = np.ascontiguousarray(image[first[0] : first[-1] + weights.shape[1]])
        _average_areas(rows.reshape(len(rows), -1), first - first[0], weights, *across, out[top:bottom])

    strips(work, len(small))
    return small


@kernel
def _average_areas(
    rows: np.ndarray,
    tops: np.ndarray,
    down: np.ndarray,
    lefts: np.ndarray,
    across: np.ndarray,
    out: np.ndarray,
) -> None:
    line = np.empty(rows.shape[1], np.float32)
    is_colour = out.shape[1] > len(lefts)
    for y in range(len(out)):
        line[:] = 0
        for tap in range(down.shape[1]):
            weight, row = down[y, tap], rows[tops[y] + tap]
            if weight > 0:
                for i in range(len(line)):
                    line[i] += weight * np.float32(row[i])
        for x in range(len(lefts)):
            red = green = blue = np.float32(0)
            for tap in range(across.shape[1]):
                weight, at = across[x, tap], np.uint32(lefts[x] + tap)
                if weight > 0 and is_colour:
                    red += weight * line[np.uint32(3 * at)]
                    green += weight * line[np.uint32(3 * at + 1)]
                    blue += weight * line[np.uint32(3 * at + 2)]
                elif weight > 0:
                    red += weight * line[at]
            if is_colour:
                out[y, 3 * x], out[y, 3 * x + 1], out[y, 3 * x + 2] = red, green, blue
            else:
                out[y, x] = red
