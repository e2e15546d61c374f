"""Mantiuk, Daly and Kerofsky, "Display adaptive tone mapping" (2008)."""

from functools import cache
from typing import Annotated, NamedTuple

import numpy as np
import scipy
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from ..imaging import srgb
from ..imaging.resample import fitted, resize
from ..types.option import Option
from .luminance import log_luminance, noise_floor
from .tones import GlobalTones

_PEAK = Option("The display's white, in cd/m².", (50.0, 2000.0))
_AMBIENT = Option(
    "The light that falls on the display, in lux: 50 is a dim room, 10000 daylight.", (1.0, 2e4)
)
_ENHANCEMENT = Option("The contrast to aim for, over the scene's own.", (0.5, 3.0))

_DISPLAY_CONTRAST, _REFLECTANCE = 1000, 0.01
_SIDE, _PIXELS_PER_DEGREE, _BANDS = 512, 15.0, 3  # 34 degrees; down to the first band below 3 cycles
_STEP = 0.1  # between the curve's nodes, in log10
_MOST_STEPS, _WIDEST_CONTRAST = 120, 7
_VISIBLE = np.log10(1.01)
_IDEAL_ADAPTATION = 1000.0  # cd/m²: the scene is taken as seen in good light
_ITERATIONS = 15
_LEAST_SHARE = 0.2  # of an even rise, which every step keeps: or rare highlights would pay for the median
_DARKEST_MEDIAN = float(srgb.decode(np.array(0.15)))  # or an empty sky, having no contrast, would be black
_ACCOMMODATION = 0.856 * 0.5**0.14  # what is left of the eye's resolution at half a metre


class _Contrasts(NamedTuple):
    """How often a contrast runs between two of the curve's nodes, in each band."""

    nodes: np.ndarray  # log10 luminances
    first: np.ndarray
    last: np.ndarray
    frequency: np.ndarray  # cycles per degree
    share: np.ndarray
    median: float  # the image's log10 luminance


def mantiuk_display(
    image: np.ndarray,
    *,
    peak: Annotated[float, _PEAK] = 200.0,
    ambient: Annotated[float, _AMBIENT] = 50.0,
    enhancement: Annotated[float, _ENHANCEMENT] = 1.0,
) -> GlobalTones:
    """Display adaptive: the one curve that least distorts the visible contrast on your screen."""
    darkest = peak / _DISPLAY_CONTRAST + _REFLECTANCE * ambient / np.pi
    brightest = darkest + peak * (1 - 1 / _DISPLAY_CONTRAST)

    @cache
    def fit() -> tuple[np.ndarray, np.ndarray]:
        contrasts = _count_contrasts(image)
        shown = _best_curve(contrasts, brightest, darkest, enhancement)
        return contrasts.nodes, shown

    def curve(luminance: np.ndarray) -> np.ndarray:
        nodes, shown = fit()
        emitted = 10 ** np.interp(np.log10(np.maximum(luminance, 1e-300)), nodes, shown)
        fade = np.minimum(luminance / 10 ** nodes[0], 1)
        return (
            np.where(emitted < brightest * (1 - 1e-9), (emitted - darkest) / (brightest - darkest), 1) * fade
        )

    return GlobalTones(curve, {})


def _count_contrasts(image: np.ndarray) -> _Contrasts:
    logs = log_luminance(image, noise_floor(image))
    level = resize(logs, fitted(logs.shape, _SIDE)) / np.log(10)
    low, median, high = np.percentile(level, [0.01, 50, 99.9])  # lamps and stars would darken all the rest
    steps = int(np.clip(np.ceil((high - low) / _STEP), 1, _MOST_STEPS))
    nodes = high - _STEP * np.arange(steps, -1, -1)
    counts = np.zeros((_BANDS, steps + 1, steps + 1))
    for band in range(_BANDS):
        background = scipy.ndimage.gaussian_filter(level, 1.0)
        contrast = level - background
        start = np.rint((background - nodes[0]) / _STEP)
        # A visible contrast counts as at least one step, or fine textures would have no say.
        reach = np.clip(np.rint(np.abs(contrast) / _STEP), np.abs(contrast) > _VISIBLE, _WIDEST_CONTRAST)
        ends = np.sort(np.clip([start, start + np.sign(contrast) * reach], 0, steps), axis=0).astype(int)
        np.add.at(counts[band], (ends[0], ends[1]), 1 / level.size)
        level = background[::2, ::2]
    counts[:, np.arange(steps), np.arange(1, steps + 1)] += 1e-5  # no level is without any contrast
    bands, first, last = np.nonzero(np.triu(counts, 1))
    frequency = _PIXELS_PER_DEGREE / 2.0 ** (bands + 1)
    return _Contrasts(nodes, first, last, frequency, counts[bands, first, last], float(median))


