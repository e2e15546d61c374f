"""Reduced copies by area averaging: of colour and integer images too, which `resample` does not take."""

from dataclasses import replace

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..types.bracket import Bracket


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
