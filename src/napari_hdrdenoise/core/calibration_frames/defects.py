"""Hot and dead pixels."""

import math
from collections.abc import Iterable

import numpy as np
import scipy

from ..compute.jit import inline, kernel
from ..compute.robust import spread
from .masters import sample_of, typical

_F = np.float32
_HOT_SIGMAS = 12  # warm pixels subtract well; beyond this they flicker, and bend with the signal
_STUCK_SIGMAS = 8
_LEAST_SHARED = 0.15  # of its peak, what a star of 1.2 pixels or more gives the next pixel
_TOWERS = 2  # times the range of its neighbours
_DEAD, _ODD = 0.15, 0.25  # of the typical sensitivity; and the departure from the neighbours'
_FOUR_WAYS = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])

Places = tuple[np.ndarray, ...]  # as `np.nonzero` gives them


def hot_pixels(dark: np.ndarray, count: int, period: tuple[int, ...]) -> np.ndarray:
    """From the master of so many dark frames. An amplifier's glow is smooth, and so does not count."""
    excess, noise = _above_surroundings(dark, period)
    sigmas = excess / (noise * _F(np.sqrt(count)))
    # With the fainter pixels around each, which a cosmic ray in the dark frame has.
    return scipy.ndimage.binary_propagation(sigmas > _HOT_SIGMAS, mask=sigmas > _HOT_SIGMAS / 4)


def stuck_pixels(lights: Iterable[np.ndarray], period: tuple[int, ...]) -> Places:
    """Hot pixels with no dark frame: what is sharper than a star, and in the same place in all lights."""
    lowest = total = None
    for frame in lights:
        above = frame - _F(typical(frame))
        total = above.copy() if total is None else np.add(total, above, out=total)
        lowest = above if lowest is None else np.fmin(lowest, above, out=lowest)
    assert lowest is not None and total is not None
    excess, noise = _above_surroundings(lowest, period)
    y, x, *channel = at = np.nonzero(excess > _STUCK_SIGMAS * noise)

    def beside(down: int, right: int, image: np.ndarray = lowest) -> np.ndarray:
        rows, columns = np.clip(y + down, 0, len(lowest) - 1), np.clip(x + right, 0, lowest.shape[1] - 1)
        return np.asarray(image[(rows, columns, *channel)])

    around = np.array([beside(*way) for way in _FOUR_WAYS])
    if max(period) > 1:
        # The next pixel has another colour, which may be half as sensitive. Its sky lies beyond the star.
        far = 2 * np.array(period) * _FOUR_WAYS
        around -= [np.median([beside(*way + step) for step in far], axis=0) for way in _FOUR_WAYS]
        sharp = around.mean(axis=0) < _LEAST_SHARED / 2 * excess[at] + noise[at]
    else:
        around += excess[at] - lowest[at]
        by_axis = np.abs(around).reshape(2, 2, len(y)).mean(axis=1)
        sharp = by_axis.min(axis=0) < _LEAST_SHARED * excess[at] + 1.5 * noise[at]
        # Noise can make a faint star look sharp in its dimmest frame, but not in the sum of all.
        sky = neighbours_median(total, at, (2, 2))
        spill = np.reshape([beside(way[0], way[1], total) - sky for way in _FOUR_WAYS], (2, 2, len(y)))
        sharp &= spill.mean(axis=1).min(axis=0) < 2 * _LEAST_SHARED * (total[at] - sky)
    return tuple(axis[sharp & (around.max(axis=0) <= excess[at])] for axis in at)


def hot_in_a_scene(frame: np.ndarray, period: tuple[int, ...]) -> Places:
    """The same from one photograph, whose detail can be as sharp: only what towers over all around it."""
    at = stuck_pixels([frame], period)
    ring = _ring(frame, at, period).astype(_F)
    return tuple(axis[frame[at] - ring[-1] > _TOWERS * (ring[-1] - ring[0])] for axis in at)


