"""The kernel that parses the objective and the constraints, which may span lines and chunks.

constraint = [label] [number relation] terms relation number
terms      = { signs [number] [name] }          the first needs no sign

A term of the objective may also be a bracket:

bracket    = "[" { signs [number] product } "]" ["/" 2]
product    = name ["*"] name | name "^" 2
"""

from typing import Any, NamedTuple

import numpy as np

from cluster_pdlp.formats.lp.lexer import (
    AT_LEAST,
    AT_MOST,
    CLOSE,
    DIVIDE,
    EQUAL,
    LABEL,
    MINUS,
    NAME,
    NUMBER,
    OPEN,
    PLUS,
    POWER,
    STRAY,
    TIMES,
    Kinds,
)
from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.model.arrays import Mask, Positions, Vector

# The parser's phases, each named for what it has just read.
CONSTRAINT, OPENING, SIGN, COEFFICIENT, TERM, RELATION = range(6)
BRACKET, INNER_SIGN, INNER_COEFFICIENT, VARIABLE, STAR, CARET, PRODUCT, CLOSED, SLASH = range(6, 15)

_SIGNS = {PLUS: INNER_SIGN, MINUS: INNER_SIGN}
# For each phase, the kinds of token that a bracket allows, and the phases to which they lead.
_TRANSITIONS = {
    OPENING: {OPEN: BRACKET},
    SIGN: {OPEN: BRACKET},
    BRACKET: {**_SIGNS, NUMBER: INNER_COEFFICIENT, NAME: VARIABLE, CLOSE: CLOSED},
    INNER_SIGN: {**_SIGNS, NUMBER: INNER_COEFFICIENT, NAME: VARIABLE},
    INNER_COEFFICIENT: {NAME: VARIABLE},
    VARIABLE: {TIMES: STAR, POWER: CARET, NAME: PRODUCT},
    STAR: {NAME: PRODUCT},
    CARET: {NUMBER: PRODUCT},
    PRODUCT: {**_SIGNS, CLOSE: CLOSED},
    CLOSED: {PLUS: SIGN, MINUS: SIGN, DIVIDE: SLASH},
    SLASH: {NUMBER: TERM},
}
_NO_PHASE = -1
_NEXT_PHASE = np.array(
    [
        [_TRANSITIONS.get(phase, {}).get(kind, _NO_PHASE) for kind in range(STRAY + 1)]
        for phase in range(SLASH + 1)
    ]
)

STATE = np.dtype(
    [
        ("phase", np.int64),
        ("rows", np.int64),  # the number of rows begun so far
        ("has_variable", np.bool_),
        ("factor", np.float64),  # the signs and the number of the term in hand
        ("bracket_sign", np.float64),
        ("constant", np.float64),
        ("relation", np.int64),
        ("left_relation", np.int64),  # a range's first relation, or NAME if there is none
        ("left_side", np.float64),
    ]
)


class Parsed(NamedTuple):
    """The parser's output, in arrays with an entry for each token."""

    rows: Positions
    factors: Vector  # the coefficient, at each linear term's variable and each product's end
    # Marks the objective's ends of products, and the constraints' right-hand sides, where `lower`
    # and `upper` hold the row's bounds.
    closes: Mask
    lower: Vector
    upper: Vector


@kernel
def parse(
    kinds: Kinds, values: Vector, opens_line: Mask, is_objective: bool, states: Any, out: Parsed
) -> int:
    """Parse tokens into `out`, continuing from `states[0]`, which is updated.

    Returns the index of the first token that is out of place, or else the number of tokens.
    """
    state = states[0]
    for k in range(len(kinds)):
        kind = kinds[k]
        if state.phase == CONSTRAINT:
            if state.rows and not (opens_line[k] or kind == LABEL):
                return k
            _begin(state)
            if kind == LABEL:
                out.rows[k] = state.rows - 1
                continue
        out.rows[k] = state.rows - 1
        if state.phase == COEFFICIENT and kind != NAME:
            state.constant += state.factor
            state.phase, state.factor = TERM, 1.0

        phase = state.phase
        if phase >= BRACKET or kind == OPEN:
            if not _advance_in_bracket(state, kind, values[k]):
                return k
            if state.phase == PRODUCT:
                out.closes[k], out.factors[k] = True, state.bracket_sign * state.factor
                state.factor = 1.0
        elif kind in (PLUS, MINUS):
            state.factor *= -1.0 if kind == MINUS else 1.0
            state.phase = RELATION if phase == RELATION else SIGN
        elif kind == NUMBER and phase == RELATION:
            out.closes[k] = True
            out.lower[k], out.upper[k] = _bounds(state, state.factor * values[k])
            state.phase = CONSTRAINT
        elif kind == NUMBER and phase in (OPENING, SIGN):
            state.factor *= values[k]
            state.phase = COEFFICIENT
        elif kind == NAME and phase in (OPENING, SIGN, COEFFICIENT):
            out.factors[k] = state.factor
            state.phase, state.factor, state.has_variable = TERM, 1.0, True
        elif kind in (AT_MOST, AT_LEAST, EQUAL) and phase in (OPENING, TERM) and not is_objective:
            if state.left_relation != NAME and (kind != state.left_relation or kind == EQUAL):
                return k
            if phase == TERM and _opens_range(state, kinds, opens_line, k):
                state.left_relation, state.left_side = kind, state.constant
                state.phase, state.constant = OPENING, 0.0
            else:
                state.phase, state.relation = RELATION, kind
        else:
            return k
    return len(kinds)


@inlined
def _begin(state: Any) -> None:
    state.rows += 1
    state.phase, state.has_variable, state.left_relation = OPENING, False, NAME
    state.factor, state.constant = 1.0, 0.0


@inlined
def _advance_in_bracket(state: Any, kind: int, value: float) -> bool:
    """Take in a token of a bracket, or the one after it, and return whether it is allowed."""
    following = _NEXT_PHASE[state.phase, kind]
    if following == _NO_PHASE or (state.phase in (CARET, SLASH) and value != 2):
        return False
    if kind == OPEN:
        state.bracket_sign, state.factor = state.factor, 1.0
    elif kind == MINUS:
        state.factor = -state.factor
    elif following == INNER_COEFFICIENT:
        state.factor *= value
    state.phase = following
    return True


@inlined
def _opens_range(state: Any, kinds: Kinds, opens_line: Mask, k: int) -> bool:
    """Whether the relation at token k is the first of a range, as in `1 <= x + y <= 2`.

    A constant and a relation may also be an empty row, so a variable must follow on the line.
    """
    if state.has_variable or state.left_relation != NAME:
        return False
    k += 1
    while k < len(kinds) and not opens_line[k] and kinds[k] in (PLUS, MINUS, NUMBER):
        k += 1
    return k < len(kinds) and not opens_line[k] and kinds[k] == NAME


@inlined
def _bounds(state: Any, right_side: float) -> tuple[float, float]:
    if not np.isfinite(state.constant):
        return np.nan, np.nan
    right, ranged = right_side - state.constant, state.left_relation != NAME
    if state.relation == AT_MOST:
        return (state.left_side - state.constant if ranged else -np.inf), right
    if state.relation == AT_LEAST:
        return right, (state.left_side - state.constant if ranged else np.inf)
    return right, right
