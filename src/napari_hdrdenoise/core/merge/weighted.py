"""The one kernel behind the classic merges and cluster averaging.

Each of those merges is a weighted mean of the frames' estimates ``signal / exposure``. A sample's
*share* is its weight over its exposure, so the mean is ``Σ share signal / Σ share exposure``, and
its variance ``Σ share² variance / (Σ share exposure)²``. Clusters only change the shares, which is
why their overlap is counted in the sigma.
"""

from typing import NamedTuple

import numpy as np

from ..colour.srgb import LUMINANCE
from ..jit import inline, kernel
from ..model import FrameModel
from ..parallel import strips
from ..radiance import Flag
from .likelihood import decodable
from .merged import Merged
from .weightings import code_span, codes_and_weights, least_code

_CLIPPED, _FILLED = Flag.CLIPPED.value, Flag.FILLED.value
_CHUNK = 1536  # samples of a row at a time, so that all buffers stay in the cache; a multiple of 3
_F = np.float32
_RED, _GREEN, _BLUE = LUMINANCE
_NO_TRUST = np.empty((0, 0, 0), np.uint8)
_ROOTS = 8191  # steps of the table by signal; even in the signal's root, to be fine in the shadows
_PEAK = 1e6  # the largest weight: so large that the squares of the least still fit a float32
_LEAST = 1e-3  # the longest frame's least weight: what is dark in every frame gets Σ signal / Σ exposure
_GATE_START, _GATE_END = 200 / 255, 250 / 255  # the codes between which a frame leaves others' clusters
_EXPOSURE, _FACTOR, _FLOOR, _VARIANCE = range(4)  # the columns of `Layout.per_frame`


class Layout(NamedTuple):
    """A bracket and a weighting, as the kernels take them."""

    rows: np.ndarray  # (N, Y, samples)
    trust: np.ndarray
    channels: int
    by_value: np.ndarray  # each stored value's float32 signal and weight in one uint64; empty if none fits
    black: np.ndarray  # else the rows of black that make them signals
    per_dn: np.float32
    by_root: np.ndarray  # the code and the weight at evenly spaced roots of the signal, packed likewise
    code: tuple[np.float32, ...]  # of a stored value: its zero, its factor and its least
    limit: np.float32
    per_frame: np.ndarray
    by_luminance: bool


def lay_out(
    frames: np.ndarray, model: FrameModel, trust: np.ndarray | None, weighting: str, power: int = 0
) -> Layout:
    """Tabulate a weighting, times the exposure to this `power`."""
    rows, _, black = decodable(frames, model)
    by_value = np.empty(0, np.uint64)
    if frames.dtype.kind == "u" and np.isfinite(model.white) and (model.response.size or not np.ptp(black)):
        values = np.arange(np.iinfo(frames.dtype).max + 1, dtype=frames.dtype)
        signal = model.signal(values, 0) if model.response.size else (values - black.flat[0]) / model.full
        by_value = _packed(signal, _PEAK * codes_and_weights(signal, model, weighting)[1])
    codes, weights = codes_and_weights(np.linspace(0, 1, _ROOTS + 1) ** 2, model, weighting)
    exposures, (zero, span) = model.exposures, code_span(model)
    floor = _LEAST * exposures / exposures.max()
    return Layout(
        rows=rows,
        trust=_NO_TRUST if trust is None else trust,
        channels=3 if frames.ndim == 4 else 1,
        by_value=by_value,
        black=black,
        per_dn=_F(1 / model.full),
        by_root=_packed(codes, _PEAK * weights),
        code=(_F(zero), _F(1 / span), _F(least_code(model))),
        limit=_F(model.limit),
        per_frame=np.column_stack([exposures, exposures ** (power - 1.0), floor, model.variance]).astype(_F),
        by_luminance=weighting == "luminance",
    )


def merge_weighted(layout: Layout, shape: tuple[int, ...], cluster_size: int = 1) -> Merged:
    """The weighted mean of frames of this shape, each first averaged with the rest of its cluster."""
    merged, height = Merged.empty(shape), shape[0]
    image, sigma = merged.image.reshape(height, -1), merged.sigma.reshape(height, -1)
    size = min(cluster_size, len(layout.rows))
    strips(lambda top, bottom: _merge_rows(layout, size, top, bottom, image, sigma, merged.flags), height)
    return merged


