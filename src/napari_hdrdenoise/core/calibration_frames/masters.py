"""Combine calibration frames of one kind into a master."""

import numpy as np

from ..compute.parallel import strips
from ..compute.robust import spread
from ..noise.model import tiled
from ..types.bracket import Bracket

_SIGMAS = 4


def above_stated_black(bracket: Bracket) -> np.ndarray:
    """The frames as float32, less each one's overscan level or stated black."""
    frames = bracket.frames.astype(np.float32)
    for frame, shot in zip(frames, bracket.source.shots, strict=True):
        if shot.black is not None:
            frame -= tiled(shot.black.astype(np.float32), frame.shape)
    return frames


def typical(image: np.ndarray) -> float:
    sample = image.ravel()[:: max(1, image.size // 200_000) | 1]
    return float(np.median(sample[np.isfinite(sample)])) if np.isfinite(sample).any() else 0.0


def scatter(frames: np.ndarray) -> float:
    """The noise of each of several like frames."""
    difference = (frames[0] - frames[-1]).ravel()[:: max(1, frames[0].size // 400_000) | 1]
    difference = difference[np.isfinite(difference)] - typical(difference)
    # The clipped deviation, since a median's is coarse on whole numbers.
    return float(difference[np.abs(difference) <= 5 * max(spread(difference), 1e-30) + 1].std() / np.sqrt(2))


def master(frames: np.ndarray) -> np.ndarray:
    """The mean, without the samples far from the median, such as cosmic rays and stars in sky flats."""
    if len(frames) == 1:
        return frames[0]
    combined, noise = np.empty_like(frames[0]), scatter(frames)

    def combine(top: int, bottom: int) -> None:
        part = frames[:, top:bottom]
        # Of two that disagree, the brighter is the one that was hit.
        middle = np.sort(part, axis=0)[(len(frames) - 1) // 2]
        misses = np.abs(part - middle)
        own = 1.48 * np.sort(misses, axis=0)[len(frames) // 2] if len(frames) >= 5 else 0  # a hot pixel's
        kept = misses <= _SIGMAS * np.maximum(np.sqrt(2) * noise, own)
        mean = (part * kept).sum(axis=0, where=kept) / np.maximum(kept.sum(axis=0), 1)
        combined[top:bottom] = np.where(kept.any(axis=0), mean, np.nan)

    strips(combine, len(combined), 32)
    return combined
