"""Combine calibration frames of one kind into a master."""

from collections.abc import Callable

import numpy as np

from ..compute.parallel import checkpoint, strips
from ..compute.robust import spread
from ..compute.scratch import Scratch, scratch
from ..noise.model import tiled
from ..types.bracket import Bracket

_SIGMAS = 4
_MOST_AT_ONCE = 12


def above_stated_black(bracket: Bracket, index: int) -> np.ndarray:
    """A frame as float32, less its overscan level or stated black."""
    frame = bracket.frames[index].astype(np.float32)
    if (black := bracket.source.shots[index].black) is not None:
        frame -= tiled(black.astype(np.float32), frame.shape)
    return frame


def sample_of(image: np.ndarray) -> np.ndarray:
    """Some of the finite values."""
    sample = image.ravel()[:: max(1, image.size // 200_000) | 1]
    return sample[np.isfinite(sample)]


def typical(image: np.ndarray) -> float:
    return float(np.median(sample)) if (sample := sample_of(image)).size else 0.0


def scatter(first: np.ndarray, second: np.ndarray) -> float:
    """The noise of each of two like frames."""
    if not (difference := sample_of(first - second)).size:
        return 0.0
    difference = difference - np.median(difference)
    # The clipped deviation, since a median's is coarse on whole numbers.
    return float(difference[np.abs(difference) <= 5 * max(spread(difference), 1e-30) + 1].std() / np.sqrt(2))


def master(read: Callable[[int], np.ndarray], count: int) -> tuple[np.ndarray, float | None]:
    """The mean of so many frames, and the noise of each if there are several.

    Samples far from the median, such as cosmic rays and stars in sky flats, are left out. That is judged a
    dozen frames at a time, so that memory does not grow with their number.
    """
    if count == 1:
        return read(0), None
    total = read(0)
    noise, groups = scatter(total, read(1)), -(-count // _MOST_AT_ONCE)
    total[:] = 0
    for first in range(groups):
        group = range(first, count, groups)  # far apart in time, as stars drift through sky flats
        with scratch((len(group), *total.shape), np.float32) as frames:
            for place, index in enumerate(group):
                checkpoint(first / groups)
                frames.write(place, read(index))
            _add_clipped_mean(frames, noise, len(group) / count, total)
    return total, noise


def _add_clipped_mean(frames: Scratch, noise: float, share: float, total: np.ndarray) -> None:
    def combine(top: int, bottom: int) -> None:
        part = frames.rows(top, bottom)
        # Of two that disagree, the brighter is the one that was hit.
        middle = np.sort(part, axis=0)[(len(part) - 1) // 2]
        misses = np.abs(part - middle)
        own = 1.48 * np.sort(misses, axis=0)[len(part) // 2] if len(part) >= 5 else 0  # a hot pixel's
        kept = misses <= _SIGMAS * np.maximum(np.sqrt(2) * noise, own)
        mean = (part * kept).sum(axis=0, where=kept) / np.maximum(kept.sum(axis=0), 1)
        total[top:bottom] += np.where(kept.any(axis=0), share * mean, np.nan)

    strips(combine, len(total), 16)
