"""Gain and read noise, from the differences between frames.

The scene cancels in a difference, so texture does not count as noise. What is left of it, by motion
or a shift of a fraction of a pixel, shows first at low spatial frequencies: those choose the patches,
and the high frequencies, whose noise is independent of them, measure it without selection bias.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dctn
from scipy.optimize import nnls
from scipy.special import ndtr

from ..compute.robust import level_bins, robust_fit
from .model import variance_at
from .patches import MOST_CUT_OFF, Patches

_BINS = 24
_MODEL_ERROR = 0.02  # no point counts as more exact than this, relatively


@dataclass(frozen=True, eq=False)
class Scatter:
    """Variances of ``short - long / ratio``, in bins of the shorter frame's signal."""

    short: np.ndarray  # frame indices; a single frame is its own pair, with an infinite ratio
    long: np.ndarray
    ratio: np.ndarray
    signal: np.ndarray
    variance: np.ndarray
    error: np.ndarray  # relative

    def expected(self, terms: np.ndarray) -> np.ndarray:
        """The variances under each frame's polynomial."""
        finite = np.where(np.isfinite(self.ratio), self.ratio, 1)
        own = variance_at(self.signal, terms[self.short].T)
        return own + variance_at(self.signal * finite, terms[self.long].T) / self.ratio**2


@dataclass(frozen=True, eq=False)
class NoisePoints:
    """Measured variance against signal at one ISO, beside the model's, in DN."""

    label: str
    signal: np.ndarray
    variance: np.ndarray
    model: np.ndarray


def measure_scatter(
    patches: Patches, signal: np.ndarray, exposures: np.ndarray, *, white_noise: bool
) -> Scatter:
    """`signal` is the patches' values made linear. Unless the noise is white, all frequencies count."""
    spectra = dctn(signal, axes=(2, 3), norm="ortho").reshape(*signal.shape[:2], -1)
    points: list[tuple[float, ...]] = []
    if spectra.shape[2] > 1:
        for short, ratio in enumerate(exposures[1:] / exposures[:-1]):
            points += _pair_points(patches, spectra, short, short + 1, ratio, white_noise)
        for alone in range(0 if points else len(spectra)):
            points += _pair_points(patches, spectra, alone, alone, np.inf, white_noise)
    shorts, longs, *columns = np.array(points, float).reshape(-1, 6).T
    return Scatter(shorts.astype(int), longs.astype(int), *columns)