def _above_surroundings(image: np.ndarray, period: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's excess over the nearby ones of its colour, and how much that varies around there."""
    if image.ndim == 3:
        planes = [_above_surroundings(plane, period) for plane in np.moveaxis(image, 2, 0)]
        return np.dstack([each[0] for each in planes]), np.dstack([each[1] for each in planes])
    step = 2 if max(period) == 1 else math.lcm(*period)
    excess = np.where(np.isfinite(image), image, _F(typical(image)))
    excess -= _median_around(excess, step)
    # The median is the pixel itself once in nine, which makes the deviation seem a tenth smaller.
    least = max(1.1 * spread(sample_of(excess)), float(np.abs(sample_of(excess)).mean()) / 2, 1e-30)
    local = _median_around(_median_around(np.abs(excess), step), 3 * step)
    local *= _F(1.5)
    return excess, np.maximum(local, _F(least), out=local)


@inline
def _middle(a: np.float32, b: np.float32, c: np.float32) -> np.float32:
    return max(min(a, b), min(max(a, b), c))


@kernel
def _median_around(plane: np.ndarray, step: int) -> np.ndarray:
    """Nearly the median of 3 x 3 pixels so far apart: the median of their columns' medians."""
    height, width = plane.shape
    result, line = np.empty_like(plane), np.empty(width + 2 * step, _F)
    inner, right = line[step:], line[2 * step :]
    for y in range(height):
        above = plane[y - step if y >= step else min(y + 2 * step, height - 1)]
        below = plane[y + step if y + step < height else max(y - 2 * step, 0)]
        own, out = plane[y], result[y]
        for x in range(width):
            inner[x] = _middle(above[x], own[x], below[x])
        for x in range(step):
            line[x], inner[width + x] = inner[min(x + step, width - 1)], inner[max(width + x - 2 * step, 0)]
        for x in range(width):
            out[x] = _middle(line[x], inner[x], right[x])
    return result


def dead_pixels(flat: np.ndarray, period: tuple[int, ...]) -> np.ndarray:
    """From a flat with a typical value of 1."""
    odd = np.abs(flat - 1) > _ODD / 2  # only these need their neighbours looked at
    if odd.mean() < 0.02:
        around = neighbours_median(flat, np.nonzero(odd), period)
        odd[odd] = np.abs(flat[odd] / np.maximum(around, _DEAD) - 1) > _ODD
    else:  # heavy vignetting: against the nearest four, which is quicker
        four = [np.roll(flat, sign * period[axis], axis) for axis in (0, 1) for sign in (-1, 1)]
        _, lower, upper, _ = np.sort(four, axis=0)
        odd = (flat < (1 - _ODD) * lower) | (flat > (1 + _ODD) * upper)
    return odd | ~(flat > _DEAD)


def patch(frame: np.ndarray, at: Places, period: tuple[int, ...]) -> None:
    """Give some pixels their good neighbours' median."""
    frame[at] = np.nan
    frame[at] = neighbours_median(frame, at, period)


def _ring(image: np.ndarray, at: Places, period: tuple[int, ...]) -> np.ndarray:
    """The eight nearest pixels of the same colour, in rising order with NaN last."""
    y, x, *channel = at
    around = []
    for down, right in np.argwhere(np.ones((3, 3))) - 1:
        if down or right:
            rows, columns = y + down * period[0], x + right * period[1]
            rows = np.where((rows >= 0) & (rows < image.shape[0]), rows, y)
            columns = np.where((columns >= 0) & (columns < image.shape[1]), columns, x)
            around.append(image[(rows, columns, *channel)])
    return np.sort(around, axis=0)


def neighbours_median(image: np.ndarray, at: Places, period: tuple[int, ...]) -> np.ndarray:
    ordered, each = _ring(image, at, period), np.arange(len(at[0]))
    count = np.maximum(np.isfinite(ordered).sum(axis=0), 1)
    return (ordered[(count - 1) // 2, each] + ordered[count // 2, each]) / 2
