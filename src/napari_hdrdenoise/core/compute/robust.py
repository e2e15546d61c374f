"""Statistics that a moving part of the scene does not sway."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

_CAUCHY_SIGMAS = 2.5


def spread(values: np.ndarray) -> float:
    """The standard deviation, from the median absolute deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def clipped_mean(values: np.ndarray) -> tuple[float, float]:
    """The mean of the values within three deviations of their median, and its standard error."""
    centre, width = np.median(values), spread(values)
    for _ in range(2):
        kept = values[np.abs(values - centre) <= 3 * width]
        if not kept.size:
            break
        centre, width = kept.mean(), spread(kept)
    return float(centre), width / np.sqrt(max(kept.size - 2, 1))


def level_bins(level: np.ndarray, count: int, least: int) -> list[np.ndarray]:
    """Indices grouped by level, in about `count` bins of `least` or more, over both ranks and values."""
    if len(level) < least:
        return []
    order = np.argsort(level, kind="stable")
    root = np.sqrt(level[order] - level[order[0]])
    by_value = np.searchsorted(root, np.linspace(0, root[-1], count // 2 + 1))
    by_rank = np.linspace(0, len(level), count // 2 + 1).astype(int)
    edges = [0]
    for edge in np.union1d(by_value, by_rank):
        if edge - edges[-1] >= least and len(level) - edge >= least:
            edges.append(edge)
    return np.split(order, edges[1:])


@dataclass(frozen=True, eq=False)
class Fit:
    values: np.ndarray
    errors: np.ndarray
    cost: float


def robust_fit(
    data: Callable[[np.ndarray], np.ndarray],
    priors: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    free: np.ndarray | None = None,
) -> Fit:
    """Minimise residuals given in standard deviations: Cauchy's loss on the data, squares on the priors."""
    free = np.ones(len(start), bool) if free is None else free

    def filled(values: np.ndarray) -> np.ndarray:
        whole = start.astype(float)
        whole[free] = values
        return whole

    def residuals(values: np.ndarray) -> np.ndarray:
        whole = filled(values)
        z = data(whole) / _CAUCHY_SIGMAS
        return np.concatenate([_CAUCHY_SIGMAS * np.sign(z) * np.sqrt(np.log1p(z * z)), priors(whole)])

    errors = np.zeros(len(start))
    if not free.any():
        return Fit(start, errors, float(np.sum(residuals(start[free]) ** 2)))
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # the search may try wild values
        found = least_squares(residuals, start[free], x_scale="jac", ftol=1e-5, max_nfev=40)
    errors[free] = np.sqrt(np.abs(np.diag(np.linalg.pinv(found.jac.T @ found.jac, 1e-14, hermitian=True))))
    return Fit(filled(found.x), errors, 2 * found.cost)


def excess_scatter(residual: np.ndarray, error: np.ndarray, scale: np.ndarray | float) -> float:
    """The multiple of `scale` that, added to the errors in quadrature, explains the residuals."""
    if not residual.size:
        return 0.0
    return float(np.sqrt(max(np.median(((residual / 0.6745) ** 2 - error**2) / scale**2), 0)))
