"""The project's two JIT decorators."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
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
    # Numba names that file after the function, and would not notice a change to a helper in another module.
    function.__qualname__ += f"_{_digest_of_compiled_sources()}"
    return numba.njit(cache=True, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It may not allocate, so its arrays need no counting."""
    return numba.njit(**_HELPER_OPTIONS, **_OPTIONS)(function)


@cache
def _digest_of_compiled_sources() -> str:
    sources = (file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py")))
    compiled = (text for text in sources if b"numerics.jit import" in text or b"from numba" in text)
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:8]
