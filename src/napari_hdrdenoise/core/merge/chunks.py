"""What the merge kernels share: reading a piece of a row into planes, screening it, and writing its result.

A *chunk* is so few pixels of a row that all buffers stay in the cache. Its colours lie in separate planes,
so that `lanes` of them hold whole pixels.
"""

from typing import Any, NamedTuple

import numpy as np

from ..jit import inline, kernel
from ..lanes import WIDTH, at_least, at_most, copy_third, where
from ..model import FrameModel
from ..radiance import Flag

PIXELS = 512  # a multiple of the lanes' width
_CLIPPED, _FILLED = Flag.CLIPPED.value, Flag.FILLED.value
_F = np.float32
_NO_TRUST = np.empty((0, 0, 0), np.uint8)


class Frames(NamedTuple):
    """A sorted bracket, as the kernels take it."""

    rows: np.ndarray  # (N, Y, samples)
    channels: int
    trust: np.ndarray  # empty if all is trusted
    table: np.ndarray  # the signal of each stored value; empty if `black` and `per_dn` give it
    clipping: np.ndarray  # the stored values that the table takes to `limit` or more
    black: np.ndarray  # (N, rows, X)
    per_dn: np.float32
    limit: np.float32
    exposures: np.ndarray
    variance: np.ndarray
    clipped_sigma: np.float32  # relative to the value


class Chunk(NamedTuple):
    stored: np.ndarray  # (N, channels, PIXELS)
    signals: np.ndarray  # the same, filled only where there is no table; NaN if missing
    trust: np.ndarray  # (N, PIXELS) from 0 to 1
    present: np.ndarray  # where that is above 0
    sums: np.ndarray  # (3, channels, PIXELS) Σ share signal, Σ share exposure and Σ share² variance


def decodable(frames: np.ndarray, model: FrameModel, trust: np.ndarray | None) -> Frames:
    """The frames with the table, or else the rows of black, that turn them into signals."""
    table, black = np.empty(0, _F), model.black
    if model.response.size and frames.dtype.kind == "u":
        table = model.signal(np.arange(np.iinfo(frames.dtype).max + 1, dtype=frames.dtype), 0)
    elif model.response.size:
        frames = np.stack([model.signal(frame, 0) * _F(model.full) for frame in frames])
        black = np.zeros_like(black)
    return Frames(
        rows=np.ascontiguousarray(frames).reshape(*frames.shape[:2], -1),
        channels=3 if frames.ndim == 4 else 1,
        trust=_NO_TRUST if trust is None else np.ascontiguousarray(trust),
        table=table,
        clipping=np.flatnonzero(table >= _F(model.limit)).astype(frames.dtype),
        black=np.ascontiguousarray(black[:, :, np.arange(frames.shape[2]) % black.shape[2]], _F),
        per_dn=_F(1 / model.full),
        limit=_F(model.limit),
        exposures=model.exposures.astype(_F),
        variance=np.ascontiguousarray(model.variance, _F),
        clipped_sigma=_F(np.sqrt(model.variance[0].sum())),
    )


@kernel
def new_chunk(frames: Frames) -> Chunk:
    """Zeroed, so that lanes past a row's end still hold valid indices."""
    shape = len(frames.rows), frames.channels, PIXELS
    trust, sums = np.ones((shape[0], PIXELS), _F), np.zeros((3, shape[1], PIXELS), _F)
    return Chunk(np.zeros(shape, frames.rows.dtype), np.zeros(shape, _F), trust, trust > 0, sums)


@kernel
def read(frames: Frames, y: int, left: int, size: int, chunk: Chunk) -> None:
    for f in range(len(frames.rows)):
        _split(frames.rows, f, y, left, size, chunk.stored)
        for c in range(0 if frames.table.size else frames.channels):
            black, signals = frames.black[f, y % frames.black.shape[1], left:], chunk.signals[f, c]
            for i in range(size):
                signal = (_F(chunk.stored[f, c, i]) - black[i]) * frames.per_dn
                signals[i] = signal if (signal > -frames.limit) & (signal < _F(np.inf)) else _F(np.nan)
        if frames.trust.size:
            given = frames.trust[f, y, left:]
            for i in range(size):
                chunk.present[f, i], chunk.trust[f, i] = given[i] > 0, _F(given[i]) * _F(1 / 255)
    if not frames.table.size:
        _spread_clipping(chunk.signals, _F(-np.inf), frames.limit, frames.exposures, chunk.present, size)
    elif frames.clipping.size:  # as integers, of which more fit a vector
        _spread_clipping(chunk.stored, 0, frames.clipping[0], frames.exposures, chunk.present, size)


