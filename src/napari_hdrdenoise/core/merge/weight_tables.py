"""A weighting, laid out for the kernels in the quickest form that is true to it."""

from typing import Any, NamedTuple

import numpy as np

from ..colour.srgb import LUMINANCE
from ..jit import inline_step
from ..model import FrameModel
from ..simd import at_least, at_most
from . import chords
from .blocks import Frames, ramp
from .lanes import channels_of, for_each_channel, load
from .tables import by_level, by_value, levels, look_up, look_up_levels, store_levels
from .weightings import code_span, codes_and_weights, highest_code, least_code

_F = np.float32
_PEAK = 1e6  # the largest weight: so large that the squares of the least still fit a float32
_LEAST = 1e-3  # the longest frame's least weight: what is dark in every frame gets Σ signal / Σ exposure
_RED, _GREEN, _BLUE = (2 * float(part) for part in LUMINANCE)
# How near chords must come: to the codes, in their range; to the weights, relatively.
_CODE_TOLERANCE, _WEIGHT_TOLERANCE = 1 / 255, 0.03

_LINEAR, _CHORDS, _LEVELS = range(3)  # how a signal gives its code and weight
_NO_HAT, _OWN_HAT, _LUMINANCE_HAT = range(3)  # what the kernel multiplies that by


class Weights(NamedTuple):
    form: int
    hat: int
    least: np.float32  # the signal below which all weigh alike
    highest_code: np.float32
    code_chords: np.ndarray
    weight_chords: np.ndarray
    by_level: np.ndarray  # the code and the weight
    by_value: np.ndarray  # with `_OWN_HAT` in it; empty unless a weight is best found from the stored value
    code_scale: np.float32  # these two give a stored value's code
    code_offset: np.float32
    factors: np.ndarray  # from each frame's weight to its share
    floors: np.ndarray


def tabulate(
    frames: Frames, model: FrameModel, weighting: str, power: int = 0, *, of_means: bool = False
) -> Weights:
    if weighting == "luminance" and frames.shape[2] == 1:
        weighting = "snr-hat"
    hat = {"snr-hat": _OWN_HAT, "luminance": _LUMINANCE_HAT}.get(weighting, _NO_HAT)
    hatless = weighting if hat == _NO_HAT else "snr"
    signals = np.append(levels(), chords.KNOTS)
    codes, weights = codes_and_weights(signals, model, hatless)
    (codes, code_chords), (weights, weight_chords) = _with_chords(codes), _with_chords(_PEAK * weights)

    stored, signals = frames.rows.dtype, np.empty(0, _F)
    if hatless == "snr" and not model.response.size:
        form = _LINEAR
    elif (
        of_means
        and chords.AVAILABLE
        and np.allclose(chords.sampled(code_chords, levels()), codes, rtol=0, atol=_CODE_TOLERANCE)
        and np.allclose(chords.sampled(weight_chords, levels()), weights, rtol=_WEIGHT_TOLERANCE)
    ):
        form = _CHORDS
    else:  # a corner, a rough curve, or another processor
        form = _LEVELS
        if not of_means and stored.kind == "u" and (model.response.size or not np.ptp(model.black)):
            signals = model.signal(np.arange(np.iinfo(stored).max + 1, dtype=stored)[None], 0)[0]
    zero, span = code_span(model)
    return Weights(
        form=form,
        hat=hat,
        least=_F(least_code(model)),
        highest_code=_F(highest_code(model)),
        code_chords=code_chords,
        weight_chords=weight_chords,
        by_level=by_level(codes, weights),
        by_value=by_value(_PEAK * codes_and_weights(signals, model, weighting)[1]),
        code_scale=_F(1 / span),
        code_offset=_F(-zero / span),
        factors=(model.exposures ** (power - 1.0)).astype(_F),
        floors=(_LEAST * model.exposures / model.exposures.max()).astype(_F),
    )


def _with_chords(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Part the values at the levels from those at the knots, and fit the latter."""
    at_levels, at_knots = np.split(values, [-chords.KNOTS.size])
    return at_levels, chords.fit(at_knots.reshape(chords.KNOTS.shape))


@inline_step
def weigh_signals(weights: Weights, f: int, signals: Any, room: np.ndarray) -> Any:
    """The weights of a frame's signals. `room` is scratch for one block."""
    light = at_most(at_least(signals, weights.least), 1)
    if weights.form == _LINEAR:
        code, weight = at_most(light, weights.highest_code), light * _PEAK
    elif chords.AVAILABLE and weights.form == _CHORDS:
        code = chords.evaluate(weights.code_chords, light)
        weight = chords.evaluate(weights.weight_chords, light)
    else:
        store_levels(room, 0, light)
        code, weight = look_up_levels(room, 0, weights.by_level)
    if weights.hat == _LUMINANCE_HAT:
        return weight * _luminance_hat(code) + weights.floors[f]
    if weights.hat == _OWN_HAT:
        return weight * _broad_hat(2 * code - 1) + weights.floors[f]
    return weight + weights.floors[f]


@inline_step
def weigh_values(weights: Weights, values: np.ndarray, index: tuple[int, int, int]) -> Any:
    """The same from the stored values, if there is a `by_value`. The index starts with the frame."""
    weight, floor = look_up(values, index, weights.by_value), weights.floors[index[0]]
    if weights.hat != _LUMINANCE_HAT:
        return weight + floor
    code = ramp(load(values, index) * weights.code_scale + weights.code_offset, 0)
    return weight * _luminance_hat(code) + floor


@inline_step
def _luminance_hat(codes: Any) -> Any:
    red, green, blue = channels_of(codes)
    return for_each_channel(_broad_hat(_RED * red - 1 + _GREEN * green + _BLUE * blue))


@inline_step
def _broad_hat(centred: Any) -> Any:
    """Table 1's, of codes from -1 to 1."""
    fourth = (centred * centred) * (centred * centred)
    return at_least(1 - fourth * fourth * fourth, 0)