def cluster_means(layout: Layout, cluster_size: int, top: int, bottom: int) -> np.ndarray:
    """A strip's (N, rows, samples) averaged signals. NaN where a sample has nothing to be averaged with."""
    count, _, samples = layout.rows.shape
    means = np.empty((count, bottom - top, samples), _F)
    _average_rows(layout, min(cluster_size, count), top, means)
    return means


def _packed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two tables as one, since look-ups do not vectorise and so set the pace."""
    return np.column_stack([first, second]).astype(_F).view(np.uint64).ravel()


class _Buffers(NamedTuple):
    """A chunk of a row. The first three hold each frame's; without clusters, only the present frame's."""

    signals: np.ndarray
    uses: np.ndarray  # the trust, or 0 where a sample is missing or clipped
    gates: np.ndarray  # how far a sample counts in shorter frames' clusters
    code: np.ndarray
    weight: np.ndarray
    bound: np.ndarray  # the least radiance that the clipped samples allow
    ceiling: np.ndarray  # the exposure from which frames count as clipped
    index: np.ndarray
    pairs: np.ndarray


@kernel
def _buffers(count: int) -> _Buffers:
    each, one = np.ones((3, count, _CHUNK), _F), np.zeros((4, _CHUNK), _F)
    index, pairs = np.empty(_CHUNK, np.int32), np.empty(_CHUNK, np.uint64)
    return _Buffers(each[0], each[1], each[2], one[0], one[1], one[2], one[3], index, pairs)


@kernel
def _merge_rows(
    layout: Layout,
    cluster_size: int,
    top: int,
    bottom: int,
    image: np.ndarray,
    sigma: np.ndarray,
    flags: np.ndarray,
) -> None:
    count, _, samples = layout.rows.shape
    per_frame, channels, clustered = layout.per_frame, layout.channels, cluster_size > 1
    work = _buffers(count if clustered else 1)
    sums, mean, mass = np.empty((3, _CHUNK), _F), np.empty(_CHUNK, _F), np.empty(_CHUNK, _F)
    ratios = np.empty_like(work.signals)
    share, clipped_sigma = work.weight, np.sqrt(per_frame[0, _VARIANCE:].sum())

    for y in range(top, bottom):
        for left in range(0, samples, _CHUNK):
            size = min(_CHUNK, samples - left)
            sums.fill(0)
            for f in range(count):
                _read(layout, f, y, left, size, clustered, work)
                signal, use = work.signals[f * clustered], work.uses[f * clustered]
                if not clustered:
                    if layout.by_luminance:
                        _luminance_hat(work.code, channels, size, share)
                    _add(
                        signal,
                        use,
                        share,
                        per_frame[f, _FACTOR],
                        per_frame[f, _FLOOR],
                        per_frame[f],
                        size,
                        sums,
                    )
            for f in range(count if clustered else 0):
                # Frame f's own cluster, and then its share of all the clusters that it belongs to.
                _cluster_mean(work, per_frame, f, cluster_size, size, mean, mass)
                _rate(mean, layout.by_root, size, work)
                if layout.by_luminance:
                    _luminance_hat(work.code, channels, size, share)
                _cluster_share(work, f, cluster_size, per_frame[f, _FLOOR], mass, size, ratios)
                _add(work.signals[f], work.uses[f], share, _F(1), _F(0), per_frame[f], size, sums)
            marks = flags[y, left // channels : (left + size) // channels]
            _finish(sums, work.bound, clipped_sigma, size, image[y, left:], sigma[y, left:], marks)


@kernel
def _average_rows(layout: Layout, cluster_size: int, top: int, means: np.ndarray) -> None:
    count, rows, samples = means.shape
    work, mass = _buffers(count), np.empty(_CHUNK, _F)
    for y in range(rows):
        for left in range(0, samples, _CHUNK):
            size = min(_CHUNK, samples - left)
            for f in range(count):
                _read(layout, f, top + y, left, size, True, work)
            for f in range(count):
                mean, use, exposure = means[f, y, left:], work.uses[f], layout.per_frame[f, _EXPOSURE]
                _cluster_mean(work, layout.per_frame, f, cluster_size, size, mean, mass)
                for i in range(size):
                    mean[i] = mean[i] if (use[i] > 0) & (mass[i] > use[i] * exposure) else _F(np.nan)


@inline
def _read(layout: Layout, f: int, y: int, left: int, size: int, clustered: bool, work: _Buffers) -> None:
    """Fill the buffers from a chunk of a frame. Frames must come in order."""
    stored, slot = layout.rows[f, y, left:], f * clustered
    signal, use, code = work.signals[slot], work.uses[slot], work.code
    if layout.by_value.size:
        _look_up(stored, layout.by_value, size, work.pairs, signal, work.weight)
        zero, per_code, least = layout.code
        for i in range(size if clustered or layout.by_luminance else 0):
            code[i] = _between((_F(stored[i]) - zero) * per_code, least)
    else:
        offset, per_dn = layout.black[f, y % layout.black.shape[1], left:], layout.per_dn
        for i in range(size):
            signal[i] = (_F(stored[i]) - offset[i]) * per_dn
        _rate(signal, layout.by_root, size, work)

    if layout.trust.size:
        _spread_trust(layout.trust[f, y, left // layout.channels :], layout.channels, size, use)
    else:
        use.fill(1)
    if f == 0:
        work.bound.fill(0)
        work.ceiling.fill(np.inf)
    _screen(signal, use, layout.per_frame[f, _EXPOSURE], layout.limit, size, work.bound, work.ceiling)
    gate = work.gates[slot]
    for i in range(size if clustered else 0):
        past = _between((code[i] - _F(_GATE_START)) * _F(1 / (_GATE_END - _GATE_START)), _F(0))
        gate[i] = _F(1) - past * past * (_F(3) - _F(2) * past)


@inline
def _between(value: np.float32, least: np.float32) -> np.float32:
    """The value within `least` to 1. NaN becomes `least`."""
    value = value if value > least else least
    return value if value < _F(1) else _F(1)


@kernel
def _look_up(
    index: np.ndarray, table: np.ndarray, size: int, pairs: np.ndarray, first: np.ndarray, second: np.ndarray
) -> None:
    for i in range(size):
        pairs[i] = table[np.uint32(index[i])]
    halves = pairs.view(np.float32)
    for i in range(size):
        first[i], second[i] = halves[2 * i], halves[2 * i + 1]


@kernel
def _rate(signal: np.ndarray, by_root: np.ndarray, size: int, work: _Buffers) -> None:
    """Find the code and the weight of each signal."""
    index = work.index
    for i in range(size):
        index[i] = np.int32(np.sqrt(_between(signal[i], _F(0))) * _F(_ROOTS) + _F(0.5))
    _look_up(index, by_root, size, work.pairs, work.code, work.weight)


@kernel
def _spread_trust(trust: np.ndarray, channels: int, size: int, use: np.ndarray) -> None:
    if channels == 1:
        for i in range(size):
            use[i] = _F(trust[i]) * _F(1 / 255)
    else:
        for i in range(size // 3):
            use[3 * i] = use[3 * i + 1] = use[3 * i + 2] = _F(trust[i]) * _F(1 / 255)


@kernel
def _screen(
    signal: np.ndarray,
    use: np.ndarray,
    exposure: float,
    limit: float,
    size: int,
    bound: np.ndarray,
    ceiling: np.ndarray,
) -> None:
    """Clear what is missing or clipped, by the likelihood merge's rule."""
    inverse, longer = _F(1) / exposure, exposure * _F(1.2)
    for i in range(size):
        value, trusted, highest, lowest = signal[i], use[i], ceiling[i], bound[i]
        clipped = (value >= limit) & (value < _F(np.inf)) & (trusted > 0)
        good = (abs(value) < limit) & (exposure < highest)
        ceiling[i] = longer if clipped & (longer < highest) else highest
        bound[i] = value * inverse if clipped & (value * inverse > lowest) else lowest
        signal[i], use[i] = value if good else _F(0), trusted if good else _F(0)


