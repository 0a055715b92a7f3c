"""Reading the objective and the constraints of an LP file."""

import re
from typing import Any

import numpy as np

from cluster_pdlp.formats.lp import grammar
from cluster_pdlp.formats.lp.lexer import LABEL, NAME, OPEN
from cluster_pdlp.formats.lp.quadratic import Products
from cluster_pdlp.formats.lp.tokens import Tokens
from cluster_pdlp.formats.lp.variables import Variables
from cluster_pdlp.formats.scanning.name_table import ABSENT, MAX_NAMES, NameTable
from cluster_pdlp.formats.scanning.scan import EntrySink
from cluster_pdlp.formats.scanning.words import Words
from cluster_pdlp.formats.text import Chunk
from cluster_pdlp.model.arrays import Positions, Vector, widen_huge_bounds
from cluster_pdlp.model.names import Names

_EXPECTED = {
    grammar.CONSTRAINT: "the end of the line; move all variables to the left, and leave one number",
    grammar.OPENING: "a term",
    grammar.SIGN: "a number or a variable",
    grammar.COEFFICIENT: "a variable or a sign",
    grammar.TERM: "+ or -, or in a constraint <=, >= or =; a range has two of <= or two of >=",
    grammar.RELATION: "a number; move all variables to the left",
    grammar.BRACKET: "a product such as 2 x^2 or 3 x * y",
    grammar.INNER_SIGN: "a product such as 2 x^2 or 3 x * y",
    grammar.INNER_COEFFICIENT: "a variable, as a bracket holds only products such as 3 x * y",
    grammar.VARIABLE: "^2 or * and a variable; move linear terms out of the bracket",
    grammar.STAR: "a variable",
    grammar.CARET: "the exponent 2",
    grammar.PRODUCT: "+, - or ]; a product has two variables",
    grammar.CLOSED: "/ 2, + or -",
    grammar.SLASH: "2, the only divisor that a bracket may have",
}
_BRACKET_FORM = "linear terms such as + 3 x, or products in the form + [ 2 x^2 + 3 x * y ] / 2"
_INFINITE_CONSTANT = "the objective's constant is infinite; give a finite number"
_SECOND_CONSTANT = "the objective has a constant besides the {} in this comment; keep one"
_GLPK_CONSTANT = re.compile(rb"\\\* constant term = *(\S*?) *\*\\")


class _Expressions:
    """A parser of expressions that keeps its state from one chunk to the next."""

    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._states = np.zeros(1, grammar.STATE)

    def _parse(self, tokens: Tokens, is_objective: bool) -> grammar.Parsed:
        kinds: tuple[Any, ...] = np.int64, np.float64, np.bool_, np.float64, np.float64
        parsed = grammar.Parsed(*(np.zeros(len(tokens), kind) for kind in kinds))
        arguments = tokens.kinds, tokens.values(), tokens.opens_line, is_objective
        if (k := grammar.parse(*arguments, self._states, parsed)) < len(tokens):
            lacks_bracket = tokens.kinds[k] >= OPEN and self._phase < grammar.BRACKET
            expected = _BRACKET_FORM if lacks_bracket else _EXPECTED[self._phase]
            raise tokens.words.error(k, f"{{}} is out of place; expected {expected}")
        tokens.words.reject(
            np.isinf(parsed.factors) & ~parsed.closes,
            "the coefficient of {} is infinite; give a finite number",
        )
        return parsed

    @property
    def _phase(self) -> int:
        return int(self._states["phase"][0])


