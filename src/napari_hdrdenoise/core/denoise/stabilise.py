"""The curve that gives the noise a variance of 1 at every brightness, and its unbiased inverse.

Its slope is one over the typical sigma at each value, which follows each handover between exposures.
Both directions are tables indexed by the upper 16 bits of a float: 128 steps to an octave, with no logarithm.
"""

from dataclasses import dataclass

import numpy as np

from ..compute.jit import inline, kernel
from ..compute.robust import level_bins
from .layout import Plane

_F = np.float32
_ONE = 0x3F80  # the upper bits of 1.0
_KNOTS = ((_ONE + np.arange(40 * 128, dtype=np.uint32)) << 16).view(_F).astype(float)
_LAST = _F(_KNOTS[-2])
_QUANTILES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_MOST_SIGMAS = _F(6)  # no value moves further: rounding in the tables must not disturb clean data


@dataclass(frozen=True, eq=False)
class Stabiliser:
    """Tables over ``(value - origin) / unit`` and over the stabilised value, both of which start at 1."""

    origin: np.float32
    unit: np.float32
    forward: np.ndarray  # rows of the stabilised value, its step to the next row, and 1 / sigma
    backward: np.ndarray  # likewise: the value, its step, the bias that noise gives it, and sigma

    def apply(
        self,
        image: np.ndarray,
        sigma: np.ndarray,
        where: Plane,
        variance: np.ndarray,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """A part of the image, stabilised. Each pixel's variance, about 1, is added to `variance`."""
        out = np.empty_like(variance) if out is None else out
        _stabilise(
            image.ravel(),
            sigma.ravel(),
            where.rows,
            where.columns,
            self.origin,
            self.unit,
            self.forward,
            out,
            variance,
        )
        return out

    def undo(
        self, clean: np.ndarray, variance: np.ndarray, image: np.ndarray, where: Plane, *out: np.ndarray
    ) -> None:
        """Fill three planes: the denoised values, their typical sigma, and what was removed over that."""
        _unstabilise(clean, variance, self.backward, where.rows, where.columns, image.ravel(), *out)


def stabiliser(values: np.ndarray, sigmas: np.ndarray) -> Stabiliser:
    """From (P, 8, 8) patches of one plane."""
    # Where some areas are noisier than others, their noise alone would fill the outer bins.
    deviation = np.abs(values - values.mean(axis=(1, 2), keepdims=True))[:, ::2]
    values, sigmas = values[:, ::2], sigmas[:, ::2]
    true_to_level = (deviation <= 0.7 * sigmas) | (deviation >= 4 * sigmas)
    true_to_level[0] = True
    darkest, values, sigmas = values.min(), values[true_to_level], sigmas[true_to_level]
    bins = level_bins(values, 200, min(len(values), 5))
    levels = np.array([values[members].mean(dtype=float) for members in bins])
    # Float32 has no finer noise to remove, and the tables reach only so far.
    least = np.maximum(1e-6 * np.abs(levels), max(1e-9 * np.abs(levels).max(), 1e-30))
    typical = np.maximum([np.percentile(sigmas[members], 25) for members in bins], least)
    unit = 4 * typical.min()
    origin = darkest - 12 * typical[0] - unit
    grid = origin + unit * _KNOTS
    sigma = np.interp(grid, levels, typical)
    beyond = grid > levels[-1]
    sigma[beyond] *= np.sqrt((grid[beyond] - origin) / (levels[-1] - origin))  # a rare star, past the sample
    curve = 1 + np.append(0, np.cumsum(2 * np.diff(grid) / (sigma[1:] + sigma[:-1])))

    noisy = np.interp(grid[:, None] + sigma[:, None] * _QUANTILES, grid, curve)
    expected = np.maximum.accumulate(noisy @ _WEIGHTS / _WEIGHTS.sum())
    plain = np.interp(_KNOTS, curve, grid)
    bias = np.interp(_KNOTS, expected, grid) - plain
    return Stabiliser(
        _F(origin), _F(unit), _table(curve, 1 / sigma), _table(plain, bias, np.interp(_KNOTS, curve, sigma))
    )


def _table(values: np.ndarray, *more: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.column_stack([values, np.append(np.diff(values), 0), *more]).astype(_F)


@inline
def _place(value: np.float32) -> tuple[np.uint32, np.float32]:
    """The table's row for a value, and how far it is towards the next."""
    bits = _F(min(max(value, _F(1)), _LAST)).view(np.uint32)
    return np.uint32((bits >> 16) - _ONE), _F(bits & 0xFFFF) * _F(1 / 65536)


@kernel
def _stabilise(
    image: np.ndarray,
    sigma: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    origin: np.float32,
    unit: np.float32,
    table: np.ndarray,
    plane: np.ndarray,
    variance: np.ndarray,
) -> None:
    per_unit = _F(1) / unit
    for y in range(len(rows)):
        values, errors, out, noise = image[rows[y] :], sigma[rows[y] :], plane[y], variance[y]
        for x in range(len(columns)):
            at = np.uint64(columns[x])
            row, part = _place((values[at] - origin) * per_unit)
            out[x] = table[row, 0] + part * table[row, 1]
            noise[x] += min(errors[at] * table[row, 2], _F(100)) ** 2


@kernel
def _unstabilise(
    plane: np.ndarray,
    variance: np.ndarray,
    table: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    image: np.ndarray,
    clean: np.ndarray,
    sigma: np.ndarray,
    removed: np.ndarray,
) -> None:
    for y in range(len(rows)):
        stable, noise, values = plane[y], variance[y], image[rows[y] :]
        for x in range(len(columns)):
            row, part = _place(stable[x])
            value = table[row, 0] + part * table[row, 1] + min(noise[x], _F(4)) * table[row, 2]
            clean[y, x], sigma[y, x] = value, table[row, 3]
            removed[y, x] = (values[np.uint64(columns[x])] - value) / table[row, 3]


@kernel
def scatter(
    plane: np.ndarray,
    margin: int,
    rows: np.ndarray,
    columns: np.ndarray,
    image: np.ndarray,
    sigma: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write a denoised plane, less its margin, to its places in the flat output."""
    for y in range(len(rows)):
        clean, values, errors, target = (
            plane[y + margin, margin:],
            image[rows[y] :],
            sigma[rows[y] :],
            out[rows[y] :],
        )
        for x in range(len(columns)):
            at = np.uint64(columns[x])
            reach = _MOST_SIGMAS * errors[at]
            target[at] = min(max(clean[x], values[at] - reach), values[at] + reach)
