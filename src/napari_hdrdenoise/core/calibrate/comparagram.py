"""What each frame shows against what the next longer one shows: the evidence on ratios and response."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..compute.robust import clipped_mean, level_bins
from ..noise.patches import MOST_CUT_OFF, Patches

_BINS = 48

# (pair, the longer frame's values) -> the shorter frame's
Predict = Callable[[int, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Comparagram:
    """Points that each sum up many patches. Pair k is the frames k and k + 1."""

    pair: np.ndarray
    long: np.ndarray
    short: np.ndarray
    error: np.ndarray  # the standard error of `short`

    def points_in(self, pairs: int) -> np.ndarray:
        return np.bincount(self.pair, minlength=pairs)


def comparagram(
    patches: Patches, levels: np.ndarray, keys: np.ndarray, predict: Predict | None = None
) -> Comparagram:
    """Average (N, P, parts) patch levels in bins of the longer frame's `keys`.

    With keys whose noise is independent of the levels', noise does not flatten the relation.
    A first guess at the relation lets the average tell outliers from the slope within a bin.
    """
    points = []
    for pair in range(len(levels) - 1):
        both = patches.usable[pair] & patches.usable[pair + 1]
        short, long = levels[pair, both].ravel(), levels[pair + 1, both].ravel()
        cut_off = np.repeat(patches.cut_off[pair, both], levels.shape[2])
        residual = short - predict(pair, long) if predict else short
        for members in level_bins(keys[pair + 1, both].ravel(), _BINS, 8):
            if np.median(cut_off[members]) > MOST_CUT_OFF:
                continue
            value, error = clipped_mean(residual[members])
            if predict:
                level = long[members].mean(keepdims=True)
                points.append((pair, level[0], predict(pair, level)[0] + value, error))
            else:
                points.append((pair, np.median(long[members]), np.median(short[members]), error))
    pairs, longs, shorts, errors = np.array(points, float).reshape(-1, 4).T
    return Comparagram(pairs.astype(int), longs, shorts, errors)


def half_means(patches: Patches) -> np.ndarray:
    """The (N, P, 2) means of each patch's two interleaved halves, whose noise is independent."""
    side = patches.values.shape[2]
    odd = np.indices((side, side)).sum(axis=0).ravel() % 2
    halves = np.stack([1 - odd, odd if side > 1 else 1 - odd], axis=1).astype(np.float32)
    flat = patches.values.reshape(*patches.values.shape[:2], -1)
    return np.einsum("npk,kh->nph", flat, halves).astype(float) / halves.sum(axis=0)
