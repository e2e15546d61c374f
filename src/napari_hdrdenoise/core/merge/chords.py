"""A smooth function of the signal as 32 chords, which AVX-512 picks from in registers.

Signals are raised by 1/256 to span eight octaves, with four chords to each. A float's exponent and first two
fraction bits, modulo 32, then number its chord.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..compute.jit import inline_step
from ..compute.simd import FEATURES, INDEX, VECTOR, address, as_vectors, intrinsic, lanes_of, vectors_of
from .lanes import SAMPLES, aligned

AVAILABLE = "avx512f" in FEATURES
_COUNT, _SHIFT = 2 * VECTOR, 21
_RAISE = np.float32(1 / 256)
_SHRINK = np.float32(0.996)  # so that white, raised, stays under 1
_NUMBERS = (_RAISE.view(np.int32) >> _SHIFT) + np.arange(_COUNT + 1, dtype=np.int32)
_EDGES = ((_NUMBERS << _SHIFT).view(np.float32).astype(float) - _RAISE) / _SHRINK

# Signals along each chord. It meets the function a seventh of the way in from its ends, which about halves
# the error, but the first does so at no light.
PROBES = np.linspace(_EDGES[:-1], _EDGES[1:], 15, axis=1)
_MEETINGS = np.arange(_COUNT)[:, None], np.array([(0, 12)] + [(2, 12)] * (_COUNT - 1))


def fit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From a function's values at `PROBES`: the lines for `evaluate`, and their own values there."""
    (left, right), (low, high) = PROBES[_MEETINGS].T, values[_MEETINGS].T
    slopes = (high - low) / (right - left)
    intercepts = low - slopes * left
    lines = aligned(2, _COUNT)
    lines[:, _NUMBERS[:-1] % _COUNT] = intercepts, slopes
    return lines, intercepts[:, None] + slopes[:, None] * PROBES


@intrinsic
def _picked(typing: Any, lines: Any, start: Any, raised: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not AVAILABLE:  # never run, but its callers must compile
            return values[2]
        integers, floats = ir.VectorType(INDEX, VECTOR), SAMPLES.vector
        row = as_vectors(builder, address(context, builder, signature.args, values), ir.FloatType(), SAMPLES)
        low, high = (builder.load(half, align=4) for half in row[:2])
        permute = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(floats, [floats, integers, floats]),
            "llvm.x86.avx512.vpermi2var.ps.512",
        )
        numbers = (
            builder.lshr(builder.bitcast(vector, integers), integers(_SHIFT))
            for vector in vectors_of(builder, values[2])
        )
        return lanes_of(builder, (builder.call(permute, [low, number, high]) for number in numbers))

    return SAMPLES(lines, types.intp, SAMPLES), build


@inline_step
def evaluate(lines: np.ndarray, signals: Any) -> Any:
    """At signals from 0 to 1. Only where `AVAILABLE`."""
    raised = signals * _SHRINK + _RAISE
    return _picked(lines, 0, raised) + signals * _picked(lines, _COUNT, raised)
