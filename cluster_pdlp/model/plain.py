"""Dataclasses as JSON values and back, bit for bit. A field's name is its key."""

import dataclasses
import hashlib
import json
import math
import types
from contextlib import suppress
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

T = TypeVar("T")


def to_plain(value: Any) -> Any:
    """`value` as dicts, lists and scalars, with "inf", "-inf" and "nan" for what JSON lacks."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(to_plain, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def from_plain(kind: type[T], plain: Any) -> T:
    """Build a `kind` from JSON values, or raise TypeError or ValueError if they do not fit.

    A field that `plain` lacks takes its default, and a key that `kind` lacks is ignored.
    """
    return _convert(kind, plain)


def with_checksum(content: dict[str, Any]) -> dict[str, Any]:
    """`content` with one more key, "sha256", for the checksum of all others."""
    others = {key: value for key, value in content.items() if key != "sha256"}
    return others | {
        "sha256": hashlib.sha256(json.dumps(others, sort_keys=True).encode()).hexdigest()
    }


def matches_checksum(content: dict[str, Any]) -> bool:
    return content.get("sha256") == with_checksum(content)["sha256"]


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
        found = (field.name for field in dataclasses.fields(kind) if field.name in given)
        return kind(**{name: _convert(hints[name], given[name]) for name in found})
    if hasattr(kind, "_fields"):  # a named tuple, which was written as a list
        return kind(*map(_convert, get_type_hints(kind).values(), plain))
    return kind(plain) if isinstance(kind, type) and kind is not Any else plain
