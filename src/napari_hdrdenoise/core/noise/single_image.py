"""The noise of one image as a function of its value, from the high frequencies of its flat patches.

A detector's variance is a straight line in its signal: photons give the slope, and reading adds a constant.
That line is fitted and then checked, since a tone curve or a merge bends it.
"""

from dataclasses import dataclass

import numpy as np

from ..compute.parallel import strips
from ..compute.robust import level_bins
from ..imaging.planes import patches_at, planes_of, sample_corners
from ..types.sensor import Sensor
from .spectrum import FREQUENCY, NOISE, STRUCTURE, energies

_PATCHES = 30_000
_HIGHER, _HIGHEST = (FREQUENCY == 8) | (FREQUENCY == 9), FREQUENCY > 9
_FLAT = 3  # times the structure of the flattest patches: noise alone, even of single photons, stays below
_LONE = 0.7  # of a patch's variance: a pixel that makes more may be hot
_TOLERANCE = 0.25  # of the variance: a line that misses the points by more is not the image's noise


@dataclass(frozen=True, eq=False)
class NoiseCurve:
    """The variance measured at rising levels, and its line, ``gain * value + intercept``."""

    levels: np.ndarray
    variances: np.ndarray
    gain: float
    intercept: float
    follows_line: bool  # if not, the measured variances themselves are used

    def variance(self, values: np.ndarray) -> np.ndarray:
        if self.follows_line:
            return np.maximum(self.gain * values.astype(float) + self.intercept, 0)
        return np.interp(values, self.levels, self.variances)

    def excess(self) -> float:
        """The measured sigma over the line's, at the median level."""
        expected = self.variance(self.levels)
        lit = expected > 0
        return float(np.sqrt(np.median(self.variances[lit] / expected[lit]))) if lit.any() else 1.0


def measure_noise(
    plane: np.ndarray, unusable: np.ndarray, given: Sensor, noise: np.ndarray | None = None
) -> NoiseCurve:
    """The noise of a plane's usable pixels. What `given` states is kept, and the rest is fitted.

    If its `noise` is known without the scene, the plane gives only the levels.
    """
    corners = sample_corners(plane.shape, _PATCHES)
    holes = patches_at(unusable, corners)
    patches = _whole(patches_at(plane, corners).astype(float), holes)
    if noise is not None:
        alone = _whole(patches_at(noise, corners).astype(float), holes)
        patches = alone + (patches - alone).mean(axis=(1, 2), keepdims=True)
    squares = (patches - patches.mean(axis=(1, 2), keepdims=True)) ** 2
    patches = patches[squares.max(axis=(1, 2)) <= _LONE * squares.sum(axis=(1, 2))]
    levels, variances, counts = _points(patches) if len(patches) else np.zeros((3, 1))
    gain, intercept, misfit = _line(levels, variances, counts, given)
    return NoiseCurve(levels, variances, gain, intercept, misfit <= _TOLERANCE or given.gain is not None)


def sigma_of(image: np.ndarray, curves: list[NoiseCurve]) -> np.ndarray:
    """The standard deviation at each value, given each channel's curve. It is 0 where there is no number."""
    sigma = np.empty_like(image)

    def fill(top: int, end: int) -> None:
        for values, curve, out in zip(
            planes_of(image[top:end]), curves, planes_of(sigma[top:end]), strict=True
        ):
            with np.errstate(invalid="ignore"):
                out[:] = np.where(np.isfinite(values), np.sqrt(curve.variance(values)), 0)

    strips(fill, len(image))
    return sigma


def _whole(patches: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """The patches with no hole. Where holes are scattered over all, the best ones, with those filled."""
    counts = 64 - np.count_nonzero(holes, axis=(1, 2))
    if np.count_nonzero(counts == 64) >= len(counts) / 50:
        return patches[counts == 64]
    chosen = counts >= max(np.percentile(counts, 90), 16)
    holes, counts = holes[chosen], counts[chosen, None, None]
    patches = np.where(holes, 0, patches[chosen])
    means = patches.sum(axis=(1, 2), keepdims=True) / counts
    return means + np.where(holes, 0, patches - means) * np.sqrt(64 / counts)  # of the same variance


def _points(patches: np.ndarray) -> np.ndarray:
    """Rows of the level, its variance, and the number of patches behind both."""
    level = patches.mean(axis=(1, 2))
    energy = energies(patches - level[:, None, None])
    structure, points, spectra = energy[:, STRUCTURE].mean(axis=1), [], []
    for members in level_bins(level, 32, min(len(level), np.clip(len(level) // 100, 12, 100))):
        flat = members[structure[members] <= _FLAT * np.percentile(structure[members], 15)]
        # Means, not medians: a few photons make most of a dim patch's variance.
        points.append((level[flat].mean(), len(flat)))
        spectra.append(energy[flat].mean(axis=0))
    (levels, counts), mean = np.array(points).T, np.array(spectra)
    low, high, higher, highest = (
        mean[:, band].mean(axis=1) for band in (STRUCTURE, NOISE, _HIGHER, _HIGHEST)
    )

    # A level that only edges and spots have shows its noise at the highest frequencies, if those are even.
    roughness = low / np.maximum(high, 1e-300)
    smooth = roughness <= 4 * max(np.percentile(roughness, 25), 1)
    return np.array([levels, np.where(smooth, high, highest), counts])[:, smooth | (higher <= 1.3 * highest)]


def _line(
    levels: np.ndarray, variances: np.ndarray, counts: np.ndarray, given: Sensor
) -> tuple[float, float, float]:
    """The gain, the intercept, and the relative misfit within which most points lie."""
    # With a read noise but no black level, the darkest level counts as unlit.
    anchor = levels[0] if given.black is None else given.black
    terms = np.column_stack([levels - anchor, np.ones_like(levels)])
    line = np.array([given.gain, None if given.read_noise is None else given.read_noise**2], float)
    free = np.isnan(line)
    line[free] = 0
    # Levels that only noise sets apart, as across an even background, count as one point.
    crowd = np.sum((levels[:, None] - levels) ** 2 <= variances[:, None] / 4, axis=1)
    trust = np.minimum(counts, 300) / crowd
    scale, misfit = variances + variances.mean() + 1e-300, np.zeros_like(levels)
    for _ in range(8):
        weights = np.sqrt(trust / (1 + (misfit / 0.1) ** 2)) * scale.min() / scale
        rest = variances - terms[:, ~free] @ line[~free]
        line[free] = np.linalg.lstsq(terms[:, free] * weights[:, None], rest * weights)[0]
        if line[0] < 0 or (free[0] and len(levels) < 3):  # the noise does not grow with the light
            line[0], free[0] = 0, False
            continue
        # Below a photon for each pixel, variances are too small to be compared by their ratio.
        scale = np.maximum(terms @ line, variances / 4) + line[0] ** 2 + 1e-300
        misfit = (variances - terms @ line) / scale
    typical = np.percentile(np.abs(misfit), 80, weights=trust + 1e-9, method="inverted_cdf")
    return float(line[0]), float(line[1] - line[0] * anchor), float(typical)
