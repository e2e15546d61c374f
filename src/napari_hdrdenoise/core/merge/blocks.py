"""What the merge kernels share: reading a block of each frame (see `lanes`), and writing its result."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..compute.jit import inline_step, step
from ..compute.parallel import strips
from ..compute.simd import VECTOR, at_least, at_most, prefetch, root, store, where
from ..noise.model import FrameModel
from ..types.merged import Merged
from ..types.radiance import Flag
from .lanes import WIDTH, aligned, any_from, any_nan, any_of, load, load_pixels, splat, tripled
from .tables import by_value, look_up

_CLIPPED, _FILLED = Flag.CLIPPED.value, Flag.FILLED.value
_F = np.float32
_NO_TRUST = np.empty((0, 0, 0), np.uint8)
_AHEAD = 8 * WIDTH  # how many samples early memory is asked for
_CLEARLY_LONGER = _F(1.2)

Place = tuple[int, int, int]  # of a block: its row, its first sample, and its row of black


class Frames(NamedTuple):
    """A sorted bracket, as the kernels take it."""

    rows: np.ndarray  # (N, Y, samples), padded to a block if narrower
    shape: tuple[int, int, int]  # Y, X and channels, without that padding
    trust: np.ndarray  # empty if all is trusted
    table: np.ndarray  # the signal of each stored value; empty if `black` and `per_dn` give it
    black: np.ndarray  # (N, rows, samples)
    per_dn: np.float32
    limit: np.float32
    clear_below: np.number  # the stored value under which a sample is neither clipped nor missing
    exposures: np.ndarray
    variance: np.ndarray
    terms: int  # how many of its columns are needed: few sensors have all
    clipped_sigma: np.float32  # relative to the value


class Output(NamedTuple):
    image: np.ndarray  # (Y, samples)
    sigma: np.ndarray
    flags: np.ndarray  # (Y, X)


def decodable(frames: np.ndarray, model: FrameModel, trust: np.ndarray | None) -> Frames:
    """The frames with the table, or else the rows of black, that turn them into signals."""
    table, black = np.empty(0, _F), model.black
    if model.response.size and frames.dtype.kind == "u":
        table = by_value(model.signal(np.arange(np.iinfo(frames.dtype).max + 1, dtype=frames.dtype), 0))
    elif model.response.size:
        frames = np.stack([model.signal(frame, 0) * _F(model.full) for frame in frames])
        black = np.zeros_like(black)
    (count, height, width), channels = frames.shape[:3], 3 if frames.ndim == 4 else 1
    rows = _at_least_wide(frames.reshape(count, height, -1), WIDTH)
    return Frames(
        rows=rows,
        shape=(height, width, channels),
        trust=_NO_TRUST if trust is None else _at_least_wide(trust, WIDTH // channels),
        table=table,
        black=np.ascontiguousarray(black[:, :, np.arange(rows.shape[2]) // channels % black.shape[2]], _F),
        per_dn=_F(1 / model.full),
        limit=_F(model.limit),
        clear_below=rows.dtype.type(_clear_below(frames.dtype, table, black, model)),
        exposures=model.exposures.astype(_F),
        variance=np.ascontiguousarray(model.variance, _F),
        terms=int(np.nonzero(model.variance)[1].max(initial=0)) + 1,
        clipped_sigma=_F(np.sqrt(model.variance[0].sum())),
    )


def _clear_below(stored: np.dtype, table: np.ndarray, black: np.ndarray, model: FrameModel) -> float:
    if table.size:
        clipped = table[: np.iinfo(stored).max] >= _F(model.limit)
        return int(clipped.argmax()) if clipped.any() else clipped.size
    # One bound serves for both signs, with room for rounding.
    bound = 0.9999 * model.limit * model.full - float(np.abs(black).max())
    return min(max(bound, 0), np.iinfo(stored).max if stored.kind == "u" else float(np.finfo(_F).max))


def _at_least_wide(rows: np.ndarray, width: int) -> np.ndarray:
    lacking = width - rows.shape[2]
    return np.pad(rows, [(0, 0), (0, 0), (0, lacking)]) if lacking > 0 else np.ascontiguousarray(rows)


def merge_strips(merge_rows: Callable[[int, int, Output], None], frames: Frames) -> Merged:
    """Fill a result by calls of ``merge_rows(top, bottom, out)``."""
    (height, width, channels), samples = frames.shape, frames.rows.shape[2]
    flags = np.zeros((height, samples // channels), np.uint8)
    out = Output(aligned(height, samples), aligned(height, samples), flags)
    strips(lambda top, bottom: merge_rows(top, bottom, out), height, 128)
    shape = (height, -1, 3) if channels == 3 else (height, -1)
    image, sigma = (np.ascontiguousarray(values.reshape(shape)[:, :width]) for values in out[:2])
    return Merged(image, sigma, np.ascontiguousarray(flags[:, :width]))


@inline_step
def place(frames: Frames, y: int, x: int) -> Place:
    """A row's last block overlaps the one before."""
    return y, min(x, frames.rows.shape[2] - WIDTH), y % frames.black.shape[1]


