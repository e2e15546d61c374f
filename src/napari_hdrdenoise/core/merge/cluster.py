"""Cluster averaging: each frame is averaged with the next longer ones, wherever they are far from clipping.

Akyüz and Reinhard, "Noise reduction in high dynamic range imaging", J. Vis. Commun. Image R. 18, 2007.
A cluster of size s has s frames, as in their text and Fig. 5; their eq. 3 sums one more.

In most blocks the shorter frames are *clear*: trusted and short of the gate, so that they count in full.
Their number is passed around as `clear`. Where all are, the clusters' exposures are known beforehand.
"""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..jit import bare_kernel, inline_step
from ..model import FrameModel, tiled
from ..parallel import strips
from ..simd import store, where
from . import blocks
from .blocks import Frames, Output, Place
from .lanes import WIDTH, aligned, load, splat
from .merged import Merged
from .weight_tables import Weights, tabulate, weigh_signals
from .weighted import Sums, no_sums, with_sample, write_mean
from .weightings import code_span, stored_values

_F = np.float32
_GATE = 200 / 255, 250 / 255  # the codes between which a frame leaves others' clusters
# What is kept of each frame's block: its signal; its cluster's mean and share; and, unless it is clear, how
# far it counts in its own cluster and in those of shorter frames.
_SIGNAL, _MEAN, _SHARE, _USE, _COUNTS, _KEPT = range(0, 6 * WIDTH, WIDTH)
_Mean = tuple[Any, Any]  # the numerator and the denominator of eq. 3


class _Clusters(NamedTuple):
    size: int
    gate_scale: np.float32  # these two give a stored value's way through the gate, from 0 to 1
    gate_offset: np.float32
    clear_below: np.number  # the stored value under which a sample counts in full
    per_exposure: np.ndarray  # 1 over the summed exposure of each frame's cluster, where clear


def require_cluster_size(size: object) -> int:
    if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
        raise InputError(f"cluster_size must be a whole number of frames, 1 or more, not {size!r}.")
    return int(size)


def merge_cluster(
    frames: np.ndarray,
    model: FrameModel,
    trust: np.ndarray | None = None,
    *,
    weighting: str = "luminance",
    cluster_size: int = 6,
) -> Merged:
    """Average and merge sorted frames in one pass (eqs. 7 and 8). `trust` is as in `merge_likelihood`."""
    laid = blocks.decodable(frames, model, trust)
    given = laid, _clusters(laid, model, cluster_size), tabulate(laid, model, weighting, of_means=True)
    return blocks.merge_strips(lambda *strip: _merge_rows(*given, aligned(len(frames) * _KEPT), *strip), laid)


def average_clusters(
    frames: np.ndarray, model: FrameModel, trust: np.ndarray | None = None, *, cluster_size: int
) -> np.ndarray:
    """Sorted frames with less noise, as stored values of the same type (eqs. 2 to 6).

    A sample that is clipped, missing, or alone in its cluster keeps its value.
    """
    laid, averaged = blocks.decodable(frames, model, trust), frames.copy()
    clusters = _clusters(laid, model, cluster_size)

    def average(top: int, bottom: int) -> None:
        means = aligned(len(frames), bottom - top, laid.rows.shape[2])
        _average_rows(laid, clusters, aligned(len(frames) * _KEPT), top, means)
        for frame, mean, black in zip(averaged[:, top:bottom], means, model.black, strict=True):
            signal = mean[:, : frame[0].size].reshape(frame.shape)
            if model.response.size:
                values = stored_values(signal, model)
            else:
                values = signal * np.float32(model.full) + tiled(np.roll(black, -top, axis=0), frame.shape)
            if frames.dtype.kind == "u":
                values = np.rint(values).clip(0, np.iinfo(frames.dtype).max)
            frame[:] = np.where(np.isnan(signal), frame, values)

    strips(average, frames.shape[1], 16)
    return averaged


def _clusters(frames: Frames, model: FrameModel, size: int) -> _Clusters:
    zero, span = code_span(model)
    start, end = zero + span * np.array(_GATE)
    if model.response.size and not frames.table.size:  # `decodable` has stored them as linear light
        start, end = model.full * model.signal(np.array([start, end]), 0)
    scale = 1 / max(end - start, 1e-6 * span) if np.isfinite(model.white) else 0
    clear_below = (
        frames.rows.dtype.type(np.clip(start, 0, frames.clear_below)) if scale else frames.clear_below
    )
    count = len(model.exposures)
    per_exposure = np.array([1 / model.exposures[f : f + size].sum() for f in range(count)], _F)
    return _Clusters(min(size, count), _F(scale), _F(-start * scale), clear_below, per_exposure)