class Objective(_Expressions):
    """The reader of the objective section, which gives the costs, the offset and Q."""

    def __init__(self, variables: Variables, products: Products) -> None:
        super().__init__(variables)
        self._constant = 0.0
        self._in_comment: Words | None = None  # the constant, where GLPK writes it
        self._products = products

    @property
    def is_empty(self) -> bool:
        """Whether no term of the objective has been read yet."""
        return self._phase in (grammar.CONSTRAINT, grammar.OPENING)

    def read(self, tokens: Tokens) -> None:
        parsed, named = self._parse(tokens, is_objective=True), tokens.kinds == NAME
        costs = np.where(parsed.closes[named], 0.0, parsed.factors[named])
        columns = self._variables.add_costs(tokens.words[named], costs)
        self._products.read(tokens, columns, parsed.closes, parsed.factors)

    def read_comments(self, chunk: Chunk) -> None:
        """Take the objective's constant from any comment of GLPK's in a chunk."""
        for comment in _GLPK_CONSTANT.finditer(chunk.text):
            constant = Words(chunk, np.array([comment.start(1)]), np.array([comment.end(1)]))
            if self._in_comment:
                raise constant.error(0, _SECOND_CONSTANT)
            constant.reject(np.isinf(constant.numbers()), _INFINITE_CONSTANT)
            self._in_comment = constant

    def offset(self) -> float:
        """Return the objective's constant, once the whole file has been read."""
        if not self._in_comment:
            return self._constant
        if self._constant:
            raise self._in_comment.error(0, _SECOND_CONSTANT)
        return float(self._in_comment.numbers()[0])

    def end(self, header: Words) -> None:
        """Close the objective at the next section's `header`, and send Q."""
        (state,) = self._states
        if self._phase == grammar.SIGN:
            raise header.error(0, "the objective before {} ends in a sign; complete it")
        if self._phase >= grammar.BRACKET and self._phase != grammar.CLOSED:
            raise header.error(0, "the bracket before {} is unfinished; end it with ] / 2")
        self._products.send()
        pending = state["factor"] if self._phase == grammar.COEFFICIENT else 0.0
        self._constant = float(state["constant"]) + float(pending)
        if not np.isfinite(self._constant):
            raise header.error(0, _INFINITE_CONSTANT)


class Constraints(_Expressions):
    """The reader of the constraints section, which sends matrix entries to a sink."""

    def __init__(self, variables: Variables, sink: EntrySink) -> None:
        super().__init__(variables)
        self.labels = NameTable()
        self._sink = sink
        self._bounds: list[Vector] = [np.zeros((2, 0))]
        self._labelled: list[Positions] = [np.zeros((2, 0), np.int64)]  # rows, and their labels

    def read(self, tokens: Tokens) -> None:
        rows, factors, closes, *bounds = self._parse(tokens, is_objective=False)
        tokens.words.reject(rows >= MAX_NAMES, f"the limit is {MAX_NAMES} rows; reduce the problem")
        lower, upper = widened = widen_huge_bounds(np.array([side[closes] for side in bounds]))
        tokens.words[closes].reject(
            ~((lower < np.inf) & (upper > -np.inf)),
            "the constraint has an infinite term or would have to equal infinity; give numbers of "
            "magnitude below 1e20, and call no variable inf",
        )
        self._bounds.append(widened)
        labels, named = tokens.kinds == LABEL, tokens.kinds == NAME
        self._labelled.append(np.array([rows[labels], self.labels.add(tokens.words[labels])]))
        columns, kept = self._variables.table.add(tokens.words[named]), factors[named] != 0
        self._sink.add(rows[named][kept], columns[kept], factors[named][kept])

    def end(self, header: Words) -> None:
        """Raise `LineError` if a constraint is unfinished at the next section's `header`."""
        if self._phase != grammar.CONSTRAINT:
            raise header.error(0, "the constraint before {} has no right-hand side; complete it")

    def bounds(self) -> Vector:
        """Return the lower and the upper bounds of all rows, stacked."""
        return np.concatenate(self._bounds, axis=1)

    def names(self) -> Names:
        """Return the row names. As in CPLEX, labels may repeat, and unlabelled row i is c<i>."""
        names, count = self.labels.names(), int(self._states["rows"][0])
        if len(names) == count:
            return names
        rows, labels = np.concatenate(self._labelled, axis=1)
        label_of = np.full(count, ABSENT)
        label_of[rows] = labels
        numbered = enumerate(label_of.tolist(), 1)
        return Names.of(f"c{row}" if label == ABSENT else names[label] for row, label in numbered)
