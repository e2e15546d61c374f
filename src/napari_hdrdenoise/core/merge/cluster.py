"""Cluster averaging: each frame is averaged with the next longer ones, wherever they are far from clipping.

Akyüz and Reinhard, "Noise reduction in high dynamic range imaging", J. Vis. Commun. Image R. 18, 2007.
A cluster of size s has s frames, as in their text and Fig. 5; their eq. 3 sums one more.
"""

import numpy as np

from ..compute.parallel import strips
from ..noise.model import FrameModel, tiled
from ..types.merged import Merged
from . import blocks
from .blocks import Frames
from .cluster_kernels import KEPT, Clusters, average_rows, merge_rows
from .lanes import aligned
from .weight_tables import tabulate
from .weightings import code_span, stored_values

_F = np.float32
_GATE = 200 / 255, 250 / 255  # the codes between which a frame leaves others' clusters


def merge_cluster(
    frames: np.ndarray,
    model: FrameModel,
    trust: np.ndarray | None = None,
    *,
    weighting: str = "luminance",
    cluster_size: int = 6,
) -> Merged:
    """Average and merge sorted frames in one pass (eqs. 7 and 8). `trust` is as in `merge_likelihood`."""
    laid = blocks.decodable(frames, model, trust)
    given = laid, _clusters(laid, model, cluster_size), tabulate(laid, model, weighting, of_means=True)
    return blocks.merge_strips(lambda *strip: merge_rows(*given, aligned(len(frames) * KEPT), *strip), laid)


def average_clusters(
    frames: np.ndarray, model: FrameModel, trust: np.ndarray | None = None, *, cluster_size: int
) -> np.ndarray:
    """Sorted frames with less noise, as stored values of the same type (eqs. 2 to 6).

    A sample that is clipped, missing, or alone in its cluster keeps its value.
    """
    laid, averaged = blocks.decodable(frames, model, trust), frames.copy()
    clusters = _clusters(laid, model, cluster_size)

    def average(top: int, bottom: int) -> None:
        means = aligned(len(frames), bottom - top, laid.rows.shape[2])
        average_rows(laid, clusters, aligned(len(frames) * KEPT), top, means)
        for frame, mean, black in zip(averaged[:, top:bottom], means, model.black, strict=True):
            signal = mean[:, : frame[0].size].reshape(frame.shape)
            if model.response.size:
                values = stored_values(signal, model)
            else:
                values = signal * np.float32(model.full) + tiled(np.roll(black, -top, axis=0), frame.shape)
            if frames.dtype.kind == "u":
                values = np.rint(values).clip(0, np.iinfo(frames.dtype).max)
            frame[:] = np.where(np.isnan(signal), frame, values)

    strips(average, frames.shape[1], 16)
    return averaged


def _clusters(frames: Frames, model: FrameModel, size: int) -> Clusters:
    zero, span = code_span(model)
    start, end = zero + span * np.array(_GATE)
    if model.response.size and not frames.table.size:  # `decodable` has stored them as linear light
        start, end = model.full * model.signal(np.array([start, end]), 0)
    scale, clear_below = 0.0, frames.clear_below
    if np.isfinite(model.white):
        scale = 1 / max(end - start, 1e-6 * span)
        clear_below = frames.rows.dtype.type(np.clip(start, 0, clear_below))
    count = len(model.exposures)
    per_exposure = np.array([1 / model.exposures[f : f + size].sum() for f in range(count)], _F)
    return Clusters(min(size, count), _F(scale), _F(-start * scale), clear_below, per_exposure)
