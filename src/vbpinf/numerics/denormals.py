"""Lets a kernel treat denormal numbers as zero. On x86 each one can cost a hundred cycles."""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
# The flush-to-zero and denormals-are-zero bits of the thread's MXCSR register.
_FLUSH = 0x8040
_WORD = ir.IntType(32)


def _move_register(builder: Any, instruction: str, value: Any) -> Any:
    cell = cgutils.alloca_once(builder, _WORD)
    builder.store(value, cell)
    if _IS_X86:
        signature = ir.FunctionType(ir.VoidType(), [cell.type])
        builder.call(
            cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.sse.{instruction}"), [cell]
        )
    return builder.load(cell)


def _flush(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    before = _move_register(builder, "stmxcsr", _WORD(0))
    _move_register(builder, "ldmxcsr", builder.or_(before, _WORD(_FLUSH)))
    return before


def _restore(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _move_register(builder, "ldmxcsr", values[0])


# before = flush(); ...; restore(before). On other processors they do nothing.
flush: Any = intrinsic(lambda _: (types.uint32(), _flush))
restore: Any = intrinsic(lambda _, before: (types.uint32(types.uint32), _restore))
