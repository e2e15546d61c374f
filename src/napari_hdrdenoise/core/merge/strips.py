"""What the per-pixel merges share: the frames' usable samples, a strip at a time, and the result's flags.

Kernels take (N, samples) arrays, with the frames from short to long, and loop over the samples innermost.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..noise.model import FrameModel
from ..types.frame_source import FrameSource, channel_count
from ..types.merged import Merged
from ..types.radiance import Flag
from .matching import Matching

_F = np.float32
_STRIP_SAMPLES = 250_000  # of all frames together, so that a strip stays in the cache
_CLEARLY_LONGER = _F(1.2)


class Strip(NamedTuple):
    signal: np.ndarray  # finite
    use: np.ndarray  # its trust, or 0 if it is missing or clipped
    gain: np.ndarray  # multiplies its frame's exposure; 1 without a `Matching`
    bound: np.ndarray  # (samples,) the least radiance that the clipped frames allow


# Fills a strip's image and sigma, with NaN where nothing could be used.
MergeStrip = Callable[[Strip, np.ndarray, np.ndarray], None]


def merge_strips(
    frames: FrameSource,
    model: FrameModel,
    trust: np.ndarray | None,
    merge: MergeStrip,
    matching: Matching | None = None,
) -> Merged:
    """`trust`, uint8 and (N, Y, X), scales each pixel's weight by ``trust / 255``."""
    image, sigma = np.empty(frames.shape[1:], _F), np.empty(frames.shape[1:], _F)
    flags = np.zeros(frames.shape[1:3], np.uint8)

    def work(top: int, bottom: int) -> None:
        strip = read_strip(frames, model, trust, top, bottom, matching)
        values, errors = image[top:bottom].reshape(-1), sigma[top:bottom].reshape(-1)
        merge(strip, values, errors)
        # A sample with no weight holds the least value that its clipped frames allow or, with none, NaN.
        lost = np.flatnonzero(np.isnan(errors))
        bound = strip.bound[lost]
        values[lost] = np.where(bound > 0, bound, np.nan)
        errors[lost] = bound * np.sqrt(model.variance[0].sum())
        for flag, samples in ((Flag.CLIPPED, lost[bound > 0]), (Flag.FILLED, lost[bound == 0])):
            flags[top:bottom].reshape(-1)[samples // channel_count(frames)] |= np.uint8(flag)

    strips(work, len(image), strip_height(frames))
    return Merged(image, sigma, flags)


def strip_height(frames: FrameSource) -> int:
    return max(_STRIP_SAMPLES // (len(frames) * frames.shape[2] * channel_count(frames)), 1)


def read_strip(
    frames: FrameSource,
    model: FrameModel,
    trust: np.ndarray | None,
    top: int,
    bottom: int,
    matching: Matching | None = None,
) -> Strip:
    signal = np.stack(
        [model.row_signals(rows, index, top) for index, rows in enumerate(frames[:, top:bottom])]
    )
    use, gain = np.ones((2, *signal.shape), _F)
    if matching:
        for index in matching.changed:
            matching.apply(signal[index], gain[index], index, top)
    signal, use, gain = (each.reshape(len(frames), -1) for each in (signal, use, gain))
    if trust is not None:
        _spread_trust(trust[:, top:bottom].reshape(len(frames), -1).copy(), use)
    return Strip(signal, use, gain, _screen(signal, use, gain, model.exposures.astype(_F), _F(model.limit)))


@kernel
def _spread_trust(trust: np.ndarray, use: np.ndarray) -> None:
    for f in range(len(trust)):
        pixels, samples = trust[f], use[f]
        if len(pixels) == len(samples):
            for x in range(len(pixels)):
                samples[x] = _F(pixels[x]) * _F(1 / 255)
        else:
            for x in range(len(pixels)):
                samples[3 * x] = samples[3 * x + 1] = samples[3 * x + 2] = _F(pixels[x]) * _F(1 / 255)


@kernel
def _screen(
    signal: np.ndarray, use: np.ndarray, gain: np.ndarray, exposures: np.ndarray, limit: np.float32
) -> np.ndarray:
    """What clips a frame clips the clearly longer ones too, whatever compression made of their values."""
    bound, too_long = np.zeros(signal.shape[1], _F), np.empty(signal.shape[1], _F)
    too_long[:] = np.inf
    for f in range(len(signal)):
        values, shares = signal[f], use[f]
        for x in range(len(values)):
            value, exposure = values[x], exposures[f] * gain[f, x]
            present = (value > -limit) & (value < np.inf)
            clips = present & (value >= limit) & (shares[x] > 0)
            shares[x] = shares[x] if present & (value < limit) & (exposure < too_long[x]) else _F(0)
            too_long[x] = min(too_long[x], _CLEARLY_LONGER * exposure) if clips else too_long[x]
            bound[x] = max(bound[x], value / exposure) if clips else bound[x]
            values[x] = value if present else _F(1)
    return bound
