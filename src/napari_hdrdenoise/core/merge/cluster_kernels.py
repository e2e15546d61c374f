"""The kernels of `cluster`, which take each block through short passes over its frames.

In most blocks the shorter frames are *clear*: trusted and short of the gate, so that they count in full.
Their number is passed around as `clear`. Where all are, the clusters' exposures are known beforehand.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compute.jit import bare_kernel, inline_step
from ..compute.simd import store, where
from . import blocks
from .blocks import Frames, Output, Place
from .lanes import WIDTH, load, splat
from .weight_tables import Weights, code_and_weight, with_hat
from .weighted import Sums, no_sums, with_sample, write_mean

# What is kept of each frame's block, in a row of `KEPT` values.
(
    _SIGNAL,
    _USE,  # how far it counts in its own cluster, unless it is clear
    _COUNTS,  # and in those of shorter frames
    _MEAN,  # its cluster's mean, and then the code of that
    _WEIGHT,
    _SHARE,  # of the weight, for each unit of exposure in the cluster
    KEPT,
) = range(0, 7 * WIDTH, WIDTH)
_Mean = tuple[Any, Any]  # the numerator and the denominator of eq. 3


class Clusters(NamedTuple):
    size: int
    gate_scale: np.float32  # these two give a stored value's way through the gate, from 0 to 1
    gate_offset: np.float32
    clear_below: np.number  # the stored value under which a sample counts in full
    per_exposure: np.ndarray  # 1 over the summed exposure of each frame's cluster, where clear


@bare_kernel
def average_rows(frames: Frames, clusters: Clusters, kept: np.ndarray, top: int, means: np.ndarray) -> None:
    for y in range(top, top + means.shape[1]):
        for x in range(0, means.shape[2], WIDTH):
            at = blocks.place(frames, y, x)
            _read(frames, clusters, at, kept, 0)
            for f, exposure in enumerate(frames.exposures):
                total, mass = _with_frame(
                    _longer_sums(frames, clusters, f, kept, 0), frames, f, _USE, kept, 0
                )
                own = load(kept, f * KEPT + _USE) * exposure
                mean = where(mass > own, exposure * total / mass, np.nan)
                store(means, (f, y - top, at[1]), where(own > 0, mean, np.nan))


@bare_kernel
def merge_rows(
    frames: Frames,
    clusters: Clusters,
    weights: Weights,
    kept: np.ndarray,
    top: int,
    bottom: int,
    out: Output,
) -> None:
    for y in range(top, bottom):
        x, lost = 0, False
        while x < frames.rows.shape[2]:  # a loop for each kind of block: one for both runs out of registers
            x, lost = _merge_run(frames, clusters, weights, kept, (y, x), lost, out, True)
            x, lost = _merge_run(frames, clusters, weights, kept, (y, x), lost, out, False)
        if lost:
            blocks.mark_lost(frames, y, out)


@inline_step
def _merge_run(
    frames: Frames,
    clusters: Clusters,
    weights: Weights,
    kept: np.ndarray,
    start: tuple[int, int],
    lost: bool,
    out: Output,
    all_clear: bool,
) -> tuple[int, bool]:
    """Merge along a row for as long as its blocks are `all_clear`, or are not. Gives where that ends."""
    (y, first), (count, _, width) = start, frames.rows.shape
    for x in range(first, width, WIDTH):
        at = blocks.place(frames, y, x)
        clear = blocks.clear_frames(frames, at, clusters.clear_below)
        if (clear == count) != all_clear:
            return x, lost
        _read(frames, clusters, at, kept, clear)
        if all_clear:
            _average_clear(frames, clusters, kept)
        else:
            _average(frames, clusters, kept, clear)
        _rate(frames, clusters, weights, kept, all_clear)
        lost |= write_mean(at, _sum_clusters(frames, clusters.size, kept, clear, all_clear), out)
    return width, lost


@inline_step
def _read(frames: Frames, clusters: Clusters, at: Place, kept: np.ndarray, clear: int) -> None:
    """Keep the signals, and how far each counts (eqs. 5 and 6)."""
    for f in range(clear):
        store(kept, f * KEPT + _SIGNAL, blocks.decode(frames, f, at))
    ceiling = splat(np.inf)
    for f in range(clear, len(frames.rows)):
        signal, use, ceiling = blocks.screen(frames, f, at, blocks.decode(frames, f, at), ceiling)
        past = blocks.ramp(
            load(frames.rows, (f, at[0], at[1])) * clusters.gate_scale + clusters.gate_offset, 0
        )
        store(kept, f * KEPT + _SIGNAL, signal)
        store(kept, f * KEPT + _USE, use)
        store(kept, f * KEPT + _COUNTS, use * (1 - past * past * (3 - 2 * past)))


@inline_step
def _with_frame(sums: _Mean, frames: Frames, f: int, role: int, kept: np.ndarray, clear: int) -> _Mean:
    """Add a frame to its own cluster (`_USE`) or to another (`_COUNTS`)."""
    (total, mass), signal = sums, load(kept, f * KEPT + _SIGNAL)
    if f < clear:
        return total + signal, mass + frames.exposures[f]
    part = load(kept, f * KEPT + role)
    return total + part * signal, mass + part * frames.exposures[f]


@inline_step
def _longer_sums(frames: Frames, clusters: Clusters, f: int, kept: np.ndarray, clear: int) -> _Mean:
    """Over the other frames of a frame's cluster. Clipped samples alone give a mean above white."""
    sums = splat(1e-30), splat(1e-30)
    for longer in range(f + 1, min(f + clusters.size, len(frames.rows))):
        sums = _with_frame(sums, frames, longer, _COUNTS, kept, clear)
    return sums


