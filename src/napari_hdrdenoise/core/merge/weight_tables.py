"""A weighting, laid out as the tables that the kernels read."""

from typing import NamedTuple

import numpy as np

from ..model import FrameModel
from .blocks import Frames
from .tables import by_level, by_value, levels
from .weightings import code_span, codes_and_weights

_F = np.float32
_PEAK = 1e6  # the largest weight: so large that the squares of the least still fit a float32
_LEAST = 1e-3  # the longest frame's least weight: what is dark in every frame gets Σ signal / Σ exposure


class Weights(NamedTuple):
    by_value: np.ndarray  # empty unless a weight follows from the stored value alone
    by_level: np.ndarray  # the code and the weight
    code_scale: np.float32  # these two give a stored value's code
    code_offset: np.float32
    hat_of_luminance: bool  # whether the kernel must add it
    factors: np.ndarray  # from each frame's weight to its share
    floors: np.ndarray


def tabulate(frames: Frames, model: FrameModel, weighting: str, power: int = 0) -> Weights:
    if weighting == "luminance" and frames.shape[2] == 1:
        weighting = "snr-hat"
    stored, signals = frames.rows.dtype, np.empty(0, _F)
    if stored.kind == "u" and (model.response.size or not np.ptp(model.black)):
        signals = model.signal(np.arange(np.iinfo(stored).max + 1, dtype=stored)[None], 0)[0]
    codes, weights = codes_and_weights(levels(), model, weighting)
    zero, span = code_span(model)
    return Weights(
        by_value=by_value(_PEAK * codes_and_weights(signals, model, weighting)[1]),
        by_level=by_level(codes, _PEAK * weights),
        code_scale=_F(1 / span),
        code_offset=_F(-zero / span),
        hat_of_luminance=weighting == "luminance",
        factors=(model.exposures ** (power - 1.0)).astype(_F),
        floors=(_LEAST * model.exposures / model.exposures.max()).astype(_F),
    )
