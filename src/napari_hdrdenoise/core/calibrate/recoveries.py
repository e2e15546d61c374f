"""The classic recoveries of a response curve, beside the spline of `response`.

Each gives the light at evenly spaced codes from black (0) to white (1), up to a factor. They take the
exposures and the black level as known: those come from the spline's fit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression

from ..compute.parallel import checkpoint
from ..compute.robust import level_bins
from ..imaging import srgb
from ..noise.patches import MOST_CUT_OFF, Patches
from .response import CODES

_LEVELS = np.linspace(0, 1, 256)
_LEAST_PATCHES = 30
_HIGHEST_ORDER = 10
_SMOOTHNESS = 100  # the weight of the log curve's bending, for each sample that a level has
_MOST_ITERATIONS = 500


@dataclass(frozen=True, eq=False)
class Samples:
    codes: np.ndarray  # (N, P) the means of flat patches
    usable: np.ndarray  # (N, P)
    exposures: np.ndarray  # (N,)
    black: float  # the stored value at code 0, as a fraction of white

    def listed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each usable sample's code, exposure and patch."""
        frame, patch = np.nonzero(self.usable)
        return self.codes[frame, patch], self.exposures[frame], patch


def fit_polynomial(samples: Samples) -> np.ndarray:
    """Mitsunaga and Nayar: the polynomial under which neighbouring frames best keep their ratio."""
    pair, patch = np.nonzero(samples.usable[:-1] & samples.usable[1:])
    ratios = (samples.exposures[:-1] / samples.exposures[1:])[pair, None]
    powers = np.arange(1, _HIGHEST_ORDER + 1)
    short, long = (samples.codes[frame, patch, None] ** powers for frame in (pair, pair + 1))
    # The scale is fixed by the samples' mean. Fixed at white, which none reach, high orders shrink to 0.
    system = np.asarray(np.linalg.qr(short - ratios * long, mode="r"))
    mean, fits = long.mean(axis=0), []
    for order in powers:
        equations = np.vstack([system[:, :order], mean[:order]])
        terms = np.linalg.lstsq(equations, np.eye(len(equations))[-1])[0]
        terms /= mean[:order] @ terms
        curve = _LEVELS[:, None] ** powers[:order] @ terms
        if (np.diff(curve) > 0).all():
            fits.append((np.linalg.norm(system[:, :order] @ terms), curve))
    best = min(error for error, _ in fits)
    return next(curve for error, curve in fits if error <= 1.02 * best)


def fit_least_squares(samples: Samples) -> np.ndarray:
    """Debevec and Malik: the smooth log curve that best gives each patch one log radiance."""
    code, exposure, patch = samples.listed()
    weight, count = np.minimum(code, 1 - code) ** 2, len(_LEVELS)
    curve_at, rows = _interpolation(code), np.arange(len(code))
    member = sparse.csr_array((weight, (patch, rows)))
    # Each patch's best log radiance is a weighted mean, so it can be eliminated from the normal equations.
    sums, per_mass = member @ curve_at, 1 / np.maximum(member.sum(axis=1), 1e-30)
    normal = (curve_at.T @ (curve_at * weight[:, None]) - sums.T @ (sums * per_mass[:, None])).toarray()
    target = curve_at.T @ (weight * np.log(exposure)) - sums.T @ (per_mass * (member @ np.log(exposure)))
    bend = np.minimum(_LEVELS, 1 - _LEVELS)[1:-1, None] * np.diff(np.eye(count), 2, axis=0)
    normal += _SMOOTHNESS * len(code) / count * bend.T @ bend
    normal[count // 2, count // 2] += 1  # fixes the free factor
    return np.exp(np.clip(np.linalg.lstsq(normal, target)[0], -50, 50))


def fit_iterative(samples: Samples) -> np.ndarray:
    """Robertson, Borman and Stevenson: in turn, merge with the curve, and set each level from the merge."""
    code, exposure, patch = samples.listed()
    weight = np.exp(-4 * (2 * code - 1) ** 2) * exposure
    curve_at, mass = _interpolation(code), np.bincount(patch, weight * exposure)[patch]
    seen = curve_at.sum(axis=0) >= min(3, curve_at.sum(axis=0).max())
    # Equal steps cannot see a ripple of one step's period, so the start survives in part: sRGB, not a line.
    curve = srgb.decode(_LEVELS)
    for _ in range(_MOST_ITERATIONS):
        light = curve_at @ curve
        implied = exposure * np.bincount(patch, weight * light)[patch] / mass
        change = (implied @ curve_at)[seen] / (light @ curve_at)[seen]
        change = np.interp(_LEVELS, _LEVELS[seen], change / np.median(change))
        curve *= change
        if np.abs(change - 1).mean() < 1e-4:
            break
    return curve


RECOVERIES: dict[str, Callable[[Samples], np.ndarray]] = {
    "polynomial": fit_polynomial,
    "least-squares": fit_least_squares,
    "iterative": fit_iterative,
}


def flat_samples(
    patches: Patches, white: float, black: float, exposures: np.ndarray, guess: np.ndarray
) -> Samples | None:
    """The flatter patches of each brightness, without those that moved; None if too few tell of the curve.

    `black` is a fraction of `white`. `guess`, a curve, serves only to tell what moved.
    """
    means = patches.values.mean(axis=(2, 3), dtype=float) / white
    usable = patches.usable & (patches.cut_off <= MOST_CUT_OFF) & (means > black + 1e-3) & (means < 1)
    paired = usable[:-1] & usable[1:]
    steps = exposures[1:] / exposures[:-1]
    telling = np.flatnonzero((paired & (steps[:, None] > 1.05)).any(axis=0))
    if len(telling) < _LEAST_PATCHES:
        return None
    grid = np.linspace(0, 1, len(guess))
    predicted = np.interp(np.interp(means[1:], grid, guess) / steps[:, None], guess, grid)
    misfit = np.where(paired, np.abs(means[:-1] - predicted), 0).max(axis=0)
    roughness = np.where(usable, patches.values.std(axis=(2, 3)), 0).max(axis=0)
    kept = []
    for members in level_bins(means[:, telling].sum(axis=0), 48, 8):
        alike = telling[members]
        still = alike[misfit[alike] <= 3 * np.median(misfit[alike])]
        kept.append(still[roughness[still] <= np.median(roughness[still])])
    chosen = np.concatenate(kept)
    return Samples((means[:, chosen] - black) / (1 - black), usable[:, chosen], exposures, black)


def recover(method: str, samples: Samples) -> np.ndarray:
    """A curve as `Sensor.response` holds it: rising, 0 at black and 1 at white."""
    checkpoint(0.5)
    curve = isotonic_regression(RECOVERIES[method](samples)).x
    curve = curve / curve[-1] + 1e-6 * _LEVELS  # a level stretch could not be inverted
    curve[0] = 0
    codes = (CODES - samples.black) / (1 - samples.black)
    below_black = np.minimum(codes, 0) * curve[1] / _LEVELS[1]
    return (np.interp(codes, _LEVELS, curve) + below_black) / curve[-1]


def _interpolation(code: np.ndarray) -> sparse.csr_array:
    """The matrix that takes a curve at the levels to its values at these codes."""
    part, below = np.modf(code * (len(_LEVELS) - 1))
    rows, columns = np.tile(np.arange(len(code)), 2), np.append(below, below + 1).astype(int)
    return sparse.csr_array((np.append(1 - part, part), (rows, columns)), (len(code), len(_LEVELS)))
