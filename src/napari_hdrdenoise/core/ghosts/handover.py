"""Hand a pixel's colours over from one frame to the next together.

A camera's processing mixes its channels, so a frame with one channel near white has the others wrong
too. Merged channel by channel, such frames leave bands of false hue around highlights.
"""

from functools import partial

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..merge.weightings import stored_values
from ..noise.model import FrameModel
from ..types.frame_source import FrameSource, channel_count

_FADE = (0.7, 0.97)  # of white, in the brightest channel
_MISFITS = (0.12 / 255, 0.35 / 255)  # frames that follow one curve better than the first need none of this


def fade_colours_together(
    frames: FrameSource, model: FrameModel, misfit: float, ceilings: np.ndarray, trust: np.ndarray | None
) -> np.ndarray | None:
    """Lower the trust, in place if there is any, of all but the shortest frames where they near white."""
    need = np.interp(misfit, _MISFITS, (0, 1))
    if channel_count(frames) != 3 or not need:
        return trust
    trust = np.full(frames.shape[:3], 255, np.uint8) if trust is None else trust
    for index in np.flatnonzero(model.exposures > 1.2):
        white = stored_values(ceilings[index].min(), model)
        start, end = (np.float32(fraction * white) for fraction in _FADE)
        strips(
            partial(_fade, frames[index], end, 1 / (end - start), np.float32(need), trust[index]),
            frames.shape[1],
        )
    return trust


@kernel
def _fade(
    frame: np.ndarray,
    end: np.float32,
    slope: np.float32,
    need: np.float32,
    trust: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    for y in range(top, bottom):
        values, row = frame[y].ravel(), trust[y]
        for x in range(len(row)):
            brightest = np.float32(max(values[3 * x], values[3 * x + 1], values[3 * x + 2]))
            share = min(max((end - brightest) * slope, np.float32(0)), np.float32(1)) ** 3
            kept = np.float32(row[x]) * (np.float32(1) - need * (np.float32(1) - share))
            row[x] = kept if kept > 1 else min(row[x], 1)
