"""Find what moves steadily among the stars."""

import numpy as np
from scipy.spatial import KDTree

from .match import Placement
from .stars import Stars

_NEAR = 2.0  # pixels
_FRAMES = 12  # that are searched
_BRIGHTEST = 12  # of the strangers in each
_LEAST_TRAVEL = 4.0  # pixels


def comet_velocity(
    stars: list[Stars], placements: list[Placement], times: np.ndarray, *, expected: bool
) -> np.ndarray | None:
    """Of the brightest thing that moves in a straight line: the reference's pixels for each unit of time.

    Unless one is `expected`, it must keep closely to the line, as a nebula's knots can line up by chance.
    """
    order = np.argsort(times, kind="stable")
    some = order[np.unique(np.linspace(0, len(order) - 1, _FRAMES).round().astype(int))]
    if len(some) < 3 or not np.diff(times[some]).all():
        return None
    near, when = _NEAR * stars[0].binning, times[some] - times[some[0]]
    off_line = near if expected else near / 2
    seen = [_on_reference(np.vstack([stars[at].blobs, stars[at].places]), placements[at]) for at in some]
    if not all(map(len, seen)):
        return None
    trees = [KDTree(points) for points in seen]
    strangers = []
    for points in seen:
        shown = sum(tree.query(points)[0] < near for tree in trees)
        inside = sum(_inside(placements[at], points) for at in some) == len(some)
        strangers.append(points[inside & (shown <= max(len(some) / 2, 1))][: 3 * _BRIGHTEST])

    best, most = None, max(3, 0.7 * len(some)) - 0.5
    others = [KDTree(points) if len(points) else None for points in strangers]
    half = len(some) // 2  # in any one frame, it may lie on a star
    for first, last in sorted(
        {(0, len(some) - 1), (0, half), (half, len(some) - 1), (1, max(len(some) - 2, 2))}
    ):
        for start in strangers[first][:_BRIGHTEST]:
            for end in strangers[last][:_BRIGHTEST]:
                if np.hypot(*(end - start)) < _LEAST_TRAVEL:
                    continue
                path = start + np.outer(when - when[first], end - start) / (when[last] - when[first])
                found = [
                    tree.query(at) if tree else (np.inf, 0) for tree, at in zip(others, path, strict=True)
                ]
                if len(hits := [at for at, (apart, _) in enumerate(found) if apart < off_line]) > most:
                    track = np.array([strangers[at][found[at][1]] for at in hits])
                    best, most = np.polyfit(when[hits], track, 1)[0], len(hits) + 1
    return best


def _on_reference(points: np.ndarray, placement: Placement) -> np.ndarray:
    back, guess = np.linalg.inv(placement.matrix[:2, :2]).T, points
    for _ in range(1 if placement.terms is None else 4):
        guess = guess + (points - placement(guess)) @ back
    return guess


def _inside(placement: Placement, points: np.ndarray) -> np.ndarray:
    places = placement(points)
    return ((places > 8) & (places < np.array(placement.shape[:2]) - 9)).all(axis=1)
