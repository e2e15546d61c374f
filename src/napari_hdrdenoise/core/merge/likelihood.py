"""The maximum-likelihood merge: each frame's estimate of the radiance, weighted by its inverse variance.

A weight taken from a sample's own value favours the samples that noise pulled down, and biases the
mean by about one electron. So a first pass pools the frames, and the pooled radiance then sets each
frame's variance and says how near to clipping it is.
"""

import numpy as np

from ..jit import kernel
from ..lanes import WIDTH, at_least, at_most, load, look_up, repeated, store
from ..model import FrameModel
from ..parallel import strips
from .chunks import PIXELS, Chunk, Frames, decodable, new_chunk, ramp, read, screen, write
from .merged import Merged

_F = np.float32
# The columns of `_constants`. Each frame's are scaled to act on the radiance itself, which saves products.
(
    _PER_EXPOSURE,
    _SQUARE,
    _FADE_START,
    _FADE_SLOPE,
    _TOE_SLOPE,
    _TOE_FLOOR,
    _READ,
    _GAIN,
    _TERM2,
    _TERM4,
    _TERM8,
) = range(11)


def merge_likelihood(frames: np.ndarray, model: FrameModel, trust: np.ndarray | None = None) -> Merged:
    """Merge sorted frames. `trust`, uint8 and (N, Y, X), scales each pixel's weight by ``trust / 255``."""
    merged = Merged.empty(frames.shape[1:])
    height = frames.shape[1]
    arguments = decodable(frames, model, trust), _constants(model)
    image, sigma = merged.image.reshape(height, -1), merged.sigma.reshape(height, -1)
    strips(lambda top, bottom: _merge_rows(*arguments, top, bottom, image, sigma, merged.flags), height)
    return merged


def _constants(model: FrameModel) -> np.ndarray:
    exposure, (start, end), has_toe = model.exposures, model.fade.T, model.toe > 0
    fade = end / (end - start), -exposure / (end - start)
    toe = has_toe / np.where(has_toe, model.toe, 1) ** 2, np.where(has_toe, 0.05**2, 1)
    variance = model.variance / exposure[:, None] ** np.array([2, 1, 2, 2, 2])
    return np.column_stack([1 / exposure, exposure**2, *fade, *toe, variance]).astype(_F)


@kernel
def _merge_rows(
    frames: Frames,
    each: np.ndarray,
    top: int,
    bottom: int,
    image: np.ndarray,
    sigma: np.ndarray,
    flags: np.ndarray,
) -> None:
    chunk, width = new_chunk(frames), flags.shape[1]
    kept, pooled = np.empty((len(each), 2, PIXELS), _F), np.empty(PIXELS, _F)
    for y in range(top, bottom):
        for left in range(0, width, PIXELS):
            size = min(PIXELS, width - left)
            read(frames, y, left, size, chunk)
            for c in range(frames.channels):
                _pool(frames, each, chunk, c, size, kept, pooled)
                _weigh(each, c, size, kept, pooled, chunk.sums)
            write(frames, y, left, size, chunk, image, sigma, flags)


@kernel
def _pool(
    frames: Frames, each: np.ndarray, chunk: Chunk, c: int, size: int, kept: np.ndarray, pooled: np.ndarray
) -> None:
    """The photon-counting estimate. `kept` gets each frame's own estimate, and its trust if it is usable."""
    stored, signals, trust, _, _ = chunk
    for i in range(0, size, WIDTH):
        total, weight = repeated(0), repeated(1e-30)
        for f in range(len(each)):
            signal = (
                look_up(stored, (f, c, i), frames.table) if frames.table.size else load(signals, (f, c, i))
            )
            signal, use = screen(signal, load(trust, (f, i)), frames.limit)
            estimate = signal * each[f, _PER_EXPOSURE]
            share = use * ramp(each[f, _FADE_START] + estimate * each[f, _FADE_SLOPE], 1e-4)
            total += share * signal
            weight += share * frames.exposures[f]
            store(kept, (f, 0, i), estimate)
            store(kept, (f, 1, i), use)
        store(pooled, (i,), at_least(total / weight, 0))


@kernel
def _weigh(
    each: np.ndarray, c: int, size: int, kept: np.ndarray, pooled: np.ndarray, sums: np.ndarray
) -> None:
    """Sum the frames with their inverse variances, faded where they near clipping or are cut off at black."""
    for i in range(0, size, WIDTH):
        total = weight = spread = repeated(0)
        radiance = load(pooled, (i,))
        for f in range(len(each)):
            square = radiance * radiance * each[f, _SQUARE]
            toe = ramp(square * each[f, _TOE_SLOPE], each[f, _TOE_FLOOR])
            fade = ramp(each[f, _FADE_START] + radiance * each[f, _FADE_SLOPE], 1e-7)
            faded = load(kept, (f, 1, i)) * fade * toe
            square = at_most(square, 1)
            curve = each[f, _TERM2] + square * (each[f, _TERM4] + square * square * each[f, _TERM8])
            precision = faded / (each[f, _READ] + each[f, _GAIN] * radiance + square * curve)
            total += precision * load(kept, (f, 0, i))
            weight += precision
            spread += precision * faded
        store(sums, (0, c, i), total)
        store(sums, (1, c, i), weight)
        store(sums, (2, c, i), spread)
