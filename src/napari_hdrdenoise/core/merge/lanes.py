"""How the merge kernels fill their lanes (see `simd`): a *block* of 48 samples at a time, as they are stored.

That is three vectors, which hide each other's latency, and holds 16 whole RGB pixels, so colours are never
sorted into planes. The compiler vectorises only innermost loops: with the frames innermost it gives up, and
with them outermost every running sum goes through memory. Nothing checks bounds.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types

from ..simd import VECTOR, LanesType, intrinsic, lanes_of, loader, pick, splatter, vectors_of

WIDTH = 3 * VECTOR
SAMPLES, _PIXELS = LanesType(WIDTH), LanesType(VECTOR)

load, splat, load_pixels = loader(WIDTH), splatter(WIDTH), loader(VECTOR)


def pick_across(builder: Any, places: Sequence[int], vectors: Sequence[Any]) -> Any:
    """The lanes at some places of up to four vectors laid end to end."""
    pair, count = 2 * vectors[0].type.count, len(places)
    low, high = (pick(builder, (at % pair for at in places), *two) for two in (vectors[:2], vectors[2:]))
    return pick(builder, (lane + count * (at >= pair) for lane, at in enumerate(places)), low, high)


@intrinsic
def channels_of(typing: Any, samples: Any) -> Any:
    """The red, green and blue of a block's pixels."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = vectors_of(builder, values[0])
        planes = [lanes_of(builder, [pick_across(builder, range(c, WIDTH, 3), vectors)]) for c in range(3)]
        return context.make_tuple(builder, signature.return_type, planes)

    return types.UniTuple(_PIXELS, 3)(SAMPLES), build


@intrinsic
def tripled(typing: Any, pixels: Any) -> Any:
    """Each pixel's value for all three of its samples."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = vectors_of(builder, values[0])
        parts = [range(start, start + VECTOR) for start in range(0, WIDTH, VECTOR)]
        return lanes_of(builder, (pick(builder, (lane // 3 for lane in part), vector) for part in parts))

    return SAMPLES(_PIXELS), build


@intrinsic
def any_nan(typing: Any, samples: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second, third = vectors_of(builder, values[0])
        found = builder.or_(
            builder.fcmp_unordered("uno", first, second), builder.fcmp_unordered("uno", third, third)
        )
        return builder.icmp_unsigned("!=", builder.bitcast(found, ir.IntType(VECTOR)), ir.IntType(VECTOR)(0))

    return types.boolean(SAMPLES), build
