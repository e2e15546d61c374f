"""Cluster averaging: each frame is averaged with the next longer ones, wherever they are far from clipping.

Akyüz and Reinhard, "Noise reduction in high dynamic range imaging", J. Vis. Commun. Image R. 18, 2007.
A cluster of size s has s frames, as in their text and Fig. 5; their eq. 3 sums one more.
"""

import numpy as np

from ..errors import InputError
from ..model import FrameModel, tiled
from ..parallel import strips
from .chunks import decodable
from .merged import Merged
from .weight_tables import tabulate
from .weighted import cluster_means, merge_weighted
from .weightings import stored_values


def require_cluster_size(size: object) -> int:
    if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
        raise InputError(f"cluster_size must be a whole number of frames, 1 or more, not {size!r}.")
    return int(size)


def merge_cluster(
    frames: np.ndarray,
    model: FrameModel,
    trust: np.ndarray | None = None,
    *,
    weighting: str = "luminance",
    cluster_size: int = 6,
) -> Merged:
    """Average and merge sorted frames in one pass (eqs. 7 and 8). `trust` is as in `merge_likelihood`."""
    return merge_weighted(frames, model, trust, weighting, cluster_size=cluster_size)


def average_clusters(
    frames: np.ndarray, model: FrameModel, trust: np.ndarray | None = None, *, cluster_size: int
) -> np.ndarray:
    """Sorted frames with less noise, as stored values of the same type (eqs. 2 to 6).

    A sample that is clipped, missing, or alone in its cluster keeps its value.
    """
    laid, averaged = decodable(frames, model, trust), frames.copy()
    weights = tabulate(laid, model, "hat")  # only its gate is used

    def average(top: int, bottom: int) -> None:
        means = cluster_means(laid, weights, min(cluster_size, len(frames)), top, bottom)
        for frame, mean, black in zip(averaged[:, top:bottom], means, model.black, strict=True):
            signal = mean.reshape(frame.shape)
            if model.response.size:
                values = stored_values(signal, model)
            else:
                values = signal * np.float32(model.full) + tiled(np.roll(black, -top, axis=0), frame.shape)
            if frames.dtype.kind == "u":
                values = np.rint(values).clip(0, np.iinfo(frames.dtype).max)
            frame[:] = np.where(np.isnan(signal), frame, values)

    strips(average, frames.shape[1], 16)
    return averaged
