"""Arrays of words that know their position in the file, and the errors that point at one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cluster_pdlp.formats.scanning.decimals import parse_decimals
from cluster_pdlp.formats.text import UNDECODED, Chunk
from cluster_pdlp.model.arrays import Bytes, Mask, Positions, Vector, first
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.reading import ODD_BLANK, ODD_BLANK_ADVICE

Selection = Mask | Positions | slice

NO_MATCH = -1
BINARY_CAUSE = (
    "this is binary data or has a control character; give a text file, plain or compressed once "
    "with gzip, bzip2, xz or zstd"
)

_UPPER_CASE = np.frombuffer(bytes(range(256)).upper(), np.uint8)
_QUOTED_CHARACTERS = 100


class LineError(Exception):
    """A fault at one line of a file, which `explained` turns into the error that users see."""

    def __init__(self, number: int, line: bytes, cause: str) -> None:
        super().__init__(cause)
        self.number = number
        self.line = line

    def explained(self, source: str, reason: str = "") -> InputError:
        """Make the `InputError` that names the file and the line, and quotes the line."""
        message = f"{source}, line {self.number}: {self}{reason}"
        if self.line:
            message += f". The line is {quote(self.line.decode().strip())}"
            if not self.line.endswith(b"\n"):
                message += ", and the file ends there, so it may be cut short"
        return InputError(message)


class MeaningError(LineError):
    """A line is well formed, and is refused for what it means. No other format would read it."""


class OtherFormatError(InputError):
    """The file begins as an LP file where an MPS file was expected, or the other way round."""


def quote(text: str) -> str:
    """Format `text` for a message: in quotes, printable and short."""
    return repr(text[:_QUOTED_CHARACTERS]) + ("..." if len(text) > _QUOTED_CHARACTERS else "")


@dataclass(frozen=True)
class Words:
    """An array of words in a chunk: word k is `chunk.text[starts[k]:ends[k]]`."""

    chunk: Chunk
    starts: Positions
    ends: Positions

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, selection: Selection) -> "Words":
        return Words(self.chunk, self.starts[selection], self.ends[selection])

    def text(self, k: int) -> str:
        return self.chunk.text[self.starts[k] : self.ends[k]].decode()

    def line_number(self, k: int) -> int:
        return self.chunk.line_number(self.starts[k])

    def line_numbers(self) -> Positions:
        line_feeds = np.flatnonzero(self.chunk.array == ord("\n"))
        return self.chunk.first_line + np.searchsorted(line_feeds, self.starts)

    def initials(self) -> Bytes:
        """The first byte of each word."""
        return self.chunk.array[self.starts]

    def blank(self) -> Mask:
        """Mark the words that are empty, as a field of fixed-format MPS can be."""
        return self.starts == self.ends

    def match(self, keywords: Sequence[str]) -> Positions:
        """Find each word's index in upper-case `keywords`, ignoring case, or else `NO_MATCH`."""
        matches = np.full(len(self), NO_MATCH)
        initials, lengths = _UPPER_CASE[self.initials()], self.ends - self.starts
        for position, keyword in enumerate(keywords):
            (alike,) = np.nonzero((initials == ord(keyword[0])) & (lengths == len(keyword)))
            if len(alike):
                letters = self.chunk.array[self.starts[alike, None] + np.arange(len(keyword))]
                spelt = _UPPER_CASE[letters].view(f"S{len(keyword)}").ravel()
                matches[alike[spelt == keyword.encode()]] = position
        return matches

    def among(self, *keywords: str) -> Mask:
        """Mark the words that equal one of the upper-case `keywords`, ignoring case."""
        return self.match(keywords) != NO_MATCH

    def contain(self, pattern: str) -> Mask:
        """Mark the words in which `pattern` occurs. It is matched against the bytes of UTF-8."""
        matches = re.finditer(pattern.encode(), self.chunk.text)
        found = np.array([match.start() for match in matches], int)
        return np.searchsorted(found, self.ends) > np.searchsorted(found, self.starts)

    def are_numbers(self) -> Mask:
        """Mark the words that are numbers."""
        return ~np.isnan(parse_decimals(self.chunk.array, self.starts, self.ends))

    def numbers(self) -> Vector:
        """Convert the words to doubles, and raise `LineError` at the first that is no number."""
        values = parse_decimals(self.chunk.array, self.starts, self.ends)
        self.reject(np.isnan(values), "{} is not a number; write a decimal such as -1.5 or 2e-3")
        return values

    def error(self, k: int, cause: str, kind: type[LineError] = LineError) -> LineError:
        """Make a `LineError` at word k, with the quoted word in place of `{}` in `cause`."""
        line = self.chunk.line_at(self.starts[k])
        return kind(self.line_number(k), line, cause.replace("{}", quote(self.text(k))))

    def reject(self, wrong: Mask, cause: str, kind: type[LineError] = LineError) -> None:
        """Raise a `LineError` at the first word marked `wrong`, if there is one."""
        if (k := first(wrong)) is not None:
            raise self.error(k, cause, kind)

    def reject_undecoded(self) -> None:
        self.reject(
            self.contain(UNDECODED),
            "the line is not valid in the encoding that is read, by default UTF-8; name the "
            "file's own, as in --encoding cp1252 or encoding='gbk'",
            MeaningError,
        )

    def reject_odd_blanks(self) -> None:
        self.reject(self.contain(ODD_BLANK), f"the line {ODD_BLANK_ADVICE}", MeaningError)
