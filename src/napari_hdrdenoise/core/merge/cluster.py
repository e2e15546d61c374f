"""Cluster averaging: each frame is averaged with the next longer ones, wherever they are far from clipping.

Akyüz and Reinhard, "Noise reduction in high dynamic range imaging", J. Vis. Commun. Image R. 18, 2007.
A cluster of size s has s frames, as in their text and Fig. 5; their eq. 3 sums one more.
"""

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..compute.tabulated import Tabulated
from ..noise.model import FrameModel, tiled
from ..types.frame_source import FrameSource, channel_count
from ..types.merged import Merged
from .classic import weighted_mean
from .strips import Strip, merge_strips, read_strip, strip_height
from .weightings import codes_of, stored_values, weigher

_F = np.float32
_GATE = 200 / 255, 250 / 255  # the codes between which a frame leaves others' clusters


def merge_cluster(
    frames: FrameSource,
    model: FrameModel,
    trust: np.ndarray | None = None,
    *,
    weighting: str = "luminance",
    cluster_size: int = 6,
) -> Merged:
    """Eqs. 7 and 8: the weighted mean of the clusters' means, with no rounding in between."""
    gate, weigh = _gate(model), weigher(model, weighting, channel_count(frames))
    exposures, variance = model.exposures.astype(_F), model.variance.astype(_F)

    def merge(strip: Strip, image: np.ndarray, sigma: np.ndarray) -> None:
        signal, use, lent = strip.signal, strip.use, strip.use * gate(strip.signal)
        means, times = _cluster_means(signal, use, lent, exposures, cluster_size)
        shares = _frame_shares(weigh(means) * (use / times), use, lent, cluster_size)
        weighted_mean(signal, shares, exposures, variance, image, sigma)

    return merge_strips(frames, model, trust, merge)


def average_clusters(
    frames: np.ndarray, model: FrameModel, trust: np.ndarray | None = None, *, cluster_size: int
) -> np.ndarray:
    """Eqs. 2 to 6: sorted frames with less noise, as stored values of the same type.

    A sample that is clipped, missing, or alone in its cluster keeps its value.
    """
    gate, exposures, averaged = _gate(model), model.exposures.astype(_F), frames.copy()

    def average(top: int, bottom: int) -> None:
        signal, use, *_ = read_strip(frames, model, trust, top, bottom)
        means, times = _cluster_means(signal, use, use * gate(signal), exposures, int(cluster_size))
        changed = (use > 0) & (times > use * exposures[:, None])
        rows = averaged[:, top:bottom]
        for frame, mean, mask, black in zip(rows, means, changed, model.black, strict=True):
            mean = mean.reshape(frame.shape)
            if model.response.size:
                values = stored_values(mean, model)
            else:
                values = mean * _F(model.full) + tiled(np.roll(black, -top, axis=0), frame.shape)
            if frames.dtype.kind == "u":
                values = np.rint(values).clip(0, np.iinfo(frames.dtype).max)
            frame[:] = np.where(mask.reshape(frame.shape), values, frame)

    strips(average, frames.shape[1], strip_height(frames))
    return averaged


def _gate(model: FrameModel) -> Tabulated:
    """Eqs. 5 and 6: how far a sample is lent to the clusters of shorter frames."""

    def gate(signal: np.ndarray) -> np.ndarray:
        past = np.interp(codes_of(signal, model), _GATE, (0, 1))
        return 1 - 3 * past**2 + 2 * past**3

    return Tabulated(gate)


@kernel
def _cluster_means(
    signal: np.ndarray, use: np.ndarray, lent: np.ndarray, exposures: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 3: the signal that each frame's cluster implies for it; and the exposure that the cluster sums.

    A cluster with nothing to use counts as white.
    """
    means, times = np.full_like(signal, 1e-30), np.full_like(signal, 1e-30)
    for f in range(len(signal)):
        light, time = means[f], times[f]
        for member in range(f, min(f + size, len(signal))):
            part, exposure = use[f] if member == f else lent[member], exposures[member]
            for x in range(len(light)):
                light[x] += part[x] * signal[member, x]
                time[x] += part[x] * exposure
        for x in range(len(light)):
            light[x] = light[x] / time[x] * exposures[f]
    return means, times


@kernel
def _frame_shares(weights: np.ndarray, use: np.ndarray, lent: np.ndarray, size: int) -> np.ndarray:
    """Eq. 8, frame by frame, so that the sigma counts how clusters overlap. `weights` are over `times`."""
    shares = np.zeros_like(weights)
    for f in range(len(weights)):
        for member in range(f, min(f + size, len(weights))):
            part = use[f] if member == f else lent[member]
            for x in range(len(part)):
                shares[member, x] += weights[f, x] * part[x]
    return shares
