"""The maximum-likelihood merge: each frame's estimate of the radiance, weighted by its inverse variance.

A weight taken from a sample's own value favours the samples that noise pulled down, and biases the
mean by about one electron. So a first pass pools the frames, and the pooled radiance then sets each
frame's variance and says how near to clipping it is.
"""

import numpy as np

from ..jit import inline, kernel
from ..model import FrameModel
from ..parallel import strips
from ..radiance import Flag
from .merged import Merged

_CLIPPED, _FILLED = Flag.CLIPPED.value, Flag.FILLED.value
_CHUNK = 1536  # samples of a row at a time, so that all buffers stay in the cache; a multiple of 3
_F = np.float32
_NO_TRUST = np.empty((0, 0, 0), np.uint8)


def merge_likelihood(frames: np.ndarray, model: FrameModel, trust: np.ndarray | None = None) -> Merged:
    """Merge sorted frames. `trust`, uint8 and (N, Y, X), scales each pixel's weight by ``trust / 255``."""
    merged = Merged.empty(frames.shape[1:])
    height = frames.shape[1]
    rows, table, black = decodable(frames, model)
    per_frame = np.column_stack([model.exposures, model.fade, model.toe, model.variance]).astype(_F)
    image, sigma = merged.image.reshape(height, -1), merged.sigma.reshape(height, -1)
    weights = _NO_TRUST if trust is None else trust
    arguments = rows, table, black, _F(1 / model.full), per_frame, _F(model.limit), weights
    strips(lambda top, bottom: _merge_rows(*arguments, top, bottom, image, sigma, merged.flags), height)
    return merged


