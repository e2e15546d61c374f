"""The one kernel behind the classic merges and cluster averaging.

Each of those merges is a weighted mean of the frames' estimates ``signal / exposure``. A sample's
*share* is its weight over its exposure, so the mean is ``Σ share signal / Σ share exposure``, and
its variance ``Σ share² variance / (Σ share exposure)²``. Clusters only change the shares, which is
why their overlap is counted in the sigma. Photon noise is taken at the merged value, which is steadier
than each sample's own.
"""

from typing import Any, NamedTuple

import numpy as np

from ..jit import bare_kernel, inline_step, step
from ..model import FrameModel
from ..simd import at_least, root, store, where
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
from .lanes import WIDTH, load, look_up, look_up_pairs, splat
from .merged import Merged
from .weight_tables import ROOTS, Weights, tabulate

_F = np.float32


class _Work(NamedTuple):
    """(N, channels, PIXELS) buffers."""

    signals: np.ndarray  # screened
    uses: np.ndarray  # the trust, or 0 where a sample is missing or clipped
    gates: np.ndarray  # how far a sample counts in shorter frames' clusters
    per_mass: np.ndarray  # 1 over the sum of a cluster's weights
    roots: np.ndarray  # indices into `by_root`
    weights: np.ndarray
    hats: np.ndarray  # (N, PIXELS)


def merge_weighted(
    frames: np.ndarray,
    model: FrameModel,
    trust: np.ndarray | None,
    weighting: str,
    *,
    power: int = 0,
    cluster_size: int = 1,
) -> Merged:
    """The frames' mean with a weighting, times their exposure to a `power`, or after averaging clusters."""
    # Where a weight follows from one stored value, a table gives it and the signal in one look-up.
    laid = decodable(frames, model, trust, tabled=cluster_size == 1 and weighting != "luminance")
    arguments = laid, tabulate(laid, model, weighting, power), min(cluster_size, len(frames))

    def merge_rows(top: int, bottom: int, out: Output) -> None:
        _merge_rows(*arguments, new_chunk(laid), _new_work(laid), top, bottom, out)

    return merge_strips(merge_rows, frames.shape[1:])


