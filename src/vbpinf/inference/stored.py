"""Typed state as nested dictionaries of tensors, which a checkpoint can hold without holding code."""

import dataclasses
import io
import types
import typing
import zipfile
import zlib
from typing import Any, TypeVar

import numpy as np
import torch

T = TypeVar("T")
# An array is deflated if it has so many bytes, and its last so many shrink to this share.
_LARGE, _TRIED, _WORTH_DEFLATING = 1 << 18, 1 << 15, 0.6


def stored(value: Any) -> Any:
    """Dataclasses become dictionaries, and arrays tensors that share their memory."""
    if dataclasses.is_dataclass(value):
        return {field.name: stored(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {name: stored(item) for name, item in value.items()}
    if isinstance(value, list):
        return [stored(item) for item in value]
    if isinstance(value, tuple):
        return tuple(map(stored, value)) if set(map(type, value)) - {int, float} else tuple(value)
    if isinstance(value, np.ndarray):
        return torch.from_numpy(np.require(value, requirements=("C", "W")))
    return value.item() if isinstance(value, np.generic) else value


def restored(kind: type[T], content: Any) -> T:
    """The inverse of `stored`, by the annotations. Whatever is annotated as `Any` stays as it was stored."""
    return typing.cast(T, _restored(kind, content))


def archived(content: dict[str, Any]) -> bytes:
    """PyTorch's archive. Trees, clades, counts and alignments are full of zeros, and are deflated."""
    plain, smaller = io.BytesIO(), io.BytesIO()
    torch.save(content, plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(smaller, "w") as target:
        if all(member.file_size < _LARGE for member in source.infolist()):
            return plain.getvalue()
        for member in source.infolist():
            data = source.read(member)
            pays = len(data) >= _LARGE and len(zlib.compress(data[-_TRIED:], 1)) < _WORTH_DEFLATING * _TRIED
            method = zipfile.ZIP_DEFLATED if pays else zipfile.ZIP_STORED
            target.writestr(zipfile.ZipInfo(member.filename), data, method, compresslevel=1)
    return smaller.getvalue()


def unarchived(data: bytes) -> dict[str, Any]:
    """Raises if the data is damaged, or holds more than tensors, numbers and strings."""
    if zipfile.ZipFile(io.BytesIO(data)).testzip():  # PyTorch writes these checksums but does not check them.
        raise zipfile.BadZipFile
    return dict(torch.load(io.BytesIO(data), map_location="cpu", weights_only=True))


def _restored(kind: Any, content: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if content is None or kind is Any:
        return content
    if origin in (types.UnionType, typing.Union):
        return _restored(arguments[0], content)
    if origin is list:
        return [_restored(arguments[0], item) for item in content]
    if origin is tuple and arguments[-1] is ...:
        return (
            content
            if arguments[0] in (int, float)
            else tuple(_restored(arguments[0], one) for one in content)
        )
    if isinstance(kind, type) and issubclass(kind, tuple):
        return kind(*map(_restored, typing.get_type_hints(kind).values(), content))
    if origin is dict:
        return {name: _restored(arguments[1], item) for name, item in content.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{name: _restored(hints[name], item) for name, item in content.items()})
    return content.numpy() if isinstance(content, torch.Tensor) else content
