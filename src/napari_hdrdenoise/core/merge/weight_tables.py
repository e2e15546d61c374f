"""A weighting and the clusters' gate, laid out as the tables that the weighted kernel reads."""

from typing import NamedTuple

import numpy as np

from ..colour.srgb import LUMINANCE
from ..model import FrameModel
from .chunks import Frames
from .weightings import code_span, codes_and_weights

_F = np.float32
ROOTS = 4095  # steps of the table by signal; even in the signal's root, to be fine in the shadows
_PEAK = 1e6  # the largest weight: so large that the squares of the least still fit a float32
_LEAST = 1e-3  # the longest frame's least weight: what is dark in every frame gets Σ signal / Σ exposure
_GATE = 200 / 255, 250 / 255  # the codes between which a frame leaves others' clusters


class Weights(NamedTuple):
    """A weighting, as the kernels take it. Its tables hold pairs, for `look_up_pairs`."""

    by_value: np.ndarray  # each stored value's signal and weight, if the frames have a table
    by_root: np.ndarray  # the code and the weight at evenly spaced roots of the signal
    code_scale: np.float32  # these two give a stored value's code
    code_offset: np.float32
    gate_scale: np.float32  # and these its way through the gate, from 0 to 1
    gate_offset: np.float32
    luminance: np.ndarray  # each channel's part in the broad hat's argument; empty for no such hat
    factors: np.ndarray  # from each frame's weight to its share
    floors: np.ndarray


def tabulate(frames: Frames, model: FrameModel, weighting: str, power: int = 0) -> Weights:
    def pairs(first: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.column_stack([first, _PEAK * weights]).astype(_F).view(np.float64).ravel()

    zero, span = code_span(model)
    gate_start, gate_end = zero + span * np.array(_GATE)
    if model.response.size and not frames.table.size:  # `decodable` has stored them as linear light
        gate_start, gate_end = model.full * model.signal(np.array([gate_start, gate_end]), 0)
    gate_scale = 1 / max(gate_end - gate_start, 1e-6 * span) if np.isfinite(model.white) else 0
    parts = LUMINANCE if frames.channels == 3 else [1]
    return Weights(
        by_value=pairs(frames.table, codes_and_weights(np.nan_to_num(frames.table), model, weighting)[1]),
        by_root=pairs(*codes_and_weights(np.linspace(0, 1, ROOTS + 1) ** 2, model, weighting)),
        code_scale=_F(1 / span),
        code_offset=_F(-zero / span),
        gate_scale=_F(gate_scale),
        gate_offset=_F(-gate_start * gate_scale),
        luminance=np.array(parts if weighting == "luminance" else [], _F),
        factors=(model.exposures ** (power - 1.0)).astype(_F),
        floors=(_LEAST * model.exposures / model.exposures.max()).astype(_F),
    )
