"""What the per-pixel merges share: the frames' usable samples, a strip at a time, and the result's flags.

Kernels take (N, samples) arrays, with the frames from short to long, and loop over the samples innermost.
"""

from collections.abc import Callable

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..noise.model import FrameModel
from ..types.frame_source import FrameSource, channel_count
from ..types.merged import Merged
from ..types.radiance import Flag

_F = np.float32
_STRIP_SAMPLES = 250_000  # of all frames together, so that a strip stays in the cache
_CLEARLY_LONGER = _F(1.2)

# (signals, how far each may be used, and the image and the sigma to fill: NaN where nothing could be used)
MergeStrip = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], None]


def merge_strips(
    frames: FrameSource, model: FrameModel, trust: np.ndarray | None, merge: MergeStrip
) -> Merged:
    """`trust`, uint8 and (N, Y, X), scales each pixel's weight by ``trust / 255``."""
    image, sigma = np.empty(frames.shape[1:], _F), np.empty(frames.shape[1:], _F)
    flags = np.zeros(frames.shape[1:3], np.uint8)

    def work(top: int, bottom: int) -> None:
        signal, use, bound = usable_samples(frames, model, trust, top, bottom)
        values, errors = image[top:bottom].reshape(-1), sigma[top:bottom].reshape(-1)
        merge(signal, use, values, errors)
        # A sample with no weight holds the least value that its clipped frames allow or, with none, NaN.
        lost = np.flatnonzero(np.isnan(errors))
        bound = bound[lost]
        values[lost] = np.where(bound > 0, bound, np.nan)
        errors[lost] = bound * np.sqrt(model.variance[0].sum())
        for flag, samples in ((Flag.CLIPPED, lost[bound > 0]), (Flag.FILLED, lost[bound == 0])):
            flags[top:bottom].reshape(-1)[samples // channel_count(frames)] |= np.uint8(flag)

    strips(work, len(image), strip_height(frames))
    return Merged(image, sigma, flags)


def strip_height(frames: FrameSource) -> int:
    return max(_STRIP_SAMPLES // (len(frames) * frames.shape[2] * channel_count(frames)), 1)


def usable_samples(
    frames: FrameSource, model: FrameModel, trust: np.ndarray | None, top: int, bottom: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some rows' finite signals; their trust, 0 if missing or clipped; and what clipping implies."""
    parts = [model.row_signals(rows, index, top) for index, rows in enumerate(frames[:, top:bottom])]
    signal = np.stack(parts).reshape(len(frames), -1)
    use = np.ones_like(signal)
    if trust is not None:
        _spread_trust(trust[:, top:bottom].reshape(len(frames), -1).copy(), use)
    return signal, use, _screen(signal, use, model.exposures.astype(_F), _F(model.limit))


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
def _screen(signal: np.ndarray, use: np.ndarray, exposures: np.ndarray, limit: np.float32) -> np.ndarray:
    """What clips a frame clips the clearly longer ones too, whatever compression made of their values."""
    bound, too_long = np.zeros(signal.shape[1], _F), np.full(signal.shape[1], np.inf, _F)
    for f, exposure in enumerate(exposures):
        values, shares = signal[f], use[f]
        for x in range(len(values)):
            value = values[x]
            present = (value > -limit) & (value < np.inf)
            clips = present & (value >= limit) & (shares[x] > 0)
            shares[x] = shares[x] if present & (value < limit) & (exposure < too_long[x]) else _F(0)
            too_long[x] = min(too_long[x], _CLEARLY_LONGER * exposure) if clips else too_long[x]
            bound[x] = max(bound[x], value / exposure) if clips else bound[x]
            values[x] = value if present else _F(1)
    return bound
