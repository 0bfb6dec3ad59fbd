"""Eight float32 values as one value inside a kernel. LLVM maps it to whatever vectors the CPU has.

`+ - * /` and negation work between lanes, and between lanes and scalars; a product feeding a sum is fused.
Nothing else is reordered, and nothing is bounds-checked. Only `aligned_zeros` can be called from Python.
"""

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

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
_CACHE_LINE = 64


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_lanes = _LanesType()


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """A float32 array that starts on a cache line, so that no load of whole lanes straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + _CACHE_LINE // 4, np.float32)
    start = -spare.ctypes.data % _CACHE_LINE // 4
    return spare[start : start + size].reshape(shape)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(order))(order))


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * WIDTH)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's code generator for `emit(builder, *vectors)`; scalar arguments fill every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    return generate


def _unary(emit: Callable[..., Any], result: Any = _lanes) -> Any:
    return intrinsic(lambda _, x: (result(x), _lowering(emit)))


def _binary(emit: Callable[..., Any], result: Any = _lanes) -> Any:
    return intrinsic(lambda _, x, y: (result(x, y), _lowering(emit)))


def _define_operator(function: Any, instruction: str) -> None:
    def result_type(x: Any, y: Any) -> Any:
        numeric = all(isinstance(side, _LanesType | types.Float | types.Integer) for side in (x, y))
        return _lanes if numeric and _lanes in (x, y) else None

    generate = _lowering(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=["contract"]))
    type_callable(function)(lambda _: result_type)
    for sides in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *sides)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)
type_callable(operator.neg)(lambda _: lambda x: _lanes if x == _lanes else None)
lower_builtin(operator.neg, _LanesType)(_lowering(lambda builder, x: builder.fneg(x)))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    if isinstance(index_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True))
    else:
        given = [(values[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _type_load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4, typ=_FLOATS)

    return (_lanes(array, index), generate) if _holds_lanes(array) else None


def _type_store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _as_vector(context, builder, values[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if _holds_lanes(array) else None


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        signature = ir.FunctionType(_FLOATS, [_FLOATS])
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f32")
        return builder.call(function, [x])

    return emit


def _fold(builder: Any, vector: Any, combine: Callable[..., Any]) -> Any:
    while (half := vector.type.count // 2) > 0:
        low, high = (_shuffle(builder, vector, list(range(start, start + half))) for start in (0, half))
        vector = combine(builder, low, high)
    return builder.extract_element(vector, ir.IntType(32)(0))


def _sum(builder: Any, x: Any, y: Any) -> Any:
    return builder.fadd(x, y, flags=["contract"])


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def _smaller(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


def _dot(builder: Any, x: Any, y: Any) -> Any:
    products = builder.fmul(builder.fpext(x, _DOUBLES), builder.fpext(y, _DOUBLES), flags=["contract"])
    return _fold(builder, products, _sum)


def _exponent(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS([_MANTISSA_BITS] * WIDTH))
    return builder.sitofp(builder.sub(biased, _INTEGERS([_EXPONENT_BIAS] * WIDTH)), _FLOATS)


def _power_of_two(builder: Any, x: Any) -> Any:
    biased = builder.add(builder.fptosi(x, _INTEGERS), _INTEGERS([_EXPONENT_BIAS] * WIDTH))
    return builder.bitcast(builder.shl(biased, _INTEGERS([_MANTISSA_BITS] * WIDTH)), _FLOATS)


# load(array, index) and store(array, index, value) move the eight values that start at `array[index]`.
# The array is C-contiguous float32; indices are not negative, and missing trailing ones are 0.
load: Any = intrinsic(_type_load)
store: Any = intrinsic(_type_store)

splat = _unary(lambda builder, x: x)
maximum = _binary(_larger)
minimum = _binary(_smaller)
sqrt = _unary(_llvm_function("sqrt"))
floor = _unary(_llvm_function("floor"))

# Across the lanes, to a scalar. `dot` multiplies and adds in float64.
total = _unary(lambda builder, x: _fold(builder, x, _sum), types.float32)
largest = _unary(lambda builder, x: _fold(builder, x, _larger), types.float32)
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
    x = minimum(maximum(x, -87.0), 88.0)
    twos = floor(x * (1 / LOG_2) + 0.5)
    # 355/512 is close to log 2, and short enough for its product to be exact.
    rest = (x - twos * (355 / 512)) - twos * (LOG_2 - 355 / 512)
    tail = 1 / 24 + rest * (1 / 120 + rest * (1 / 720 + rest * (1 / 5040)))
    return (1.0 + rest * (1.0 + rest * (1 / 2 + rest * (1 / 6 + rest * tail)))) * power_of_two(twos)