def _pair_points(
    patches: Patches, spectra: np.ndarray, short: int, long: int, ratio: float, white_noise: bool
) -> list[tuple[float, ...]]:
    side = patches.values.shape[2]
    frequency = np.indices((side, side)).sum(axis=0).ravel()
    low = (frequency > 0) & (frequency <= max(side * 3 // 8, 1))
    measured = (frequency > 0) & ~(low & white_noise)
    freedom = int(measured.sum())

    both = patches.usable[short] & patches.usable[long]
    first, second = spectra[short, both], spectra[long, both]
    energy = (first - second / np.float32(ratio)) ** 2
    if short == long:
        level, structure = first[:, 0] / side, energy[:, low].sum(axis=1)
    else:
        level = (first[:, 0] + second[:, 0]) / (1 + ratio) / side
        structure = (second[:, low] ** 2).sum(axis=1) / ratio**2 + white_noise * energy[:, low].sum(axis=1)
    variance, cut_off = energy[:, measured].mean(axis=1), patches.cut_off[short, both]

    points: list[tuple[float, ...]] = []
    for members in level_bins(level, _BINS, 10):
        flat = members[np.argsort(structure[members])[: max(len(members) * 2 // 5, 5)]]
        found, count = _typical_variance(variance[flat], freedom)
        error = np.sqrt(3 / freedom / count)
        if (
            white_noise and found > 0
        ):  # where even the flattest patches differ by more than noise, as on stars
            error = np.hypot(error, max(np.median(energy[flat][:, low].mean(axis=1)) / found - 1.5, 0))
        if np.median(cut_off[members]) > MOST_CUT_OFF:
            if found <= 0:
                continue
            found /= _share_left(first[flat, 0].mean() / side / np.sqrt(found))
            error = np.hypot(error, 0.1)
        points.append((short, long, ratio, level[flat].mean(), found, error))
    return points


def _share_left(mean_over_deviation: float) -> float:
    """How much of a normal variance is left once the values below 0 are raised to 0."""
    centre = np.linspace(0, 4, 41)
    above, density = ndtr(centre), np.exp(-(centre**2) / 2) / np.sqrt(2 * np.pi)
    mean = centre * above + density
    variance = (centre**2 + 1) * above + centre * density - mean**2
    return float(np.interp(mean_over_deviation, mean / np.sqrt(variance), variance))


def _typical_variance(samples: np.ndarray, freedom: int) -> tuple[float, int]:
    """The variance behind chi-square samples, of which some are far too high."""
    median_of_chi_square = (1 - 2 / (9 * freedom)) ** 3
    kept = samples
    for _ in range(3):
        typical = np.median(kept) / median_of_chi_square
        kept = samples[samples <= typical * (1 + 4 * np.sqrt(2 / freedom))]
    return float(typical), len(kept)


def implied_black(scatter: Scatter) -> float:
    """The signal at which the variance would reach 0: a lower bound on the true black level."""
    if len(scatter.signal) < 3 or scatter.variance.min() <= 0:
        return 0.0
    signal = scatter.signal + np.linspace(0, 1e-9, len(scatter.signal))  # never all equal
    weights = 1 / (scatter.variance * np.hypot(scatter.error, _MODEL_ERROR))
    intercept, slope = np.polynomial.polynomial.polyfit(signal, scatter.variance, 1, w=weights)
    return float(np.clip(-intercept / slope, 0, max(scatter.signal.min(), 0))) if slope > 0 else 0.0


def fit_noise(
    scatter: Scatter, group: np.ndarray, amplification: np.ndarray, code_terms: np.ndarray, given: np.ndarray
) -> np.ndarray:
    """Fit, in units of the signal, each ISO's gain, then each one's read variance, then the code variance.

    `group` is each frame's index into `amplification`, the ISOs relative to the first. `code_terms` is the
    polynomial of a unit code variance, or zeros. Values that are not NaN in `given` are kept.
    """
    groups = len(amplification)
    if not len(scatter.signal):
        return np.nan_to_num(given)
    variance = np.maximum(scatter.variance, 1e-24)
    error = np.hypot(scatter.error, _MODEL_ERROR)

    def expected(values: np.ndarray) -> np.ndarray:
        terms = np.tile(values[-1] * code_terms, (len(group), 1))
        terms[:, 0] += values[groups:-1][group]
        terms[:, 1] += values[:groups][group]
        return scatter.expected(terms)

    # The start shares one gain in proportion to the ISO, and one read noise.
    shared = np.zeros((3, len(given)))
    shared[0, :groups], shared[1, groups:-1], shared[2, -1] = amplification, amplification, 1
    design = np.stack([expected(values) / variance for values in shared], axis=1)
    reach = np.maximum(design.max(axis=0), 1e-30)
    start = (np.maximum(nnls(design / reach / error[:, None], 1 / error)[0], 0.02) / reach) @ shared
    free = np.isnan(given)
    free[-1] &= code_terms.any()
    start = np.log(np.maximum(np.where(free, start, np.nan_to_num(given)), 1e-30))

    def priors(logs: np.ndarray) -> np.ndarray:
        gains, reads = logs[:groups] - np.log(amplification), logs[groups:-1] - np.log(amplification)
        return np.concatenate([np.diff(gains) / 0.1, np.diff(reads) / 1.0, (logs - start) / 3])

    fit = robust_fit(lambda logs: np.log(expected(np.exp(logs)) / variance) / error, priors, start, free)
    return np.where(free, np.exp(fit.values), np.nan_to_num(given))


def noise_points(
    scatter: Scatter, terms: np.ndarray, isos: list[float | None], full: float
) -> list[NoisePoints]:
    """Each difference's variance as its shorter frame's, by the share that the model gives that frame."""
    model = variance_at(scatter.signal, terms[scatter.short].T)
    measured = scatter.variance * model / scatter.expected(terms)
    series = []
    for iso in dict.fromkeys(isos):
        chosen = np.flatnonzero([isos[frame] == iso for frame in scatter.short])
        chosen = chosen[np.argsort(scatter.signal[chosen])]
        if chosen.size:
            columns = scatter.signal[chosen] * full, measured[chosen] * full**2, model[chosen] * full**2
            series.append(NoisePoints(f"ISO {iso:g}" if iso else "measured", *columns))
    return series