def decodable(frames: np.ndarray, model: FrameModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(N, Y, samples) rows, with the table, or else the rows of black, that turn them into signals."""
    table, black = np.empty(0, _F), model.black
    if model.response.size and frames.dtype.kind == "u":
        table = model.signal(np.arange(np.iinfo(frames.dtype).max + 1, dtype=frames.dtype), 0)
    elif model.response.size:
        frames = np.stack([model.signal(frame, 0) * _F(model.full) for frame in frames])
        black = np.zeros_like(black)
    rows = frames.reshape(*frames.shape[:2], -1)
    columns = np.arange(rows.shape[2]) // (rows.shape[2] // frames.shape[2]) % black.shape[2]
    return rows, table, np.ascontiguousarray(black[:, :, columns], _F)


@inline
def _ramp(value: np.float32, least: np.float32) -> np.float32:
    value = value if value > least else least
    return value if value < _F(1) else _F(1)


@kernel
def _merge_rows(
    frames: np.ndarray,
    table: np.ndarray,
    black: np.ndarray,
    per_dn: float,
    per_frame: np.ndarray,
    limit: float,
    trust: np.ndarray,
    top: int,
    bottom: int,
    image: np.ndarray,
    sigma: np.ndarray,
    flags: np.ndarray,
) -> None:
    count, _, samples = frames.shape
    channels = samples // flags.shape[1]
    signals, usable = np.empty((count, _CHUNK), _F), np.ones((count, _CHUNK), _F)
    pooled, bound, ceiling = np.empty(_CHUNK, _F), np.empty(_CHUNK, _F), np.empty(_CHUNK, _F)
    total, weight, spread = np.empty(_CHUNK, _F), np.empty(_CHUNK, _F), np.empty(_CHUNK, _F)
    clipped_sigma = np.sqrt(per_frame[0, 4:].sum())

    for y in range(top, bottom):
        for left in range(0, samples, _CHUNK):
            size = min(_CHUNK, samples - left)
            for i in range(size):
                total[i], weight[i], bound[i], ceiling[i] = 0, 0, 0, np.inf

            for f in range(count):
                stored, signal, use = frames[f, y, left:], signals[f], usable[f]
                if table.size:
                    for i in range(size):
                        signal[i] = table[np.uint32(stored[i])]
                else:
                    offset = black[f, y % black.shape[1], left:]
                    for i in range(size):
                        signal[i] = (_F(stored[i]) - offset[i]) * per_dn
                if trust.size:
                    _spread_trust(trust[f, y, left // channels :], channels, size, use)
                else:
                    use[:size] = 1
                _pool(signal, use, size, per_frame[f], limit, total, weight, bound, ceiling)

            for i in range(size):
                pooled[i] = total[i] / (weight[i] + _F(1e-30))
                total[i], weight[i], spread[i] = 0, 0, 0
            for f in range(count):
                _weigh(signals[f], usable[f], size, per_frame[f], pooled, total, weight, spread)

            values, errors, lost = image[y, left:], sigma[y, left:], 0
            for i in range(size):
                seen, share = weight[i] > 0, _F(1) / weight[i]
                values[i] = total[i] * share if seen else bound[i]
                errors[i] = np.sqrt(spread[i]) * share if seen else clipped_sigma * bound[i]
                lost += 0 if seen else 1
            marks = flags[y, left // channels : (left + size) // channels]
            marks[:] = 0
            for i in range(size if lost else 0):
                if not weight[i] > 0:
                    marks[i // channels] |= _CLIPPED if bound[i] > 0 else _FILLED
                    values[i] = bound[i] if bound[i] > 0 else np.nan


@kernel
def _spread_trust(trust: np.ndarray, channels: int, size: int, use: np.ndarray) -> None:
    if channels == 1:
        for i in range(size):
            use[i] = _F(trust[i]) * _F(1 / 255)
    else:
        for i in range(size // 3):
            use[3 * i] = use[3 * i + 1] = use[3 * i + 2] = _F(trust[i]) * _F(1 / 255)


@kernel
def _pool(
    signal: np.ndarray,
    use: np.ndarray,
    size: int,
    frame: np.ndarray,
    limit: float,
    total: np.ndarray,
    weight: np.ndarray,
    bound: np.ndarray,
    ceiling: np.ndarray,
) -> None:
    """Add a frame to the photon-counting estimate, and clear `use` where it is missing or clipped."""
    exposure = frame[0]
    for i in range(size):
        value, trusted, highest = signal[i], use[i], ceiling[i]
        clipped = (value >= limit) & (value < _F(np.inf)) & (trusted > 0)
        # What clips a frame clips the longer ones too, whatever compression made of their values.
        good = (abs(value) < limit) & (exposure < highest)
        ceiling[i] = min(highest, exposure * _F(1.2)) if clipped else highest
        bound[i] = max(bound[i], value / exposure if clipped else _F(0))
        value, trusted = value if good else _F(0), trusted if good else _F(0)
        total[i] += trusted * value  # with no fade: a weight that followed the value would bias the result
        weight[i] += trusted * exposure
        signal[i], use[i] = value, trusted


@kernel
def _weigh(
    signal: np.ndarray,
    use: np.ndarray,
    size: int,
    frame: np.ndarray,
    pooled: np.ndarray,
    total: np.ndarray,
    weight: np.ndarray,
    spread: np.ndarray,
) -> None:
    """Add a frame with its inverse variance, faded where it nears clipping or is cut off at black."""
    exposure, fade_end, fade_slope = frame[0], frame[2], _F(1) / (frame[2] - frame[1])
    toe_slope, toe_floor = (_F(1) / frame[3], _F(0.05)) if frame[3] > 0 else (_F(0), _F(1))
    read, gain, term2, term4, term8 = frame[4], frame[5], frame[6], frame[7], frame[8]
    for i in range(size):
        level = pooled[i] * exposure
        level = level if level > 0 else _F(0)
        square = level * level if level < 1 else _F(1)
        variance = read + gain * level + square * (term2 + square * (term4 + square * square * term8))
        toe = _ramp(level * toe_slope, toe_floor)
        share = use[i] * _ramp((fade_end - level) * fade_slope, _F(1e-7)) * toe * toe
        precision = share * exposure / variance
        total[i] += precision * signal[i]
        weight[i] += precision * exposure
        spread[i] += precision * exposure * share
