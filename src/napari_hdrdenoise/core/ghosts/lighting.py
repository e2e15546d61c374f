"""How a frame's lighting differs from the others': in its white balance, and smoothly from place to place.

Both are easy to imagine where there is only a camera's tone curve. So a curve is fitted beside them, and each
counts only if it explains much that the curve cannot.
"""

import numpy as np

from ..compute.robust import spread

_BUMPS = 6  # Gaussians along the longer side: enough for vignetting or a flash, too few for an object
_TONES = 7  # likewise, along the levels
_MOST_POINTS = 1200
_PRIOR = 0.15  # a bump's height where nothing tells it, which also bounds the surface beyond its points
_INDEPENDENT = 500  # neighbours err alike, so all the points count as no more than this many
_OF_NOISE = 1.64  # the 80th percentile of a squared normal error
_ROUNDS, _OUTLIER_SIGMAS = 6, 4
_WORTH_MATCHING = (0.015, 0.03)  # the log gain from which a difference starts to count, and counts in full
_BALANCE_SPREADS = (1, 2)  # likewise, a white balance over the scatter of the colours
_FIELD_LEAVES = (0.35, 0.5)  # the share of the misfit left by a field that counts in full, and not at all


def log_gains(
    logs: np.ndarray, errors: np.ndarray, levels: np.ndarray | None, shape: tuple[int, ...]
) -> np.ndarray:
    """(colours, *shape) log gains, from (colours, rows, columns) log ratios that are NaN where unknown.

    `levels` are the frame's own signals, if it went through a tone curve.
    """
    points = np.argwhere(np.isfinite(logs).all(axis=0))
    points = points[:: -(-len(points) // _MOST_POINTS)]
    target, errors, colours = logs[:, *points.T], errors[:, *points.T], len(logs)
    tones = np.empty((*target.shape, 0)) if levels is None else _bumps(np.cbrt(levels[:, *points.T]), _TONES)

    each_colour = np.eye(colours).repeat(len(points), axis=0)
    terms, left = _fit(each_colour, np.concatenate(tones), target.ravel(), errors.ravel())
    left = left.reshape(target.shape)
    balance = terms[:colours] - terms[colours // 2]
    size, scatter = np.abs(balance).max(), spread((left - left.mean(axis=0)).ravel()) + 1e-9
    clear = np.interp(size, _WORTH_MATCHING, (0, 1)) * np.interp(size / scatter, _BALANCE_SPREADS, (0, 1))
    balance = clear * (terms if levels is None else balance)  # a curve takes up what all colours share

    basis = _field_basis((points + 0.5) / logs.shape[1:], logs.shape[1:])
    ones = np.ones((len(points), 1))
    fits = [_fit(ones, np.hstack([basis, tones[c]]), target[c], errors[c]) for c in range(colours)]
    residuals = np.array([residual for _, residual in fits])
    before, after = (np.percentile(np.abs(each), 80) for each in (left, residuals))
    leaves = after / (before + 1e-9)
    if levels is None:  # the errors of linear frames are known well enough to take off
        with_field, without = (np.percentile(np.abs(each) / errors, 80) ** 2 for each in (residuals, left))
        leaves = np.sqrt(max(with_field - _OF_NOISE, _OF_NOISE / 20) / max(without - _OF_NOISE, 1e-9))
    share = np.interp(before, _WORTH_MATCHING, (0, 1)) * np.interp(leaves, _FIELD_LEAVES, (1, 0))
    nodes = _field_basis((np.argwhere(np.ones(shape)) + 0.5) / shape, logs.shape[1:])
    count = basis.shape[1]
    fields = [
        terms[0] + nodes @ terms[1 : 1 + count] + np.mean(tone @ terms[1 + count :])
        for (terms, _), tone in zip(fits, tones, strict=True)
    ]
    return (share * np.array(fields) + (1 - share) * balance[:, None]).reshape(colours, *shape)


def _fit(
    free: np.ndarray, bumps: np.ndarray, target: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Tukey's robust regression on both sets of columns, the second held near 0. Its terms, and residuals."""
    basis = np.hstack([free, bumps])
    prior = np.diag([1e-6] * free.shape[1] + [_PRIOR**-2] * bumps.shape[1])
    terms = np.append([np.median(target[column > 0]) for column in free.T], np.zeros(bumps.shape[1]))
    for _ in range(_ROUNDS):
        residual = target - basis @ terms
        sigma = errors * max(spread(residual / errors), 1)
        weights = np.maximum(1 - (residual / sigma / _OUTLIER_SIGMAS) ** 2, 0) ** 2 / sigma**2
        weights *= min(_INDEPENDENT / len(target), 1)
        terms = np.linalg.solve((basis.T * weights) @ basis + prior, (weights * target) @ basis)
    return terms, target - basis @ terms


def _bumps(places: np.ndarray, count: int) -> np.ndarray:
    """Evenly spaced Gaussians, at places from 0 to 1."""
    return np.exp(-0.5 * (places[..., None] * (count - 1) - np.arange(count)) ** 2)


def _field_basis(places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """At (P, 2) places from 0 to 1: the bowl of vignetting, and bumps all over."""
    sides = np.array(shape) / max(shape)
    down, across = (
        _bumps(along, max(round(_BUMPS * side), 2)) for along, side in zip(places.T, sides, strict=True)
    )
    bowl = 16 * np.sum(((places - 0.5) * sides) ** 2, axis=1)
    return np.column_stack([bowl, (down[:, :, None] * across[:, None]).reshape(len(places), -1)])
