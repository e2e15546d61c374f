"""The motion between two lists of stars, through any drift and rotation."""

import numpy as np
from scipy.spatial import KDTree

from ..align.motion import corners, transform
from .stars import Stars

_BRIGHTEST = 30  # stars whose pairs are tried
_NEAR = 2.0  # pixels
_FEWEST = 5
_STILL = 0.1  # pixels


def match_stars(anchor: Stars, frame: Stars, shape: tuple[int, ...]) -> np.ndarray | None:
    """The matrix from the anchor's points to the frame's; None if their stars are not the same."""
    if min(len(anchor.places), len(frame.places)) < _FEWEST:
        return None
    tree, near = KDTree(frame.places), _NEAR * max(anchor.binning / 2, 1)
    if (matrix := _rough(anchor.places, frame.places, tree, near)) is None:
        return None
    for _ in range(3):
        distances, nearest = tree.query(transform(matrix, anchor.places), distance_upper_bound=near)
        found = np.isfinite(distances)
        if found.sum() < _FEWEST:
            return None
        first, second = anchor.places[found], frame.places[nearest[found]]
        matrix, error = _fit(first, second, np.hypot(anchor.errors[found], frame.errors[nearest[found]]))
    moved = np.abs(transform(matrix, corners(shape)) - corners(shape)).max()
    still = moved < max(_STILL, min(8 * error, 0.5))
    return np.eye(3) if still else matrix


def _rough(first: np.ndarray, second: np.ndarray, tree: KDTree, near: float) -> np.ndarray | None:
    """Two pairs of stars equally far apart suggest a motion, and the other stars vote on it."""
    a, b = (places[:_BRIGHTEST] @ (1, 1j) for places in (first, second))
    i, j = np.tril_indices(len(a), -1)  # the brightest pairs first
    k, m = np.nonzero(~np.eye(len(b), dtype=bool))
    apart = np.abs(a[i] - a[j])[:, None]
    ours, theirs = np.nonzero((np.abs(apart - np.abs(b[k] - b[m])) < 0.75 * near) & (apart > 15))
    turns = (b[k] - b[m])[theirs] / (a[i] - a[j])[ours]
    turns, shifts = np.append(1, turns), np.append(0, b[k][theirs] - turns * a[i][ours])

    voters, best, most = first[: 2 * _BRIGHTEST] @ (1, 1j), 0, 0
    for start in range(0, len(turns), 200):
        moved = turns[start : start + 200, None] * voters + shifts[start : start + 200, None]
        distances, _ = tree.query(np.stack([moved.real, moved.imag], -1), distance_upper_bound=near)
        votes = np.isfinite(distances).sum(axis=1)
        if votes.max() > 1.2 * most:
            best = start + int(np.argmax(votes >= 0.9 * votes.max()))  # no motion wins a near tie
            most = votes.max()
        if most > len(voters) / 2:
            break
    if most < max(_FEWEST, min(len(voters), len(second)) / 7):
        return None
    turn, shift = turns[best], shifts[best]
    return np.array([[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]])


def _fit(first: np.ndarray, second: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, float]:
    """The similarity that robustly takes the first points to the second, and the error of its shift."""
    a, b, weights = first @ (1, 1j), second @ (1, 1j), errors**-2
    for _ in range(5):
        centre_a, centre_b = np.average(a, weights=weights), np.average(b, weights=weights)
        spread = np.sum(weights * np.abs(a - centre_a) ** 2)
        turn = np.sum(weights * (b - centre_b) * np.conj(a - centre_a)) / spread
        misses = np.abs(b - centre_b - turn * (a - centre_a)) / errors
        scatter = max(np.median(misses) / 1.18, 1)
        weights = errors**-2 / (1 + (misses / (3 * scatter)) ** 4)
    shift = centre_b - turn * centre_a
    matrix = np.array([[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]])
    return matrix, float(scatter / np.sqrt(weights.sum()))
