"""Several numbers as one value inside a kernel. LLVM maps it to whatever vectors the CPU has.

A value has eight float32 lanes, unless it comes from a `row`: that has any number of groups of four, and may
be float64, though not for the functions that work on exponents.
`+ - * /` and negation work between lanes, and between lanes and scalars; a product feeding a sum is fused.
Nothing else is reordered, and nothing is bounds-checked. Only `aligned_zeros` can be called from Python.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.jit import helper

WIDTH = 8
LOG_2 = math.log(2.0)
Lanes: TypeAlias = Any
Row: TypeAlias = Any

_INTEGER = ir.IntType(32)
_GROUP = 4
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
_CACHE_LINE = 64


class _LanesType(types.Type):
    def __init__(self, width: int = WIDTH, scalar: Any = types.float32) -> None:
        self.width, self.scalar = width, scalar
        super().__init__(name=f"Lanes({width} x {scalar})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        scalar = manager.lookup(numba_type.scalar).get_value_type()
        super().__init__(manager, numba_type, ir.VectorType(scalar, numba_type.width))


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """A float32 array that starts on a cache line, so that no load of whole lanes straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + _CACHE_LINE // 4, np.float32)
    start = -spare.ctypes.data % _CACHE_LINE // 4
    return spare[start : start + size].reshape(shape)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INTEGER, len(order))(order))


def _common_type(*sides: Any) -> Any:
    return next((side for side in sides if isinstance(side, _LanesType)), _LanesType())


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any, wanted: Any) -> Any:
    if numba_type == wanted:
        return value
    if isinstance(numba_type, _LanesType):
        convert = builder.fpext if wanted.scalar == types.float64 else builder.fptrunc
        return convert(value, context.get_value_type(wanted))
    scalar = context.cast(builder, value, numba_type, wanted.scalar)
    first = builder.insert_element(context.get_value_type(wanted)(ir.Undefined), scalar, _INTEGER(0))
    return _shuffle(builder, first, [0] * wanted.width)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's code generator for `emit(builder, *vectors)`; scalar arguments fill every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, wanted = zip(values, signature.args, strict=True), _common_type(*signature.args)
        return emit(builder, *(_as_vector(context, builder, value, kind, wanted) for value, kind in pairs))

    return generate


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x: (_common_type(x)(x), _lowering(emit)))


def _reduction(combine: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x: (x.scalar(x), _lowering(functools.partial(_fold, combine=combine))))


def _binary(emit: Callable[..., Any], result: Any = None) -> Any:
    return intrinsic(lambda _, x, y: ((result or _common_type(x, y))(x, y), _lowering(emit)))


def _define_operator(function: Any, instruction: str) -> None:
    def result_type(x: Any, y: Any) -> Any:
        vectors = {side for side in (x, y) if not isinstance(side, types.Float | types.Integer)}
        return _common_type(x, y) if vectors == {_common_type(x, y)} else None

    generate = _lowering(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=["contract"]))
    type_callable(function)(lambda _: result_type)
    for sides in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *sides)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)
type_callable(operator.neg)(lambda _: lambda x: x if isinstance(x, _LanesType) else None)
lower_builtin(operator.neg, _LanesType)(_lowering(lambda builder, x: builder.fneg(x)))


def _element_type(place: Any) -> Any:
    """The lanes that a row or an array holds, or None if it is neither."""
    if isinstance(place, types.CPointer):
        return place.dtype
    suitable = isinstance(place, types.Array) and place.dtype == types.float32 and place.layout == "C"
    return _LanesType() if suitable else None


