"""What the merge kernels share: reading a piece of a row into planes, screening it, and writing its result.

A *chunk* is so few pixels of a row that all buffers stay in the cache. Its colours lie in separate planes,
so that `lanes` of them hold whole pixels.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..jit import inline_step, step
from ..model import FrameModel
from ..parallel import strips
from ..radiance import Flag
from ..simd import at_least, at_most, maximum, root, store, where
from .lanes import WIDTH, copy_third, load, prefetch, splat
from .merged import Merged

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
    black: np.ndarray  # (N, rows, X and some more, for the last lanes)
    per_dn: np.float32
    limit: np.float32
    exposures: np.ndarray
    shorter: np.ndarray  # how many frames are clearly shorter than each
    variance: np.ndarray
    terms: int  # how many of its columns are needed: few sensors have all
    clipped_sigma: np.float32  # relative to the value


class Chunk(NamedTuple):
    stored: np.ndarray  # (N + 1, channels, PIXELS); the last is room to work in
    signals: np.ndarray  # the same, filled only where there is no table; NaN if missing
    trust: np.ndarray  # (N, PIXELS) from 0 to 1
    present: np.ndarray  # where that is above 0
    results: np.ndarray  # (2, channels, PIXELS) values and errors


class Output(NamedTuple):
    image: np.ndarray  # flat
    sigma: np.ndarray
    flags: np.ndarray  # (Y, X)


def merge_strips(merge_rows: Callable[[int, int, Output], None], shape: tuple[int, ...]) -> Merged:
    """Fill a result by calls of ``merge_rows(top, bottom, out)``."""
    merged = Merged.empty(shape)
    out = Output(merged.image.ravel(), merged.sigma.ravel(), merged.flags)
    strips(lambda top, bottom: merge_rows(top, bottom, out), shape[0], 128)
    return merged


def buffer(*shape: int, dtype: DTypeLike = _F, value: float = 0) -> np.ndarray:
    """(..., PIXELS) values that start on a cache line. Lanes past a row's end find valid indices in it."""
    size = math.prod(shape) * PIXELS * np.dtype(dtype).itemsize
    room = np.empty(size + 64, np.uint8)
    values = room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(*shape, PIXELS)
    values.fill(value)
    return values


def decodable(
    frames: np.ndarray, model: FrameModel, trust: np.ndarray | None, *, tabled: bool = False
) -> Frames:
    """The frames with the table, or else the rows of black, that turn them into signals.

    `tabled` asks for a table for linear frames too. They get it if they are integers with one black level.
    """
    table, black, exposures = np.empty(0, _F), model.black, model.exposures.astype(_F)
    if model.response.size and frames.dtype.kind == "u":
        table = model.signal(np.arange(np.iinfo(frames.dtype).max + 1, dtype=frames.dtype), 0)
    elif model.response.size:
        frames = np.stack([model.signal(frame, 0) * _F(model.full) for frame in frames])
        black = np.zeros_like(black)
    elif tabled and frames.dtype.kind == "u" and not np.ptp(black):
        table = (np.arange(np.iinfo(frames.dtype).max + 1, dtype=_F) - _F(black.flat[0])) * _F(1 / model.full)
        table[table <= -model.limit] = np.nan
    return Frames(
        rows=np.ascontiguousarray(frames).reshape(*frames.shape[:2], -1),
        channels=3 if frames.ndim == 4 else 1,
        trust=_NO_TRUST if trust is None else np.ascontiguousarray(trust),
        table=table,
        clipping=np.flatnonzero(table >= _F(model.limit)).astype(frames.dtype),
        black=np.ascontiguousarray(black[:, :, np.arange(frames.shape[2] + WIDTH) % black.shape[2]], _F),
        per_dn=_F(1 / model.full),
        limit=_F(model.limit),
        exposures=exposures,
        shorter=np.searchsorted(exposures * _F(1.2), exposures, side="right"),
        variance=np.ascontiguousarray(model.variance, _F),
        terms=int(np.nonzero(model.variance)[1].max(initial=0)) + 1,
        clipped_sigma=_F(np.sqrt(model.variance[0].sum())),
    )


def new_chunk(frames: Frames) -> Chunk:
    count, channels, stored = len(frames.rows), frames.channels, frames.rows.dtype
    return Chunk(
        stored=buffer(count + 1, channels, dtype=stored),
        signals=buffer(count + 1, channels),
        trust=buffer(count, value=1),
        present=buffer(count, dtype=bool, value=True),
        results=buffer(2, channels),
    )


@step
def read(frames: Frames, y: int, left: int, size: int, chunk: Chunk) -> None:
    for f in range(len(frames.rows)):
        _split(frames.rows, f, y, left, size, chunk.stored)
        if frames.trust.size:
            given = frames.trust[f, y, left:]
            for i in range(size):
                chunk.present[f, i], chunk.trust[f, i] = given[i] > 0, _F(given[i]) * _F(1 / 255)
    if not frames.table.size:
        _decode(frames, y % frames.black.shape[1], left, size, chunk)
    elif frames.clipping.size:  # as integers, of which more fit a vector
        _spread_clipping(chunk.stored, frames.clipping[0], frames.shorter, chunk.present, size)


