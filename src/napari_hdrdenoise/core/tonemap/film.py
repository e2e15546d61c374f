"""The curve through which `fusion` takes its exposures: from light, in stops, to a picture's value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..imaging import srgb
from ..imaging.filters import gaussian_taps

PER_STOP = 16
STOPS = np.arange(-24 * PER_STOP, 12 * PER_STOP + 1) / PER_STOP  # the camera's white is at 0

_SHOULDER = 0.8  # the value above which a camera's curve is replaced by one that never clips
_USUAL_SPANS = (1.8, 5.0)  # stops from a quarter to three quarters of white: 3.4 in sRGB, 7.6 in PQ
_CONTRAST, _HALF_WHITE = 1.25, -1.25  # of the standard curve: its power, and the stop that it shows at half


@dataclass(frozen=True, eq=False)
class Film:
    """`values` rise from 0 to 1 over `STOPS`."""

    values: np.ndarray

    def value(self, stops: np.ndarray) -> np.ndarray:
        return np.interp(stops, STOPS, self.values)

    def stops(self, value: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(value, self.values, STOPS))


def film_for(response: Sequence[float] | None) -> Film:
    """The camera's own curve, which gives back the colours of its frames, or else a typical one."""
    if response is not None:
        light = np.maximum(response, 0) / response[-1]
        low, high = np.interp([0.25, 0.75], np.linspace(0, 1, len(light)), light)
        if low * 2 ** _USUAL_SPANS[0] < high < low * 2 ** _USUAL_SPANS[1]:
            return Film(_without_clipping(light))
    return Film(srgb.encode(1 / (1 + 2 ** (_CONTRAST * (_HALF_WHITE - STOPS)))))


def _without_clipping(light: np.ndarray) -> np.ndarray:
    light = light[max(np.count_nonzero(light == 0) - 1, 0) :]  # a scan's black lies above 0
    values = np.interp(2**STOPS, light - light[0], np.linspace(0, 1, len(light)))
    knee = np.searchsorted(values, _SHOULDER)
    room, slope = 1 - values[knee], (values[knee] - values[knee - PER_STOP // 2]) * 2
    values[knee:] = 1 - room * np.exp((STOPS[knee] - STOPS[knee:]) * slope / max(room, 1e-3))
    # A recovered curve has small kinks, which would show as contours in a sky.
    return np.convolve(np.pad(values, PER_STOP, "edge"), gaussian_taps(PER_STOP / 4, PER_STOP), "valid")
