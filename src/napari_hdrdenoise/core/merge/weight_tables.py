"""A weighting, laid out for the kernels in the quickest form that is true to it."""

from typing import Any, NamedTuple

import numpy as np

from ..compute.jit import inline_step
from ..compute.simd import at_least, at_most
from ..imaging.srgb import LUMINANCE
from ..noise.model import FrameModel
from . import chords
from .blocks import Frames, ramp
from .lanes import channels_of, for_each_channel, load
from .tables import by_level, by_value, levels, look_up, look_up_levels, store_levels
from .weightings import WEIGHTINGS, code_span, codes_and_weights, highest_code, least_code

_F = np.float32
_PEAK = 1e6  # the largest weight: so large that the squares of the least still fit a float32
_LEAST = 1e-3  # the longest frame's least weight: what is dark in every frame gets Σ signal / Σ exposure
_RED, _GREEN, _BLUE = (2 * float(part) for part in LUMINANCE)
_NO_CHORDS = np.empty((0, 0), _F)
# How near chords must come. Weights that are 3% off add under 0.1% to a mean's variance.
_CODE_TOLERANCE, _WEIGHT_TOLERANCE = 1 / 255, 0.03

_LINEAR, _CHORDS, _LEVELS, BY_VALUE = range(4)  # how a code and a weight are found
_NO_HAT, _OWN_HAT, _LUMINANCE_HAT = range(3)  # what the kernel multiplies that weight by


class Weights(NamedTuple):
    form: int
    hat: int
    least: np.float32  # the signal below which all weigh alike
    highest_code: np.float32
    code_chords: np.ndarray
    weight_chords: np.ndarray
    by_level: np.ndarray  # the code and the weight
    by_value: np.ndarray  # the weight
    code_scale: np.float32  # these two give a stored value's code
    code_offset: np.float32
    factors: np.ndarray  # from each frame's weight to its share
    floors: np.ndarray


def tabulate(
    frames: Frames, model: FrameModel, weighting: str, power: int = 0, *, of_means: bool = False
) -> Weights:
    """The weights of the frames' own samples, or those `of_means`, which fall between the stored values."""
    if weighting == "luminance" and frames.shape[2] == 1:
        weighting = "snr-hat"
    hat = {"snr-hat": _OWN_HAT, "luminance": _LUMINANCE_HAT}.get(weighting, _NO_HAT)

    stored, fitted, at_levels, at_values = frames.rows.dtype, None, np.empty(0), np.empty(0, _F)
    if WEIGHTINGS[weighting] is WEIGHTINGS["snr"] and not model.response.size:
        form = _LINEAR
    elif of_means and chords.AVAILABLE and (fitted := _chords(model, weighting)):
        form = _CHORDS
    elif not of_means and stored.kind == "u" and (model.response.size or not np.ptp(model.black)):
        form, at_values = (
            BY_VALUE,
            model.signal(np.arange(np.iinfo(stored).max + 1, dtype=stored)[None], 0)[0],
        )
    else:
        form, at_levels = _LEVELS, levels()
    codes, weights = codes_and_weights(at_levels, model, weighting)
    code_chords, weight_chords = fitted or (_NO_CHORDS, _NO_CHORDS)
    zero, span = code_span(model)
    return Weights(
        form=form,
        hat=hat,
        least=_F(least_code(model)),
        highest_code=_F(highest_code(model)),
        code_chords=code_chords,
        weight_chords=weight_chords,
        by_level=by_level(codes, _PEAK * weights),
        by_value=by_value(_PEAK * codes_and_weights(at_values, model, weighting)[1]),
        code_scale=_F(1 / span),
        code_offset=_F(-zero / span),
        factors=(model.exposures ** (power - 1.0)).astype(_F),
        floors=(_LEAST * model.exposures / model.exposures.max()).astype(_F),
    )


def _chords(model: FrameModel, weighting: str) -> tuple[np.ndarray, np.ndarray] | None:
    """For the codes and the weights, unless those have a corner or follow a rough curve."""
    codes, weights = codes_and_weights(chords.PROBES, model, weighting)
    code_chords, near_codes = chords.fit(codes)
    weight_chords, near_weights = chords.fit(_PEAK * weights)
    if np.abs(near_codes - codes).max() > _CODE_TOLERANCE:
        return None
    if not np.allclose(near_weights, _PEAK * weights, rtol=_WEIGHT_TOLERANCE):
        return None
    return code_chords, weight_chords


@inline_step
def code_and_weight(weights: Weights, signals: Any, room: np.ndarray, at: int) -> tuple[Any, Any]:
    """For `with_hat`. One block of `room`, from `at` on, may be overwritten."""
    light = at_most(at_least(signals, weights.least), 1)
    if weights.form == _LINEAR:
        return at_most(light, weights.highest_code), light * _PEAK
    if weights.form == _CHORDS:
        return chords.evaluate(weights.code_chords, light), chords.evaluate(weights.weight_chords, light)
    store_levels(room, at, light)
    return look_up_levels(room, at, weights.by_level)


@inline_step
def with_hat(weights: Weights, f: int, code: Any, weight: Any) -> Any:
    """A frame's whole weight."""
    if weights.hat == _LUMINANCE_HAT:
        return weight * _luminance_hat(code) + weights.floors[f]
    if weights.hat == _OWN_HAT:
        return weight * _broad_hat(2 * code - 1) + weights.floors[f]
    return weight + weights.floors[f]


@inline_step
def stored_code_and_weight(
    weights: Weights, values: np.ndarray, index: tuple[int, int, int]
) -> tuple[Any, Any]:
    """`code_and_weight` from the stored values, for the form `BY_VALUE`."""
    code = ramp(load(values, index) * weights.code_scale + weights.code_offset, 0)
    return code, look_up(values, index, weights.by_value)


@inline_step
def _luminance_hat(codes: Any) -> Any:
    red, green, blue = channels_of(codes)
    return for_each_channel(_broad_hat(_RED * red - 1 + _GREEN * green + _BLUE * blue))


@inline_step
def _broad_hat(centred: Any) -> Any:
    """Table 1's, of codes from -1 to 1."""
    fourth = (centred * centred) * (centred * centred)
    return at_least(1 - fourth * fourth * fourth, 0)