@bare_kernel
def _average_rows(frames: Frames, clusters: _Clusters, kept: np.ndarray, top: int, means: np.ndarray) -> None:
    for y in range(top, top + means.shape[1]):
        for x in range(0, means.shape[2], WIDTH):
            at = blocks.place(frames, y, x)
            _read(frames, clusters, at, kept, 0)
            for f, exposure in enumerate(frames.exposures):
                total, mass = _with_frame(
                    _longer_sums(frames, clusters, f, kept, 0), frames, f, _USE, kept, 0
                )
                own = load(kept, f * _KEPT + _USE) * exposure
                mean = where(mass > own, exposure * total / mass, np.nan)
                store(means, (f, y - top, at[1]), where(own > 0, mean, np.nan))


@bare_kernel
def _merge_rows(
    frames: Frames,
    clusters: _Clusters,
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
    clusters: _Clusters,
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
        _average(frames, clusters, kept, clear)
        _rate(frames, clusters, weights, kept, clear)
        lost |= write_mean(at, _sum_clusters(frames, clusters.size, kept, clear), out)
    return width, lost


@inline_step
def _read(frames: Frames, clusters: _Clusters, at: Place, kept: np.ndarray, clear: int) -> None:
    """Keep the signals, and how far each counts (eqs. 5 and 6)."""
    for f in range(clear):
        store(kept, f * _KEPT + _SIGNAL, blocks.decode(frames, f, at))
    ceiling = splat(np.inf)
    for f in range(clear, len(frames.rows)):
        signal, use, ceiling = blocks.screen(frames, f, at, blocks.decode(frames, f, at), ceiling)
        past = blocks.ramp(
            load(frames.rows, (f, at[0], at[1])) * clusters.gate_scale + clusters.gate_offset, 0
        )
        store(kept, f * _KEPT + _SIGNAL, signal)
        store(kept, f * _KEPT + _USE, use)
        store(kept, f * _KEPT + _COUNTS, use * (1 - past * past * (3 - 2 * past)))


@inline_step
def _with_frame(sums: _Mean, frames: Frames, f: int, role: int, kept: np.ndarray, clear: int) -> _Mean:
    """Add a frame to its own cluster (`_USE`) or to another (`_COUNTS`)."""
    (total, mass), signal = sums, load(kept, f * _KEPT + _SIGNAL)
    if f < clear:
        return total + signal, mass + frames.exposures[f]
    part = load(kept, f * _KEPT + role)
    return total + part * signal, mass + part * frames.exposures[f]


@inline_step
def _longer_sums(frames: Frames, clusters: _Clusters, f: int, kept: np.ndarray, clear: int) -> _Mean:
    """Over the other frames of a frame's cluster. Clipped samples alone give a mean above white."""
    sums = splat(1e-30), splat(1e-30)
    for longer in range(f + 1, min(f + clusters.size, len(frames.rows))):
        sums = _with_frame(sums, frames, longer, _COUNTS, kept, clear)
    return sums


@inline_step
def _average(frames: Frames, clusters: _Clusters, kept: np.ndarray, clear: int) -> None:
    """The signal that each frame's cluster implies for it (eq. 7)."""
    count, longer = len(frames.rows), (splat(1e-30), splat(1e-30))
    for f in range(count - 1, -1, -1):
        if f + clusters.size < count:  # until then, each cluster only adds a frame to the last
            longer = _longer_sums(frames, clusters, f, kept, clear)
        total, mass = _with_frame(longer, frames, f, _USE, kept, clear)
        longer = _with_frame(longer, frames, f, _COUNTS, kept, clear)
        if clear == count:
            store(kept, f * _KEPT + _MEAN, total * (clusters.per_exposure[f] * frames.exposures[f]))
        else:
            inverse = 1 / mass
            store(kept, f * _KEPT + _MEAN, total * frames.exposures[f] * inverse)
            store(kept, f * _KEPT + _SHARE, inverse if f < clear else inverse * load(kept, f * _KEPT + _USE))


@inline_step
def _rate(frames: Frames, clusters: _Clusters, weights: Weights, kept: np.ndarray, clear: int) -> None:
    count = len(frames.rows)
    for f in range(count):
        weight = weigh_signals(weights, f, load(kept, f * _KEPT + _MEAN), kept, f * _KEPT + _MEAN)
        share = splat(clusters.per_exposure[f]) if clear == count else load(kept, f * _KEPT + _SHARE)
        store(kept, f * _KEPT + _SHARE, weight * share)


@inline_step
def _sum_clusters(frames: Frames, size: int, kept: np.ndarray, clear: int) -> Sums:
    """Eq. 8, frame by frame: each has a share of its own cluster, and of those of the shorter frames."""
    sums, others = no_sums(), splat(0)
    for f in range(len(frames.rows)):
        if f >= size:  # summed afresh: subtracting a large share would leave its rounding among small ones
            others = splat(0)
            for shorter in range(f - size + 1, f):
                others += load(kept, shorter * _KEPT + _SHARE)
        own = load(kept, f * _KEPT + _SHARE)
        if f < clear:
            share = own + others
        else:
            share = own * load(kept, f * _KEPT + _USE) + others * load(kept, f * _KEPT + _COUNTS)
        sums = with_sample(sums, frames, f, share, load(kept, f * _KEPT + _SIGNAL))
        others += own
    return sums