@inline
def _split(rows: np.ndarray, f: int, y: int, left: int, size: int, stored: np.ndarray) -> None:
    if stored.shape[1] == 1:
        row = rows[f, y, left:]
        for i in range(size):
            stored[f, 0, i] = row[i]
        return
    whole = size - size % WIDTH
    for i in range(0, whole, WIDTH):
        copy_third(rows, (f, y, 3 * (left + i)), 0, stored, (f, 0, i))
        copy_third(rows, (f, y, 3 * (left + i)), 1, stored, (f, 1, i))
        copy_third(rows, (f, y, 3 * (left + i)), 2, stored, (f, 2, i))
    for i in range(3 * whole, 3 * size):
        stored[f, i % 3, i // 3] = rows[f, y, 3 * left + i]


@kernel
def _spread_clipping(
    values: np.ndarray, least: float, limit: float, exposures: np.ndarray, present: np.ndarray, size: int
) -> None:
    """What clips a frame clips the clearly longer ones too, whatever compression made of their values."""
    raised = np.empty(PIXELS, values.dtype)
    for c in range(values.shape[1]):
        raised.fill(least)
        none, shorter = raised[0], 0
        for f in range(1, len(values)):
            while shorter < f and exposures[shorter] * _F(1.2) <= exposures[f]:
                plane, seen = values[shorter, c], present[shorter]
                for i in range(size):
                    raised[i] = max(raised[i], limit if (plane[i] >= limit) & seen[i] else none)
                shorter += 1
            plane = values[f, c]
            for i in range(size):
                plane[i] = raised[i] if raised[i] > plane[i] else plane[i]


@inline
def ramp(value: Any, least: float) -> Any:
    return at_most(at_least(value, least), 1)


@inline
def screen(signal: Any, trust: Any, limit: float) -> tuple[Any, Any]:
    """The signal and the trust, both 0 where the sample is missing or clipped."""
    return where(signal < limit, signal, 0), where(signal < limit, trust, 0)


@inline
def variance_at(level: Any, terms: np.ndarray, f: int) -> Any:
    """`FrameModel.noise`, for a level that is not negative."""
    square = at_most(level * level, 1)
    curve = terms[f, 2] + square * (terms[f, 3] + square * square * terms[f, 4])
    return terms[f, 0] + terms[f, 1] * level + square * curve


@inline
def write(
    frames: Frames,
    y: int,
    left: int,
    size: int,
    chunk: Chunk,
    image: np.ndarray,
    sigma: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Turn the sums into values and errors. `image` and `sigma` are (Y, samples)."""
    start = left * frames.channels
    values, errors, marks = image[y, start:], sigma[y, start:], flags[y, left : left + size]
    marks.fill(0)
    if _divide(chunk.sums, size, values, errors):
        _mark_lost(frames, y, left, size, chunk, values, errors, marks)


@kernel
def _divide(sums: np.ndarray, size: int, values: np.ndarray, errors: np.ndarray) -> bool:
    """Returns whether any sample has no weight."""
    lost = np.int32(0)
    for c in range(sums.shape[1]):
        total, weight, spread = sums[0, c], sums[1, c], sums[2, c]
        for i in range(size):
            inverse = _F(1) / weight[i]
            total[i], spread[i] = total[i] * inverse, np.sqrt(spread[i]) * inverse
            lost = np.int32(lost | (not weight[i] > 0))
    _interleave(sums[0], size, values)
    _interleave(sums[2], size, errors)
    return bool(lost)


@kernel
def _interleave(planes: np.ndarray, size: int, row: np.ndarray) -> None:
    if len(planes) == 1:
        for i in range(size):
            row[i] = planes[0, i]
    else:
        red, green, blue = planes[0], planes[1], planes[2]
        for i in range(size):
            row[3 * i], row[3 * i + 1], row[3 * i + 2] = red[i], green[i], blue[i]


@kernel
def _mark_lost(
    frames: Frames,
    y: int,
    left: int,
    size: int,
    chunk: Chunk,
    values: np.ndarray,
    errors: np.ndarray,
    marks: np.ndarray,
) -> None:
    """A sample with no weight holds the least value that its clipped frames allow or, with none, NaN."""
    for c in range(frames.channels):
        for i in range(size):
            if chunk.sums[1, c, i] > 0:
                continue
            bound = _F(0)
            for f in range(len(frames.rows)):
                stored = frames.rows[f, y, (left + i) * frames.channels + c]
                if frames.table.size:
                    signal = frames.table[np.intp(stored)]
                else:
                    signal = (
                        _F(stored) - frames.black[f, y % frames.black.shape[1], left + i]
                    ) * frames.per_dn
                if frames.limit <= signal < np.inf and chunk.present[f, i]:
                    bound = max(bound, signal / frames.exposures[f])
            marks[i] |= _CLIPPED if bound > 0 else _FILLED
            at = i * frames.channels + c
            values[at], errors[at] = bound if bound > 0 else np.nan, frames.clipped_sigma * bound
