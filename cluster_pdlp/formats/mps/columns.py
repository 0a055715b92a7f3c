"""The COLUMNS section: the costs, the matrix and the integer markers."""

import numpy as np

from cluster_pdlp.formats.mps.fields import carry_forward, read_pairs, without_comments
from cluster_pdlp.formats.mps.lines import Lines
from cluster_pdlp.formats.mps.repeats import Repeats
from cluster_pdlp.formats.mps.rows import Rows
from cluster_pdlp.formats.scanning.late_columns import LateColumns
from cluster_pdlp.formats.scanning.name_table import ABSENT, NameTable, grown_to
from cluster_pdlp.formats.scanning.notes import Notes
from cluster_pdlp.formats.scanning.scan import EntrySink
from cluster_pdlp.formats.scanning.words import NO_MATCH, Words
from cluster_pdlp.model.arrays import Mask, Positions, Vector
from cluster_pdlp.model.names import Names

_MARKERS = ("'INTEND'", "'INTORG'")  # a marker's index is 1 if integer columns follow it


class Columns:
    """The reader of the COLUMNS section. Its arrays may be longer than its table of names."""

    def __init__(self, sink: EntrySink, repeats: Repeats, notes: Notes) -> None:
        self.table = NameTable()
        self.late = LateColumns(self.table, notes)
        self.numbered = False  # whether the first column's name is a number
        self.scattered = np.zeros(0, np.bool_)  # marks the columns that come back after others
        self._marked_integer = np.zeros(0, np.bool_)
        self._costs = np.zeros(0)
        self._repeats = repeats
        self._sink = sink
        self._notes = notes
        self._current = ABSENT
        self._between_markers = 0

    def read(self, lines: Lines, rows: Rows) -> None:
        lines = without_comments(lines, rows.table, self._notes)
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
        self._notes.relax(lines[integer].field(0))
        self._marked_integer[column_of_line[integer]] = True
        columns, matrix_rows = column_of_line[pairs.line], rows.matrix_row[pairs.rows]

        is_cost = (pairs.rows == rows.objective) & (pairs.values != 0)
        is_entry = (matrix_rows != ABSENT) & (pairs.values != 0)
        used = is_cost | is_entry
        self._repeats.add(pairs.names[used], pairs.rows[used], columns[used])
        self._costs[columns[is_cost]] = pairs.values[is_cost]
        self._sink.add(matrix_rows[is_entry], columns[is_entry], pairs.values[is_entry])

    def finish(self) -> tuple[Names, Vector, Mask]:
        """Return the names and costs of all columns, and which lie between integer markers."""
        names, size = self.table.names(), len(self.table)
        self._repeats.finish()
        self.late.reject_misspelt(names)
        return (
            names,
            grown_to(self._costs, size)[:size],
            grown_to(self._marked_integer, size)[:size],
        )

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
        comes_back = (columns != np.append(self._current, columns[:-1])) & (columns <= newest)
        self._notes.tally(
            names, comes_back, "a column comes back after other columns; its parts are joined"
        )
        self._current = columns[-1]
        self._costs = grown_to(self._costs, len(self.table))
        self._marked_integer = grown_to(self._marked_integer, len(self.table))
        self.scattered = grown_to(self.scattered, len(self.table))
        self.scattered[columns[comes_back]] = True
        return columns