@inline_step
def _average(frames: Frames, clusters: Clusters, kept: np.ndarray, clear: int) -> None:
    """The signal that each frame's cluster implies for it (eq. 7)."""
    count, longer = len(frames.rows), (splat(1e-30), splat(1e-30))
    for f in range(count - 1, -1, -1):
        if f + clusters.size < count:  # until then, each cluster only adds a frame to the last
            longer = _longer_sums(frames, clusters, f, kept, clear)
        total, mass = _with_frame(longer, frames, f, _USE, kept, clear)
        longer = _with_frame(longer, frames, f, _COUNTS, kept, clear)
        inverse = 1 / mass
        store(kept, f * KEPT + _MEAN, total * frames.exposures[f] * inverse)
        store(kept, f * KEPT + _SHARE, inverse if f < clear else inverse * load(kept, f * KEPT + _USE))


@inline_step
def _average_clear(frames: Frames, clusters: Clusters, kept: np.ndarray) -> None:
    count, total = len(frames.rows), splat(0)
    for f in range(count - 1, -1, -1):
        if f + clusters.size < count:
            total = splat(0)
            for longer in range(f + 1, f + clusters.size):
                total += load(kept, longer * KEPT + _SIGNAL)
        total += load(kept, f * KEPT + _SIGNAL)
        store(kept, f * KEPT + _MEAN, total * (clusters.per_exposure[f] * frames.exposures[f]))


@inline_step
def _rate(frames: Frames, clusters: Clusters, weights: Weights, kept: np.ndarray, all_clear: bool) -> None:
    for f in range(len(frames.rows)):
        code, weight = code_and_weight(weights, load(kept, f * KEPT + _MEAN), kept, f * KEPT + _MEAN)
        store(kept, f * KEPT + _MEAN, code)
        store(kept, f * KEPT + _WEIGHT, weight)
    for f in range(len(frames.rows)):
        weight = with_hat(weights, f, load(kept, f * KEPT + _MEAN), load(kept, f * KEPT + _WEIGHT))
        share = splat(clusters.per_exposure[f]) if all_clear else load(kept, f * KEPT + _SHARE)
        store(kept, f * KEPT + _SHARE, weight * share)


@inline_step
def _sum_clusters(frames: Frames, size: int, kept: np.ndarray, clear: int, all_clear: bool) -> Sums:
    """Eq. 8, frame by frame: each has a share of its own cluster, and of those of the shorter frames."""
    sums, others = no_sums(), splat(0)
    for f in range(len(frames.rows)):
        if f >= size:  # summed afresh: subtracting a large share would leave its rounding among small ones
            others = splat(0)
            for shorter in range(f - size + 1, f):
                others += load(kept, shorter * KEPT + _SHARE)
        own = load(kept, f * KEPT + _SHARE)
        if all_clear or f < clear:  # the first is a constant, so the compiler drops the branch
            share = own + others
        else:
            share = own * load(kept, f * KEPT + _USE) + others * load(kept, f * KEPT + _COUNTS)
        sums = with_sample(sums, frames, f, share, load(kept, f * KEPT + _SIGNAL))
        others += own
    return sums
