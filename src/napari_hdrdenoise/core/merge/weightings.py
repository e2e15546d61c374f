"""The classic merges' weights, by a sample's *code*: its stored value from black (0) to white (1).

All but the Gaussian are from Table 1 of Akyüz and Reinhard, "Noise reduction in high dynamic range
imaging", J. Vis. Commun. Image R. 18, 2007. The Gaussian is their eq. 12, lowered to end at 0.
"""

from collections.abc import Callable

import numpy as np

from ..compute.tabulated import Tabulated
from ..imaging.srgb import LUMINANCE
from ..noise.model import FrameModel

_SLOPE_REACH = 0.01  # of the range, each way: a measured curve is too rough for a finer difference
_STEEPEST = 100
_NOISE_FLOOR_SIGMAS = 3
_PEAK = 1e6  # the largest weight: so large that the squares of the least still fit a float32
_LEAST = 1e-3  # the longest frame's least weight: what is dark in every frame gets Σ signal / Σ exposure


def _snr(code: np.ndarray, light: np.ndarray, slope: np.ndarray) -> np.ndarray:
    return light * slope


# (code, the light behind it, the slope of code against light) -> weight
WEIGHTINGS: dict[str, Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]] = {
    "hat": lambda code, light, slope: np.minimum(code, 1 - code),
    "slope": lambda code, light, slope: slope * (code > 0),
    "snr": _snr,
    "snr-hat": _snr,  # `weigher` adds the hat
    "luminance": _snr,  # and here that of all three channels
    "gaussian": lambda code, light, slope: np.exp(-4 * (2 * code - 1) ** 2) - np.exp(-4),
}


def weigher(model: FrameModel, weighting: str, channels: int) -> Callable[[np.ndarray], np.ndarray]:
    """The function from (N, samples) signals to their weights."""
    codes = Tabulated(lambda signal: codes_of(signal, model))
    weights = Tabulated(lambda signal: _PEAK * _weights_of(signal, model, weighting))
    floors = (_LEAST * model.exposures / model.exposures.max()).astype(np.float32)[:, None]

    def weigh(signal: np.ndarray) -> np.ndarray:
        weight = weights(signal)
        if weighting == "luminance" and channels == 3:
            luminance = np.einsum("npc,c->np", codes(signal).reshape(len(signal), -1, 3), LUMINANCE)
            weight *= _broad_hat(luminance).repeat(3, axis=1)
        elif weighting in ("luminance", "snr-hat"):
            weight *= _broad_hat(codes(signal))
        return weight + floors

    return weigh


def codes_of(signal: np.ndarray, model: FrameModel) -> np.ndarray:
    light, black = _light(signal, model), float(model.black.mean())
    if model.response.size:
        return np.clip((stored_values(light, model) - black) / (model.white - black), 0, 1) * (light > 0)
    return (
        light if np.isfinite(model.white) else np.minimum(light, 0.5)
    )  # no weight has a reason to fall again


def stored_values(signal: np.ndarray, model: FrameModel) -> np.ndarray:
    """The inverse of an encoded frame's response."""
    return np.interp(signal, model.response, np.linspace(0, model.white, model.response.size))


def _light(signal: np.ndarray, model: FrameModel) -> np.ndarray:
    """A linear frame's weight is level near black, or it would favour the samples that noise pushed up."""
    noise_floor = min(_NOISE_FLOOR_SIGMAS * np.sqrt(model.variance[:, 0].max()), 0.25)
    return np.clip(signal, 0 if model.response.size else noise_floor, 1)


def _weights_of(signal: np.ndarray, model: FrameModel, weighting: str) -> np.ndarray:
    """The largest is 1."""
    code, slope, black = codes_of(signal, model), np.ones_like(signal), float(model.black.mean())
    if model.response.size:
        ends = np.clip([code - _SLOPE_REACH, code + _SLOPE_REACH], 0, 1)
        low, high = model.signal(black + (model.white - black) * ends, 0)
        slope = 1 / np.maximum((high - low) / (ends[1] - ends[0]), 1 / _STEEPEST)
    weight = np.maximum(WEIGHTINGS[weighting](code, _light(signal, model), slope), 0)
    return weight / (weight.max() or 1)


def _broad_hat(code: np.ndarray) -> np.ndarray:
    fourth = np.square(np.square(2 * code - 1))
    return np.maximum(1 - fourth * fourth * fourth, 0)
