"""The maximum-likelihood merge: each frame's estimate of the radiance, weighted by its inverse variance.

A weight taken from a sample's own value favours the samples that noise pulled down, and biases the
mean by about one electron. So a first pass pools the frames, and the pooled radiance then sets each
frame's variance and says how near to clipping it is.
"""

import numpy as np

from ..jit import bare_kernel, step
from ..model import POWERS, FrameModel
from ..simd import at_least, store
from .chunks import (
    PIXELS,
    Chunk,
    Frames,
    Output,
    buffer,
    decodable,
    fetch_ahead,
    finish,
    merge_strips,
    new_chunk,
    ramp,
    read,
    screen,
    start_of,
    with_curve,
    write,
)
from .lanes import WIDTH, load, look_up, splat
from .merged import Merged

_F = np.float32
# The columns of `_constants`. Each frame's are scaled to act on the radiance itself, which saves products.
# The variance's terms come first.
_PER_EXPOSURE, _SQUARE, _FADE_START, _FADE_SLOPE, _TOE_SLOPE = range(len(POWERS), len(POWERS) + 5)
_TOE_FLOOR = 0.05**2


def merge_likelihood(frames: np.ndarray, model: FrameModel, trust: np.ndarray | None = None) -> Merged:
    """Merge sorted frames. `trust`, uint8 and (N, Y, X), scales each pixel's weight by ``trust / 255``."""
    laid, each = decodable(frames, model, trust), _constants(model)

    def merge_rows(top: int, bottom: int, out: Output) -> None:
        _merge_rows(laid, each, new_chunk(laid), buffer(len(frames), 2), buffer(), top, bottom, out)

    return merge_strips(merge_rows, frames.shape[1:])


def _constants(model: FrameModel) -> np.ndarray:
    exposure, (start, end), has_toe = model.exposures, model.fade.T, model.toe > 0
    fade = end / (end - start), -exposure / (end - start)
    toe = has_toe / np.where(has_toe, model.toe, 1) ** 2
    variance = model.variance / exposure[:, None] ** np.array([2, 1, 2, 2, 2])
    return np.column_stack([variance, 1 / exposure, exposure**2, *fade, toe]).astype(_F)


@bare_kernel
def _merge_rows(
    frames: Frames,
    each: np.ndarray,
    chunk: Chunk,
    kept: np.ndarray,
    pooled: np.ndarray,
    top: int,
    bottom: int,
    out: Output,
) -> None:
    width = out.flags.shape[1]
    for y in range(top, bottom):
        for left in range(0, width, PIXELS):
            size = min(PIXELS, width - left)
            read(frames, y, left, size, chunk)
            for c in range(frames.channels):
                _pool(frames, each, chunk, c, size, kept, pooled)
                _weigh(frames, each, c, size, kept, pooled, chunk, out, start_of(frames, y, left))
            write(frames, y, left, size, chunk, out)


@step
def _pool(
    frames: Frames, each: np.ndarray, chunk: Chunk, c: int, size: int, kept: np.ndarray, pooled: np.ndarray
) -> None:
    """The photon-counting estimate. `kept` gets each frame's own estimate, and its trust if it is usable."""
    stored, signals, trust = chunk[:3]
    for i in range(0, size, WIDTH):
        total, weight = splat(0), splat(1e-30)
        for f in range(len(each)):
            signal = (
                look_up(stored, (f, c, i), frames.table) if frames.table.size else load(signals, (f, c, i))
            )
            signal, use = screen(signal, load(trust, (f, i)), frames.limit)
            total += use * signal  # with no fade: a weight that followed the value would bias the result
            weight += use * frames.exposures[f]
            store(kept, (f, 0, i), signal * each[f, _PER_EXPOSURE])
            store(kept, (f, 1, i), use)
        store(pooled, (i,), at_least(total / weight, 0))


@step
def _weigh(
    frames: Frames,
    each: np.ndarray,
    c: int,
    size: int,
    kept: np.ndarray,
    pooled: np.ndarray,
    chunk: Chunk,
    out: Output,
    start: int,
) -> None:
    """Sum the frames with their inverse variances, faded where they near clipping or are cut off at black."""
    for i in range(0, size, WIDTH):
        total = weight = spread = splat(0)
        radiance = load(pooled, (i,))
        for f in range(len(each)):
            square = radiance * radiance * each[f, _SQUARE]
            faded = load(kept, (f, 1, i)) * ramp(each[f, _FADE_START] + radiance * each[f, _FADE_SLOPE], 1e-7)
            if each[f, _TOE_SLOPE]:
                faded *= ramp(square * each[f, _TOE_SLOPE], _TOE_FLOOR)
            variance = each[f, 0] + each[f, 1] * radiance
            precision = faded / with_curve(variance, square, each, f, frames.terms)
            total += precision * load(kept, (f, 0, i))
            weight += precision
            spread += precision * faded
        finish(total, weight, spread, chunk.results, c, i)
        fetch_ahead(out, start + c * size + i)