@inline_step
def clear_frames(frames: Frames, at: Place, below: Any) -> int:
    """How many frames, from the shortest on, are *clear*: trusted throughout the block, and under a value."""
    y, x, _ = at
    for f in range(len(frames.rows)):
        if any_from(frames.rows, (f, y, x), below):
            return f
        if frames.trust.size and any_of(_trust(frames, f, at) < 255):
            return f
    return len(frames.rows)


@inline_step
def _trust(frames: Frames, f: int, at: Place) -> Any:
    y, x, _ = at
    if frames.shape[2] == 3:
        return tripled(load_pixels(frames.trust, (f, y, x // 3)))
    return load(frames.trust, (f, y, x))


@inline_step
def decode(frames: Frames, f: int, at: Place) -> Any:
    """A frame's signals, to be screened unless it is clear."""
    y, x, row = at
    prefetch(frames.rows, (f, y, x + _AHEAD))
    if frames.table.size:
        return look_up(frames.rows, (f, y, x), frames.table)
    return (load(frames.rows, (f, y, x)) - load(frames.black, (f, row, x))) * frames.per_dn


@inline_step
def screen(frames: Frames, f: int, at: Place, signal: Any, ceiling: Any) -> tuple[Any, Any, Any]:
    """The signals and their trust, both 0 where a sample is missing or clipped, and the next frame's ceiling.

    What clips a frame clips the clearly longer ones too, whatever compression made of their values. The
    `ceiling` is the exposure from which that holds: infinite for the first frame.
    """
    limit, exposure, trust = frames.limit, frames.exposures[f], splat(1)
    if not frames.table.size:
        signal = where(signal > -limit, where(signal < np.inf, signal, np.nan), np.nan)
    lowered = where(signal >= limit, at_most(ceiling, _CLEARLY_LONGER * exposure), ceiling)
    if frames.trust.size:
        trust = _trust(frames, f, at) * _F(1 / 255)
        lowered = where(trust > 0, lowered, ceiling)
    use = where(signal < limit, where(ceiling > exposure, trust, 0), 0)
    return where(signal < limit, signal, 0), use, lowered


@inline_step
def ramp(value: Any, least: float) -> Any:
    return at_most(at_least(value, least), 1)


@inline_step
def with_curve(variance: Any, square: Any, terms: np.ndarray, f: int, used: int) -> Any:
    """Add a tone curve's terms of `FrameModel.noise`, at a signal's square of at most 1, to the first two."""
    if used <= 2:
        return variance
    if used == 3:
        return variance + square * terms[f, 2]
    return variance + square * (terms[f, 2] + square * (terms[f, 3] + square * square * terms[f, 4]))


@inline_step
def write(at: Place, total: Any, inverse: Any, spread: Any, out: Output) -> bool:
    """From the weighted sum, 1 over its weight, and its variance. True if some sample had no weight."""
    error = root(spread) * inverse
    store(out.image, at[:2], total * inverse)
    store(out.sigma, at[:2], error)
    for line in range(_AHEAD, _AHEAD + WIDTH, VECTOR):
        prefetch(out.image, (at[0], at[1] + line))
        prefetch(out.sigma, (at[0], at[1] + line))
    return any_nan(error)


@step
def mark_lost(frames: Frames, y: int, out: Output) -> None:
    """A sample with no weight holds the least value that its clipped frames allow or, with none, NaN."""
    for x in range(frames.rows.shape[2]):
        if not np.isnan(out.sigma[y, x]):
            continue
        bound, pixel = _F(0), x // frames.shape[2]
        for f in range(len(frames.rows)):
            if frames.table.size:
                signal = frames.table[np.intp(frames.rows[f, y, x])]
            else:
                signal = (
                    _F(frames.rows[f, y, x]) - frames.black[f, y % frames.black.shape[1], x]
                ) * frames.per_dn
            if frames.limit <= signal < np.inf and (not frames.trust.size or frames.trust[f, y, pixel]):
                bound = max(bound, signal / frames.exposures[f])
        out.flags[y, pixel] |= _CLIPPED if bound > 0 else _FILLED
        out.image[y, x], out.sigma[y, x] = bound if bound > 0 else np.nan, frames.clipped_sigma * bound