def _best_curve(contrasts: _Contrasts, brightest: float, darkest: float, enhancement: float) -> np.ndarray:
    """The log10 luminance shown for each node, by quadratic programmes with the eye linearised."""
    nodes, first, last, frequency, share, median = contrasts
    steps = len(nodes) - 1
    # All the rises must fit the display, and those above the median must leave it visible.
    sums = np.array([np.ones(steps), np.clip((nodes[1:] - median) / _STEP, 0, 1)])
    limits = np.log10(brightest / (darkest + np.array([0, _DARKEST_MEDIAN]) * (brightest - darkest)))
    wanted = _response(enhancement * _STEP * (last - first), _sensitivity(frequency, _IDEAL_ADAPTATION))
    rises = np.full(steps, min(limits[0] / steps, _STEP))
    least = _LEAST_SHARE * rises * limits[1] / limits[0]

    def heights() -> np.ndarray:
        return np.log10(brightest) - np.append(np.cumsum(rises[::-1])[::-1], 0)

    def spanning(values: np.ndarray) -> np.ndarray:
        """At [i, j], the sum over the contrasts that cover both step i and step j."""
        table = np.bincount(first * steps + last - 1, values, steps * steps).reshape(steps, steps)
        upper = np.triu(table.cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1])
        return upper + np.triu(upper, 1).T

    for _ in range(_ITERATIONS):
        shown = heights()
        contrast = np.maximum(shown[last] - shown[first], _VISIBLE)
        slope = (
            _response(contrast, _sensitivity(frequency, 10 ** ((shown[last] + shown[first]) / 2))) / contrast
        )
        normal, target = spanning(share * slope**2), spanning(share * slope * wanted).diagonal()
        more = _bounded_least_squares(normal, target - normal @ least, sums, limits - sums @ least)
        rises = (rises + least + more) / 2
    return heights()


def _bounded_least_squares(
    normal: np.ndarray, target: np.ndarray, sums: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """From the normal equations, with no unknown below 0 and no ``sums @ unknowns`` above its limit."""
    root = cholesky(normal)
    projected = solve_triangular(root, target, trans="T")
    heavy, slacks = 1e3 * root.max(), len(limits)
    matrix = np.vstack([np.pad(root, ((0, 0), (0, slacks))), heavy * np.hstack([sums, np.eye(slacks)])])
    return nnls(matrix, np.append(projected, heavy * limits), maxiter=100 * len(matrix))[0][:-slacks]


def _response(contrast: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    """Wilson's transducer, for a log10 contrast."""
    visible = sensitivity * (10**contrast - 1)
    return 3.291 * (np.cbrt(1 + visible**3) - 1) / (0.2599 * (3.433 + visible) ** 0.8)


def _sensitivity(frequency: np.ndarray, luminance: np.ndarray | float) -> np.ndarray:
    """Daly's contrast sensitivity, for a patch of one square degree seen straight on."""
    height, decay = 0.801 * (1 + 0.7 / luminance) ** -0.2, 0.3 * (1 + 100 / luminance) ** 0.15

    def at(frequency: np.ndarray) -> np.ndarray:
        cycles, few_cycles = 0.9 * frequency, (1 + (3.23 * frequency**-0.6) ** 5) ** -0.2
        return few_cycles * cycles * np.exp(-decay * cycles) * np.sqrt(1 + 0.06 * np.exp(decay * cycles))

    return 250 * height * np.minimum(at(frequency), at(frequency / _ACCOMMODATION))
