"""Han, "Joint up-sampling high dynamic range images with a guidance image" (2019): the guidance image."""

from contextlib import suppress

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import run, strips
from ..errors import InputError
from ..noise.eigenvalues import noise_level
from ..noise.model import FrameModel

_POWER, _WIDTH = 200, 0.02  # the paper's a and b
_LEAST_SHARE = 1e-3  # beside a frame that is all black, and so has no noise, Eq. 3 gives the other none
_FLOAT_CODES = 1 << 16
_RUN = 1024  # values at a time, whose sums stay in the first cache


def average_frames(frames: np.ndarray, *, drop_ends: bool) -> np.ndarray:
    """Eq. 4: the weighted mean of the stored values, as float32 with their range from 0 to 1.

    Eq. 2 will `drop_ends`: the mean then jumps wherever a frame reaches black or white, and so has edges that
    the scene lacks. With every value counted, it rises steadily with the light.
    """
    (low, high), weigh = value_range(frames), value_weights if drop_ends else np.ones_like
    if frames.dtype.kind == "u":
        codes = (np.arange(np.iinfo(frames.dtype).max + 1) - low) / (high - low)
        return _mean_by_table(frames, np.outer(frame_shares(frames), weigh(codes)), codes)
    weights = np.outer(frame_shares(frames), weigh(np.linspace(0, 1, _FLOAT_CODES)))
    guide = np.empty(frames.shape[1:], np.float32)

    def work(top: int, bottom: int) -> None:
        present = np.isfinite(frames[:, top:bottom])
        values = (np.where(present, frames[:, top:bottom], low).astype(float) - low) / (high - low)
        index = np.rint(values * (_FLOAT_CODES - 1)).astype(np.intp)
        weight = present * np.stack([each[at] for each, at in zip(weights, index, strict=True)])
        with np.errstate(invalid="ignore"):  # no frame has data
            guide[top:bottom] = (weight * values).sum(axis=0) / weight.sum(axis=0)

    strips(work, len(guide))
    return guide


def merge_by_table(frames: np.ndarray, model: FrameModel) -> np.ndarray:
    """The likelihood merge of sorted 8-bit frames behind a tone curve, as quick as `average_frames`.

    Each sample is weighed by its own value, which biases the shadows a little: no matter in a guide.
    """
    signal = model.signal(np.arange(256, dtype=np.uint8), 0).astype(float)
    exposures, (start, end), toe = model.exposures[:, None], model.fade.T[..., None], model.toe[:, None]
    weights = exposures**2 / np.stack([model.noise(signal, frame) for frame in range(len(frames))])
    weights *= np.clip((end - signal) / (end - start), 0, 1)
    weights *= np.where(toe > 0, np.clip(signal / np.maximum(toe, 1e-30), 0.05, 1) ** 2, 1)
    weights[0] = np.maximum(weights[0], 1e-9 * weights[0].max())  # for what clips in every frame
    return _mean_by_table(frames, weights / weights.max(), np.minimum(signal, model.limit) / exposures)


def _mean_by_table(frames: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The weighted mean, given a weight and a value for each frame and stored number."""
    # A weight and its product with the value are one complex number, so that one load fetches both.
    table = (weights * (1 + 1j * values)).astype(np.complex64).view(np.uint64)
    guide = np.empty(frames.shape[1:], np.float32)
    flat, out = frames.reshape(len(frames), -1), guide.reshape(-1)
    strips(lambda start, stop: _average(flat, table, start, stop, out), len(out), 1024 * _RUN)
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


def value_weights(values: np.ndarray) -> np.ndarray:
    """Eq. 2: flat, but for the last 2% at either end of 0 to 1, where it falls to 2e-22."""
    distance = np.minimum(np.abs(2 * values - 1), 1)
    return np.exp(-(distance**_POWER) / _WIDTH)


def frame_shares(frames: np.ndarray) -> np.ndarray:
    """Eq. 3: the noisier a frame, the less it counts. Equal, where there is no noise to be measured."""
    with suppress(InputError):
        levels = np.array([noise_level(frame) for frame in frames])
        if levels.sum() > 0:
            return np.maximum(1 - levels / levels.sum(), _LEAST_SHARE)
    return np.ones(len(frames))


@kernel
def _average(frames: np.ndarray, table: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    fetched, sums = np.empty(_RUN, np.uint64), np.empty(2 * _RUN, np.float32)
    pairs, first = fetched.view(np.float32), sums.view(np.uint64)
    for at in range(start, stop, _RUN):
        count = min(_RUN, stop - at)
        for index in range(len(frames)):
            values, entries, target = frames[index, at:], table[index], fetched if index else first
            for x in range(count):
                target[x] = entries[values[x]]
            if index:
                for i in range(2 * count):
                    sums[i] += pairs[i]
        result = out[at:]
        for x in range(count):
            result[x] = sums[2 * x + 1] / sums[2 * x]
