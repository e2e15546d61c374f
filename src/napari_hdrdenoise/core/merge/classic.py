"""The classic merges, whose weights come from each sample's own stored value: one kernel, many weights.

They are eqs. 1 and 10 of Akyüz and Reinhard. `trust` is as in `merge_likelihood`.
"""

import numpy as np

from ..compute.jit import bare_kernel, inline_step
from ..compute.simd import store
from ..noise.model import FrameModel
from ..types.merged import Merged
from . import blocks
from .blocks import Frames, Output, Place
from .lanes import WIDTH, aligned, load, splat
from .weight_tables import BY_VALUE, Weights, code_and_weight, stored_code_and_weight, tabulate, with_hat
from .weighted import Sums, no_sums, with_sample, write_mean


def merge_debevec(
    frames: np.ndarray, model: FrameModel, trust: np.ndarray | None = None, *, weighting: str = "hat"
) -> Merged:
    """The weighted mean of the sorted frames' estimates of the radiance."""
    return _merge(blocks.decodable(frames, model, trust), model, weighting, power=0)


def merge_robertson(
    frames: np.ndarray, model: FrameModel, trust: np.ndarray | None = None, *, weighting: str = "gaussian"
) -> Merged:
    """The mean with each weight times the exposure squared, as suits noise that ignores the level."""
    return _merge(blocks.decodable(frames, model, trust), model, weighting, power=2)


def _merge(frames: Frames, model: FrameModel, weighting: str, power: int) -> Merged:
    weights = tabulate(frames, model, weighting, power)
    return blocks.merge_strips(
        lambda *strip: _merge_rows(frames, weights, aligned(len(frames.rows), WIDTH), *strip), frames
    )


@bare_kernel
def _merge_rows(
    frames: Frames, weights: Weights, kept: np.ndarray, top: int, bottom: int, out: Output
) -> None:
    for y in range(top, bottom):
        lost = False
        for x in range(0, frames.rows.shape[2], WIDTH):
            at = blocks.place(frames, y, x)
            _weigh(frames, weights, at, kept)
            lost |= write_mean(at, _sum_frames(frames, weights, at, kept), out)
        if lost:
            blocks.mark_lost(frames, y, out)


@inline_step
def _weigh(frames: Frames, weights: Weights, at: Place, kept: np.ndarray) -> None:
    """In a pass of their own, so that the sums need not wait for each."""
    for f in range(len(frames.rows)):
        if weights.form == BY_VALUE:
            code, weight = stored_code_and_weight(weights, frames.rows, (f, at[0], at[1]))
        else:
            code, weight = code_and_weight(weights, blocks.decode(frames, f, at), kept, f * WIDTH)
        store(kept, f * WIDTH, with_hat(weights, f, code, weight))


@inline_step
def _sum_frames(frames: Frames, weights: Weights, at: Place, kept: np.ndarray) -> Sums:
    sums, ceiling = no_sums(), splat(np.inf)
    clear = blocks.clear_frames(frames, at, frames.clear_below)
    for f in range(len(frames.rows)):
        signal, share = blocks.decode(frames, f, at), load(kept, f * WIDTH) * weights.factors[f]
        if f >= clear:
            signal, use, ceiling = blocks.screen(frames, f, at, signal, ceiling)
            share *= use
        sums = with_sample(sums, frames, f, share, signal)
    return sums
