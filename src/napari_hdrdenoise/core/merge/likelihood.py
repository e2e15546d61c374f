"""The maximum-likelihood merge: each frame's estimate of the radiance, weighted by its inverse variance.

A weight taken from a sample's own value favours the samples that noise pulled down, and biases the
mean by about one electron. So a first pass pools the frames, and the pooled radiance then sets each
frame's variance and says how near to clipping it is.
"""

from typing import Any

import numpy as np

from ..compute.jit import bare_kernel, inline_step
from ..compute.simd import at_least, at_most, store
from ..noise.model import POWERS, FrameModel
from ..types.merged import Merged
from . import blocks
from .blocks import Frames, Output, Place
from .lanes import WIDTH, aligned, load, splat

_F = np.float32
# The columns of `_constants`. Each frame's are scaled to act on the radiance itself, which saves products.
# The variance's terms come first.
_PER_EXPOSURE, _SQUARE, _FADE_START, _FADE_SLOPE, _TOE_SLOPE = range(len(POWERS), len(POWERS) + 5)
_TOE_FLOOR = 0.05**2


def merge_likelihood(frames: np.ndarray, model: FrameModel, trust: np.ndarray | None = None) -> Merged:
    """Merge sorted frames. `trust`, uint8 and (N, Y, X), scales each pixel's weight by ``trust / 255``."""
    laid, each = blocks.decodable(frames, model, trust), _constants(model)

    def merge_rows(top: int, bottom: int, out: Output) -> None:
        _merge_rows(laid, each, aligned(len(frames), 2, WIDTH), top, bottom, out)

    return blocks.merge_strips(merge_rows, laid)


def _constants(model: FrameModel) -> np.ndarray:
    exposure, (start, end), has_toe = model.exposures, model.fade.T, model.toe > 0
    fade = end / (end - start), -exposure / (end - start)
    toe = has_toe / np.where(has_toe, model.toe, 1) ** 2
    variance = model.variance / exposure[:, None] ** np.array([2, 1, 2, 2, 2])
    return np.column_stack([variance, 1 / exposure, exposure**2, *fade, toe]).astype(_F)


@bare_kernel
def _merge_rows(
    frames: Frames, each: np.ndarray, kept: np.ndarray, top: int, bottom: int, out: Output
) -> None:
    for y in range(top, bottom):
        lost = False
        for x in range(0, frames.rows.shape[2], WIDTH):
            at = blocks.place(frames, y, x)
            total, weight, spread = _weigh(each, frames.terms, kept, _pool(frames, each, at, kept))
            lost |= blocks.write(at, total, 1 / weight, spread, out)
        if lost:
            blocks.mark_lost(frames, y, out)


@inline_step
def _pool(frames: Frames, each: np.ndarray, at: Place, kept: np.ndarray) -> Any:
    """The photon-counting estimate. `kept` gets each frame's own estimate, and its trust if it is usable."""
    total, weight, ceiling = splat(0), splat(1e-30), splat(np.inf)
    clear = blocks.clear_frames(frames, at, frames.clear_below)
    for f in range(len(each)):
        signal, use = blocks.decode(frames, f, at), splat(1)
        if f >= clear:
            signal, use, ceiling = blocks.screen(frames, f, at, signal, ceiling)
        total += use * signal  # with no fade: a weight that followed the value would bias the result
        weight += use * frames.exposures[f]
        store(kept, (f, 0, 0), signal * each[f, _PER_EXPOSURE])
        store(kept, (f, 1, 0), use)
    return at_least(total / weight, 0)


@inline_step
def _weigh(each: np.ndarray, terms: int, kept: np.ndarray, radiance: Any) -> tuple[Any, Any, Any]:
    """Sum the frames with their inverse variances, faded where they near clipping or are cut off at black."""
    total = weight = spread = splat(0)
    for f in range(len(each)):
        square = radiance * radiance * each[f, _SQUARE]
        faded = load(kept, (f, 1, 0)) * blocks.ramp(
            each[f, _FADE_START] + radiance * each[f, _FADE_SLOPE], 1e-7
        )
        if each[f, _TOE_SLOPE]:
            faded *= blocks.ramp(square * each[f, _TOE_SLOPE], _TOE_FLOOR)
        variance = blocks.with_curve(each[f, 0] + each[f, 1] * radiance, at_most(square, 1), each, f, terms)
        precision = faded / variance
        total += precision * load(kept, (f, 0, 0))
        weight += precision
        spread += precision * faded
    return total, weight, spread
