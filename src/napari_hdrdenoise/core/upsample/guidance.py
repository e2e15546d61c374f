"""Han, "Joint up-sampling high dynamic range images with a guidance image" (2019): the guidance image."""

from contextlib import suppress

import numpy as np

from ..errors import InputError
from ..jit import kernel
from ..parallel import run, strips
from .noise import noise_level

_POWER, _WIDTH = 200, 0.02  # the paper's a and b
_LEAST_SHARE = 1e-3  # beside a frame that is all black, and so has no noise, Eq. 3 gives the other none
_FLOAT_CODES = 1 << 16


def average_frames(frames: np.ndarray) -> np.ndarray:
    """Eq. 4: the weighted mean of the stored values, as float32 with their range from 0 to 1."""
    low, high = value_range(frames)
    is_float = frames.dtype.kind == "f"
    codes = np.linspace(low, high, _FLOAT_CODES) if is_float else np.arange(np.iinfo(frames.dtype).max + 1)
    weights = np.outer(frame_shares(frames), value_weights(codes, low, high))
    # A weight and its product with the value are one complex number, so that one load fetches both.
    table = (weights * (1 + 1j * (codes - low) / (high - low))).astype(np.complex64).view(np.uint64)
    guide = np.empty(frames.shape[1:], np.float32)
    rows, out = frames.reshape(*frames.shape[:2], -1), guide.reshape(len(guide), -1)

    def work(top: int, bottom: int) -> None:
        if not is_float:
            _average(rows, table, top, bottom, out)
            return
        values = rows[:, top:bottom]
        present = np.isfinite(values)
        values = (np.where(present, values, low).astype(float) - low) / (high - low)
        index = np.rint(values * (_FLOAT_CODES - 1)).astype(np.intp)
        weight = present * np.stack([each[at] for each, at in zip(weights, index, strict=True)])
        with np.errstate(invalid="ignore"):  # no frame has data
            out[top:bottom] = (weight * values).sum(axis=0) / weight.sum(axis=0)

    strips(work, len(guide))
    return guide


def value_range(frames: np.ndarray) -> tuple[float, float]:
    """That of 8 bits. Other types seldom fill theirs, so the frames tell."""
    if frames.dtype == np.uint8:
        return 0.0, 255.0

    def extremes(frame: np.ndarray) -> tuple[float, float]:
        values = frame[np.isfinite(frame)] if frame.dtype.kind == "f" else frame
        return (float(values.min()), float(values.max())) if values.size else (np.inf, -np.inf)

    lows, highs = zip(*run(extremes, frames), strict=True)
    return (min(lows), max(highs)) if min(lows) < max(highs) else (0.0, max(*highs, 1.0))


def value_weights(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Eq. 2: flat, but for the last 2% at either end of the range, where it falls to 2e-22."""
    distance = np.minimum(np.abs(2 * (values - low) / (high - low) - 1), 1)
    return np.exp(-(distance**_POWER) / _WIDTH)


def frame_shares(frames: np.ndarray) -> np.ndarray:
    """Eq. 3: the noisier a frame, the less it counts. Equal, where there is no noise to be measured."""
    with suppress(InputError):
        levels = np.array([noise_level(frame) for frame in frames])
        if levels.sum() > 0:
            return np.maximum(1 - levels / levels.sum(), _LEAST_SHARE)
    return np.ones(len(frames))


@kernel
def _average(frames: np.ndarray, table: np.ndarray, top: int, bottom: int, out: np.ndarray) -> None:
    width = frames.shape[2]
    fetched, sums = np.empty(width, np.uint64), np.empty(2 * width, np.float32)
    pairs = fetched.view(np.float32)
    for y in range(top, bottom):
        sums[:] = 0
        for index in range(len(frames)):
            row, entries = frames[index, y], table[index]
            for x in range(width):
                fetched[x] = entries[row[x]]
            for i in range(2 * width):
                sums[i] += pairs[i]
        result = out[y]
        for x in range(width):
            result[x] = sums[2 * x + 1] / sums[2 * x]
