"""The maximum-likelihood merge: each frame's estimate of the radiance, weighted by its inverse variance.

A weight taken from a sample's own value favours the samples that noise pulled down, and biases the
mean by about one electron. So a first pass pools the frames, and the pooled radiance then sets each
frame's variance and says how near to clipping it is.

Equations are those of Aguerrebere and others (2013), section 2.
"""

import numpy as np

from ..compute.jit import kernel
from ..noise.model import FrameModel, terms_of, variance_in_kernel
from ..types.frame_source import FrameSource
from ..types.merged import Merged
from .matching import Matching
from .strips import Strip, merge_strips

_F = np.float32
_LEAST_FADE, _LEAST_TOE = _F(1e-7), _F(0.05)  # a poor frame is better than none


def merge_likelihood(
    frames: FrameSource, model: FrameModel, trust: np.ndarray | None = None, matching: Matching | None = None
) -> Merged:
    exposures, *rest = (each.astype(_F) for each in (model.exposures, model.variance, model.fade, model.toe))

    def merge(strip: Strip, image: np.ndarray, sigma: np.ndarray) -> None:
        pooled = _pooled_radiance(*strip[:3], exposures)
        _inverse_variance_mean(*strip[:3], pooled, exposures, *rest, image, sigma)

    return merge_strips(frames, model, trust, merge, matching)


@kernel
def _pooled_radiance(
    signal: np.ndarray, use: np.ndarray, gain: np.ndarray, exposures: np.ndarray
) -> np.ndarray:
    """All the light over all the time, as a photon counter would have it."""
    light, time = np.zeros(signal.shape[1], _F), np.empty(signal.shape[1], _F)
    time[:] = 1e-30
    for f, exposure in enumerate(exposures):
        for x in range(len(light)):
            light[x] += use[f, x] * signal[f, x]
            time[x] += use[f, x] * gain[f, x] * exposure
    for x in range(len(light)):
        light[x] = max(light[x] / time[x], _F(0))
    return light


@kernel
def _inverse_variance_mean(
    signal: np.ndarray,
    use: np.ndarray,
    gain: np.ndarray,
    pooled: np.ndarray,
    exposures: np.ndarray,
    variance: np.ndarray,
    fade: np.ndarray,
    toe: np.ndarray,
    image: np.ndarray,
    sigma: np.ndarray,
) -> None:
    """Eqs. 3 and 4. A frame fades where it nears clipping, or is cut off at black."""
    total, weight, spread = np.zeros(len(pooled), _F), np.zeros(len(pooled), _F), np.zeros(len(pooled), _F)
    for f in range(len(signal)):
        terms, start, end, crushed = terms_of(variance, f), fade[f, 0], fade[f, 1], toe[f]
        for x in range(len(pooled)):
            exposure = exposures[f] * gain[f, x]
            level = pooled[x] * exposure
            below_white = min(max((end - level) / (end - start), _LEAST_FADE), _F(1))
            above_black = max(level / crushed, _LEAST_TOE) if level < crushed else _F(1)
            faded = use[f, x] * below_white * above_black * above_black
            share = faded * exposure / variance_in_kernel(level, terms)
            total[x] += share * signal[f, x]
            weight[x] += share * exposure
            spread[x] += share * exposure * faded
    for x in range(len(pooled)):
        image[x], sigma[x] = total[x] / weight[x], np.sqrt(spread[x]) / weight[x]
