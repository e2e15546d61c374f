"""Hot and dead pixels."""

import numpy as np
import scipy

from ..compute.robust import spread
from .masters import typical

_HOT_SIGMAS = 12  # warm pixels subtract well; beyond this they flicker, and bend with the signal
_DEAD, _ODD = 0.15, 0.25  # of the typical sensitivity; and the departure from the neighbours'


def hot_pixels(dark: np.ndarray) -> np.ndarray:
    """From a dark frame above its bias."""
    sample = dark.ravel()[:: max(1, dark.size // 200_000) | 1]
    sigmas = (dark - np.float32(typical(dark))) / np.float32(max(spread(np.nan_to_num(sample)), 1e-30))
    # With the fainter pixels around each, which a cosmic ray in the dark frame has.
    return scipy.ndimage.binary_propagation(sigmas > _HOT_SIGMAS, mask=sigmas > _HOT_SIGMAS / 4)


def dead_pixels(flat: np.ndarray, period: tuple[int, ...]) -> np.ndarray:
    """From a flat with a typical value of 1."""
    odd = np.abs(flat - 1) > _ODD / 2  # only these need their neighbours looked at
    if odd.mean() < 0.02:
        odd[odd] = np.abs(flat[odd] / np.maximum(neighbours(flat, odd, period), _DEAD) - 1) > _ODD
    else:  # heavy vignetting: against the nearest four, which is quicker
        around = [np.roll(flat, sign * period[axis], axis) for axis in (0, 1) for sign in (-1, 1)]
        _, lower, upper, _ = np.sort(around, axis=0)
        odd = (flat < (1 - _ODD) * lower) | (flat > (1 + _ODD) * upper)
    return odd | ~(flat > _DEAD)


def neighbours(image: np.ndarray, at: np.ndarray, period: tuple[int, ...]) -> np.ndarray:
    """The median of the eight nearest pixels of the same colour, for each pixel in a mask."""
    y, x, *channel = np.nonzero(at)
    around = []
    for down, right in np.argwhere(np.ones((3, 3))) - 1:
        if down or right:
            rows, columns = y + down * period[0], x + right * period[1]
            rows = np.where((rows >= 0) & (rows < image.shape[0]), rows, y)
            columns = np.where((columns >= 0) & (columns < image.shape[1]), columns, x)
            around.append(image[(rows, columns, *channel)])
    ordered = np.sort(around, axis=0)  # NaN last
    count = np.maximum(np.isfinite(ordered).sum(axis=0), 1)
    return (ordered[(count - 1) // 2, np.arange(len(y))] + ordered[count // 2, np.arange(len(y))]) / 2
