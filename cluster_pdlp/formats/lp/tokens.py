"""Arrays of tokens, with the values of the numbers among them."""

from dataclasses import dataclass

import numpy as np

from cluster_pdlp.formats.lp import lexer
from cluster_pdlp.formats.lp.lexer import NAME, NUMBER, Kinds
from cluster_pdlp.formats.scanning.words import ChunkBuffer, Selection, Words
from cluster_pdlp.formats.text import BINARY_ADVICE, Chunk, decode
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
    lexer.BINARY: f"this is binary data or has a control character; {BINARY_ADVICE}",
    lexer.STRAY: "{} has no meaning here; write decimals with a point, and multiply out brackets",
}
# A word processor's versions of blanks and operators, which would pass as part of a name.
_LOOKALIKES = [character.encode() for character in "\u00a0−–≤≥"]


@dataclass(frozen=True)
class Tokens:
    """The tokens of a chunk of an LP file: each one's text, its kind, and if it begins a line."""

    words: Words
    kinds: Kinds
    opens_line: Mask

    @classmethod
    def of(cls, chunk: Chunk, spaced: bool) -> "Tokens":
        """Cut a chunk into tokens. If `spaced`, only a blank ends a name."""
        buffer = ChunkBuffer(chunk)
        size = len(buffer.bytes)  # only the pages that the kernel writes to take up memory
        kinds, opens_line = np.empty(size, np.int8), np.empty(size, np.bool_)
        starts, ends = np.empty(size, np.int64), np.empty(size, np.int64)
        count = lexer.lex(buffer.bytes, spaced, kinds, starts, ends, opens_line)
        words, kinds = Words(buffer, starts[:count], ends[:count]), kinds[:count]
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

    def split_names(self) -> Mask:
        """Mark the tokens that may be the first half of a name that the lexer cut in two.

        These are the number in 2020_x, and the a in a-b if other signs have blanks after them.
        """
        touches = np.append(self.words.ends[:-1] == self.words.starts[1:], False)
        signs = np.isin(self.kinds, [lexer.PLUS, lexer.MINUS])
        by_sign = (self.kinds == NAME) & np.roll((self.kinds == lexer.MINUS) & touches, -1)
        by_number = (self.kinds == NUMBER) & np.roll(self.words.initials() == ord("_"), -1)
        return touches & ((by_sign & (signs & ~touches).any()) | by_number)

    def require_supported(self, is_objective: bool) -> None:
        """Raise `LineError` at a token that the section cannot have, or at a garbled name."""
        refused = self.kinds >= (lexer.INDICATOR if is_objective else lexer.OPEN)
        if (k := first(refused)) is not None:
            raise self.words.error(k, _REFUSALS[self.kinds[k]])
        if not self.words.buffer.chunk.text.isascii():
            _reject_doubtful(self.words[self.kinds == NAME])


def _reject_doubtful(names: Words) -> None:
    text, data = names.buffer.chunk.text, names.buffer.bytes
    for lookalike in _LOOKALIKES:
        if lookalike in text:
            cause = "{} holds a typographic blank or operator; write it in ASCII"
            names.reject(names.contain(lookalike), cause)
    # In Shift JIS and GBK, a character's second byte may be a backslash, which begins a comment.
    if decode(text).encode() != text:
        after = data.take(names.ends, mode="clip")
        cause = "{} may go on past the backslash in this encoding; save the file as UTF-8"
        names.reject((data[names.ends - 1] >= 0x80) & (after == ord("\\")), cause)