@inline
def _broad_hat(code: np.float32) -> np.float32:
    square = (_F(2) * code - _F(1)) * (_F(2) * code - _F(1))
    fourth = square * square
    return _between(_F(1) - fourth * fourth * fourth, _F(0))


@kernel
def _luminance_hat(code: np.ndarray, channels: int, size: int, weight: np.ndarray) -> None:
    if channels == 1:
        for i in range(size):
            weight[i] *= _broad_hat(code[i])
    else:
        for i in range(size // 3):
            hat = _broad_hat(_RED * code[3 * i] + _GREEN * code[3 * i + 1] + _BLUE * code[3 * i + 2])
            weight[3 * i] *= hat
            weight[3 * i + 1] *= hat
            weight[3 * i + 2] *= hat


@kernel
def _cluster_mean(
    work: _Buffers,
    per_frame: np.ndarray,
    f: int,
    cluster_size: int,
    size: int,
    mean: np.ndarray,
    mass: np.ndarray,
) -> None:
    """The signal of frame f that its cluster implies, and the sum of the cluster's weights (eqs. 2 and 3)."""
    signal, use, own = work.signals[f], work.uses[f], per_frame[f, _EXPOSURE]
    for i in range(size):
        mean[i], mass[i] = use[i] * signal[i], use[i] * own
    for j in range(f + 1, min(f + cluster_size, len(per_frame))):
        signal, use, gate, exposure = work.signals[j], work.uses[j], work.gates[j], per_frame[j, _EXPOSURE]
        for i in range(size):
            mean[i] += use[i] * gate[i] * signal[i]
            mass[i] += use[i] * gate[i] * exposure
    for i in range(size):
        mean[i] *= own / (mass[i] + _F(1e-30))


@kernel
def _cluster_share(
    work: _Buffers, f: int, cluster_size: int, floor: float, mass: np.ndarray, size: int, ratios: np.ndarray
) -> None:
    """Turn the weight of frame f's cluster into the frame's share. `ratios` keeps each weight over its mass."""
    share, use, gate, ratio = work.weight, work.uses[f], work.gates[f], ratios[f]
    for i in range(size):
        share[i] = ratio[i] = use[i] * (share[i] + floor) / (mass[i] + _F(1e-30))
    for a in range(max(f - cluster_size + 1, 0), f):
        ratio = ratios[a]
        for i in range(size):
            share[i] += gate[i] * ratio[i]


@kernel
def _add(
    signal: np.ndarray,
    use: np.ndarray,
    weights: np.ndarray,
    factor: float,
    floor: float,
    frame: np.ndarray,
    size: int,
    sums: np.ndarray,
) -> None:
    """Add a frame whose shares are ``use * (weights + floor) * factor``."""
    total, weight, spread, exposure = sums[0], sums[1], sums[2], frame[_EXPOSURE]
    read, gain, term2, term4, term8 = frame[_VARIANCE:]
    for i in range(size):
        value, share = signal[i], use[i] * (weights[i] + floor) * factor
        level = value if value > 0 else _F(0)
        square = level * level if level < 1 else _F(1)
        variance = read + gain * level + square * (term2 + square * (term4 + square * square * term8))
        total[i] += share * value
        weight[i] += share * exposure
        spread[i] += share * share * variance


@kernel
def _finish(
    sums: np.ndarray,
    bound: np.ndarray,
    clipped_sigma: float,
    size: int,
    values: np.ndarray,
    errors: np.ndarray,
    marks: np.ndarray,
) -> None:
    total, weight, spread, lost = sums[0], sums[1], sums[2], np.int32(0)
    for i in range(size):
        inverse = _F(1) / weight[i]
        values[i], errors[i] = total[i] * inverse, np.sqrt(spread[i]) * inverse
        lost = np.int32(lost | (weight[i] == 0))
    marks.fill(0)
    channels = size // len(marks)
    for i in range(size if lost else 0):
        if weight[i] == 0:
            marks[i // channels] |= _CLIPPED if bound[i] > 0 else _FILLED
            values[i], errors[i] = bound[i] if bound[i] > 0 else np.nan, clipped_sigma * bound[i]
