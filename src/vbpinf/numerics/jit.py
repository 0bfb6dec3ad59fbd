"""The project's two JIT decorators."""

from collections.abc import Callable
from typing import Any

import numba

# Everything but "no NaN" and "no infinity": a log-probability of minus infinity is a real value here.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    "no_cfunc_wrapper": True,
}
_HELPER_OPTIONS: dict[str, Any] = {"no_cpython_wrapper": True, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code on disk."""
    return numba.njit(cache=True, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It may not allocate, so its arrays need no counting."""
    return numba.njit(**_HELPER_OPTIONS, **_OPTIONS)(function)
