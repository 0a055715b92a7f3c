"""Combining the records that threads and shards return."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

Record = TypeVar("Record", bound=tuple[Any, ...])


def merge(records: Sequence[Record]) -> Record:
    """Combine named tuples field by field, in the order given.

    A field named `max_…` takes the maximum, a record is merged, and the rest add up.
    """
    template: Any = records[0]
    if len(records) == 1:
        return template
    return template._make(map(_merge_field, template._fields, zip(*records, strict=True)))


def _merge_field(name: str, values: Sequence[Any]) -> Any:
    if isinstance(values[0], tuple):
        return merge(values)
    if name.startswith("max_"):
        return math.nan if any(map(math.isnan, values)) else max(values)
    return sum(values)


def maxima(record: Any) -> list[bool]:
    """List, for each number in a nested record, whether it is merged by its maximum."""
    return [
        largest
        for name, field in zip(record._fields, record, strict=True)
        for largest in (maxima(field) if isinstance(field, tuple) else [name.startswith("max_")])
    ]


def filled(like: Any, numbers: Iterator[float]) -> Any:
    """Build a record, or a number, with the types of `like` and the next values of `numbers`."""
    if isinstance(like, tuple):
        return type(like)(*(filled(field, numbers) for field in like))
    return type(like)(next(numbers))
