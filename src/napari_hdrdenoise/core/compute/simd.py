"""Several floats as one value inside kernels, for loops that the compiler does not vectorise by itself.

LLVM maps these *lanes* to the processor's vector registers, whatever their width. They take ``+ - * /``
and comparisons, with lanes as wide or with numbers. `load` and `splat` make eight; `loader` and `splatter`
give those for other widths.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic as _intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
_CHOSEN = config.CPU_FEATURES  # type: ignore[attr-defined]  # set at import
_TARGET = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
FEATURES = {name[1:] for name in _TARGET.split(",") if name.startswith("+")}  # of the processor compiled for
INDEX = ir.IntType(32)
FAST = ("contract", "nsz", "arcp")

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = _intrinsic  # callers omit the first argument
Lanes = Any  # exists only in compiled code


class LanesType(types.Type):
    """So many float32 values, or the truths that comparing them gives."""

    def __init__(self, width: int, truths: bool = False) -> None:
        self.width, self.truths = width, truths
        super().__init__(f"{'bool' if truths else 'float32'}x{width}")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.IntType(1) if self.truths else ir.FloatType(), self.width)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


def _width(*kinds: Any) -> int:
    """That of the lanes among some types; 0 if there are none, or they differ."""
    widths = {kind.width for kind in kinds if isinstance(kind, LanesType)}
    return widths.pop() if len(widths) == 1 else 0


def _pick(builder: Any, places: Iterable[int], *vectors: Any) -> Any:
    """The lanes at some places of a vector, or of two laid end to end."""
    places = list(places)
    return builder.shuffle_vector(vectors[0], vectors[-1], ir.VectorType(INDEX, len(places))(places))


def _widened(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    """Lanes as they are, or a number in every lane."""
    if isinstance(kind, LanesType):
        return value
    number, wide = context.cast(builder, value, kind, types.float32), LanesType(width)
    first = builder.insert_element(wide.vector(None), number, INDEX(0))
    return _pick(builder, [0] * width, first)


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    """Apply `build` to the arguments, with any numbers among them widened."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        width = _width(signature.return_type, *signature.args)
        pairs = zip(arguments, signature.args, strict=True)
        return build(builder, *(_widened(context, builder, *pair, width) for pair in pairs))

    return generate


def _lanewise(build: Callable[..., Any], *kinds: Any, result: Any = None) -> Any:
    """An intrinsic's signature and code, for arguments of which all but one may be numbers."""
    width = _width(*kinds)
    return ((result or LanesType(width))(*kinds), _lowering(build)) if width else None


def _binary(build: Callable[..., Any], result: Any = None) -> Any:
    return intrinsic(lambda typing, first, second: _lanewise(build, first, second, result=result))


def _define(operation: Any, build: Callable[..., Any], *, truths: bool = False) -> None:
    def result(first: Any, second: Any) -> Any:
        return LanesType(width, truths) if (width := _width(first, second)) else None

    type_callable(operation)(lambda context: result)
    for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(operation, *kinds)(_lowering(build))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=FAST)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _arithmetic(_instruction))
    _define(getattr(operator, f"i{_name}"), _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _comparison(_sign), truths=True)


def _address(context: Any, builder: Any, kinds: Any, arguments: Any) -> Any:
    """Of the element that the first two arguments name: an array, and a tuple or a flat index."""
    array = context.make_array(kinds[0])(context, builder, arguments[0])
    if isinstance(kinds[1], types.Integer):
        return builder.gep(array.data, [context.cast(builder, arguments[1], kinds[1], types.intp)])
    return cgutils.get_item_pointer(
        context, builder, kinds[0], array, cgutils.unpack_tuple(builder, arguments[1])
    )


def _is_contiguous(array: Any, *elements: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype in elements


def loader(width: int) -> Callable[..., Any]:
    """``load(array, index)``: contiguous float32 or unsigned values from there on. No bounds are checked."""

    def load(typing: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            start, kind = _address(context, builder, signature.args, arguments), signature.return_type
            stored = ir.VectorType(context.get_data_type(array.dtype), width)
            vector = builder.load(builder.bitcast(start, stored.as_pointer()), align=1)
            return vector if array.dtype == types.float32 else builder.uitofp(vector, kind.vector)

        readable = _is_contiguous(array, types.float32, *types.unsigned_domain)
        return (LanesType(width)(array, index), generate) if readable else None

    return intrinsic(load)


def splatter(width: int) -> Callable[..., Any]:
    """``splat(number)``: a number in every lane."""
    return intrinsic(
        lambda typing, number: (LanesType(width)(number), _lowering(lambda builder, lanes: lanes))
    )


load, splat = loader(LANES), splatter(LANES)


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `load`, to float32. A number fills eight places."""
    width = _width(value) or LANES

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = _address(context, builder, signature.args, arguments)
        vector = _widened(context, builder, arguments[2], value, width)
        builder.store(vector, builder.bitcast(start, vector.type.as_pointer()), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if _is_contiguous(array, types.float32) else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching ``array[index]`` into the cache. Harmless past the array's end."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.bitcast(_address(context, builder, signature.args, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [place.type, INDEX, INDEX, INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, INDEX(0), INDEX(3), INDEX(1)])

    return types.none(array, index), build


@intrinsic
def where(typing: Any, truths: Any, yes: Any, no: Any) -> Any:
    return _lanewise(ir.IRBuilder.select, truths, yes, no)


def _unary(function: str) -> Any:
    def build(builder: Any, lanes: Any) -> Any:
        kind, name = ir.FunctionType(lanes.type, [lanes.type]), f"llvm.{function}.v{lanes.type.count}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [lanes])

    return intrinsic(lambda typing, value: _lanewise(build, value))


root, absolute = _unary("sqrt"), _unary("fabs")


def _mask(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(a.type.count))
    return builder.zext(bits, ir.IntType(64))


# 1 where the first exceeds the second, else 0.
exceeds = _binary(
    lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x.type([1.0] * x.type.count), x.type(None))
)
maximum = _binary(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
# An integer with a bit set for each lane in which the first is less than the second.
lanes_below = _binary(_mask, types.int64)
# The second moved up by one lane, with the first's last lane shifted in.
shift_in = _binary(lambda b, x, y: _pick(b, range(x.type.count - 1, 2 * x.type.count - 1), x, y))


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def build(builder: Any, value: Any) -> Any:
        half = lanes.width
        while half := half // 2:
            value = builder.fadd(value, _pick(builder, (lane ^ half for lane in range(lanes.width)), value))
        return builder.extract_element(value, INDEX(0))

    return _lanewise(build, lanes, result=types.float32)


@intrinsic
def transpose(typing: Any, rows: Any) -> Any:
    """An 8 x 8 block, as a tuple of its rows, with its rows and columns swapped."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = list(cgutils.unpack_tuple(builder, arguments[0]))
        for size in (1, 2, 4):  # swap the off-diagonal squares of each size
            low = [lane + (LANES - size if lane & size else 0) for lane in range(LANES)]
            for row in (row for row in range(LANES) if not row & size):
                pair = block[row], block[row + size]
                block[row] = _pick(builder, low, *pair)
                block[row + size] = _pick(builder, (lane + size for lane in low), *pair)
        return context.make_tuple(builder, rows, block)

    return rows(rows), generate


# Four of the first's eight lanes, then the same four of the second.
low_halves = _binary(lambda builder, a, b: _pick(builder, (0, 1, 2, 3, 8, 9, 10, 11), a, b))
high_halves = _binary(lambda builder, a, b: _pick(builder, (4, 5, 6, 7, 12, 13, 14, 15), a, b))
