"""The ROWS, RHS and RANGES sections."""

import numpy as np

from cluster_pdlp.formats.mps.fields import Pairs, cut_comments, read_pairs, without_comments
from cluster_pdlp.formats.mps.lines import Lines
from cluster_pdlp.formats.mps.sets import Sets
from cluster_pdlp.formats.scanning.name_table import ABSENT, NameTable
from cluster_pdlp.formats.scanning.notes import Notes
from cluster_pdlp.formats.scanning.words import NO_MATCH, Words
from cluster_pdlp.model.arrays import Positions, Vector, widen_huge_bounds

_ROW_TYPES = ("N", "E", "L", "G")
_FREE, _EQUAL, _AT_MOST, _AT_LEAST = range(len(_ROW_TYPES))


class RowList:
    """The reader of the ROWS section, which collects the rows' names and types."""

    def __init__(self) -> None:
        self.table = NameTable()
        self.types: list[Positions] = [np.zeros(0, np.int64)]

    def read(self, lines: Lines) -> None:
        lines = cut_comments(lines)
        lines.require_counts(lines.counts == 2, "a row type and a name")
        types = lines.field(0).match(_ROW_TYPES)
        lines.reject(types == NO_MATCH, "unknown row type {}; expected N, E, L or G")
        names = lines.field(1)
        names.reject(names.blank(), "the row has no name; give it one")
        expected = len(self.table) + np.arange(len(lines))
        names.reject(self.table.add(names) != expected, "row {} is declared twice; rename one")
        self.types.append(types)


class Rows:
    """All declared rows, and the reader of their RHS and RANGES. Its arrays include N rows."""

    def __init__(self, declared: RowList, objective_name: Words | None, notes: Notes) -> None:
        self.table = declared.table
        self._types = np.concatenate(declared.types).astype(np.int8)
        self._notes = notes
        self.is_constraint = self._types != _FREE
        self.matrix_row = np.where(self.is_constraint, np.cumsum(self.is_constraint) - 1, ABSENT)
        self.objective = self._choose_objective(objective_name)
        self._rhs = Sets("RHS", 1, notes)
        self._ranges = Sets("RANGES", 1, notes)

    def read_rhs(self, lines: Lines) -> None:
        pairs = self._read(lines, self._rhs)
        pairs.names.reject(
            (pairs.rows == self.objective) & np.isinf(pairs.values),
            "the constant of objective {} is infinite; give a finite number",
        )
        self._check_bounds(pairs)

    def read_ranges(self, lines: Lines) -> None:
        pairs = self._read(lines, self._ranges)
        self._notes.tally(
            pairs.names, ~self.is_constraint[pairs.rows], "a range on an N row is ignored"
        )
        self._check_bounds(pairs)

    def finish(self) -> tuple[Vector, Vector, float]:
        """Return the constraints' lower and upper bounds, and the objective's right-hand side."""
        self._rhs.finish()
        self._ranges.finish()
        objective_side = self._sides(np.flatnonzero(np.arange(len(self.table)) == self.objective))
        return *self._bounds(np.flatnonzero(self.is_constraint)), float(objective_side.sum())

    def _read(self, lines: Lines, sets: Sets) -> Pairs:
        """Store the pairs of some lines of RHS or RANGES in `sets`, and return them."""
        lines = without_comments(lines, self.table, self._notes)
        lines.require_counts(
            (lines.counts >= 2) & (lines.counts <= 5),
            "an optional set name, then one or two pairs of a row and a value",
        )
        pairs = read_pairs(lines, self.table)
        later = sets.mark_later(lines.field(0), named=lines.counts % 2 == 1)[pairs.line]
        sets.store(pairs.names, pairs.rows, pairs.values[:, None], later)
        return pairs

    def _sides(self, rows: Positions) -> Vector:
        sides = self._rhs.values.at(rows)[:, 0]
        return np.where(np.isnan(sides), 0.0, sides)

    def _bounds(self, rows: Positions) -> tuple[Vector, Vector]:
        """Compute the lower and upper bounds of `rows` from type, right-hand side and range."""
        types, rhs = self._types[rows], widen_huge_bounds(self._sides(rows))
        ranges = widen_huge_bounds(self._ranges.values.at(rows)[:, 0])
        width = np.where(np.isnan(ranges), np.where(types == _EQUAL, 0.0, np.inf), np.abs(ranges))
        downward = (types == _AT_MOST) | ((types == _EQUAL) & (ranges < 0))
        with np.errstate(invalid="ignore", over="ignore"):
            far = np.where(np.isinf(width), width, np.where(downward, -rhs, rhs) + width)
        far = widen_huge_bounds(far)
        return np.where(downward, 0.0 - far, rhs), np.where(downward, rhs, far)

    def _check_bounds(self, pairs: Pairs) -> None:
        lower, upper = self._bounds(pairs.rows)
        pairs.names.reject(
            self.is_constraint[pairs.rows] & ((lower == np.inf) | (upper == -np.inf)),
            "row {} would have to equal infinity; give it a right-hand side of magnitude "
            "below 1e20",
        )

    def _choose_objective(self, name: Words | None) -> int:
        (free,) = np.nonzero(~self.is_constraint)
        if name is not None:
            named = self.table.find(name)
            name.reject(~np.isin(named, free), "OBJNAME {} is not an N row; name one from ROWS")
            return int(named[0])
        if len(free) > 1:
            self._notes.add(
                f"the first of {len(free)} N rows is the objective, and the others are dropped; "
                "OBJNAME chooses another"
            )
        return int(free[0]) if len(free) else ABSENT