def cluster_means(frames: Frames, weights: Weights, cluster_size: int, top: int, bottom: int) -> np.ndarray:
    """A strip's (N, rows, X, channels) averaged signals. NaN where a sample is unusable, or alone."""
    count, _, samples = frames.rows.shape
    means = np.empty((count, bottom - top, samples // frames.channels, frames.channels), _F)
    _average_rows(frames, weights, cluster_size, new_chunk(frames), _new_work(frames), top, means)
    return means


def _new_work(frames: Frames) -> _Work:
    shape = len(frames.rows), frames.channels
    signals, uses, gates, per_mass, weights = buffer(5, *shape)
    return _Work(
        signals, uses, gates, per_mass, buffer(*shape, dtype=np.int32), weights, buffer(shape[0], value=1)
    )


@bare_kernel
def _average_rows(
    frames: Frames,
    weights: Weights,
    cluster_size: int,
    chunk: Chunk,
    work: _Work,
    top: int,
    means: np.ndarray,
) -> None:
    (count, rows, width, channels), plane = means.shape, chunk.results[0, 0]
    for y in range(top, top + rows):
        for left in range(0, width, PIXELS):
            size = min(PIXELS, width - left)
            read(frames, y, left, size, chunk)
            _gate(frames, weights, chunk, size, work)
            for f, c in np.ndindex(count, channels):
                exposure, end = frames.exposures[f], min(f + cluster_size, count)
                for i in range(0, size, WIDTH):
                    total, mass = _cluster_sums(
                        work.signals, work.uses, work.gates, frames.exposures, f, end, c, i
                    )
                    own = load(work.uses, (f, c, i)) * exposure
                    mean = where(mass > own, exposure * total / mass, np.nan)
                    store(plane, (i,), where(own > 0, mean, np.nan))
                for i in range(size):
                    means[f, y - top, left + i, c] = plane[i]


@bare_kernel
def _merge_rows(
    frames: Frames,
    weights: Weights,
    cluster_size: int,
    chunk: Chunk,
    work: _Work,
    top: int,
    bottom: int,
    out: Output,
) -> None:
    width = out.flags.shape[1]
    for y in range(top, bottom):
        for left in range(0, width, PIXELS):
            size = min(PIXELS, width - left)
            read(frames, y, left, size, chunk)
            if cluster_size > 1:
                _gate(frames, weights, chunk, size, work)
                _average(frames.exposures, cluster_size, size, work)
                _rate(weights, size, work)
                _sum_clusters(
                    frames, weights, cluster_size, size, work, chunk, out, start_of(frames, y, left)
                )
            else:
                if not frames.table.size:
                    _find_roots(chunk.signals, size, work.roots)
                    _rate(weights, size, work)
                elif weights.luminance.size:
                    _hats_of_stored(weights, chunk.stored, size, work.hats)
                _sum_frames(frames, weights, size, work, chunk, out, start_of(frames, y, left))
            write(frames, y, left, size, chunk, out)


@inline_step
def _root_of(signal: Any) -> Any:
    return root(ramp(signal, 0)) * ROOTS + 0.5


@inline_step
def _broad_hat(code: Any) -> Any:
    square = (2 * code - 1) * (2 * code - 1)
    fourth = square * square
    return at_least(1 - fourth * fourth * fourth, 0)


@step
def _find_roots(signals: np.ndarray, size: int, roots: np.ndarray) -> None:
    for f, c in np.ndindex(roots.shape[:2]):
        for i in range(0, size, WIDTH):
            store(roots, (f, c, i), _root_of(load(signals, (f, c, i))))


@step
def _rate(weights: Weights, size: int, work: _Work) -> None:
    """From the roots of the signals to their weights and hats."""
    roots, found, hats, table, parts = work.roots, work.weights, work.hats, weights.by_root, weights.luminance
    for f in range(len(roots)):
        for i in range(0, size, WIDTH):
            luminance = splat(0)
            for c in range(roots.shape[1]):
                code, weight = look_up_pairs(roots, (f, c, i), table)
                store(found, (f, c, i), weight)
                if parts.size:
                    luminance += parts[c] * code
            if parts.size:
                store(hats, (f, i), _broad_hat(luminance))


@step
def _hats_of_stored(weights: Weights, stored: np.ndarray, size: int, hats: np.ndarray) -> None:
    parts = weights.luminance
    for f in range(len(hats)):
        for i in range(0, size, WIDTH):
            luminance = splat(0)
            for c in range(len(parts)):
                luminance += parts[c] * ramp(
                    load(stored, (f, c, i)) * weights.code_scale + weights.code_offset, 0
                )
            store(hats, (f, i), _broad_hat(luminance))


@inline_step
def _with_sample(
    sums: tuple[Any, ...], share: Any, signal: Any, exposure: float, terms: np.ndarray, f: int, count: int
) -> tuple[Any, Any, Any, Any]:
    """Add to the mean's numerator and denominator, and to its variance's steady and photon parts."""
    total, mass, spread, shot = sums
    steady = with_curve(splat(terms[f, 0]), signal * signal, terms, f, count)
    return (
        total + share * signal,
        mass + share * exposure,
        spread + share * share * steady,
        shot + share * share * (terms[f, 1] * exposure),
    )


@inline_step
def _finish_sums(sums: tuple[Any, ...], results: np.ndarray, c: int, i: int) -> None:
    total, mass, spread, shot = sums
    finish(total, mass, spread + shot * at_least(total / mass, 0), results, c, i)


@step
def _sum_frames(
    frames: Frames, weights: Weights, size: int, work: _Work, chunk: Chunk, out: Output, start: int
) -> None:
    """Eqs. 1 and 10."""
    stored, signals, trust = chunk[:3]
    exposures, terms, table = frames.exposures, frames.variance, weights.by_value
    found, hats, factors, floors = work.weights, work.hats, weights.factors, weights.floors
    for c in range(frames.channels):
        for i in range(0, size, WIDTH):
            sums = splat(0), splat(0), splat(0), splat(0)
            for f in range(len(exposures)):
                if table.size:
                    signal, weight = look_up_pairs(stored, (f, c, i), table)
                else:
                    signal, weight = load(signals, (f, c, i)), load(found, (f, c, i))
                signal, use = screen(signal, load(trust, (f, i)), frames.limit)
                share = use * (weight * load(hats, (f, i)) + floors[f]) * factors[f]
                sums = _with_sample(sums, share, signal, exposures[f], terms, f, frames.terms)
            _finish_sums(sums, chunk.results, c, i)
            fetch_ahead(out, start + c * size + i)


@step
def _gate(frames: Frames, weights: Weights, chunk: Chunk, size: int, work: _Work) -> None:
    """Screen the frames, and find how far each counts in others' clusters (eqs. 5 and 6)."""
    stored, signals, trust = chunk[:3]
    exposures, table, screened, uses, gates = (
        frames.exposures,
        frames.table,
        work.signals,
        work.uses,
        work.gates,
    )
    for c in range(frames.channels):
        for i in range(0, size, WIDTH):
            for f in range(len(exposures)):
                signal = look_up(stored, (f, c, i), table) if table.size else load(signals, (f, c, i))
                signal, use = screen(signal, load(trust, (f, i)), frames.limit)
                past = ramp(load(stored, (f, c, i)) * weights.gate_scale + weights.gate_offset, 0)
                store(screened, (f, c, i), signal)
                store(uses, (f, c, i), use)
                store(gates, (f, c, i), use * (1 - past * past * (3 - 2 * past)))


@inline_step
def _cluster_sums(
    signals: np.ndarray,
    uses: np.ndarray,
    gates: np.ndarray,
    exposures: np.ndarray,
    f: int,
    end: int,
    c: int,
    i: int,
) -> tuple[Any, Any]:
    """The numerator and the denominator of eq. 3, for the frames from f to before `end`."""
    use = load(uses, (f, c, i))
    total, mass = use * load(signals, (f, c, i)), use * exposures[f]
    for j in range(f + 1, end):
        gate = load(gates, (j, c, i))
        total += gate * load(signals, (j, c, i))
        mass += gate * exposures[j]
    return total, mass


@step
def _average(exposures: np.ndarray, cluster_size: int, size: int, work: _Work) -> None:
    """The root of the signal that each frame's cluster implies for it (eq. 7)."""
    signals, uses, gates, per_mass, roots, _, _ = work
    for f, c in np.ndindex(signals.shape[:2]):
        end = min(f + cluster_size, len(exposures))
        for i in range(0, size, WIDTH):
            total, mass = _cluster_sums(signals, uses, gates, exposures, f, end, c, i)
            inverse = 1 / (mass + 1e-30)
            store(per_mass, (f, c, i), inverse)
            store(roots, (f, c, i), _root_of(total * exposures[f] * inverse))


@step
def _sum_clusters(
    frames: Frames,
    weights: Weights,
    cluster_size: int,
    size: int,
    work: _Work,
    chunk: Chunk,
    out: Output,
    start: int,
) -> None:
    """Eq. 8, frame by frame: each has a share of its own cluster, and of those of the shorter frames."""
    signals, uses, gates, per_mass, _, found, hats = work
    exposures, terms, floors = frames.exposures, frames.variance, weights.floors
    for c in range(frames.channels):
        for i in range(0, size, WIDTH):
            sums = splat(0), splat(0), splat(0), splat(0)
            for f in range(len(exposures)):
                signal, use = load(signals, (f, c, i)), load(uses, (f, c, i))
                own = (
                    use
                    * (load(found, (f, c, i)) * load(hats, (f, i)) + floors[f])
                    * load(per_mass, (f, c, i))
                )
                store(found, (f, c, i), own)
                others = splat(0)
                for shorter in range(max(f - cluster_size + 1, 0), f):
                    others += load(found, (shorter, c, i))
                share = use * own + load(gates, (f, c, i)) * others
                sums = _with_sample(sums, share, signal, exposures[f], terms, f, frames.terms)
            _finish_sums(sums, chunk.results, c, i)
            fetch_ahead(out, start + c * size + i)
