"""The QUADOBJ, QMATRIX and QSECTION sections, which give Q of the objective's term ½ xᵀQx."""

import numpy as np

from cluster_pdlp.formats.mps.columns import Columns
from cluster_pdlp.formats.mps.fields import cut_comments, pair_positions
from cluster_pdlp.formats.mps.headers import refusal
from cluster_pdlp.formats.mps.lines import Lines
from cluster_pdlp.formats.mps.rows import Rows
from cluster_pdlp.formats.scanning.name_table import ABSENT, grown_to
from cluster_pdlp.formats.scanning.notes import Notes
from cluster_pdlp.formats.scanning.scan import EntrySink
from cluster_pdlp.formats.scanning.words import Words, quote
from cluster_pdlp.model.arrays import Positions, Vector, first
from cluster_pdlp.model.names import Names

_ROUNDING = 1e-11  # the asymmetry, as a part of a column's magnitude, that is taken for rounding
_NEARLY = 1e-3  # the asymmetry of a whole matrix that was written with few digits


class Quadratic:
    """The reader of the quadratic sections, which sends the lower triangle of Q to a sink."""

    def __init__(self, columns: Columns, sink: EntrySink, notes: Notes) -> None:
        self._columns = columns
        self._sink = sink
        self._notes = notes
        self._triangles = _Triangles()
        self._keyword: Words | None = None  # of the section that has given entries

    def read(self, header: Lines, lines: Lines, rows: Rows, sign: int) -> None:
        """Read some `lines` of the section that `header` opens, which holds `sign` times Q."""
        keyword = header.field(0)
        if keyword.among("QSECTION")[0] and not self._is_objective(header, rows):
            return
        if self._keyword is not None and self._keyword.line_number(0) != keyword.line_number(0):
            raise keyword.error(
                0,
                f"{{}} gives the quadratic objective again, after line "
                f"{self._keyword.line_number(0)}; keep one section, or join the two",
            )
        self._keyword = keyword
        i, j, values = self._entries(lines, rows)
        self._triangles.add(i, j, values, len(self._columns.table))
        kept = (values != 0) & ((i >= j) | ~keyword.among("QMATRIX"))
        self._sink.add_quadratic(
            np.maximum(i, j)[kept], np.minimum(i, j)[kept], sign * values[kept]
        )

    def finish(self, names: Names) -> None:
        """Check that the section has the triangles that its keyword promises."""
        if (keyword := self._keyword) is None:
            return
        if keyword.among("QMATRIX")[0]:
            if (column := self._triangles.first_asymmetric_column(_ROUNDING)) is not None:
                raise keyword.error(
                    0,
                    f"QMATRIX is not symmetric in column {quote(names[column])}; give both "
                    "triangles the same values, or name the section QUADOBJ if it has only one",
                )
        elif self._triangles.has_upper and self._triangles.has_lower:
            if self._triangles.first_asymmetric_column(_NEARLY) is None:
                raise keyword.error(
                    0,
                    "{} takes one triangle, but has both of a symmetric matrix; name the section "
                    "QMATRIX, or remove one triangle",
                )
            self._notes.add(
                f"{keyword.text(0)} on line {keyword.line_number(0)} has entries on both sides of "
                "the diagonal; each stands for its mirror image too, so x y and y x are added up"
            )

    def _is_objective(self, header: Lines, rows: Rows) -> bool:
        """Whether a QSECTION is the objective's, and not a dropped row's. Refuse a constraint's."""
        if header.counts[0] == 1 or header.field(1).text(0) in ("$", "*"):
            return True
        name = cut_comments(header).rest(1)
        row = rows.table.find(name)
        name.reject(row == ABSENT, "unknown row {}; declare it in ROWS or correct the name")
        name.reject(rows.is_constraint[row], refusal("QSECTION", "quadratic constraints"))
        if row[0] != rows.objective:
            self._notes.add("the QSECTION of an N row that is not the objective is ignored")
        return bool(row[0] == rows.objective)

    def _entries(self, lines: Lines, rows: Rows) -> tuple[Positions, Positions, Vector]:
        """Return the two columns and the value of each entry."""
        lines = cut_comments(lines, self._columns.table)
        lines.require_counts(
            (lines.counts == 3) | (lines.counts == 5),
            "a column name, then one or two pairs of a column and a value",
        )
        line, at = pair_positions(lines)
        numbers = lines.words[at + 1]
        values = numbers.numbers()
        numbers.reject(np.isinf(values), "the coefficient {} is infinite; give a finite number")
        names = lines.words[np.column_stack([lines.first[line], at]).ravel()]
        names.reject(names.blank(), "the entry names only one column; add the other")
        columns = self._columns.late.find_or_add(names, rows.table, "the quadratic objective")
        return columns[::2], columns[1::2], values


class _Triangles:
    """A comparison of the triangles of a stream of entries M, in memory that grows with columns.

    This is Freivalds' check: M is symmetric if (M − Mᵀ)w vanishes for a random vector w.
    """

    def __init__(self) -> None:
        self.has_lower = self.has_upper = False
        self._random = np.random.default_rng(0)
        self._weights = np.zeros(0)
        self._skews = np.zeros(0)
        self._magnitudes = np.zeros(0)

    def add(self, i: Positions, j: Positions, values: Vector, size: int) -> None:
        """Take in some entries of a matrix that has `size` columns so far."""
        self._skews = grown_to(self._skews, size)
        self._magnitudes = grown_to(self._magnitudes, size)
        if missing := len(self._skews) - len(self._weights):
            self._weights = np.append(self._weights, self._random.uniform(0.5, 1, missing))
        off_diagonal = (i != j) & (values != 0)
        i, j, values = i[off_diagonal], j[off_diagonal], values[off_diagonal]
        self.has_lower |= bool((i > j).any())
        self.has_upper |= bool((i < j).any())
        with np.errstate(over="ignore", invalid="ignore"):
            for one, other, signed in [(i, j, values), (j, i, -values)]:
                np.add.at(self._skews, one, signed * self._weights[other])
                np.add.at(self._magnitudes, one, np.abs(values))

    def first_asymmetric_column(self, tolerance: float) -> int | None:
        return first(np.abs(self._skews) > tolerance * self._magnitudes)
