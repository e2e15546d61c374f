"""Granados and others, section 4.1 and step 4: the variance of a merge of unknown exposures, and its fit."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from ..compute.parallel import checkpoint

MOST_EXPOSURES = 6
_CANDIDATES = 10
_TOLERANCE = 0.25  # in log variance: a larger misfit is put down to texture
_LEAST_STEP = 1.8  # between saturation points: a bracket is rarely finer than a stop
_LOG_LIMIT = 40.0


@dataclass(frozen=True, eq=False)
class MergeModel:
    """Eq. 6: exposure i has the variance ``slopes[i] * (x - origin) + floors[i]``, below ``limits[i]``."""

    origin: float
    slopes: np.ndarray
    floors: np.ndarray
    limits: np.ndarray

    def variance(self, level: np.ndarray) -> np.ndarray:
        """Eq. 5."""
        level = np.asarray(level, float)[..., None]
        each = self.slopes * np.maximum(level - self.origin, 0) + self.floors
        return 1 / ((level < self.limits) / each).sum(axis=-1)

    def scaled(self, factor: float) -> "MergeModel":
        return MergeModel(
            self.origin * factor, self.slopes * factor, self.floors * factor**2, self.limits * factor
        )


def fit_model(
    level: np.ndarray, variance: np.ndarray, weight: np.ndarray, exposures: int | None
) -> MergeModel:
    """Step 4: add exposures one by one, each with its best saturation point; by default while they pay."""
    weights = np.sqrt(np.minimum(weight, 50))
    fit = _Fit(level - level[0], np.log(variance), weights / weights.mean())
    slope = np.median(variance[1:] / fit.signal[1:]) if len(level) > 1 else variance[0] * 1e-9
    limits = np.array([np.inf])
    cost, logs = fit.solve(np.log([[slope], [variance[0]]]), limits)
    # Saturation points lie between two intervals, and leave two on either side.
    between = (fit.signal[1:-2] + fit.signal[2:-1]) / 2
    while len(limits) < (exposures or MOST_EXPOSURES) and len(between):
        checkpoint(len(limits) / MOST_EXPOSURES)
        new_cost, new_logs, new_limits = fit.add_exposure(logs, limits, between)
        if exposures is None and not _pays(cost, new_cost, len(level)):
            break
        cost, logs, limits = new_cost, new_logs, new_limits
        between = between[np.abs(np.log(between / limits[-1])) > np.log(_LEAST_STEP)]
    return MergeModel(float(level[0]), np.exp(logs[0]), np.exp(logs[1]), limits + level[0])


def _pays(before: float, after: float, points: int) -> bool:
    """The Bayesian information criterion, for three more parameters and no fit better than 5%."""
    least = points * 0.05**2 / 2
    return bool(points * np.log((before + least) / (after + least)) > 3 * np.log(points))


@dataclass(frozen=True)
class _Fit:
    signal: np.ndarray
    log_variance: np.ndarray
    weights: np.ndarray

    def add_exposure(
        self, logs: np.ndarray, limits: np.ndarray, candidates: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        # The new exposure starts twice as long as the longest, and the others a little noisier to make room.
        start = np.column_stack([logs + 0.5, logs.min(axis=1) - [0.7, 1.4]])
        trials: dict[int, tuple[float, np.ndarray]] = {}
        stride = -(-len(candidates) // _CANDIDATES)
        wanted = list(range(stride // 2, len(candidates), stride))
        while True:
            for index in set(wanted) - set(trials):
                trials[index] = self.solve(start, np.append(limits, candidates[index]))
            best = min(trials, key=lambda index: trials[index][0])
            if stride == 1:
                return *trials[best], np.append(limits, candidates[best])
            stride = -(-stride // 2)
            wanted = [index for index in (best - stride, best + stride) if 0 <= index < len(candidates)]

    def solve(self, start: np.ndarray, limits: np.ndarray) -> tuple[float, np.ndarray]:
        """Eq. 7's cost, and the logs of the slopes and floors. Without its divisor, the unit has no say."""
        used = self.signal[:, None] < limits

        def parts(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slopes, floors = np.exp(np.clip(logs, -_LOG_LIMIT, _LOG_LIMIT)).reshape(2, -1)
            shot = slopes * self.signal[:, None]
            return used / (shot + floors), shot / (shot + floors)

        def misfit(logs: np.ndarray) -> np.ndarray:
            return self.weights * (-np.log(parts(logs)[0].sum(axis=1)) - self.log_variance)

        def derivatives(logs: np.ndarray) -> np.ndarray:
            precision, shot_share = parts(logs)
            share = precision / precision.sum(axis=1, keepdims=True)
            return self.weights[:, None] * np.hstack([share * shot_share, share * (1 - shot_share)])

        result = least_squares(
            misfit, start.ravel(), derivatives, loss="soft_l1", f_scale=_TOLERANCE, ftol=1e-3, max_nfev=30
        )
        return float(result.cost), np.clip(result.x, -_LOG_LIMIT, _LOG_LIMIT).reshape(2, -1)
