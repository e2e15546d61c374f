"""The classic merges, whose weights come from each sample's own stored value.

Equations are those of Akyüz and Reinhard, "Noise reduction in high dynamic range imaging" (2007).
"""

import numpy as np

from ..compute.jit import kernel
from ..noise.model import FrameModel, terms_of, variance_in_kernel
from ..types.frame_source import FrameSource, channel_count
from ..types.merged import Merged
from .strips import Strip, merge_strips
from .weightings import weigher

_F = np.float32


def merge_debevec(
    frames: FrameSource, model: FrameModel, trust: np.ndarray | None = None, *, weighting: str = "hat"
) -> Merged:
    """Eq. 1: the weighted mean of the frames' estimates of the radiance."""
    return _merge(frames, model, trust, weighting, power=0)


def merge_robertson(
    frames: FrameSource, model: FrameModel, trust: np.ndarray | None = None, *, weighting: str = "gaussian"
) -> Merged:
    """Eq. 10: each weight is times the exposure squared, as suits noise that ignores the level."""
    return _merge(frames, model, trust, weighting, power=2)


def _merge(
    frames: FrameSource, model: FrameModel, trust: np.ndarray | None, weighting: str, power: int
) -> Merged:
    weigh = weigher(model, weighting, channel_count(frames))
    exposures, variance = model.exposures.astype(_F), model.variance.astype(_F)

    def merge(strip: Strip, image: np.ndarray, sigma: np.ndarray) -> None:
        shares = weigh(strip.signal) * strip.use * exposures[:, None] ** (power - 1)
        weighted_mean(strip.signal, shares, exposures, variance, image, sigma)

    return merge_strips(frames, model, trust, merge)


@kernel
def weighted_mean(
    signal: np.ndarray,
    shares: np.ndarray,
    exposures: np.ndarray,
    variance: np.ndarray,
    image: np.ndarray,
    sigma: np.ndarray,
) -> None:
    """``Σ share signal / Σ share exposure``, where a sample's *share* is its weight over its exposure.

    Photon noise is taken at the merged value, which is steadier than each sample's own.
    """
    total, mass = np.zeros_like(image), np.zeros_like(image)
    steady, photons = np.zeros_like(image), np.zeros_like(image)
    for f, exposure in enumerate(exposures):
        read, gain, second, fourth, eighth = terms_of(variance, f)
        without_photons = read, _F(0), second, fourth, eighth
        for x in range(len(image)):
            share = shares[f, x]
            total[x] += share * signal[f, x]
            mass[x] += share * exposure
            steady[x] += share * share * variance_in_kernel(signal[f, x], without_photons)
            photons[x] += share * share * gain * exposure
    for x in range(len(image)):
        image[x] = total[x] / mass[x]
        sigma[x] = np.sqrt(steady[x] + photons[x] * max(image[x], _F(0))) / mass[x]
