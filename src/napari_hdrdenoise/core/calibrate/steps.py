"""Exposure steps, the natural logs of the ratios between neighbouring frames: stated against measured."""

from dataclasses import dataclass

import numpy as np

from ..types.bracket import Bracket, frame_name

LEAST_POINTS = 2  # a pair of frames with fewer comparagram points says nothing of its ratio
_CLEAR_SIGMAS = 4
_WORTH_A_WARNING = np.log(1.05)


@dataclass(frozen=True, eq=False)
class Steps:
    stated: np.ndarray  # NaN where unknown
    measured: np.ndarray  # NaN where the frames share too few pixels
    used: np.ndarray

    def reordered(self, order: np.ndarray) -> "Steps":
        """The steps between the same frames in another order."""
        if (order == np.arange(len(order))).all():
            return self
        kinds = self.stated, self.measured, self.used
        parts = (np.where(np.isnan(steps), self.used, steps) for steps in kinds)
        return Steps(*(np.diff(np.log(as_exposures(steps)[order])) for steps in parts))


def as_exposures(steps: np.ndarray) -> np.ndarray:
    return np.exp(np.concatenate([[0], np.cumsum(steps)]))


def needs_measuring(stated: np.ndarray, measured: np.ndarray, error: np.ndarray, least: float) -> np.ndarray:
    """Where nothing is stated, or the pixels clearly contradict it, by more than `least`."""
    clear = np.isnan(stated) | (np.abs(measured - stated) > _CLEAR_SIGMAS * error + least)
    # Slow bleaching hides in each step and shows in their sum.
    rest = ~clear & np.isfinite(measured)
    allowed = _CLEAR_SIGMAS * np.sqrt(np.cumsum(error[rest] ** 2))
    drift = np.abs(np.cumsum((measured - stated)[rest])) - allowed
    return clear | (rest & (rest.sum() > 2) & (drift.max(initial=0) > 2 * least))


def between_repeats(
    used: np.ndarray, measured: np.ndarray, repeats: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Let each `free` step run between the means of the repeats on either side, not their nearest frames.

    Repeats are sorted by brightness, so if the light wavers, the nearest are the brightest or dimmest.
    """
    group = np.append(0, np.cumsum(~repeats))
    level = np.append(0, np.cumsum(np.where(repeats, np.nan_to_num(measured), 0)))
    above_mean = level - (np.bincount(group, level) / np.bincount(group))[group]
    return used - free * np.diff(above_mean)


def step_warnings(bracket: Bracket, steps: Steps) -> list[str]:
    """What the user should know about the exposures that were used."""
    none_stated = len(steps.used) > 0 and np.isnan(steps.stated).all()
    warnings = ["No usable exposures are stated, so the pixels give their ratios."] if none_stated else []
    ratios = np.exp([steps.stated, steps.measured, steps.used]).T
    for pair, (stated, measured, used) in enumerate(ratios):
        if np.isnan(measured):
            source = "a guess" if np.isnan(stated) else "the stated one"
            cause = f"share almost no well-exposed pixels, so their ratio of {used:.3g} is {source}"
        elif np.isnan(stated) and not none_stated:
            cause = f"do not both state an exposure; their ratio measures {used:.3g}"
        elif abs(np.log(used / stated)) > _WORTH_A_WARNING:
            cause = f"state an exposure ratio of {stated:.3g}, but the pixels show {used:.3g}, which is used"
        elif bracket.exposures and abs(np.log(measured / stated)) > 4 * _WORTH_A_WARNING:
            cause = f"were given a ratio of {stated:.3g}, which is used, but the pixels show {measured:.3g}"
        else:
            continue
        warnings.append(f"{frame_name(bracket, pair)} and {frame_name(bracket, pair + 1)} {cause}.")
    return warnings
