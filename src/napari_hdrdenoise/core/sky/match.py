"""The motion between two lists of stars, through any drift and rotation, and a lens's distortion."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..align.motion import Motion, corners, transform, translation
from .stars import Stars

_BRIGHTEST = 30  # stars whose pairs are tried
_NEAR = 2.0  # pixels
_FEWEST = 5
_STILL = 0.1  # pixels
_HIGHEST_DEGREE = 4
_NODES = 48  # of the grid that holds the distortion, along the longer side


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a frame shows each point of the reference: a similarity, plus a polynomial."""

    matrix: np.ndarray
    shape: tuple[int, ...]
    terms: np.ndarray | None = None  # (terms, 2)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        places = transform(self.matrix, points)
        return (
            places
            if self.terms is None
            else places + _powers(points, self.shape, len(self.terms)) @ self.terms
        )

    def motion(self, offset: np.ndarray | None = None) -> Motion:
        """For the reference's points moved by `offset`."""
        matrix = self.matrix if offset is None else self.matrix @ translation(offset)
        if self.terms is None:
            return Motion(matrix)
        spacing = max(self.shape[:2]) / _NODES
        nodes = np.moveaxis(np.indices([int(side / spacing) + 2 for side in self.shape[:2]]), 0, -1) * spacing
        flow = self(nodes if offset is None else nodes + offset) - transform(matrix, nodes)
        return Motion(matrix, np.ascontiguousarray(flow, np.float32), spacing)


def match_stars(anchor: Stars, frame: Stars, shape: tuple[int, ...]) -> Placement | None:
    """None if their stars are not the same."""
    if min(len(anchor.places), len(frame.places)) < _FEWEST:
        return None
    tree, near = KDTree(frame.places), _NEAR * max(anchor.binning / 2, 1)
    # What stays put may belong to the sensor. If the rest agree on a motion, it is the sky's.
    apart, nearest = tree.query(anchor.places)
    put = apart < near / 2
    others = np.delete(frame.places, nearest[put], axis=0)
    matrix = _rough(anchor.places[~put], others, near, 4) if put.sum() >= _FEWEST else None
    if matrix is None:
        matrix, put = _rough(anchor.places, frame.places, near, 7), np.zeros_like(put)
    else:
        put &= np.hypot(*(transform(matrix, anchor.places) - anchor.places).T) > 0.75 * near
    return None if matrix is None else refine(Placement(matrix, shape), anchor, frame, ~put)


def refine(placement: Placement, anchor: Stars, frame: Stars, usable: np.ndarray) -> Placement | None:
    """The simplest placement that the `usable` stars of the anchor bear out, from a rough one."""
    tree, near = KDTree(frame.places), _NEAR * max(anchor.binning / 2, 1)
    shape, before = placement.shape, np.zeros_like(usable)
    for _ in range(8):  # with distortion, each round reaches stars further out
        distances, nearest = tree.query(placement(anchor.places), distance_upper_bound=near)
        if (found := np.isfinite(distances) & usable).sum() < _FEWEST:
            return None
        if (found == before).all():
            break
        first, second, before = anchor.places[found], frame.places[nearest[found]], found
        errors = np.hypot(anchor.errors[found], frame.errors[nearest[found]])
        matrix, error = _fit(first, second, errors)
        placement = Placement(
            matrix, shape, _distortion(first, second - transform(matrix, first), errors, shape)
        )
    moved = np.abs(placement(corners(shape)) - corners(shape)).max()
    return Placement(np.eye(3), shape) if moved < max(_STILL, min(8 * error, 0.5)) else placement


