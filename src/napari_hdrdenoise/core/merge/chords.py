"""A smooth function of the signal as 32 chords, which AVX-512 picks from in registers.

A table in memory takes four times as long. Signals are raised by 1/256 to span eight octaves, with four
chords to each. A float's exponent and first two fraction bits, modulo 32, then number its chord.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..jit import inline_step
from ..simd import FEATURES, INDEX, VECTOR, address, as_vectors, intrinsic, lanes_of, vectors_of
from .lanes import SAMPLES, aligned

AVAILABLE = "avx512f" in FEATURES
_COUNT, _SHIFT = 2 * VECTOR, 21
_RAISE = np.float32(1 / 256)
_SHRINK = np.float32(0.996)  # so that white, raised, stays under 1
_NUMBERS = (_RAISE.view(np.int32) >> _SHIFT) + np.arange(_COUNT + 1, dtype=np.int32)
_EDGES = ((_NUMBERS << _SHIFT).view(np.float32).astype(float) - _RAISE) / _SHRINK

# Where each chord meets the function: at Chebyshev's nodes, for the least error, and exactly at no light.
KNOTS = _EDGES[:-1, None] + np.outer(np.diff(_EDGES), [0.146, 0.854])
KNOTS[0, 0] = 0


def fit(values: np.ndarray) -> np.ndarray:
    """A row of intercepts and a row of slopes, from the values at `KNOTS`."""
    slopes = np.diff(values)[:, 0] / np.diff(KNOTS)[:, 0]
    lines = aligned(2, _COUNT)
    lines[:, _NUMBERS[:-1] % _COUNT] = values[:, 0] - slopes * KNOTS[:, 0], slopes
    return lines


def sampled(lines: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """What `evaluate` gives, outside kernels."""
    raised = (signals * _SHRINK + _RAISE).astype(np.float32)
    intercepts, slopes = lines[:, (raised.view(np.int32) >> _SHIFT) % _COUNT]
    return intercepts + signals * slopes


@intrinsic
def _picked(typing: Any, lines: Any, start: Any, raised: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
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
    """At signals from 0 to 1. It compiles only where `AVAILABLE`."""
    raised = signals * _SHRINK + _RAISE
    return _picked(lines, 0, raised) + signals * _picked(lines, _COUNT, raised)
