"""Dataclasses as JSON values and back, bit for bit. Stored formats rely on their field names."""

import dataclasses
import math
import types
from contextlib import suppress
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

T = TypeVar("T")


def to_plain(value: Any) -> Any:
    """JSON has no infinity or NaN, so those become the strings "inf", "-inf" and "nan"."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(to_plain, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def from_plain(kind: type[T], plain: Any) -> T:
    """A field that `plain` lacks takes its default. Raises TypeError or ValueError on a misfit."""
    return _convert(kind, plain)


def _convert(kind: Any, plain: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is types.UnionType:
        if plain is None:
            return None
        for choice in arguments[:-1]:
            with suppress(TypeError):  # it lacks a field that this choice needs
                return _convert(choice, plain)
        return _convert(arguments[-1], plain)
    if origin is dict:
        return {key: _convert(arguments[1], item) for key, item in dict(plain).items()}
    if origin in (list, tuple):
        return origin(_convert(arguments[0], item) for item in plain)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints, given = get_type_hints(kind), dict(plain)
        return kind(**{name: _convert(hints[name], given[name]) for name in hints.keys() & given})
    return kind(plain) if isinstance(kind, type) and kind is not Any else plain
