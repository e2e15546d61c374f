"""A square root that evens out photon noise, and that is gentle enough never to distort it.

It is the generalised Anscombe transform, but for its origin, which lies ten photons or more below the darkest
area. So it is almost straight across the noise of any pixel, and its inverse holds for noise of any shape,
down to single photons. What variance it leaves uneven goes into each patch's threshold.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ..compute.jit import kernel
from ..compute.robust import level_bins
from ..imaging.filters import blur, box_taps

_F = np.float32
_AROUND = box_taps(3)
_KNEE = _F(10)  # photons above the origin, below which the curve is straight
_MOST_PHOTONS = 1e5  # at the darkest value: that is straight enough, and float32 still holds the noise


@dataclass(frozen=True, eq=False)
class Stabiliser:
    """``scale * sqrt((value - origin) / unit)``, straight below a knee, for (C, Y, X) planes."""

    # Each plane's origin, unit, the scale that gives its typical pixel a variance of 1, and least sigma.
    curves: np.ndarray

    def apply(self, values: np.ndarray, sigma: np.ndarray, extra: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """The stabilised values, and their variance with that of `extra` photons added."""
        stable, variance = np.empty((2, *values.shape), _F)
        for at, curve in enumerate(self.curves):
            planes = values[at].ravel(), sigma[at].ravel(), stable[at].ravel(), variance[at].ravel()
            _stabilise(curve, _F(extra), *planes)
        return stable, variance

    def undo(self, clean: np.ndarray, stable: np.ndarray, values: np.ndarray) -> np.ndarray:
        """From a stabilised result, and the noisy planes after and before `apply`, three sets of planes:
        the result's values, the curve's slope there, and what was removed over that slope."""
        found = np.empty((3, *clean.shape), _F)
        for at, curve in enumerate(self.curves):
            plain, slope, removed = found[:, at]
            _unstabilise(curve, clean[at], stable[at], values[at], plain, slope, removed)
            # The curve's bend darkens the mean of noisy values. That is measured nearby, and goes back.
            plain += blur(removed, _AROUND)
            np.divide(np.subtract(values[at], plain, out=removed), slope, out=removed)
        return found

    def repeated(self, count: int) -> "Stabiliser":
        """For the planes of so many like images."""
        return Stabiliser(np.tile(self.curves, (count, 1)))

    @property
    def units(self) -> np.ndarray:
        """About one photon of each plane, as (C, 1, 1)."""
        return self.curves[:, 1, None, None]

    @property
    def least_sigmas(self) -> np.ndarray:
        """For values that have none of their own: they caught no photon, or noise took them below black."""
        return self.curves[:, 3].copy()


@kernel
def _stabilise(
    curve: np.ndarray,
    extra: np.float32,
    values: np.ndarray,
    sigma: np.ndarray,
    stable: np.ndarray,
    variance: np.ndarray,
) -> None:
    origin, per_unit, scale = curve[0], _F(1) / curve[1], curve[2]
    for i in range(len(values)):
        photons, deviation = (values[i] - origin) * per_unit, sigma[i] * per_unit
        bent = max(photons, _KNEE)
        stable[i] = scale * (photons + bent) / (_F(2) * np.sqrt(bent))
        variance[i] = min((deviation * deviation + extra) / bent * (scale * scale / _F(4)), _F(1e4))


@kernel
def _unstabilise(
    curve: np.ndarray,
    clean: np.ndarray,
    stable: np.ndarray,
    noisy: np.ndarray,
    values: np.ndarray,
    slope: np.ndarray,
    bend: np.ndarray,
) -> None:
    """The plain inverse, its slope, and how far each noisy value lies above the tangent there."""
    origin, factor, knee = curve[0], curve[1] / (curve[2] * curve[2]), curve[2] * np.sqrt(_KNEE)
    for y in range(len(clean)):
        before, after = noisy[y], stable[y]
        for x in range(clean.shape[1]):
            bent = max(clean[y, x], knee)
            value, rise = (clean[y, x] * _F(2) - bent) * bent * factor + origin, bent * (factor + factor)
            values[y, x], slope[y, x] = value, rise
            bend[y, x] = before[x] - value - rise * (after[x] - clean[y, x])


def fit_stabiliser(patches: np.ndarray, sigmas: np.ndarray, usable: np.ndarray) -> Stabiliser:
    """From those of (C, P, 8, 8) patches that are usable."""
    return Stabiliser(
        np.array([_fit(patches[at, kept], sigmas[at, kept]) for at, kept in enumerate(usable)], _F)
    )


def _fit(patches: np.ndarray, sigmas: np.ndarray) -> tuple[float, float, float, float]:
    level, variance = patches.mean(axis=(1, 2), dtype=float), np.mean(sigmas.astype(float) ** 2, axis=(1, 2))
    darkest, reach = level.min(), float(np.abs(patches).max())
    bins = level_bins(level, 32, min(len(level), 20))
    above = np.array([np.median(level[members]) - darkest for members in bins])
    # Float32 has no finer noise to remove.
    typical = np.array([np.median(variance[members]) for members in bins])
    typical = np.maximum(typical, max(1e-3 * np.median(typical), (1e-6 * (reach or 1e-24)) ** 2))
    least = typical.min()
    terms = np.column_stack([np.full_like(above, least), above * np.sqrt(least)]) / typical[:, None]
    floor, gain = nnls(terms, np.ones(len(bins)))[0] * [least, np.sqrt(least)]

    unit = max(gain, np.sqrt(max(floor, least) / _MOST_PHOTONS), 1e-37)
    origin = darkest - unit * np.clip(floor / unit**2, float(_KNEE), _MOST_PHOTONS)
    # Areas that lost frames, to motion or clipping, are noisier, and must not set the scale.
    left = np.percentile((np.maximum(variance, least) + unit**2 / 10) / (4 * unit * (level - origin)), 20)
    return origin, unit, left**-0.5, max(unit, np.sqrt(least))
