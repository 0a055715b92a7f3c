"""The BOUNDS section, and the defaults of the columns that it leaves out."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.formats.mps.columns import Columns
from cluster_pdlp.formats.mps.fields import FirstSet, cut_comments, mark_seen
from cluster_pdlp.formats.mps.lines import Lines
from cluster_pdlp.formats.scanning.name_table import ABSENT
from cluster_pdlp.formats.scanning.notes import Notes
from cluster_pdlp.formats.scanning.words import NO_MATCH, Words, quote
from cluster_pdlp.model.arrays import Mask, Positions, Vector, first, widen_huge_bounds
from cluster_pdlp.model.names import Names

_VALUE = np.nan  # stands for the number on the line


class _BoundType(NamedTuple):
    """The bounds that a type such as UP or FX sets. None leaves that side as it is."""

    lower: float | None = None
    upper: float | None = None
    integer: bool = False


_TYPES = {
    "UP": _BoundType(upper=_VALUE),
    "LO": _BoundType(lower=_VALUE),
    "FX": _BoundType(lower=_VALUE, upper=_VALUE),
    "FR": _BoundType(lower=-np.inf, upper=np.inf),
    "MI": _BoundType(lower=-np.inf),
    "PL": _BoundType(upper=np.inf),
    "BV": _BoundType(lower=0.0, upper=1.0, integer=True),
    "LI": _BoundType(lower=_VALUE, integer=True),
    "UI": _BoundType(upper=_VALUE, integer=True),
}
_TAKES_VALUE = np.array([each.lower is _VALUE or each.upper is _VALUE for each in _TYPES.values()])
_MAKES_INTEGER = np.array([each.integer for each in _TYPES.values()])


class _Side:
    """The lower or the upper bounds of all columns."""

    def __init__(self, size: int, default: float, by_type: list[float | None]) -> None:
        self._default = default
        self.values = np.full(size, default)
        self.given = np.zeros(size, np.bool_)
        self._is_set_by = np.array([bound is not None for bound in by_type])
        self._by_type = np.array(by_type, np.float64)

    def extend(self, count: int) -> None:
        """Append `count` columns with the default bound."""
        self.values = np.append(self.values, np.full(count, self._default))
        self.given = np.append(self.given, np.zeros(count, np.bool_))

    def apply(self, types: Positions, columns: Positions, values: Vector) -> Mask:
        """Store the bounds that some lines set on this side; mark those that replace another."""
        sets = self._is_set_by[types]
        constants = self._by_type[types]
        self.values[columns[sets]] = np.where(np.isnan(constants), values, constants)[sets]
        replaces = np.zeros(len(types), np.bool_)
        replaces[sets] = mark_seen(self.given, columns[sets])
        return replaces


class Bounds:
    """The reader of the BOUNDS section, which holds the bounds of all columns."""

    def __init__(self, columns: Columns, notes: Notes) -> None:
        size = self._declared = len(columns.table)
        self._columns = columns
        self._table = columns.table
        self._notes = notes
        self._first_set = FirstSet("BOUNDS", notes)
        self._lower = _Side(size, 0.0, [each.lower for each in _TYPES.values()])
        self._upper = _Side(size, np.inf, [each.upper for each in _TYPES.values()])
        self._integer = columns.marked_integer[:size].copy()

    def read(self, lines: Lines) -> None:
        lines = cut_comments(lines, self._table)
        lines.require_counts(
            (lines.counts >= 2) & (lines.counts <= 4),
            "a bound type, an optional set name, a column and a value",
        )
        types = _read_types(lines)
        named = self._names_a_set(lines, _TAKES_VALUE[types])
        column_field = np.where(named, 2, 1)
        has_value = lines.counts > column_field + 1
        lines.reject(_TAKES_VALUE[types] & ~has_value, "bound type {} needs a value; add one")
        values = np.zeros(len(lines))
        values[has_value] = lines[has_value].field(column_field[has_value] + 1).numbers()
        names = lines.field(column_field)
        self._reject_split_set_names(lines[(lines.counts == 4) & ~_TAKES_VALUE[types]])
        used = self._first_set.selects(lines.field(1), named)
        names.reject(used & names.blank(), "the bound names no column; add one")
        columns = self._columns.find_or_add(names[used], "BOUNDS")
        self._cover_new_columns()
        self._apply(names[used], types[used], columns, widen_huge_bounds(values[used]))

    def finish(self, names: Names) -> tuple[Vector, Vector]:
        """Apply the defaults that depend on the whole section; return lower and upper bounds."""
        self._cover_new_columns()
        lower, upper = self._lower, self._upper
        binary = self._integer & ~lower.given & ~upper.given
        upper.values[binary] = 1.0
        if self._integer.any():
            note = f"integrality is ignored on {self._integer.sum()} of {len(names)} columns"
            if binary.any():
                note += f", of which {binary.sum()} had no bounds and took [0, 1]"
            self._notes.add(f"{note}; this is the LP relaxation")
        negative = (upper.values < 0) & ~lower.given
        lower.values[negative] = -np.inf
        if (j := first(negative)) is not None:
            self._notes.add(
                "a column with a negative upper bound and no lower bound gets a lower bound of "
                f"-inf, not 0 ({negative.sum()} in all, the first being {quote(names[j])})"
            )
        return lower.values, upper.values

    def _cover_new_columns(self) -> None:
        if added := len(self._table) - len(self._integer):
            self._lower.extend(added)
            self._upper.extend(added)
            self._integer = np.append(self._integer, np.zeros(added, np.bool_))

    def _names_a_set(self, lines: Lines, takes_value: Mask) -> Mask:
        named = lines.counts == 4
        # `BV a b` is a set and a column, unless only a column and a needless value make sense.
        unclear = (lines.counts == 3) & ~takes_value
        second, third = (lines[unclear].field(k) for k in (1, 2))
        # If COLUMNS declares neither, a number is taken for a name only among numbered columns.
        is_column = self._is_declared(second) | second.are_numbers() | (not self._columns.numbered)
        named[unclear] = self._is_declared(third) | ~(third.are_numbers() & is_column)
        return named

    def _is_declared(self, names: Words) -> Mask:
        """Mark the names that the COLUMNS section has."""
        columns = self._table.find(names)
        return (columns != ABSENT) & (columns < self._declared)

    def _reject_split_set_names(self, lines: Lines) -> None:
        """Fail at `MI set 1  7` if it names a declared column in fixed format alone."""
        lines = lines[~self._is_declared(lines.field(2)) & self._is_declared(lines.field(3))]
        if len(lines):
            starts = Lines.of(lines.words.buffer.chunk, fixed=True).words.starts
            third, fourth = (np.isin(lines.field(k).starts, starts) for k in (2, 3))
            lines.field(2).reject(
                fourth & ~third, "unknown column {}; declare it in COLUMNS or correct the name"
            )

    def _apply(self, names: Words, types: Positions, columns: Positions, values: Vector) -> None:
        self._notes.tally(
            names,
            self._lower.apply(types, columns, values) | self._upper.apply(types, columns, values),
            "a bound of a column is given again; the last one is used",
        )
        names.reject(
            (self._lower.values[columns] == np.inf) | (self._upper.values[columns] == -np.inf),
            "column {} would have to equal infinity; give it a bound of magnitude below 1e20",
        )
        self._integer[columns[_MAKES_INTEGER[types]]] = True


def _read_types(lines: Lines) -> Positions:
    words = lines.field(0)
    for keyword, feature in [("SC", "semi-continuous"), ("SI", "semi-integer")]:
        words.reject(
            words.among(keyword),
            f"{feature} columns ({keyword} bounds) are not supported; write ordinary bounds",
        )
    types = words.match(list(_TYPES))
    words.reject(types == NO_MATCH, "unknown bound type {}; expected one of " + ", ".join(_TYPES))
    return types
