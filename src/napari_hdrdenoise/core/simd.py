"""Eight floats as one value inside kernels, for loops that the compiler does not vectorise by itself.

LLVM maps them to the processor's vector registers, whatever their width. They add, subtract, multiply
and divide, with each other and with numbers. After editing this file, delete numba's cache files.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, overload, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)
_FAST = ("contract", "nsz", "arcp")

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = _intrinsic  # callers omit the first argument
Lanes = Any  # exists only in compiled code


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x8")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _widened(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    """Lanes as they are, or a number in every lane."""
    if numba_type == _lanes:
        return value
    number = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [index]), _VECTOR.as_pointer())


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Eight values of a contiguous array, from a flat index on. Nothing checks the bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_lanes(array, index), generate) if _is_floats(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _widened(context, builder, arguments[2], signature.args[2])
        builder.store(lanes, _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if _is_floats(array) else None


def _lanewise(build: Callable[..., Any], result: Any = _lanes) -> Any:
    """An operation on two values, of which either may be a number."""

    def declare(typing: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return build(builder, *(_widened(context, builder, *pair) for pair in pairs))

        return result(first, second), generate

    return intrinsic(declare)


def _overload(operators: tuple[Any, Any], instruction: str) -> None:
    operation = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FAST))

    def implement(first: Any, second: Any) -> Any:
        def apply(first: Any, second: Any) -> Any:
            return operation(first, second)

        return apply if _lanes in (first, second) else None

    for each in operators:
        overload(each)(implement)


_overload((operator.add, operator.iadd), "fadd")
_overload((operator.sub, operator.isub), "fsub")
_overload((operator.mul, operator.imul), "fmul")
_overload((operator.truediv, operator.itruediv), "fdiv")


def _mask(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


def _shuffle(*indices: int) -> Any:
    return _lanewise(lambda builder, a, b: builder.shuffle_vector(a, b, _INDICES(list(indices))))


# 1 where the first exceeds the second, else 0.
exceeds = _lanewise(
    lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), _VECTOR([1.0] * LANES), _VECTOR(None))
)
maximum = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
# An integer with a bit set for each lane in which the first is less than the second.
lanes_below = _lanewise(_mask, types.int64)
# The second moved up by one lane, with the first's last lane shifted in.
shift_in = _shuffle(*range(7, 15))
# Four lanes of the first, then the same four of the second.
low_halves = _shuffle(0, 1, 2, 3, 8, 9, 10, 11)
high_halves = _shuffle(4, 5, 6, 7, 12, 13, 14, 15)


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """A number in every lane."""
    return _lanes(number), lambda context, builder, signature, values: _widened(
        context, builder, values[0], number
    )


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        for half in (4, 2, 1):
            other = builder.shuffle_vector(value, value, _INDICES([lane ^ half for lane in range(LANES)]))
            value = builder.fadd(value, other)
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float32(lanes), generate


@intrinsic
def transpose(typing: Any, rows: Any) -> Any:
    """An 8 x 8 block, as a tuple of its rows, with its rows and columns swapped."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = cgutils.unpack_tuple(builder, arguments[0])
        for size in (1, 2, 4):  # swap the off-diagonal squares of each size
            low = [lane + (LANES - size if lane & size else 0) for lane in range(LANES)]
            for row in (row for row in range(LANES) if not row & size):
                pair = block[row], block[row + size]
                block[row] = builder.shuffle_vector(*pair, _INDICES(low))
                block[row + size] = builder.shuffle_vector(*pair, _INDICES([lane + size for lane in low]))
        return context.make_tuple(builder, rows, block)

    return rows(rows), generate
