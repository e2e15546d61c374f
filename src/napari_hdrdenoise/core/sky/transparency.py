"""How much of the stars' light each frame caught, from all frames at once."""

import warnings

import numpy as np
from scipy.spatial import KDTree

from .lights import Look
from .match import Placement

_FEWEST, _MOST = 4, 200  # stars
_LEAST_ERROR = 0.005  # of one star's flux, however bright it is
_CLEAR = 0.008  # by which a frame may differ from the clear ones, beyond its error, and still be one


def throughputs(
    looks: list[Look], placements: list[Placement], places: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """The log of each frame's response to the reference's stars, less a constant; and its error.

    Every flux is fitted as one factor for its star times one for its frame. NaN where too few stars tell.
    """
    logs, weights = np.zeros((2, len(looks), len(places)))
    for look, placement, row, weight in zip(looks, placements, logs, weights, strict=True):
        if len(look.stars.places):
            apart, nearest = KDTree(look.stars.places).query(placement(places))
            flux = np.where(apart < radius / 3, np.nan_to_num(look.fluxes[nearest]), 0)
            noise = max(1.3 * np.sqrt(np.pi * look.variance.mean()) * radius, 1e-30)
            good = flux > 5 * noise
            row[good], weight[good] = np.log(flux[good]), 1 / ((noise / flux[good]) ** 2 + _LEAST_ERROR**2)
    weights[:, (weights > 0).sum(axis=0) < 2] = 0  # a cosmic ray can pass for a star, but not in two frames
    best = np.argsort(-(weights > 0).sum(axis=0) * weights.sum(axis=0), kind="stable")[:_MOST]
    logs, weights = logs[:, best], weights[:, best]
    measured = (weights > 0).sum(axis=1) >= _FEWEST
    found, errors = np.full((2, len(looks)), np.nan)
    if measured.sum() < 2:
        return found, errors

    logs, weights = logs[measured], weights[measured]
    trusted, present = weights, weights > 0
    for _ in range(6):
        frames, stars = _two_way_fit(logs, trusted)
        misses = np.abs(logs - frames[:, None] - stars) * np.sqrt(weights)
        with warnings.catch_warnings(action="ignore"):
            scatter = np.maximum(1.48 * np.nanmedian(np.where(present, misses, np.nan), axis=1), 1)[:, None]
        trusted = weights / scatter**2 / (1 + (misses / (3 * scatter)) ** 4)
    found[measured], errors[measured] = frames, trusted.sum(axis=1) ** -0.5
    return found, errors


def _two_way_fit(logs: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least squares for ``logs[f, s] = frames[f] + stars[s]``, with the frames eliminated."""
    shares = weights / weights.sum(axis=1, keepdims=True)
    means = (shares * logs).sum(axis=1)
    normal = np.diag(weights.sum(axis=0) + 1e-6) - weights.T @ shares
    stars = np.linalg.solve(normal, (weights * (logs - means[:, None])).sum(axis=0))
    return means - shares @ stars, stars


def transparencies(
    found: np.ndarray, errors: np.ndarray, stated: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's throughput over its stated exposure, with the clear frames as 1: measured, and to use.

    A frame that is as clear as those, or that could not be measured, keeps its stated exposure.
    """
    logs = found - np.log(stated)
    if not (known := np.isfinite(logs)).any():
        return logs, np.ones(len(logs))
    # The longer frames' times are the surer ones, and cloud only ever dims.
    sure = known & (stated >= stated[known].max() / 30)
    high = np.percentile(logs[sure], 70, method="higher")
    clear = sure & (np.abs(logs - high) < 3 * errors + 2 * _CLEAR)
    logs -= np.average(logs[clear], weights=errors[clear] ** -2)
    return np.exp(logs), np.exp(np.where(np.abs(logs) > 5 * errors + _CLEAR, logs, 0))
