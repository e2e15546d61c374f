"""Granados and others, steps 2 and 3: the lower envelope of variance against mean."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import gammaincinv

from .superpixels import PIXELS_PER_SAMPLE, Superpixels

_INTERVALS = 100
_QUANTILE = 0.15  # of an interval's variances: its minimum, if it has few superpixels
_GROUP = 150  # superpixels


class Envelope(NamedTuple):
    """One point for each interval of brightness that has superpixels."""

    mean: np.ndarray
    variance: np.ndarray
    weight: np.ndarray  # about how many smooth superpixels stand behind it

    def monotone(self) -> np.ndarray:
        """Step 3: the nearest rising curve, in logs."""
        return np.exp(isotonic_regression(np.log(self.variance), weights=self.weight).x)


def lower_envelope(superpixels: Superpixels, factor: float) -> Envelope:
    """Step 2, without the bias of a minimum. `factor` turns the variance between neighbours into all."""
    area, mean, variance = superpixels.area, superpixels.mean, factor * superpixels.variance
    # Texture is stronger between pixels that are further apart; noise is not.
    smoothness = 1 / np.maximum(superpixels.wide_variance / variance / 2, 1) ** 2
    # Logarithmic intervals, but for the noise about the darkest level.
    position = np.arcsinh((mean - mean.min()) / np.sqrt(np.percentile(variance, 5)))
    interval = np.minimum((_INTERVALS * position / max(position.max(), 5.0)).astype(int), _INTERVALS - 1)
    points = []
    for members in (np.flatnonzero(interval == each) for each in np.unique(interval)):
        rank = int(_QUANTILE * len(members))
        # Where pure noise would put the variance of this rank: a quantile of chi-squared.
        half_freedom = area[members].mean() / PIXELS_PER_SAMPLE / 2
        expected = gammaincinv(half_freedom, (rank + 0.7) / (len(members) + 0.4)) / half_freedom
        lowest = np.sort(variance[members])[rank] / expected
        points.append((mean[members].mean(), lowest, smoothness[members].sum()))
    return Envelope(*np.array(points).T)


def site_factors(superpixels: Superpixels, mono: bool) -> np.ndarray:
    """The noise's whole variance over that between neighbours, for each site of a 2 x 2 cell.

    Demosaicing and compression make neighbours share noise, but hardly pixels that are two apart, and
    demosaicing leaves some sites noisier than others. Texture raises the ratio too, so it is read at the
    brightnesses where it is least.
    """
    ratios = superpixels.wide_variance / superpixels.variance
    groups = np.array_split(np.argsort(superpixels.mean), np.clip(len(ratios) // _GROUP, 1, 16))
    lowest, typical = np.array([np.quantile(ratios[group], [_QUANTILE, 0.5]) for group in groups]).T
    # Mono data is rarely processed, and the flattest superpixels of white noise have a ratio of 0.7.
    white = mono and np.percentile(lowest, 10) < 1
    factor = 1.0 if white else max(float(np.percentile(typical, 20)), 1.0)
    flat = np.concatenate([groups[index] for index in np.flatnonzero(typical <= np.median(typical))])
    sites = superpixels.site_variance[flat] + 1e-30
    shares = sites / sites.mean(axis=1, keepdims=True)
    uneven = shares.mean(axis=0) - 1
    significant = np.abs(uneven).max() > 4 * shares.std() / np.sqrt(len(flat))
    return factor * np.maximum(1 + significant * uneven, 0.01).reshape(2, 2)