def _address(context: Any, builder: Any, signature: Any, values: Any, element: Any) -> Any:
    place, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True))
    else:
        given = [(values[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    if isinstance(place, types.CPointer):
        # Counted in scalars, because LLVM pads a vector whose width is no power of two.
        offset = builder.mul(index[0], context.get_constant(types.intp, element.width))
        first = builder.bitcast(values[0], context.get_value_type(element.scalar).as_pointer())
        pointer = builder.gep(first, [offset], inbounds=True)
    else:
        index += [context.get_constant(types.intp, 0)] * (place.ndim - len(index))
        array = context.make_array(place)(context, builder, values[0])
        pointer = cgutils.get_item_pointer(context, builder, place, array, index)
    return builder.bitcast(pointer, context.get_value_type(element).as_pointer())


def _type_load(_: Any, place: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _address(context, builder, signature, values, element)
        return builder.load(pointer, align=4, typ=context.get_value_type(element))

    return (element(place, index), generate) if (element := _element_type(place)) else None


def _type_store(_: Any, place: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _as_vector(context, builder, values[2], signature.args[2], element)
        builder.store(vector, _address(context, builder, signature, values, element), align=4)
        return context.get_dummy_value()

    return (types.none(place, index, value), generate) if (element := _element_type(place)) else None


def _type_row(_: Any, array: Any, index: Any, groups: Any) -> Any:
    element = _LanesType(_GROUP * len(groups), array.dtype)
    signature = types.CPointer(element)(array, index, groups)
    return (signature, functools.partial(_address, element=element)) if array.layout == "C" else None


def _type_entry(_: Any, place: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        scalar = context.get_value_type(place.dtype.scalar)
        first, offset = (
            builder.bitcast(values[0], scalar.as_pointer()),
            context.cast(builder, values[1], index, types.intp),
        )
        value = builder.load(builder.gep(first, [offset], inbounds=True), typ=scalar)
        return _as_vector(context, builder, value, place.dtype.scalar, place.dtype)

    return (place.dtype(place, index), generate) if isinstance(place, types.CPointer) else None


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        signature, symbol = ir.FunctionType(x.type, [x.type]), f"llvm.{name}.v{x.type.count}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, symbol), [x])

    return emit


def _fold(builder: Any, vector: Any, combine: Callable[..., Any]) -> Any:
    while (count := vector.type.count) > 1:
        size = count // 2 if count <= _GROUP or count % (2 * _GROUP) == 0 else _GROUP
        parts = [_shuffle(builder, vector, list(range(at, at + size))) for at in range(0, count, size)]
        vector = functools.reduce(functools.partial(combine, builder), parts)
    return builder.extract_element(vector, _INTEGER(0))


def _sum(builder: Any, x: Any, y: Any) -> Any:
    return builder.fadd(x, y, flags=["contract"])


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def _smaller(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


def _dot(builder: Any, x: Any, y: Any) -> Any:
    doubles = ir.VectorType(ir.DoubleType(), x.type.count)
    products = builder.fmul(builder.fpext(x, doubles), builder.fpext(y, doubles), flags=["contract"])
    return _fold(builder, products, _sum)


def _integers(like: Any, value: int) -> Any:
    return ir.VectorType(_INTEGER, like.type.count)([value] * like.type.count)


def _exponent(builder: Any, x: Any) -> Any:
    shift = _integers(x, _MANTISSA_BITS)
    biased = builder.lshr(builder.bitcast(x, shift.type), shift)
    return builder.sitofp(builder.sub(biased, _integers(x, _EXPONENT_BIAS)), x.type)


def _power_of_two(builder: Any, x: Any) -> Any:
    shift = _integers(x, _MANTISSA_BITS)
    biased = builder.add(builder.fptosi(x, shift.type), _integers(x, _EXPONENT_BIAS))
    return builder.bitcast(builder.shl(biased, shift), x.type)


def _swap(bits: int) -> Any:
    return _unary(lambda builder, x: _shuffle(builder, x, [lane ^ bits for lane in range(x.type.count)]))


# load(array, index) and store(array, index, value) move the eight values that start at `array[index]`.
# The array is C-contiguous float32; indices are not negative, and missing trailing ones are 0.
load: Any = intrinsic(_type_load)
store: Any = intrinsic(_type_store)
# row(array, index, groups) views the memory from `array[index]` on as values of 4 len(groups) lanes, which
# load and store index with one integer. `groups` is a tuple, so that its length is known when compiling.
# A row does not keep its array alive.
row: Any = intrinsic(_type_row)
# entry(row, index) is one number in every lane. Here the index counts single numbers.
entry: Any = intrinsic(_type_entry)

splat = _unary(lambda builder, x: x)
like = _binary(
    lambda builder, x, value: value
)  # A scalar, or lanes of the other precision, in the type of x.
maximum = _binary(_larger)  # These two return their second argument where either is NaN.
minimum = _binary(_smaller)
sqrt = _unary(_llvm_function("sqrt"))
floor = _unary(_llvm_function("floor"))

# Lane i of swap_k(x) is lane i XOR k of x. Between them they pair each lane with the rest of its four.
swap_1, swap_2, swap_3 = _swap(1), _swap(2), _swap(3)

# Across the lanes, to a scalar. `dot` multiplies and adds in float64.
total = _reduction(_sum)
largest = _reduction(_larger)
smallest = _reduction(_smaller)
dot = _binary(_dot, types.float64)

# floor(log2 x) for x > 0, and -127 for 0. And 2^n for whole n from -126 to 127, and 0 for -127.
# So `x * power_of_two(-exponent(x))` lies in [1, 2), with no rounding.
exponent = _unary(_exponent)
power_of_two = _unary(_power_of_two)


@helper
def log_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """Whole n and small r with log x = n log 2 + r. Kept apart, they lose nothing to the size of n."""
    twos = exponent(x * 1.4142135)
    near_one = x * power_of_two(-twos)
    # log m = 2 artanh((m - 1) / (m + 1))
    ratio = (near_one - 1.0) / (near_one + 1.0)
    square = ratio * ratio
    return twos, ratio * (2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9)))))


@helper
def log(x: Lanes) -> Lanes:
    """The natural logarithm, for x from 2^-126 to 2^126."""
    twos, rest = log_parts(x)
    return twos * LOG_2 + rest


@helper
def exp(x: Lanes) -> Lanes:
    """The exponential, with x clamped to [-87, 88] so that the result is a normal float32."""
    power, excess = _exp_parts(minimum(maximum(x, -87.0), 88.0))
    return (1.0 + excess) * power


@helper
def expm1(x: Lanes) -> Lanes:
    """exp(x) - 1 for x ≤ 0, with a small relative error however near zero x is."""
    power, excess = _exp_parts(maximum(-87.0, x))
    return excess * power + (power - 1.0)


@helper
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """exp(x) = a power of two × (1 + an excess)."""
    twos = floor(x * (1 / LOG_2) + 0.5)
    # 355/512 is close to log 2, and short enough for its product to be exact.
    rest = (x - twos * (355 / 512)) - twos * (LOG_2 - 355 / 512)
    tail = 1 / 24 + rest * (1 / 120 + rest * (1 / 720 + rest * (1 / 5040)))
    return power_of_two(twos), rest * (1.0 + rest * (1 / 2 + rest * (1 / 6 + rest * tail)))
