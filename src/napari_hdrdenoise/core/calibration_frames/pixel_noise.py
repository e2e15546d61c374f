"""Each pixel's own read noise. An sCMOS sensor has an amplifier in every pixel, and a few are very noisy."""

from collections.abc import Callable

import numpy as np
import scipy

from ..compute.parallel import checkpoint
from ..types.bracket import Bracket
from .defects import neighbours_median
from .masters import typical

LEAST_FRAMES = 8  # with fewer, a noisy pixel cannot be told from an unlucky one
_CHANCE = 0.003  # that an ordinary pixel counts as noisy


def pixel_variances(unlit: Bracket) -> tuple[float, np.ndarray]:
    """The usual variance in DN², and by how much each pixel exceeds it: 0 where chance would explain that."""
    count = len(unlit)
    first = unlit.frames[0].astype(np.float32)
    total, squares = np.zeros((2, *first.shape), np.float32)
    for index in range(1, count):
        checkpoint(index / count)
        change = unlit.frames[index] - first
        change -= np.float32(typical(change))  # the whole frame's level may wander
        total += change
        squares += change * change
    variance = np.nan_to_num(squares - total * total / count, posinf=0) / np.float32(count - 1)
    median, highest = scipy.special.chdtri(count - 1, [0.5, _CHANCE]) / (count - 1)
    usual = max(typical(variance) / median, 1 / 12 if unlit.frames.dtype.kind == "u" else 0)
    return float(usual), np.where(variance > usual * highest, variance - np.float32(usual), np.float32(0))


def calm(frame: np.ndarray, excess: np.ndarray, variance: Callable[[np.ndarray], np.ndarray]) -> None:
    """Let noisy pixels count for less, in place, as a weighted fit would: each moves toward its neighbours.

    `variance` is an ordinary pixel's at a value. In bright light it dwarfs the excess, and nothing moves.
    """
    at = np.nonzero(excess)
    around = neighbours_median(frame, at, (1, 1))
    usual = variance(np.fmax(around, frame[at] - 3 * np.sqrt(excess[at])))
    frame[at] -= np.nan_to_num((frame[at] - around) * excess[at] / (usual + excess[at]), posinf=0, neginf=0)
