"""Changes to a problem's costs, bounds and offset, which leave its matrix as it is."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cluster_pdlp.model.arrays import as_bounds, as_floats, as_vector, first
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Header, Kind, Listing
from cluster_pdlp.model.problem import Problem

# The vectors of a `Problem` that can change, in the order of a `Share`'s fields.
FIELDS: dict[Kind, tuple[str, ...]] = {
    "row": ("row_lower", "row_upper"),
    "column": ("c", "col_lower", "col_upper"),
}
_KINDS = {name: kind for kind, names in FIELDS.items() for name in names}
_NO_BOUND = {"row_lower": -np.inf, "col_lower": -np.inf, "row_upper": np.inf, "col_upper": np.inf}


@dataclass(frozen=True)
class Edits:
    """New values for some lines of some `FIELDS`, and perhaps a new offset."""

    values: dict[str, Listing] = field(default_factory=dict)
    offset: float | None = None

    @classmethod
    def of(cls, header: Header, offset: float | None = None, **given: Any) -> "Edits":
        """Check new values. A field is a whole vector, or a mapping from line numbers to values."""
        if offset is not None and not np.isfinite(offset):
            raise InputError(f"offset is {offset!r}; expected a finite number")
        return cls({name: _checked(header, name, new) for name, new in given.items()}, offset)

    def then(self, later: "Edits") -> "Edits":
        """These edits followed by `later` ones, with each line listed once."""
        values = self.values | later.values
        for name in self.values.keys() & later.values.keys():
            old, new = self.values[name], later.values[name]
            ids, firsts = np.unique(np.r_[new.ids, old.ids], return_index=True)
            values[name] = Listing(ids, (np.r_[new.fields[0], old.fields[0]][firsts],))
        return Edits(values, self.offset if later.offset is None else later.offset)

    def share(self, rank: int, count: int) -> dict[str, Listing]:
        """Part `rank` of `count` parts of the new values."""
        part = slice(rank, None, count)
        return {
            name: Listing(new.ids[part], (new.fields[0][part],))
            for name, new in self.values.items()
        }

    def on_header(self, header: Header) -> Header:
        return header if self.offset is None else replace(header, offset=self.offset)

    def on_problem(self, problem: Problem) -> Problem:
        """A copy of `problem` with these edits, or `problem` itself if there are none."""
        changes: dict[str, Any] = {} if self.offset is None else {"offset": self.offset}
        for name, new in self.values.items():
            changes[name] = getattr(problem, name).copy()
            changes[name][new.ids] = new.fields[0]
        return Problem(**vars(problem) | changes) if changes else problem


def _checked(header: Header, name: str, new: Any) -> Listing:
    if name not in _KINDS:
        raise InputError(f"{name} cannot be changed; expected offset or one of {', '.join(_KINDS)}")
    kind, size = _KINDS[name], header.size(_KINDS[name])
    ids, new = ([*new], [*new.values()]) if isinstance(new, Mapping) else (None, new)
    for line in ids or ():
        if not (isinstance(line, int | np.integer) and 0 <= line < size):
            raise InputError(f"{name} has a value for {kind} {line!r}, of {size} numbered from 0")
    lines = np.arange(size) if ids is None else np.array(ids, np.int64)
    no_bound = _NO_BOUND.get(name, np.nan)
    floats = as_bounds(new, no_bound, name) if name in _NO_BOUND else as_floats(new, name)
    values = as_vector(floats, len(lines), name, kind)
    if (at := first(~np.isfinite(values) & (values != no_bound))) is not None:
        raise InputError(f"{name} cannot be {values[at]}, as it is for {kind} {lines[at]}")
    return Listing(lines, (values,))
