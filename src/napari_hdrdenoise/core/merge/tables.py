"""Tables, and how a block of samples looks its entries up: by stored value, or by the level of a signal."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..compute.simd import (
    FAST,
    FEATURES,
    INDEX,
    VECTOR,
    address,
    as_vectors,
    intrinsic,
    lanes_of,
    pick,
    vectors_of,
)
from .lanes import SAMPLES, WIDTH, aligned

_BYTES = ir.VectorType(ir.IntType(8), 64)
_ONE = int(np.float32(1).view(np.int32))
_STEPS = 4095  # between the levels


def by_value(entries: np.ndarray) -> np.ndarray:
    """A table for `look_up`: each stored value's entry and, for 8 bits, the same again byte by byte."""
    entries = entries.astype(np.float32)
    if len(entries) != 256:
        return entries
    table = aligned(512)
    table[:256], table[256:] = entries, entries.view(np.uint8).reshape(-1, 4).T.ravel().view(np.float32)
    return table


def levels() -> np.ndarray:
    """The signals from 0 to 1 that `look_up_levels` tells apart.

    They are about even in their root, to be fine in the shadows. Halving a float's bits gives that root.
    """
    roots = np.linspace(0, 1, _STEPS + 1, dtype=np.float32)
    return (2 * np.maximum(roots.view(np.int32) - _ONE // 2, 0)).view(np.float32).astype(float)


def by_level(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A table for `look_up_levels`, from two entries for each of `levels`."""
    return np.column_stack([first, second]).astype(np.float32).view(np.float64).ravel()


def _gathered(builder: Any, indices: Any, lanes: Iterable[int], entries: Any, element: Any) -> Any:
    """A vector with one load for each lane: AMD's gather instructions are slower."""
    found = ir.VectorType(element, VECTOR)(None)
    for slot, lane in enumerate(lanes):
        place = builder.zext(builder.load(builder.gep(indices, [INDEX(lane)])), ir.IntType(64))
        found = builder.insert_element(found, builder.load(builder.gep(entries, [place])), INDEX(slot))
    return found


def _pick_across(builder: Any, places: Sequence[int], vectors: Sequence[Any]) -> Any:
    """The lanes at some places of four vectors laid end to end."""
    pair, count = 2 * vectors[0].type.count, len(places)
    low, high = (pick(builder, (at % pair for at in places), *two) for two in (vectors[:2], vectors[2:]))
    return pick(builder, (lane + count * (at >= pair) for lane, at in enumerate(places)), low, high)


def _permuted(builder: Any, indices: Any, entries: Any) -> list[Any]:
    """With AVX-512, each byte of the entries is found for a whole block at once, in registers."""
    block = builder.load(builder.bitcast(indices, ir.VectorType(_BYTES.element, WIDTH).as_pointer()), align=1)
    codes = pick(builder, [*range(WIDTH), *range(WIDTH - VECTOR, WIDTH)], block)
    permute = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_BYTES, [_BYTES] * 3), "llvm.x86.avx512.vpermi2var.qi.512"
    )
    first = builder.bitcast(builder.gep(entries, [INDEX(256)]), _BYTES.as_pointer())
    quarters = [builder.load(builder.gep(first, [INDEX(at)]), align=1) for at in range(16)]
    halves = [builder.call(permute, [quarters[at], codes, quarters[at + 1]]) for at in range(0, 16, 2)]
    upper = builder.icmp_signed("<", codes, _BYTES(None))
    planes = [builder.select(upper, halves[at + 1], halves[at]) for at in range(0, 8, 2)]
    places = [64 * byte + lane for lane in range(WIDTH) for byte in range(4)]
    return [
        builder.bitcast(_pick_across(builder, places[at : at + 64], planes), SAMPLES.vector)
        for at in range(0, 4 * WIDTH, 64)
    ]


@intrinsic
def look_up(typing: Any, array: Any, index: Any, table: Any) -> Any:
    """The entries for a block of stored values. Floats have no tables, and give zeros."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        indices = address(context, builder, signature.args, values)
        entries = context.make_array(table)(context, builder, values[2]).data
        if array.dtype == types.float32:
            return lanes_of(builder, [SAMPLES.vector(None)] * SAMPLES.parts)
        if array.dtype == types.uint8 and "avx512vbmi" in FEATURES:
            return lanes_of(builder, _permuted(builder, indices, entries))
        parts = [range(start, start + VECTOR) for start in range(0, WIDTH, VECTOR)]
        return lanes_of(
            builder, (_gathered(builder, indices, part, entries, ir.FloatType()) for part in parts)
        )

    return SAMPLES(array, index, table), build


@intrinsic
def store_levels(typing: Any, array: Any, index: Any, signals: Any) -> Any:
    """Note the nearest of `levels` to each signal, which must lie from 0 to 1."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        integers, floats = ir.VectorType(INDEX, VECTOR), SAMPLES.vector
        places = as_vectors(builder, address(context, builder, signature.args, values), INDEX, SAMPLES)
        for vector, place in zip(vectors_of(builder, values[2]), places, strict=True):
            bits = builder.bitcast(vector, integers)
            root = builder.bitcast(builder.add(builder.lshr(bits, integers(1)), integers(_ONE // 2)), floats)
            level = builder.fadd(
                builder.fmul(root, floats(float(_STEPS)), flags=FAST), floats(0.5), flags=FAST
            )
            builder.store(builder.fptosi(level, integers), place, align=4)

    return types.none(array, index, SAMPLES), build


@intrinsic
def look_up_levels(typing: Any, array: Any, index: Any, table: Any) -> Any:
    """Both entries for what `store_levels` noted, at the cost of one look-up."""
    # In this order the columns come apart without moving between the halves of an AVX register.
    order = [eight + lane for eight in range(0, VECTOR, 8) for lane in (0, 1, 4, 5, 2, 3, 6, 7)]

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        indices = builder.bitcast(address(context, builder, signature.args, values), INDEX.as_pointer())
        entries = context.make_array(table)(context, builder, values[2]).data
        columns: tuple[list[Any], list[Any]] = [], []
        for start in range(0, WIDTH, VECTOR):
            pairs = _gathered(builder, indices, (start + lane for lane in order), entries, ir.DoubleType())
            both = builder.bitcast(pairs, ir.VectorType(ir.FloatType(), 2 * VECTOR))
            for second, column in enumerate(columns):
                column.append(pick(builder, (2 * order.index(lane) + second for lane in range(VECTOR)), both))
        return context.make_tuple(builder, signature.return_type, [lanes_of(builder, c) for c in columns])

    return types.UniTuple(SAMPLES, 2)(array, index, table), build