def _rough(first: np.ndarray, second: np.ndarray, near: float, one_in: int) -> np.ndarray | None:
    """Two pairs of stars equally far apart suggest a motion, for which one in so many others must vote."""
    if min(len(first), len(second)) < _FEWEST:
        return None
    a, b = (places[:_BRIGHTEST] @ (1, 1j) for places in (first, second))
    i, j = np.tril_indices(len(a), -1)  # the brightest pairs first
    k, m = np.nonzero(~np.eye(len(b), dtype=bool))
    apart = np.abs(a[i] - a[j])[:, None]
    ours, theirs = np.nonzero((np.abs(apart - np.abs(b[k] - b[m])) < 0.75 * near) & (apart > 15))
    turns = (b[k] - b[m])[theirs] / (a[i] - a[j])[ours]
    turns, shifts = np.append(1, turns), np.append(0, b[k][theirs] - turns * a[i][ours])

    voters, best, most = first[: 2 * _BRIGHTEST] @ (1, 1j), 0, 0
    tree = KDTree(second[: 5 * _BRIGHTEST])
    for start in range(0, min(len(turns), 4000), 100):
        moved = turns[start : start + 100, None] * voters + shifts[start : start + 100, None]
        distances, _ = tree.query(np.stack([moved.real, moved.imag], -1), distance_upper_bound=near)
        votes = np.isfinite(distances).sum(axis=1)
        if votes.max() > 1.2 * most:
            best = start + int(np.argmax(votes >= 0.9 * votes.max()))  # no motion wins a near tie
            most = votes.max()
        if most > len(voters) / 2:
            break
    if most < max(_FEWEST + (one_in < 7), min(len(voters), len(second)) / one_in):
        return None
    return _similarity(turns[best], shifts[best])


def _similarity(turn: complex, shift: complex) -> np.ndarray:
    return np.array([[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]])


def _fit(first: np.ndarray, second: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, float]:
    """The similarity that robustly takes the first points to the second, and the error of its shift."""
    a, b, weights = first @ (1, 1j), second @ (1, 1j), errors**-2
    for _ in range(5):
        centre_a, centre_b = np.average(a, weights=weights), np.average(b, weights=weights)
        spread = np.sum(weights * np.abs(a - centre_a) ** 2)
        turn = np.sum(weights * (b - centre_b) * np.conj(a - centre_a)) / spread
        weights, scatter = _reweighed(np.abs(b - centre_b - turn * (a - centre_a)), errors)
    return _similarity(turn, centre_b - turn * centre_a), float(scatter / np.sqrt(weights.sum()))


def _reweighed(misses: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights that leave out wrong pairs, and by what factor the errors were too small."""
    scatter = max(float(np.median(misses / errors)) / 1.18, 1)
    return errors**-2 / (1 + (misses / errors / (3 * scatter)) ** 4), scatter


def _distortion(
    points: np.ndarray, left: np.ndarray, errors: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray | None:
    """The polynomial that best repays its terms in explaining what a similarity left; None if none does."""
    fits: list[tuple[np.ndarray | None, np.ndarray]] = [(None, np.hypot(*left.T))]
    for degree in range(1, _HIGHEST_DEGREE + 1):
        if len(points) < 3 * (count := (degree + 1) * (degree + 2) // 2) + _FEWEST:
            break
        design, misses = _powers(points, shape, count), fits[-1][1]
        for _ in range(3):
            weighted = design.T * _reweighed(misses, errors)[0]
            terms = np.linalg.solve(weighted @ design + 1e-2 * np.eye(count), weighted @ left)
            misses = np.hypot(*(left - design @ terms).T)
        fits.append((terms, misses))
    sigmas = errors * _reweighed(fits[-1][1], errors)[1]
    costs = [
        np.minimum(misses / sigmas, 4) @ np.minimum(misses / sigmas, 4)
        + 5 * (4 if terms is None else terms.size)
        for terms, misses in fits
    ]
    return fits[int(np.argmin(costs))][0]


def _powers(points: np.ndarray, shape: tuple[int, ...], count: int) -> np.ndarray:
    """The first so many of 1, y, x, y², yx and so on, about the frame's centre."""
    y, x = np.moveaxis((points - np.divide(shape[:2], 2)) / (max(shape[:2]) / 2), -1, 0)
    terms, last = list[np.ndarray](), [np.ones_like(y)]
    while len(terms := terms + last) < count:
        last = [last[0] * y, *(term * x for term in last)]
    return np.stack(terms, axis=-1)
