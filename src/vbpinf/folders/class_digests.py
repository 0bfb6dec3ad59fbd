"""A digest of each class of the user's own, so that a run is not taken for that of the edited class.

It is of the code as loaded: the class, and whatever it names in the user's own modules. So it serves a
notebook too, and neither comments nor the rest of a script count.
"""

import hashlib
import inspect
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from vbpinf.named_classes import module_of
from vbpinf.reporting.tables import flatten
from vbpinf.settings.outside_classes import Folder, import_module_of
from vbpinf.settings.schema import LIGHTNING_GROUPS

# Bytecode can be compared only within one version of Python.
CLASS_PREFIX = f"{sys.implementation.cache_tag} class "
# An environment may also borrow the packages of another, or of the system.
_LIBRARIES = re.compile(rf"^{re.escape(sysconfig.get_path('stdlib'))}|\b(site|dist)-packages\b")
_PLAIN = bool | int | float | complex | str | bytes | None


def class_digests(config: Mapping[str, Any], config_dir: Folder) -> dict[str, str]:
    """For a configuration that the user has just given. It imports the classes."""
    digests = {}
    for key, target in flatten(config).items():
        computes = key.endswith("._target_") and key.partition(".")[0] not in LIGHTNING_GROUPS
        if computes and target and not target.startswith("vbpinf."):
            import_module_of(target, config_dir)
            found = vars(sys.modules[module_of(target)]).get(target.rpartition(".")[2])
            words = _Reader(target.partition(".")[0]).words(found)
            digests[CLASS_PREFIX + target] = hashlib.sha256(ascii(list(words)).encode()).hexdigest()
    return digests


class _Reader:
    def __init__(self, package: str) -> None:
        self._package = package
        self._seen: dict[int, Any] = {}

    def words(self, value: Any) -> Iterator[Any]:
        if isinstance(value, _PLAIN):
            yield value
        elif isinstance(value, frozenset | set):
            yield sorted(ascii(item) for item in value if isinstance(item, _PLAIN))
        elif isinstance(value, tuple):
            yield [list(self.words(item)) for item in value]
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_names
            yield from self.words(value.co_consts)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            yield from self.words(self._parts(value))

    def _parts(self, value: Any) -> tuple[Any, ...]:
        if isinstance(value, list | dict):
            return tuple(value.items() if isinstance(value, dict) else value)
        if hasattr(type(value), "tolist"):
            return (value.tolist(),)
        if isinstance(value, property):
            return (value.fget,)
        if isinstance(value, type) and self._is_own(value.__module__):
            members = vars(value).items()
            return *value.__bases__, *(one for one in members if callable(one[1]) or one[0][:2] != "__")
        if isinstance(value, FunctionType) and self._is_own(value.__globals__.get("__name__", "")):
            enclosed = [cell.cell_contents for cell in value.__closure__ or () if cell != CellType()]
            named = self._named(value.__globals__, _names(value.__code__), set())
            return value.__code__, value.__defaults__, value.__kwdefaults__, *enclosed, *named
        # What a decorator wraps, and only the name of what is a library's.
        inner = (inspect.getattr_static(value, name, None) for name in ("__wrapped__", "func"))
        wrapped = (
            [value.__func__] if isinstance(value, staticmethod | classmethod) else filter(callable, inner)
        )
        return getattr(value, "__name__", type(value).__name__), *wrapped

    def _named(self, space: Mapping[str, Any], names: list[str], within: set[str]) -> Iterator[Any]:
        """What these names are in a module, and in the user's modules that they lead to."""
        for value in (space[name] for name in names if name in space):
            if not isinstance(value, ModuleType):
                yield value
            elif self._is_own(value.__name__) and value.__name__ not in within:
                yield from self._named(vars(value), names, within | {value.__name__})

    def _is_own(self, module: str) -> bool:
        package, file = module.partition(".")[0], getattr(sys.modules.get(module), "__file__", None)
        return package == self._package or bool(package != "vbpinf" and file and not _LIBRARIES.search(file))


def _names(code: CodeType) -> list[str]:
    inner = (name for one in code.co_consts if isinstance(one, CodeType) for name in _names(one))
    return [name for name in dict.fromkeys([*code.co_names, *inner]) if not name.startswith("__")]
