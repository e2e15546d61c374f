"""Cluster averaging: each frame is averaged with the next longer ones, wherever they are far from clipping.

Akyüz and Reinhard, "Noise reduction in high dynamic range imaging", J. Vis. Commun. Image R. 18, 2007.
A cluster of size s has s frames, as in their text and Fig. 5; their eq. 3 sums one more.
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
from .lanes import WIDTH, load, splat
from .merged import Merged
from .tables import look_up_levels, store_levels
from .weight_tables import Weights, tabulate
from .weighted import Sums, luminance_hat, no_sums, with_sample, write_mean
from .weightings import code_span, stored_values

_F = np.float32
_GATE = 200 / 255, 250 / 255  # the codes between which a frame leaves others' clusters
# What is kept of each frame's block: its signal and trust as read, how far it counts in shorter frames'
# clusters, and its cluster's level and share.
_SIGNAL, _USE, _COUNTS, _LEVEL, _SHARE, _KEPT = range(0, 6 * WIDTH, WIDTH)


class _Clusters(NamedTuple):
    size: int
    gate_scale: np.float32  # these two give a stored value's way through the gate, from 0 to 1
    gate_offset: np.float32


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
    given = laid, _clusters(laid, model, cluster_size), tabulate(laid, model, weighting)
    return blocks.merge_strips(
        lambda *strip: _merge_rows(*given, blocks.aligned(len(frames) * _KEPT), *strip), laid
    )


def average_clusters(
    frames: np.ndarray, model: FrameModel, trust: np.ndarray | None = None, *, cluster_size: int
) -> np.ndarray:
    """Sorted frames with less noise, as stored values of the same type (eqs. 2 to 6).

    A sample that is clipped, missing, or alone in its cluster keeps its value.
    """
    laid, averaged = blocks.decodable(frames, model, trust), frames.copy()
    clusters = _clusters(laid, model, cluster_size)

    def average(top: int, bottom: int) -> None:
        means = blocks.aligned(len(frames), bottom - top, laid.rows.shape[2])
        _average_rows(laid, clusters, blocks.aligned(len(frames) * _KEPT), top, means)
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
    return _Clusters(min(size, len(frames.rows)), _F(scale), _F(-start * scale))


@bare_kernel
def _average_rows(frames: Frames, clusters: _Clusters, kept: np.ndarray, top: int, means: np.ndarray) -> None:
    for y in range(top, top + means.shape[1]):
        for x in range(0, means.shape[2], WIDTH):
            at = blocks.place(frames, y, x)
            _gate(frames, clusters, at, kept)
            for f, exposure in enumerate(frames.exposures):
                total, mass = _cluster_sums(frames.exposures, clusters.size, f, kept)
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
        lost = False
        for x in range(0, frames.rows.shape[2], WIDTH):
            at = blocks.place(frames, y, x)
            _gate(frames, clusters, at, kept)
            _average(frames.exposures, clusters.size, kept)
            _rate(weights, kept)
            lost |= write_mean(at, _sum_clusters(frames, clusters.size, kept), out)
        if lost:
            blocks.mark_lost(frames, y, out)


@inline_step
def _gate(frames: Frames, clusters: _Clusters, at: Place, kept: np.ndarray) -> None:
    """Read the frames, and find how far each counts in others' clusters (eqs. 5 and 6)."""
    ceiling = splat(np.inf)
    for f in range(len(frames.rows)):
        signal, use, ceiling = blocks.screen(frames, f, at, blocks.decode(frames, f, at), ceiling)
        store(kept, f * _KEPT + _SIGNAL, signal)
        store(kept, f * _KEPT + _USE, use)
        if f:
            past = blocks.ramp(
                load(frames.rows, (f, at[0], at[1])) * clusters.gate_scale + clusters.gate_offset, 0
            )
            store(kept, f * _KEPT + _COUNTS, use * (1 - past * past * (3 - 2 * past)))


@inline_step
def _cluster_sums(exposures: np.ndarray, size: int, f: int, kept: np.ndarray) -> tuple[Any, Any]:
    """The numerator and the denominator of eq. 3. Clipped samples alone give a mean above white."""
    use = load(kept, f * _KEPT + _USE)
    total, mass = use * load(kept, f * _KEPT + _SIGNAL) + 1e-30, use * exposures[f] + 1e-30
    for longer in range(f + 1, min(f + size, len(exposures))):
        counts = load(kept, longer * _KEPT + _COUNTS)
        total += counts * load(kept, longer * _KEPT + _SIGNAL)
        mass += counts * exposures[longer]
    return total, mass


@inline_step
def _average(exposures: np.ndarray, size: int, kept: np.ndarray) -> None:
    """The signal that each frame's cluster implies for it (eq. 7)."""
    for f in range(len(exposures)):
        total, mass = _cluster_sums(exposures, size, f, kept)
        inverse = 1 / mass
        store(kept, f * _KEPT + _SHARE, load(kept, f * _KEPT + _USE) * inverse)
        store_levels(kept, f * _KEPT + _LEVEL, total * exposures[f] * inverse)


@inline_step
def _rate(weights: Weights, kept: np.ndarray) -> None:
    for f in range(len(weights.floors)):
        code, weight = look_up_levels(kept, f * _KEPT + _LEVEL, weights.by_level)
        if weights.hat_of_luminance:
            weight *= luminance_hat(code)
        store(kept, f * _KEPT + _SHARE, load(kept, f * _KEPT + _SHARE) * (weight + weights.floors[f]))


@inline_step
def _sum_clusters(frames: Frames, size: int, kept: np.ndarray) -> Sums:
    """Eq. 8, frame by frame: each has a share of its own cluster, and of those of the shorter frames."""
    sums = no_sums()
    for f in range(len(frames.rows)):
        share = load(kept, f * _KEPT + _USE) * load(kept, f * _KEPT + _SHARE)
        for shorter in range(max(f - size + 1, 0), f):
            share += load(kept, f * _KEPT + _COUNTS) * load(kept, shorter * _KEPT + _SHARE)
        sums = with_sample(sums, frames, f, share, load(kept, f * _KEPT + _SIGNAL))
    return sums
