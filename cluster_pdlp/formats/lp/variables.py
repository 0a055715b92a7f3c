"""The variables, in the order of their first appearance: costs, bounds and integrality."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.formats.lp.lexer import AT_LEAST, AT_MOST, EQUAL, MINUS, NAME, NUMBER, PLUS
from cluster_pdlp.formats.lp.tokens import Tokens
from cluster_pdlp.formats.scanning.name_table import NameTable, grown_to
from cluster_pdlp.formats.scanning.notes import Notes
from cluster_pdlp.formats.scanning.words import Words, quote
from cluster_pdlp.model.arrays import Mask, Positions, Vector, first, widen_huge_bounds
from cluster_pdlp.model.names import Names

_FIELDS = np.dtype(
    [
        ("cost", np.float64),
        ("lower", np.float64),
        ("upper", np.float64),
        ("has_lower", np.bool_),
        ("has_upper", np.bool_),
        ("integer", np.bool_),
        ("binary", np.bool_),
    ]
)
_SHAPES = "expected one bound on each line: l <= x <= u, x >= l, x <= u, x = v or x free"


class _Side(NamedTuple):
    """What each line of bounds says on one side of its variable: x >= 3, or 3 <= x."""

    present: Mask
    is_lower: Mask
    is_upper: Mask
    values: Vector


class Variables:
    """The columns of an LP file, with the costs, bounds and integrality read so far."""

    def __init__(self, notes: Notes) -> None:
        self.table = NameTable()
        self._notes = notes
        self._fields = np.zeros(0, _FIELDS)

    def declare(self, names: Words) -> Positions:
        """Return the column of each name, and add a column for each name that is new."""
        columns = self.table.add(names)
        self._fields = grown_to(self._fields, len(self.table))
        return columns

    def add_costs(self, names: Words, costs: Vector) -> Positions:
        """Add to the cost of each name, and return its column."""
        columns = self.declare(names)
        with np.errstate(over="ignore"):
            np.add.at(self._fields["cost"], columns, costs)
        overflows = np.isinf(self._fields["cost"][columns])
        names.reject(overflows, "the costs of {} overflow; scale them down")
        return columns

    def read_integers(self, tokens: Tokens, binary: bool) -> None:
        tokens.words.reject(tokens.kinds != NAME, "{} is out of place; expected a variable's name")
        columns = self._declare_late(tokens.words)
        self._fields["integer"][columns] = True
        self._fields["binary"][columns] |= binary

    def read_bounds(self, tokens: Tokens) -> None:
        tokens, values = _fold_signs(tokens)
        starts = np.flatnonzero(tokens.opens_line | (np.arange(len(tokens)) == 0))
        counts = np.diff(starts, append=len(tokens))
        last = starts + counts - 1
        at = np.minimum(starts + 2 * (tokens.kinds[starts] == NUMBER), last)  # the variable
        left, right = (
            _side(tokens, values, at, end, way) for end, way in [(starts, -1), (last, 1)]
        )
        free = (counts == 2) & (at == starts) & tokens.words[last].among("FREE")
        explained = 1 + 2 * left.present + 2 * right.present + free
        clash = (left.is_lower & right.is_lower) | (left.is_upper & right.is_upper)
        wrong = (tokens.kinds[at] != NAME) | (counts != explained) | (counts == 1) | clash
        tokens.words[starts].reject(wrong, _SHAPES)

        names = tokens.words[at]
        columns = self._declare_late(names)
        for field, no_bound in [("lower", -np.inf), ("upper", np.inf)]:
            by_left, by_right = (getattr(side, f"is_{field}") for side in (left, right))
            bounds = np.select([by_left, by_right], [left.values, right.values], no_bound)
            names.reject(
                bounds == -no_bound,
                "{} would have to equal infinity; give it a bound of magnitude below 1e20",
            )
            given = by_left | by_right | free
            self._fields[field][columns[given]] = bounds[given]
            self._fields[f"has_{field}"][columns[given]] = True

    def finish(self, names: Names) -> tuple[Vector, Vector, Vector]:
        """Return the costs, the lower bounds and the upper bounds of all columns."""
        fields = self._fields[: len(names)]
        lower, upper = (
            fields["lower"].copy(),
            np.where(fields["has_upper"], fields["upper"], np.inf),
        )
        binary = fields["binary"]
        lower[binary], upper[binary] = lower[binary].clip(0, None), upper[binary].clip(None, 1)
        if count := fields["integer"].sum():
            self._notes.add(
                f"integrality is ignored on {count} of {len(names)} columns; "
                "this is the LP relaxation"
            )
        if (j := first((upper < 0) & ~fields["has_lower"])) is not None:
            self._notes.add(
                f"{quote(names[j])} has a negative upper bound and the default lower bound of 0, "
                "which is infeasible; write -inf <= x <= u for no lower bound"
            )
        return fields["cost"].copy(), lower, upper

    def _declare_late(self, names: Words) -> Positions:
        known = len(self.table)
        columns = self.declare(names)
        warning = "a variable is in neither the objective nor a constraint"
        self._notes.tally(names, columns >= known, warning)
        return columns


def _fold_signs(tokens: Tokens) -> tuple[Tokens, Vector]:
    """Drop the signs from `tokens`, and return the rest with their signed values."""
    values, signs = tokens.values(), np.flatnonzero(np.isin(tokens.kinds, [PLUS, MINUS]))
    before_number = np.append((tokens.kinds == NUMBER) & ~tokens.opens_line, False)[signs + 1]
    tokens.words[signs].reject(~before_number, _SHAPES)
    values[signs + 1] *= np.where(tokens.kinds[signs] == MINUS, -1, 1)
    opens_line, kept = tokens.opens_line.copy(), np.ones(len(tokens), bool)
    opens_line[signs + 1], kept[signs] = opens_line[signs], False
    return Tokens(tokens.words, tokens.kinds, opens_line)[kept], widen_huge_bounds(values[kept])


def _side(tokens: Tokens, values: Vector, at: Positions, end: Positions, way: int) -> _Side:
    relation = tokens.kinds[(at + end) // 2]
    below, above = (AT_LEAST, AT_MOST)[::way]
    present = (end == at + 2 * way) & (tokens.kinds[end] == NUMBER)
    is_lower, is_upper = (present & np.isin(relation, [kind, EQUAL]) for kind in (below, above))
    return _Side(is_lower | is_upper, is_lower, is_upper, values[end])
