"""Arrays of words and of lines, which know their place in the file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cluster_pdlp.formats.mps.decimals import parse_decimals
from cluster_pdlp.formats.mps.split import LINE_FEED, Bytes, Positions, split
from cluster_pdlp.formats.text import Chunk, decode
from cluster_pdlp.model.arrays import Mask, Vector, first

Selection = Mask | Positions | slice

NO_MATCH = -1

_UPPER_CASE = np.frombuffer(bytes(range(256)).upper(), np.uint8)
_QUOTED_CHARACTERS = 100


class LineError(Exception):
    """A fault at one line. The reader tries the other format, or makes an `InputError` of it."""

    def __init__(self, number: int, line: bytes, cause: str) -> None:
        super().__init__(cause)
        self.number = number
        self.line = line


def quote(text: str) -> str:
    """`text` as a message shows it: in quotes, printable and short."""
    return repr(text[:_QUOTED_CHARACTERS]) + ("..." if len(text) > _QUOTED_CHARACTERS else "")


class Page:
    """A chunk as kernels take it."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk
        # The extra byte lets even an empty word at the very end have an initial.
        self.bytes = np.append(np.frombuffer(chunk.text, np.uint8), np.uint8(LINE_FEED))


@dataclass(frozen=True)
class Words:
    """Word k is `page.bytes[starts[k]:ends[k]]`."""

    page: Page
    starts: Positions
    ends: Positions

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, selection: Selection) -> "Words":
        return Words(self.page, self.starts[selection], self.ends[selection])

    def text(self, k: int) -> str:
        return decode(self.page.chunk.text[self.starts[k] : self.ends[k]])

    def line_number(self, k: int) -> int:
        return self.page.chunk.line_number(self.starts[k])

    def initials(self) -> Bytes:
        return self.page.bytes[self.starts]

    def blank(self) -> Mask:
        return self.starts == self.ends

    def match(self, keywords: Sequence[str]) -> Positions:
        """The position of each word among upper-case `keywords`, in any case, or `NO_MATCH`."""
        matches = np.full(len(self), NO_MATCH)
        initials, lengths = _UPPER_CASE[self.initials()], self.ends - self.starts
        for position, keyword in enumerate(keywords):
            (alike,) = np.nonzero((initials == ord(keyword[0])) & (lengths == len(keyword)))
            if len(alike):
                letters = self.page.bytes[self.starts[alike, None] + np.arange(len(keyword))]
                spelt = _UPPER_CASE[letters].view(f"S{len(keyword)}").ravel()
                matches[alike[spelt == keyword.encode()]] = position
        return matches

    def among(self, *keywords: str) -> Mask:
        return self.match(keywords) != NO_MATCH

    def numbers(self) -> Vector:
        values = parse_decimals(self.page.bytes, self.starts, self.ends)
        self.reject(np.isnan(values), "{} is not a number; write a decimal such as -1.5 or 2e-3")
        return values

    def error(self, k: int, cause: str) -> LineError:
        """An error at word k, which takes the place of `{}` in `cause`."""
        line = self.page.chunk.line_at(self.starts[k])
        return LineError(self.line_number(k), line, cause.replace("{}", quote(self.text(k))))

    def reject(self, wrong: Mask, cause: str) -> None:
        if (k := first(wrong)) is not None:
            raise self.error(k, cause)


@dataclass(frozen=True)
class Lines:
    """Line i has `counts[i]` fields, at least one, which begin at word `first[i]`."""

    words: Words
    first: Positions
    counts: Positions
    indented: Mask
    binary: Mask

    @classmethod
    def of(cls, chunk: Chunk, fixed: bool) -> "Lines":
        page = Page(chunk)
        found = split(page.bytes, fixed)
        words = Words(page, found.starts, found.ends)
        return cls(words, found.first[:-1], np.diff(found.first), found.indented, found.binary)

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, chosen: Selection) -> "Lines":
        parts = self.first[chosen], self.counts[chosen], self.indented[chosen], self.binary[chosen]
        return Lines(self.words, *parts)

    def field(self, position: int | Positions) -> Words:
        """One field of each line, counted from 0. Every line must have it."""
        return self.words[self.first + position]

    def cut_to(self, counts: Positions) -> "Lines":
        return replace(self, counts=counts)

    def reject(self, wrong: Mask, cause: str) -> None:
        """Raise at the first wrong line, whose first field takes the place of `{}` in `cause`."""
        if wrong.any():
            self.field(0).reject(wrong, cause)

    def require_counts(self, right: Mask, expected: str) -> None:
        if (i := first(~right)) is None:
            return
        cause = f"wrong number of fields ({self.counts[i]}); expected {expected}"
        if not self.indented[i]:
            cause = "{} is an unknown section, or the line has the " + cause
        raise self.field(0).error(i, cause)
