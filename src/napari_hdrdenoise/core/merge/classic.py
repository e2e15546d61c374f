"""The classic merges, whose weights come from each sample's own stored value.

They are eqs. 1 and 10 of Akyüz and Reinhard. `trust` is as in `merge_likelihood`.
"""

import numpy as np

from ..model import FrameModel
from .merged import Merged
from .weighted import merge_weighted


def merge_debevec(
    frames: np.ndarray, model: FrameModel, trust: np.ndarray | None = None, *, weighting: str = "hat"
) -> Merged:
    """The weighted mean of the sorted frames' estimates of the radiance."""
    return merge_weighted(frames, model, trust, weighting)


def merge_robertson(
    frames: np.ndarray, model: FrameModel, trust: np.ndarray | None = None, *, weighting: str = "gaussian"
) -> Merged:
    """The mean with each weight times the exposure squared, as suits noise that ignores the level."""
    return merge_weighted(frames, model, trust, weighting, power=2)