@step
def _decode(frames: Frames, row: int, left: int, size: int, chunk: Chunk) -> None:
    """Linear values as signals, with their clipping spread as in `_spread_clipping`."""
    stored, signals, trust = chunk.stored, chunk.signals, chunk.trust
    black, per_dn, limit = frames.black, frames.per_dn, frames.limit
    last, known = len(black), 0
    for i in range(0, size, WIDTH):
        for c in range(frames.channels):
            store(signals, (last, c, i), splat(-np.inf))
    for f in range(last):
        for shorter in range(known, frames.shorter[f]):
            for c in range(frames.channels):
                for i in range(0, size, WIDTH):
                    seen = where(load(trust, (shorter, i)) > 0, load(signals, (shorter, c, i)), 0)
                    store(signals, (last, c, i), where(seen >= limit, limit, load(signals, (last, c, i))))
        known = frames.shorter[f]
        for c in range(frames.channels):
            for i in range(0, size, WIDTH):
                signal = (load(stored, (f, c, i)) - load(black, (f, row, left + i))) * per_dn
                signal = where(signal > -limit, where(signal < np.inf, signal, np.nan), np.nan)
                store(signals, (f, c, i), maximum(load(signals, (last, c, i)), signal))


@inline_step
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


@step
def _spread_clipping(
    values: np.ndarray, limit: int, shorter: np.ndarray, present: np.ndarray, size: int
) -> None:
    """What clips a frame clips the clearly longer ones too, whatever compression made of their values."""
    raised = values[-1, 0]
    for c in range(values.shape[1]):
        raised.fill(0)
        none = raised[0]
        for f in range(1, len(shorter)):
            for other in range(shorter[f - 1], shorter[f]):
                plane, seen = values[other, c], present[other]
                for i in range(size):
                    raised[i] = max(raised[i], limit if (plane[i] >= limit) & seen[i] else none)
            plane = values[f, c]
            for i in range(size):
                plane[i] = raised[i] if raised[i] > plane[i] else plane[i]


@inline_step
def ramp(value: Any, least: float) -> Any:
    return at_most(at_least(value, least), 1)


@inline_step
def screen(signal: Any, trust: Any, limit: float) -> tuple[Any, Any]:
    """The signal and the trust, both 0 where the sample is missing or clipped."""
    return where(signal < limit, signal, 0), where(signal < limit, trust, 0)


@inline_step
def with_curve(variance: Any, square: Any, terms: np.ndarray, f: int, used: int) -> Any:
    """Add a tone curve's terms of `FrameModel.noise`, at a signal's square, to the first two."""
    if used <= 2:
        return variance
    square = at_most(square, 1)
    if used == 3:
        return variance + square * terms[f, 2]
    return variance + square * (terms[f, 2] + square * (terms[f, 3] + square * square * terms[f, 4]))


@inline_step
def finish(total: Any, weight: Any, spread: Any, results: np.ndarray, c: int, i: int) -> None:
    """From the weighted sum, its weight and its variance to a value and its error; NaN with no weight."""
    inverse = 1 / weight
    store(results, (0, c, i), total * inverse)
    store(results, (1, c, i), root(spread) * inverse)


@inline_step
def fetch_ahead(out: Output, place: int) -> None:
    """Called all through the arithmetic, so that `write` need not wait for memory."""
    prefetch(out.image, (place,))
    prefetch(out.sigma, (place,))


@inline_step
def start_of(frames: Frames, y: int, left: int) -> int:
    """A chunk's place in the output."""
    return y * frames.rows.shape[2] + left * frames.channels


@inline_step
def write(frames: Frames, y: int, left: int, size: int, chunk: Chunk, out: Output) -> None:
    start = start_of(frames, y, left)
    values, errors, marks = out.image[start:], out.sigma[start:], out.flags[y, left : left + size]
    _interleave(chunk.results[0], size, values)
    _interleave(chunk.results[1], size, errors)
    marks.fill(0)
    lost = np.int32(0)
    for i in range(size * frames.channels):
        lost = np.int32(lost | np.isnan(errors[i]))
    if lost:
        _mark_lost(frames, y, left, size, chunk, values, errors, marks)


@step
def _interleave(planes: np.ndarray, size: int, row: np.ndarray) -> None:
    if len(planes) == 1:
        for i in range(size):
            row[i] = planes[0, i]
    else:
        red, green, blue = planes[0], planes[1], planes[2]
        for i in range(size):
            row[3 * i], row[3 * i + 1], row[3 * i + 2] = red[i], green[i], blue[i]


@step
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
            if not np.isnan(chunk.results[1, c, i]):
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
