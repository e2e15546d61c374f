"""The black level and exposure ratios of linear frames.

Two frames' values lie on a line whose slope is their ratio, and which meets the diagonal at black.
"""

from dataclasses import dataclass

import numpy as np

from ..compute.robust import Fit, excess_scatter, robust_fit
from ..noise.patches import Patches
from .comparagram import Comparagram, comparagram, half_means
from .steps import LEAST_POINTS, Steps, between_repeats, needs_measuring

_STATED_STEP_ERROR = 0.1
_LEAST_SPAN = np.log(1.2)  # frames closer than this do not reveal their black level
_LEAST_CLEAR_STEP, _HAND_HELD_CLEAR_STEP = 0.002, 0.007


@dataclass(frozen=True, eq=False)
class Levels:
    black: float | None  # None if neither stated nor measurable
    steps: Steps
    free_black: float  # as the pixels alone have it
    bend: float  # how far the frames are from lying on lines, as a fraction of their range


def fit_levels(
    patches: Patches, stated: np.ndarray, black: float | None, *, fix_steps: bool, fix_black: bool
) -> Levels:
    """Start from the stated steps and black, and replace them where they are unknown or clearly wrong."""
    halves = half_means(patches)
    rough = comparagram(patches, halves, halves[..., ::-1])
    seen = rough.points_in(len(stated)) >= LEAST_POINTS
    if not seen.any():
        used = np.where(np.isnan(stated), _guessed_steps(halves, black or 0), stated)
        return Levels(black, Steps(stated, np.full(len(stated), np.nan), used), black or 0, 0)

    scale = max(float(np.abs(rough.long).max()), 1e-30)
    problem = _Lines(rough, stated, black, scale)
    default = np.where(np.isnan(stated), _guessed_steps(halves, black or 0), stated)
    free = np.append(not fix_black, seen)
    starts = [problem.start(level, default) for level in ([black or 0] if fix_black else problem.blacks())]
    first = min((problem.fit(start, free, 0.01) for start in starts), key=lambda fit: fit.cost)

    def predict(pair: int, long: np.ndarray) -> np.ndarray:
        level = first.values[0] * scale
        return level + (long - level) * np.exp(-first.values[1 + pair])

    problem = _Lines(comparagram(patches, halves, halves[..., ::-1], predict), stated, black, scale)
    fit, misfit = problem.settle(first.values, free)
    free_black = fit.values[0] * scale
    bend = np.percentile(np.abs(problem.residual(fit.values)) - 3 * problem.error, 80)

    revealed = fit.values[1:][seen].sum() > _LEAST_SPAN
    if black is not None:
        revealed &= abs(free_black - black) > scale * (5 * fit.errors[0] + misfit * 0.1)
    if free[0] and not revealed:
        free[0] = False
        fit, misfit = problem.settle(problem.start(black or 0, default), free)
    measured = np.where(seen, fit.values[1:], np.nan)

    least = (_HAND_HELD_CLEAR_STEP if patches.moved else _LEAST_CLEAR_STEP) + misfit / 3
    free[1:] &= needs_measuring(stated, measured, fit.errors[1:], least) & (not fix_steps)
    start = np.append(fit.values[0], np.where(free[1:], measured, default))
    # Given steps that are far off would drag the black level away with them.
    final = problem.fit(start, free, misfit).values if np.abs(start - fit.values).max() < 0.1 else start
    found = final[0] * scale if free[0] else black
    used = between_repeats(final[1:], measured, (stated == 0) & ~free[1:], free[1:])
    return Levels(found, Steps(stated, measured, used), free_black, float(bend))


def _guessed_steps(halves: np.ndarray, black: float) -> np.ndarray:
    """From the frames' mean levels: a lower bound where they clip."""
    level = np.abs(halves.mean(axis=(1, 2)) - black)
    return np.clip(np.diff(np.log(level + 1e-6 * level.max() + 1e-30)), 0, np.log(64))


class _Lines:
    """The fit. Its parameters are black, in units of `scale`, and then the steps."""

    def __init__(self, points: Comparagram, stated: np.ndarray, black: float | None, scale: float) -> None:
        self.pair, self.stated, self.scale = points.pair, stated, scale
        self.long, self.short = points.long / scale, points.short / scale
        self.error = np.maximum(points.error / scale, 1e-6)
        self.black = black

    def residual(self, values: np.ndarray) -> np.ndarray:
        return self.short - values[0] - (self.long - values[0]) * np.exp(-values[1:][self.pair])

    def fit(self, start: np.ndarray, free: np.ndarray, misfit: float) -> Fit:
        error = np.hypot(self.error, misfit * self._signal(start[0]))
        darkest = np.percentile(self.short + 3 * self.error, 5)

        def priors(values: np.ndarray) -> np.ndarray:
            off = np.nan_to_num(values[1:] - self.stated) / _STATED_STEP_ERROR
            near_black = (values[0] - (self.black or 0) / self.scale) / (10 if self.black is None else 0.01)
            loose = np.append(off, near_black)
            above_darkest = max(values[0] - darkest, 0) / np.median(error)
            return np.concatenate([np.arcsinh(loose), [above_darkest], (values[1:] - start[1:]) / 10])

        return robust_fit(lambda values: self.residual(values) / error, priors, start, free)

    def settle(self, start: np.ndarray, free: np.ndarray) -> tuple[Fit, float]:
        """Fit with errors widened by the misfit: the relative scatter that noise does not explain."""
        for _ in range(3):
            misfit = excess_scatter(self.residual(start), self.error, self._signal(start[0]))
            fit = self.fit(start, free, misfit)
            start = fit.values
        return fit, misfit

    def blacks(self) -> list[float]:
        """Black levels worth starting from: the stated one, and each that a pair's line suggests."""
        found = []
        for pair in np.unique(self.pair):
            long, short = self.long[self.pair == pair], self.short[self.pair == pair]
            half = len(long) // 2
            run, rise = long[half : 2 * half] - long[:half], short[half : 2 * half] - short[:half]
            measured = np.median(rise[run > 0] / run[run > 0]) if (run > 0).any() else np.nan
            slopes = measured, np.exp(-self.stated[pair])
            found.append([np.median(short - s * long) / (1 - s) if 0 < s < 0.9 else np.nan for s in slopes])
        levels = [np.nanmedian(kind) * self.scale for kind in np.array(found).T if np.isfinite(kind).any()]
        return [self.black or 0.0, *levels]

    def start(self, black: float, default: np.ndarray) -> np.ndarray:
        """Parameters with this black, and the steps that the brighter points then have."""
        level, steps = black / self.scale, default.copy()
        for pair in np.flatnonzero(np.bincount(self.pair) >= LEAST_POINTS):
            long, short = self.long[self.pair == pair] - level, self.short[self.pair == pair] - level
            lit = (long >= np.median(long)) & (long > 0) & (short > 0)
            if lit.any():
                steps[pair] = np.median(np.log(long[lit] / short[lit]))
        return np.append(level, steps)

    def _signal(self, black: float) -> np.ndarray:
        return np.abs(self.short - black) + 1e-4
