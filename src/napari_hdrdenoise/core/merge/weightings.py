"""The classic merges' weights, by a sample's *code*: its stored value from black (0) to white (1).

All but the Gaussian are from Table 1 of Akyüz and Reinhard, "Noise reduction in high dynamic range
imaging", J. Vis. Commun. Image R. 18, 2007. The Gaussian is their eq. 12, lowered to end at 0.
"""

from collections.abc import Callable

import numpy as np

from ..noise.model import FrameModel

_SLOPE_REACH = 0.01  # of the range, each way: a measured curve is too rough for a finer difference
_STEEPEST = 100
_NOISE_FLOOR_SIGMAS = 3


def _snr(code: np.ndarray, light: np.ndarray, slope: np.ndarray) -> np.ndarray:
    return light * slope


# (code, the light behind it, the slope of code against light) -> weight
WEIGHTINGS: dict[str, Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]] = {
    "hat": lambda code, light, slope: np.minimum(code, 1 - code),
    "slope": lambda code, light, slope: slope * (code > 0),
    "snr": _snr,
    "snr-hat": _snr,  # the kernel adds the hat
    "luminance": _snr,  # and here that of all three channels
    "gaussian": lambda code, light, slope: np.exp(-4 * (2 * code - 1) ** 2) - np.exp(-4),
}


def code_span(model: FrameModel) -> tuple[float, float]:
    """The stored value at code 0, and the DN from there to code 1."""
    black = float(model.black.mean())
    return black, model.white - black if model.response.size else model.full


def least_code(model: FrameModel) -> float:
    """Below this a linear frame's weight is level, or it would favour the samples that noise pushed up."""
    if model.response.size:
        return 0.0
    return min(_NOISE_FLOOR_SIGMAS * float(np.sqrt(model.variance[:, 0].max())), 0.25)


def highest_code(model: FrameModel) -> float:
    """Where nothing clips, no weight has a reason to fall again."""
    return 1.0 if np.isfinite(model.white) else 0.5


def stored_values(signal: np.ndarray, model: FrameModel) -> np.ndarray:
    """The inverse of an encoded frame's response."""
    return np.interp(signal, model.response, np.linspace(0, model.white, model.response.size))


def codes_and_weights(signal: np.ndarray, model: FrameModel, weighting: str) -> tuple[np.ndarray, np.ndarray]:
    """The codes that the weighting sees at these signals, and its weights, of which the largest is 1."""
    light = np.clip(signal, least_code(model), 1)
    if model.response.size:
        black, span = code_span(model)
        code = np.clip((stored_values(light, model) - black) / span, 0, 1) * (light > 0)
        ends = np.clip([code - _SLOPE_REACH, code + _SLOPE_REACH], 0, 1)
        low, high = model.signal(black + span * ends, 0)
        slope = 1 / np.maximum((high - low) / (ends[1] - ends[0]), 1 / _STEEPEST)
    else:
        code, slope = np.minimum(light, highest_code(model)), np.ones_like(light)
    weight = np.maximum(WEIGHTINGS[weighting](code, light, slope), 0)
    return code, weight / (weight.max(initial=0) or 1)
