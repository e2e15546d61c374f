"""The expected clean picture value, given a noisy linear one (Minewaki and others, eqs. 22 to 26)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, ndtr, xlogy

from ..compute.parallel import checkpoint
from .tone_curves import Function

_BINS_PER_SIGMA = 8
_MOST_BINS = 1024  # above them the noise is too small a part of the signal to be biased
_FEW_ELECTRONS = 30  # below it, shot noise is not Gaussian
_ITERATIONS = 400


@dataclass(frozen=True)
class Noise:
    """`sigma` gives the whole standard deviation at a clean level. With a `gain`, part of it is Poisson."""

    sigma: Function
    gain: float = 0.0


@dataclass(frozen=True)
class Bins:
    """Of the noisy values. The first and the last are open, which accounts for any clipping (eq. 25)."""

    centres: np.ndarray
    whole: bool  # they cover all values, and not only the darker ones

    @property
    def edges(self) -> np.ndarray:
        return (self.centres[1:] + self.centres[:-1]) / 2

    def index(self, values: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, values)


def bins_for(values: np.ndarray, noise: Noise) -> Bins:
    """Fine against the noise, and on whole numbers if the values are."""
    darkest = np.percentile(values, 0.01)
    start = max(values.min(), darkest - 4 * float(noise.sigma(darkest)))  # not down to a dead pixel
    integers = np.array_equal(values, np.rint(values))
    centres = _levels(np.rint(start) if integers else start, values.max(), noise, integers)
    return Bins(centres, bool(centres[-1] >= values.max()))


def measured(bins: Bins, values: np.ndarray, ideal: np.ndarray, curve: Function) -> np.ndarray:
    """Eq. 22: the mean of the ideal picture over the pixels of each bin."""
    index = bins.index(values)
    sums, counts = (np.bincount(index, each, len(bins.centres)) for each in (ideal, None))
    return _ratio(bins, sums, counts, curve)


def modelled(bins: Bins, noise: Noise, levels: np.ndarray, counts: np.ndarray, curve: Function) -> np.ndarray:
    """Eq. 23, from the clean image's histogram."""
    index = bins.index(levels)
    shares, sums, ideal = (np.bincount(index, counts * each) for each in (1, levels, curve(levels)))
    seen = shares > 0
    likelihood = _likelihood(bins, sums[seen] / shares[seen], noise)
    return _ratio(bins, ideal[seen] @ likelihood, shares[seen] @ likelihood, curve)


def blind(bins: Bins, noise: Noise, values: np.ndarray, curve: Function) -> np.ndarray:
    """Eq. 23, with the clean histogram deconvolved from the noisy one by expectation-maximisation."""
    # Light is not negative, unless the values lie lower than noise explains.
    dark = float(np.percentile(values, 1))
    lowest = max(min(0.0, dark + 3.5 * float(noise.sigma(np.array(dark)))), bins.centres[0])
    levels = np.append(lowest, bins.centres[bins.centres > lowest])
    likelihood = _likelihood(bins, levels, noise)
    observed = np.bincount(bins.index(values), minlength=len(bins.centres)) / len(values)
    # Stopping early keeps the histogram smooth. einsum, because BLAS's threads are slow on a busy machine.
    banded = np.where(likelihood > 1e-9, likelihood, 0).astype(np.float32)
    prior = np.full(len(levels), 1 / len(levels), np.float32)
    for iteration in range(_ITERATIONS):
        checkpoint(iteration / _ITERATIONS)
        surprise = observed / np.maximum(np.einsum("c,cn->n", prior, banded), 1e-20)
        prior = np.maximum(
            prior * np.einsum("cn,n->c", banded, surprise.astype(np.float32)), np.float32(1e-15)
        )
    return _ratio(bins, (prior * curve(levels)) @ likelihood, prior @ likelihood, curve)


def _levels(start: float, stop: float, noise: Noise, integers: bool) -> np.ndarray:
    levels = [float(start)]
    while len(levels) < 2 or (levels[-1] < stop and len(levels) < _MOST_BINS):
        step = float(noise.sigma(np.array(levels[-1]))) / _BINS_PER_SIGMA
        # With an odd step, no edge falls on a whole number.
        step = (
            max(np.floor((step - 1) / 2) * 2 + 1, 1) if integers else max(step, 1e-6 * abs(levels[-1]), 1e-36)
        )
        levels.append(levels[-1] + step)
    return np.array(levels)


def _likelihood(bins: Bins, levels: np.ndarray, noise: Noise) -> np.ndarray:
    """The chance of each bin, with a row for each clean level."""
    below = ndtr((bins.edges - levels[:, None]) / np.maximum(noise.sigma(levels), 1e-36)[:, None])
    if noise.gain:
        few = (levels > 0) & (levels < _FEW_ELECTRONS * noise.gain)
        counts, mean = np.arange(3 * _FEW_ELECTRONS), levels[few, None] / noise.gain
        poisson = np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))
        read_noise = max(float(noise.sigma(np.array(0.0))), 1e-36)
        below[few] = poisson @ ndtr((bins.edges - noise.gain * counts[:, None]) / read_noise)
    return np.maximum(np.diff(below, prepend=0, append=1), 0)


def _ratio(bins: Bins, sums: np.ndarray, shares: np.ndarray, curve: Function) -> np.ndarray:
    """A bin that nothing clean explains is left as it is."""
    known = shares > 1e-12 * shares.sum()
    if not bins.whole:  # the last bin holds all that is brighter, which misleads those near it
        known[-6 * _BINS_PER_SIGMA :] = False
    return np.where(known, sums / np.where(known, shares, 1), curve(bins.centres))
