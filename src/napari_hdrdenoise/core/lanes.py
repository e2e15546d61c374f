"""Sixteen float32 values as one number, for kernels that sum over frames.

The compiler vectorises only innermost loops. With the frames innermost it gives up, and with them
outermost every running sum goes through memory, which takes twice as long. Lanes are LLVM's portable
vectors: they take ``+ - * /`` and comparisons, with each other or with a scalar.

Loads and stores are unchecked. Use them on buffers whose last axis is a multiple of `WIDTH` long.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument

WIDTH = 16  # two AVX2 registers, which hides the latency of each

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FLAGS = ("contract", "nsz")


class _Lanes(types.Type):
    """Of numbers, or of truth values."""


_NUMBERS, _TRUTHS = _Lanes("lanes"), _Lanes("lane_truths")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR if kind == _NUMBERS else ir.VectorType(ir.IntType(1), WIDTH))


def _pick(builder: Any, vector: Any, places: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, WIDTH), list(places)))


def _widened(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each scalar repeated in all lanes."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if not isinstance(kind, _Lanes):
            value = context.cast(builder, value, kind, types.float32)
            value = _pick(builder, builder.insert_element(_VECTOR(None), value, _INDEX(0)), [0] * WIDTH)
        vectors.append(value)
    return vectors


def _define(operation: Any, result: _Lanes, build: Callable[..., Any]) -> None:
    @type_callable(operation)
    def typed(context: Any) -> Any:
        return lambda left, right: result if _Lanes in (type(left), type(right)) else None

    @lower_builtin(operation, _Lanes, _Lanes)
    @lower_builtin(operation, _Lanes, types.Number)
    @lower_builtin(operation, types.Number, _Lanes)
    def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *_widened(context, builder, signature, values))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, instruction)(left, right, flags=_FLAGS)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _NUMBERS, _arithmetic(_instruction))
    _define(getattr(operator, f"i{_name}"), _NUMBERS, _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _TRUTHS, _comparison(_sign))


def _lanewise(build: Callable[..., Any], *kinds: Any) -> Any:
    return _NUMBERS(*kinds), lambda context, builder, *call: build(
        builder, *_widened(context, builder, *call)
    )


@intrinsic
def repeated(typing: Any, value: Any) -> Any:
    return _lanewise(lambda builder, lanes: lanes, value)


@intrinsic
def where(typing: Any, truths: Any, yes: Any, no: Any) -> Any:
    return _lanewise(ir.IRBuilder.select, truths, yes, no)


def _extreme(sign: str) -> Callable[..., Any]:
    """Floats order as their bits do unless both are negative, and integer units are otherwise idle."""

    def build(builder: Any, value: Any, bound: Any) -> Any:
        value, bound = (builder.bitcast(lanes, ir.VectorType(_INDEX, WIDTH)) for lanes in (value, bound))
        return builder.bitcast(builder.select(builder.icmp_signed(sign, value, bound), value, bound), _VECTOR)

    return build


@intrinsic
def at_least(typing: Any, value: Any, least: Any) -> Any:
    """`least` must not be negative. NaN counts as the infinity of its sign."""
    return _lanewise(_extreme(">"), value, least)


@intrinsic
def at_most(typing: Any, value: Any, most: Any) -> Any:
    """`most` must not be negative. NaN counts as the infinity of its sign."""
    return _lanewise(_extreme("<"), value, most)


@intrinsic
def root(typing: Any, value: Any) -> Any:
    def build(builder: Any, lanes: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [lanes])

    return _lanewise(build, value)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of the element that the first two arguments, an array and a tuple, name."""
    kind, index = signature.args[0], cgutils.unpack_tuple(builder, values[1])
    return cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, values[0]), index
    )


def _as_vectors(builder: Any, address: Any, element: Any) -> Any:
    return builder.bitcast(address, ir.VectorType(element, WIDTH).as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The values from ``array[index]`` on. The array holds float32 or unsigned integers."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        element = context.get_data_type(array.dtype)
        lanes = builder.load(_as_vectors(builder, _address(context, builder, *call), element), align=1)
        return lanes if array.dtype == types.float32 else builder.uitofp(lanes, _VECTOR)

    return _NUMBERS(array, index), build


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write from ``array[index]`` on. The array holds float32, or int32, to which values are cut down."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        element, lanes = context.get_data_type(array.dtype), values[2]
        if array.dtype != types.float32:
            lanes = builder.fptosi(lanes, ir.VectorType(element, WIDTH))
        builder.store(lanes, _as_vectors(builder, _address(context, builder, signature, values), element), 1)

    return types.none(array, index, value), build


@intrinsic
def copy_third(typing: Any, array: Any, index: Any, channel: Any, target: Any, target_index: Any) -> Any:
    """Copy one of the three channels (a constant) that alternate from ``array[index]`` on."""
    if not isinstance(channel, types.IntegerLiteral):
        return None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        element = context.get_data_type(array.dtype)
        source = _address(context, builder, signature, values)
        triples = builder.load(
            builder.bitcast(source, ir.VectorType(element, 3 * WIDTH).as_pointer()), align=1
        )
        place = _address(context, builder, types.none(target, target_index), values[3:])
        plane = _pick(builder, triples, range(channel.literal_value, 3 * WIDTH, 3))
        builder.store(plane, _as_vectors(builder, place, element), 1)

    return types.none(array, index, channel, target, target_index), build


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching ``array[index]`` into the second-level cache. Harmless past the array's end."""

    def build(context: Any, builder: Any, *call: Any) -> None:
        address = builder.bitcast(_address(context, builder, *call), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.none(array, index), build


def _gathered(context: Any, builder: Any, signature: Any, values: Any, order: Any = range(WIDTH)) -> Any:
    """One load for each lane: AMD's gather instructions are slower."""
    array, _, table = signature.args
    start, entries = _address(context, builder, signature, values), context.make_array(table)
    first = entries(context, builder, values[2]).data
    found = ir.VectorType(context.get_data_type(table.dtype), WIDTH)(None)
    for slot, lane in enumerate(order):
        place = context.cast(
            builder, builder.load(builder.gep(start, [_INDEX(lane)])), array.dtype, types.intp
        )
        found = builder.insert_element(found, builder.load(builder.gep(first, [place])), _INDEX(slot))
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
            _pick(builder, both, (2 * order.index(lane) + start for lane in range(WIDTH))) for start in (0, 1)
        ]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_NUMBERS, 2)(array, index, table), build
