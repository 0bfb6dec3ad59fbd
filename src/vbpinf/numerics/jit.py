"""The project's JIT decorators."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import Linkage, ModuleRef
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):
    """Code that runs only as part of a kernel, where it is optimised and made into machine code.

    Numba would also do both for the helper alone, and again for each helper that calls it.
    """

    def _optimize_final_module(self) -> None:
        self._for_kernels = self._final_module.clone()
        for own, linked in zip(self._final_module.functions, self._for_kernels.functions, strict=True):
            if not own.is_declaration:
                own.linkage = Linkage.available_externally  # LLVM emits nothing for these.
                if linked.linkage == Linkage.external:
                    linked.linkage = Linkage.linkonce_odr

    def _get_module_for_linking(self) -> ModuleRef:
        self._ensure_finalized()
        return self._for_kernels


class _HelperCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


# Everything but "no NaN" and "no infinity": a log-probability of minus infinity is a real value here.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    "no_cfunc_wrapper": True,
}
_HELPER_OPTIONS: dict[str, Any] = {
    "no_cpython_wrapper": True,
    "_nrt": False,
    "pipeline_class": _HelperCompiler,
}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rf"^from ({_PACKAGE.name}[\w.]*) import (\([^)]*|.*)".encode(), re.MULTILINE)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code on disk if there is a place for it."""
    # Numba names that file after the function, and would miss a change to a helper or constant elsewhere.
    function.__qualname__ += f"_{_digest_with_imports(function.__module__)}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install nor the user's cache can be written.
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It may not allocate, so its arrays need no counting."""
    return numba.njit(**_HELPER_OPTIONS, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `helper` that is always copied into its caller, where the sizes of its loops may be known."""
    return numba.njit(forceinline=True, **_HELPER_OPTIONS, **_OPTIONS)(function)


@cache
def _digest_with_imports(module: str) -> str:
    """Of a module's source, and of every module of ours that it can take a name from."""
    seen, waiting = set(), {module}
    while waiting:
        seen.add(name := waiting.pop())
        waiting |= _imports(name) - seen
    return hashlib.sha256(b"".join(map(_source, sorted(seen)))).hexdigest()[:8]


@cache
def _imports(module: str) -> set[str]:
    """An imported name may be a module itself. One that is not has no source."""
    return {
        (origin + suffix).decode()
        for origin, names in _IMPORT.findall(_source(module))
        for suffix in (b"", *(b"." + name for name in re.findall(rb"\w+", names)))
    }


@cache
def _source(module: str) -> bytes:
    path = _PACKAGE.parent.joinpath(*module.split("."))
    files = path.with_suffix(".py"), path / "__init__.py"
    return next((file.read_bytes() for file in files if file.is_file()), b"")
