"""Arrays of tokens, with the values of the numbers among them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cluster_pdlp.formats.lp import lexer
from cluster_pdlp.formats.lp.lexer import MINUS, NAME, NUMBER, PLUS, Kinds
from cluster_pdlp.formats.scanning.words import BINARY_CAUSE, LineError, Selection, Words
from cluster_pdlp.formats.text import Chunk
from cluster_pdlp.model.arrays import Mask, Vector, first

_REMOVE = "are not supported; remove them to solve the problem that remains"
_REFUSALS = {
    lexer.OPEN: f"quadratic constraints {_REMOVE}",
    lexer.CLOSE: "{} closes no bracket; remove it",
    lexer.TIMES: f"quadratic constraints, or products written with {{}}, {_REMOVE}",
    lexer.POWER: f"quadratic constraints {_REMOVE}",
    lexer.DIVIDE: "{} has no meaning here; write a fraction as a decimal",
    lexer.INDICATOR: f"indicator constraints {_REMOVE}",
    lexer.SOS: f"special ordered sets {_REMOVE}",
    lexer.STRAY: "{} has no meaning here; write decimals with a point, and multiply out brackets",
}
_TYPOGRAPHIC = "−|–|≤|≥"  # a word processor's operators, which would pass as part of a name
_UNSETTLED_TOKENS = 4  # at the end of a piece of a line, as in 1.5D+03 before its last digits


@dataclass(frozen=True)
class Tokens:
    """The tokens of a chunk of an LP file: each one's text, its kind, and if it begins a line."""

    words: Words
    kinds: Kinds
    opens_line: Mask

    @classmethod
    def of(cls, chunk: Chunk, spaced: bool, continues_line: bool) -> "Tokens":
        """Cut a chunk into tokens. If `spaced`, only a blank ends a name."""
        size = len(chunk.array)  # only the pages that the kernel writes to take up memory
        kinds, opens_line = np.empty(size, np.int8), np.empty(size, np.bool_)
        starts, ends = np.empty(size, np.int64), np.empty(size, np.int64)
        count = lexer.lex(chunk.array, spaced, not continues_line, kinds, starts, ends, opens_line)
        words, kinds = Words(chunk, starts[:count], ends[:count]), kinds[:count]
        kinds[(kinds == NAME) & words.among("INF", "INFINITY")] = NUMBER
        return cls(words, kinds, opens_line[:count])

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, chosen: Selection) -> "Tokens":
        return Tokens(self.words[chosen], self.kinds[chosen], self.opens_line[chosen])

    def values(self) -> Vector:
        """Return the value of each token that is a number, and zero for the others."""
        values, numbers = np.zeros(len(self)), self.kinds == NUMBER
        values[numbers] = self.words[numbers].numbers()
        return values

    def require_supported(self, is_objective: bool) -> None:
        """Raise `LineError` at a token that the section cannot have, or at a doubtful name."""
        self.require_readable()
        refused = self.kinds >= (lexer.INDICATOR if is_objective else lexer.OPEN)
        if (k := first(refused)) is not None:
            raise self.words.error(k, _REFUSALS[self.kinds[k]])
        self.words.reject(
            self._split_names(),
            "{} and what touches it may be one name; put a blank after it, or change the name",
        )

    def require_readable(self) -> None:
        """Refuse the characters that would garble a name or hide its end."""
        self.words.reject(self.kinds == lexer.BINARY, BINARY_CAUSE)
        if not self.words.chunk.text.isascii():
            self.words.reject_undecoded()
            self.words.reject_odd_blanks()
            names = self.words[self.kinds == NAME]
            cause = "{} holds a typographic operator; write it in ASCII"
            names.reject(names.contain(_TYPOGRAPHIC), cause)

    def _split_names(self) -> Mask:
        """Mark the tokens that may be the first half of a name that the lexer cut in two.

        These are the number in 2020_x, and the a in a-b on a line that has blanks within a sum.
        """
        touches = np.append(self.words.ends[:-1] == self.words.starts[1:], False)
        by_number = (
            touches & (self.kinds == NUMBER) & np.roll(self.words.initials() == ord("_"), -1)
        )
        by_sign = touches & (self.kinds == NAME) & np.roll(touches & (self.kinds == MINUS), -1)
        if by_sign.any():
            in_sum, line = (
                np.isin(self.kinds, [NAME, NUMBER, PLUS, MINUS]),
                self.opens_line.cumsum(),
            )
            spaced = in_sum & ~touches & np.append((in_sum & ~self.opens_line)[1:], False)
            by_sign &= np.isin(line, line[spaced])
        return by_number | by_sign


def tokenize(chunks: Iterable[Chunk], spaced: bool) -> Iterator[Tokens]:
    """Cut chunks into tokens. The last terms in a piece of a long line wait for the next piece."""
    waiting = b""
    for piece in chunks:
        chunk = replace(piece, text=waiting + piece.text)
        tokens = Tokens.of(chunk, spaced, continues_line=bool(waiting))
        waiting = b""
        if chunk.unfinished:
            (names,) = np.nonzero(tokens.kinds[:-_UNSETTLED_TOKENS] == NAME)
            if not len(names):
                tokens.require_readable()
                cause = "the line goes on for too long without a variable; check for line breaks"
                raise LineError(chunk.first_line, b"", cause)
            tokens, waiting = tokens[: names[-1] + 1], chunk.text[tokens.words.ends[names[-1]] :]
        yield tokens
