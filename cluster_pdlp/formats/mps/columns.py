"""The COLUMNS section: the costs, the matrix and the integer markers."""

import numpy as np

from cluster_pdlp.formats.mps.fields import (
    carry_forward,
    cut_comments,
    drop_commented_out,
    mark_seen,
    read_pairs,
)
from cluster_pdlp.formats.mps.lines import Lines
from cluster_pdlp.formats.mps.rows import Rows
from cluster_pdlp.formats.scanning.name_table import ABSENT, NameTable, grown_to
from cluster_pdlp.formats.scanning.notes import Notes
from cluster_pdlp.formats.scanning.scan import EntrySink
from cluster_pdlp.formats.scanning.words import NO_MATCH, Words
from cluster_pdlp.model.arrays import Mask, Positions, Vector

_MARKERS = ("'INTEND'", "'INTORG'")  # a marker's index is 1 if integer columns follow it


class Columns:
    """The reader of the COLUMNS section. Its arrays may be longer than its table of names."""

    def __init__(self, sink: EntrySink, notes: Notes) -> None:
        self.table = NameTable()
        self.numbered = False  # whether the first column's name is a number
        self.costs = np.zeros(0)
        self.marked_integer = np.zeros(0, np.bool_)
        self._has_cost = np.zeros(0, np.bool_)
        self._sink = sink
        self._notes = notes
        self._current = ABSENT
        self._between_markers = 0

    def read(self, lines: Lines, rows: Rows) -> None:
        lines = cut_comments(drop_commented_out(lines, rows.table, self._notes), rows.table)
        lines, integer = self._take_markers(lines)
        lines.require_counts(
            (lines.counts == 3) | (lines.counts == 5),
            "a column name, then one or two pairs of a row and a value",
        )
        if not len(lines):
            return
        pairs = read_pairs(lines, rows.table)
        pairs.names.reject(
            np.isinf(pairs.values), "the coefficient in row {} is infinite; give a finite number"
        )
        column_of_line = self._declare(lines.field(0))
        self.marked_integer[column_of_line[integer]] = True
        columns = column_of_line[pairs.line]

        is_cost = pairs.rows == rows.objective
        self._add_costs(
            lines[pairs.line[is_cost]].field(0), columns[is_cost], pairs.values[is_cost]
        )

        matrix_rows = rows.matrix_row[pairs.rows]
        kept = (matrix_rows != ABSENT) & (pairs.values != 0)
        if kept.any():
            self._sink.add(
                matrix_rows[kept].astype(np.int32),
                columns[kept].astype(np.int32),
                pairs.values[kept],
            )

    def find_or_add(self, names: Words, section: str) -> Positions:
        """Return the columns that a later `section` names, adding an empty one for a new name."""
        columns, known = self.table.find(names), len(self.table)
        if (new := columns == ABSENT).any():
            columns[new] = self.table.add(names[new])
            seen = np.zeros(len(self.table) - known, np.bool_)
            self._notes.tally(
                names[new],
                ~mark_seen(seen, columns[new] - known),
                f"a column that appears only in {section} is added with no cost and no entries",
            )
            self.costs = grown_to(self.costs, len(self.table))
            self.marked_integer = grown_to(self.marked_integer, len(self.table))
        return columns

    def _take_markers(self, lines: Lines) -> tuple[Lines, Mask]:
        """Return the lines that are not markers, and which of those declare integers."""
        is_marker = lines.field(np.maximum(lines.counts - 2, 0)).among("'MARKER'")
        markers = lines[is_marker]
        labels = markers.field(markers.counts - 1)
        labels.reject(
            labels.among("'SOSORG'", "'SOSEND'"),
            "special ordered sets (SOS markers) are not supported; remove them to solve the "
            "problem that remains",
        )
        markers.require_counts(markers.counts <= 3, "a name, 'MARKER' and 'INTORG' or 'INTEND'")
        kinds = labels.match(_MARKERS)
        labels.reject(kinds == NO_MATCH, "unknown marker {}; expected 'INTORG' or 'INTEND'")
        integer = carry_forward(self._between_markers, kinds, is_marker) == 1
        if len(kinds):
            self._between_markers = kinds[-1]
        return lines[~is_marker], integer[~is_marker]

    def _declare(self, names: Words) -> Positions:
        """Return each line's column. In fixed format, a blank name continues the one above."""
        named, known = ~names.blank(), len(self.table)
        columns = carry_forward(self._current, self.table.add(names[named]), named)
        names.reject(columns == ABSENT, "the first column has no name; give it one")
        if not known:
            self.numbered = bool(names[:1].are_numbers()[0])
        newest = np.maximum.accumulate(np.append(known - 1, columns[:-1]))
        self._notes.tally(
            names,
            (columns != np.append(self._current, columns[:-1])) & (columns <= newest),
            "a column comes back after other columns; its parts are joined",
        )
        self._current = columns[-1]
        self.costs = grown_to(self.costs, len(self.table))
        self._has_cost = grown_to(self._has_cost, len(self.table))
        self.marked_integer = grown_to(self.marked_integer, len(self.table))
        return columns

    def _add_costs(self, names: Words, columns: Positions, costs: Vector) -> None:
        repeats = mark_seen(self._has_cost, columns)
        self._notes.tally(names, repeats, "repeated costs of a column are added up")
        with np.errstate(over="ignore"):
            np.add.at(self.costs, columns, costs)
        names.reject(np.isinf(self.costs[columns]), "the costs of {} overflow; scale them down")
