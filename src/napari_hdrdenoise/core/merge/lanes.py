"""How the merge kernels fill their lanes (see `simd`): sixteen pixels at a time, from planes and tables.

The compiler vectorises only innermost loops. With the frames innermost it gives up, and with them
outermost every running sum goes through memory, which takes twice as long.

Nothing checks bounds. Use these on buffers whose last axis is a multiple of `WIDTH` long.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..simd import INDEX, LanesType, address, as_vector, intrinsic, loader, pick, splatter

WIDTH = 16  # two AVX2 registers, which hides the latency of each
_NUMBERS = LanesType(WIDTH)

load, splat = loader(WIDTH), splatter(WIDTH)


@intrinsic
def copy_third(typing: Any, array: Any, index: Any, channel: Any, target: Any, target_index: Any) -> Any:
    """Copy one of the three channels (a constant) that alternate from ``array[index]`` on."""
    if not isinstance(channel, types.IntegerLiteral):
        return None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        element = context.get_data_type(array.dtype)
        source = address(context, builder, signature.args, values)
        triples = builder.load(as_vector(builder, source, element, 3 * WIDTH), align=1)
        place = address(context, builder, signature.args[3:], values[3:])
        plane = pick(builder, range(channel.literal_value, 3 * WIDTH, 3), triples)
        builder.store(plane, as_vector(builder, place, element, WIDTH), 1)

    return types.none(array, index, channel, target, target_index), build


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching ``array[index]`` into the second-level cache. Harmless past the array's end."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.bitcast(address(context, builder, signature.args, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [place.type, INDEX, INDEX, INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, INDEX(0), INDEX(2), INDEX(1)])

    return types.none(array, index), build


def _gathered(context: Any, builder: Any, signature: Any, values: Any, order: Any = range(WIDTH)) -> Any:
    """One load for each lane: AMD's gather instructions are slower."""
    array, _, table = signature.args
    start, entries = address(context, builder, signature.args, values), context.make_array(table)
    first = entries(context, builder, values[2]).data
    found = ir.VectorType(context.get_data_type(table.dtype), WIDTH)(None)
    for slot, lane in enumerate(order):
        place = context.cast(
            builder, builder.load(builder.gep(start, [INDEX(lane)])), array.dtype, types.intp
        )
        found = builder.insert_element(found, builder.load(builder.gep(first, [place])), INDEX(slot))
    return found


@intrinsic
def look_up(typing: Any, array: Any, index: Any, table: Any) -> Any:
    """A float32 table's entries for the values from ``array[index]`` on."""
    return _NUMBERS(array, index, table), _gathered


@intrinsic
def look_up_pairs(typing: Any, array: Any, index: Any, table: Any) -> Any:
    """Both columns of a (K, 2) float32 table, viewed as (K,) float64, at the cost of one look-up."""
    # In this order the columns come apart without moving between the halves of an AVX register.
    order = [eight + lane for eight in range(0, WIDTH, 8) for lane in (0, 1, 4, 5, 2, 3, 6, 7)]

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = builder.bitcast(
            _gathered(context, builder, signature, values, order), ir.VectorType(ir.FloatType(), 2 * WIDTH)
        )
        halves = [
            pick(builder, (2 * order.index(lane) + start for lane in range(WIDTH)), both) for start in (0, 1)
        ]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_NUMBERS, 2)(array, index, table), build
