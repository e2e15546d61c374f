"""How the merge kernels fill their lanes (see `simd`): a *block* of 48 samples at a time, as they are stored.

That is three vectors, which hide each other's latency, and holds 16 whole RGB pixels, so colours are never
sorted into planes. The compiler vectorises only innermost loops: with the frames innermost it gives up, and
with them outermost every running sum goes through memory. Nothing checks bounds.
"""

import math
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ..compute.simd import (
    INDEX,
    VECTOR,
    LanesType,
    address,
    as_vectors,
    intrinsic,
    lanes_of,
    loader,
    pick,
    splatter,
    vectors_of,
)

WIDTH = 3 * VECTOR
SAMPLES, _PIXELS = LanesType(WIDTH), LanesType(VECTOR)

load, splat, load_pixels = loader(WIDTH), splatter(WIDTH), loader(VECTOR)


def aligned(*shape: int) -> np.ndarray:
    """Room for float32 values that starts on a cache line."""
    size = math.prod(shape)
    room = np.empty(size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][:size].reshape(shape)


@intrinsic
def channels_of(typing: Any, samples: Any) -> Any:
    """The red, green and blue of a block's pixels, each in the lane where its red is stored.

    In every lane the three vectors hold one sample of each colour, so blends do most of the sorting.
    """

    def plane(builder: Any, vectors: list[Any], channel: int) -> Any:
        blend = vectors[0]
        for part in (1, 2):
            taken = [int((part * VECTOR + lane) % 3 == channel) for lane in range(VECTOR)]
            blend = builder.select(ir.VectorType(ir.IntType(1), VECTOR)(taken), vectors[part], blend)
        return lanes_of(
            builder, [pick(builder, ((lane + channel) % VECTOR for lane in range(VECTOR)), blend)]
        )

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        planes = [plane(builder, vectors_of(builder, values[0]), channel) for channel in range(3)]
        return context.make_tuple(builder, signature.return_type, planes)

    return types.UniTuple(_PIXELS, 3)(SAMPLES), build


def _tripler(step: int) -> Any:
    """Gives each pixel's value to all three of its samples. Neighbouring pixels are `step` lanes apart."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = vectors_of(builder, values[0])
        lanes = [sample // 3 * step % VECTOR for sample in range(WIDTH)]
        return lanes_of(
            builder, (pick(builder, lanes[at : at + VECTOR], vector) for at in range(0, WIDTH, VECTOR))
        )

    return intrinsic(lambda typing, pixels: (SAMPLES(_PIXELS), build))


tripled, for_each_channel = _tripler(1), _tripler(3)  # after `load_pixels`, and after `channels_of`


@intrinsic
def any_nan(typing: Any, samples: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second, third = vectors_of(builder, values[0])
        found = builder.fcmp_unordered("uno", first, second), builder.fcmp_unordered("uno", third, third)
        return _any(builder, found)

    return types.boolean(SAMPLES), build


@intrinsic
def any_from(typing: Any, array: Any, index: Any, bound: Any) -> Any:
    """Whether a block of stored values has a NaN, or a magnitude from a bound on, which is of their type."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, element = address(context, builder, signature.args, values), values[2].type
        vectors = [builder.load(place, align=1) for place in as_vectors(builder, start, element, SAMPLES)]
        limit = pick(builder, [0] * VECTOR, builder.insert_element(vectors[0], values[2], INDEX(0)))
        if array.dtype != types.float32:
            return _any(builder, (builder.icmp_unsigned(">=", vector, limit) for vector in vectors))
        ends = (">=", limit), ("<=", builder.fneg(limit))
        return _any(
            builder, (builder.fcmp_unordered(sign, vector, end) for vector in vectors for sign, end in ends)
        )

    return types.boolean(array, index, array.dtype), build


@intrinsic
def any_of(typing: Any, truths: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _any(builder, vectors_of(builder, values[0]))

    return types.boolean(truths), build


def _any(builder: Any, truths: Iterable[Any]) -> Any:
    bits = builder.bitcast(reduce(builder.or_, truths), ir.IntType(VECTOR))
    return builder.icmp_unsigned("!=", bits, bits.type(0))
