"""Cosmic rays, satellite trails and stray hot pixels: light that one frame has and the others lack.

Every frame is judged, the reference too. A star is in all of them, and may differ with the seeing as
the frame's other stars do.
"""

from functools import partial

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import checkpoint, strips
from ..imaging.filters import blur, box_taps
from ..noise.model import FrameModel
from ..types.frame_source import FrameSource, channel_count

_F = np.float32
_SIGMAS = 5.5
_BRIGHTEST, _LEAST_SHARE = 60, 0.04  # stars that tell the seeing; what resampling alone changes
_RELATIVE = _F(0.03)  # of the signal, for errors of the flat and the transparency
_MOST_SIGMAS = _F(6)  # so that a ray does not count as a trail around it
_TRAIL_REACHES = (1, 3)  # pixels that the tests for faint, wide light average over, each way


def find_intruders(
    frames: FrameSource, model: FrameModel, period: int, stars: np.ndarray, covered: np.ndarray | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The (N, Y, X) trust of registered frames, and the (Y, X) mask of where any was left out."""
    shape = (*frames.shape[1:3], channel_count(frames))
    everywhere = np.full(shape[:2], 255, np.uint8)

    def arguments(index: int) -> tuple[np.ndarray, ...]:
        signal = np.ascontiguousarray(model.signal(frames[index], index), _F).reshape(shape)
        terms = np.array([model.exposures[index], model.limit, *model.variance[index, :2]], _F)
        return signal, everywhere if covered is None else covered[index], terms

    pooled = np.zeros((2, *shape), _F)  # the sums of the signals and of their exposures
    for index in range(len(frames)):
        strips(partial(_add, *arguments(index), pooled), shape[0])

    trust, found = covered, None
    floor = _F(model.variance[:, 0].sum()), _F(np.average(model.variance[:, 1], weights=model.exposures))
    # Resampling leaves ripples around a ray, and shares each pixel's noise with its neighbours.
    margin, shared = (1, 1.0) if covered is None else (2, 1.25)
    for index in range(len(frames)):
        checkpoint(index / len(frames))
        sigmas, contrast = np.zeros((2, *shape[:2]), _F)
        strips(partial(_excess, *arguments(index), pooled, *floor, period, sigmas, contrast), shape[0])
        _allow_for_seeing(sigmas, contrast, stars)
        intruder = sigmas > _SIGMAS
        np.clip(sigmas, -_MOST_SIGMAS, _MOST_SIGMAS, out=sigmas)
        sigmas[[0, -1]] = sigmas[:, [0, -1]] = 0  # the blur repeats the edge, which would count it many times
        for reach in _TRAIL_REACHES:
            intruder |= blur(sigmas, box_taps(reach)) * (2 * reach + 1) > _SIGMAS * shared
        if intruder.any():
            intruder = blur(intruder.astype(_F), box_taps(margin * period)) > 1e-4
            trust = np.full((len(frames), *shape[:2]), 255, np.uint8) if trust is None else trust
            trust[index][intruder] = 0
            found = intruder if found is None else found | intruder
    return trust, found


def _allow_for_seeing(sigmas: np.ndarray, contrast: np.ndarray, stars: np.ndarray) -> None:
    """Take off each excess the share of the local contrast by which this frame's stars' peaks differ."""
    peaks = tuple(np.rint(stars[:_BRIGHTEST]).astype(int).T)
    shares = np.maximum(np.abs(sigmas[peaks]) - 2, 0) / np.maximum(contrast[peaks], 5)
    share = _LEAST_SHARE + 2 * np.percentile(shares, 75)
    near = contrast > 0
    sigmas[near] = np.sign(sigmas[near]) * np.maximum(np.abs(sigmas[near]) - _F(share) * contrast[near], 0)


@kernel
def _add(
    signal: np.ndarray, covered: np.ndarray, terms: np.ndarray, pooled: np.ndarray, top: int, bottom: int
) -> None:
    for y in range(top, bottom):
        for x in range(signal.shape[1]):
            for c in range(signal.shape[2]):
                if covered[y, x] and abs(signal[y, x, c]) < terms[1]:
                    pooled[0, y, x, c] += signal[y, x, c]
                    pooled[1, y, x, c] += terms[0]


@kernel
def _excess(
    signal: np.ndarray,
    covered: np.ndarray,
    terms: np.ndarray,
    pooled: np.ndarray,
    all_read: np.float32,
    all_gain: np.float32,
    period: int,
    sigmas: np.ndarray,
    contrast: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    """How many standard deviations a frame lies above the others in its worst channel, and how many they
    span around there."""
    exposure, limit, read, gain = terms
    height, width, channels = signal.shape

    def others(y: int, x: int, c: int) -> tuple[float, float]:
        """Their signal at this frame's exposure, or NaN; and their exposure over this one's."""
        counted = covered[y, x] and abs(signal[y, x, c]) < limit
        total = pooled[0, y, x, c] - (signal[y, x, c] if counted else 0)
        share = (pooled[1, y, x, c] - (exposure if counted else 0)) / exposure
        return (total / share if share > 1e-5 else np.nan), share

    def nearby(at: int, size: int) -> range:
        return range(max(at - 2 * period, at % period), min(at + 2 * period + 1, size), period)

    def variances(level: float, share: float) -> tuple[float, float]:
        return read + gain * max(level, 0), (all_read - read + all_gain * max(level, 0) * share) / share**2

    for y in range(top, bottom):
        for x in range(width):
            for c in range(channels if covered[y, x] else 0):
                expected, share = others(y, x, c)
                excess = signal[y, x, c] - expected
                if not abs(excess) < np.inf or (excess < 0 and signal[y, x, c] >= limit):
                    continue
                excess = np.sign(excess) * max(abs(excess) - _RELATIVE * abs(expected), 0)
                own, theirs = variances(expected, share)
                span = 0.0
                if excess * excess > 2 * (own + theirs):
                    low, high, mean, count = expected, expected, 0.0, 0
                    for row in nearby(y, height):
                        for column in nearby(x, width):
                            near = others(row, column, c)[0]
                            low, high = min(low, near), max(high, near) if near == near else np.inf
                            mean, count = mean + (near if near == near else expected), count + 1
                    # Noise that lowers the others would lower their sigma too, but not their surroundings'.
                    own, theirs = variances(max(expected, mean / count), share)
                    span = max(high - low - 5 * np.sqrt(theirs), 0)
                sigma = np.sqrt(own + theirs)
                if c == 0 or excess > max(sigmas[y, x], 3) * sigma:
                    sigmas[y, x], contrast[y, x] = excess / sigma, span / sigma
