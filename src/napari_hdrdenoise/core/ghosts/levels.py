"""Where each frame and colour really clips, and what it shows for no light, from (N, colours, ...) blocks."""

import numpy as np

from ..compute.robust import spread
from ..noise.model import FrameModel

_F = np.float32
FEWEST_BLOCKS = 30  # that tell a level


def find_ceilings(means: np.ndarray, model: FrameModel) -> np.ndarray:
    """What a frame shows where the next shorter one proves it far overexposed, if short of white."""
    ceilings = np.full(means.shape[:2], np.inf, _F)
    for index, colour in np.ndindex(len(means) - 1, means.shape[1]):
        shorter, own = means[index : index + 2, colour]
        over = own[(shorter * model.exposures[index + 1] / model.exposures[index] > 1.3) & np.isfinite(own)]
        if len(over) >= FEWEST_BLOCKS:
            level, width = np.median(over), spread(over)
            if 0.5 < level < model.limit and width < 0.03 * level:  # a wide spread is motion, not a pile
                ceilings[index + 1, colour] = level - max(3 * width, 0.03 * level)
    return ceilings


def find_blacks(
    means: np.ndarray, variance: np.ndarray, unclipped: np.ndarray, model: FrameModel
) -> np.ndarray:
    """What each frame shows in its darkest blocks, beyond what the next longer one implies."""
    blacks = np.zeros(means.shape[:2], _F)
    for index in reversed(range(len(means) - 1)):
        ratio = model.exposures[index + 1] / model.exposures[index]
        for colour in range(means.shape[1] if ratio > 1.2 else 0):
            both = unclipped[index : index + 2, colour].all(axis=0)
            if both.sum() < 10 * FEWEST_BLOCKS:
                continue
            implied = (means[index + 1, colour][both] - blacks[index + 1, colour]) / ratio
            dark = implied <= np.percentile(implied, 10)
            excess = (means[index, colour][both] - implied)[dark]
            # A small error of the ratio or the light must not pass for one of black.
            doubt = (
                np.sqrt(np.median(variance[index, colour][both][dark]))
                + spread(excess)
                + 0.5 * abs(implied[dark].mean())
            )
            if abs(black := np.median(excess)) > doubt:
                blacks[index, colour] = black
    return blacks
