"""The BOUNDS section, and the defaults of the columns that it leaves out."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.formats.mps.columns import Columns
from cluster_pdlp.formats.mps.dialects import Dialect
from cluster_pdlp.formats.mps.fields import cut_comments
from cluster_pdlp.formats.mps.lines import Lines
from cluster_pdlp.formats.mps.sets import Sets
from cluster_pdlp.formats.scanning.name_table import ABSENT, NameTable
from cluster_pdlp.formats.scanning.notes import Notes
from cluster_pdlp.formats.scanning.words import NO_MATCH, Words, quote
from cluster_pdlp.model.arrays import Mask, Positions, Vector, first, widen_huge_bounds
from cluster_pdlp.model.names import Names

_VALUE = -1.0  # stands for the number on the line, as no type has this bound of its own


class _BoundType(NamedTuple):
    """The bounds that a type such as UP or FX sets. NaN leaves that side as it is."""

    lower: float = np.nan
    upper: float = np.nan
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
_BOUNDS = np.array([(each.lower, each.upper) for each in _TYPES.values()])
_IS_VALUE = _BOUNDS == _VALUE
_TAKES_VALUE = _IS_VALUE.any(axis=1)
_MAKES_INTEGER = np.array([each.integer for each in _TYPES.values()])


class Bounds:
    """The reader of the BOUNDS section, which holds the bounds of all columns."""

    def __init__(self, columns: Columns, rows: NameTable, notes: Notes) -> None:
        self._columns = columns
        self._table = columns.table
        self._declared = len(columns.table)
        self._rows = rows
        self._notes = notes
        self._sets = Sets("BOUNDS", 2, notes)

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
        names.reject(names.blank(), "the bound names no column; add one")
        bounds = np.where(_IS_VALUE[types], widen_huge_bounds(values)[:, None], _BOUNDS[types])
        names.reject(
            (bounds == [np.inf, -np.inf]).any(axis=1),
            "column {} would have to equal infinity; give it a bound of magnitude below 1e20",
        )
        self._notes.relax(names[_MAKES_INTEGER[types]])
        columns = self._columns.late.find_or_add(names, self._rows, "BOUNDS")
        self._sets.store(names, columns, bounds, self._sets.mark_later(lines.field(1), named))

    def finish(self, names: Names, marked_integer: Mask, dialect: Dialect) -> tuple[Vector, Vector]:
        """Apply the defaults that depend on the whole section; return lower and upper bounds."""
        self._sets.finish()
        lower, upper = self._sets.values.at(np.arange(len(names))).T
        no_lower, no_upper = np.isnan(lower), np.isnan(upper)
        binary = marked_integer & no_lower & no_upper
        self._warn(names, binary, "an integer column with no bounds lies in [0, 1]")
        negative = no_lower & (upper < 0)
        lone = "a column with a negative upper bound and no lower bound"
        if dialect.keeps_zero_lower:
            self._warn(names, negative, f"{lone} is infeasible, as this writer means 0 by that")
        else:
            self._warn(names, negative, f"{lone} gets a lower bound of -inf, not 0")
            lower, no_lower = np.where(negative, -np.inf, lower), no_lower & ~negative
        return np.where(no_lower, 0.0, lower), np.select([binary, no_upper], [1.0, np.inf], upper)

    def _warn(self, names: Names, columns: Mask, warning: str) -> None:
        if (j := first(columns)) is not None:
            example = quote(names[j])
            self._notes.add(f"{warning} ({columns.sum()} in all, the first being {example})")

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
            starts = Lines.of(lines.words.chunk, fixed=True).words.starts
            third, fourth = (np.isin(lines.field(k).starts, starts) for k in (2, 3))
            lines.field(2).reject(
                fourth & ~third, "unknown column {}; declare it in COLUMNS or correct the name"
            )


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
