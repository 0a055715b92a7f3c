"""Arrays of the lines of an MPS file, each split into fields."""

from dataclasses import dataclass

import numpy as np

from cluster_pdlp.formats.mps.split import split
from cluster_pdlp.formats.scanning.words import Selection, Words
from cluster_pdlp.formats.text import Chunk
from cluster_pdlp.model.arrays import Mask, Positions, first


@dataclass(frozen=True)
class Lines:
    """An array of MPS lines: line i has `counts[i]` ≥ 1 fields, from word `first[i]` on."""

    words: Words
    first: Positions
    counts: Positions
    indented: Mask
    binary: Mask

    @classmethod
    def of(cls, chunk: Chunk, fixed: bool) -> "Lines":
        """Split a chunk into lines and fields, in fixed or in free format."""
        size = len(chunk.array) + 1  # only the pages that the kernel writes to take up memory
        starts, ends, first = (np.empty(size, np.int64) for _ in range(3))
        indented, binary = (np.empty(size, np.bool_) for _ in range(2))
        count = split(chunk.array, fixed, starts, ends, first, indented, binary)
        words = Words(chunk, starts, ends)[: first[count]]
        counts = np.diff(first[: count + 1])
        return cls(words, first[:count], counts, indented[:count], binary[:count])

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, chosen: Selection) -> "Lines":
        parts = self.first[chosen], self.counts[chosen], self.indented[chosen], self.binary[chosen]
        return Lines(self.words, *parts)

    def field(self, position: int | Positions) -> Words:
        """Return field `position` of each line, counted from 0. Every line must have it."""
        return self.words[self.first + position]

    def rest(self, position: int) -> Words:
        """Return each line from field `position` on as one word, with any blanks inside it."""
        starts, ends = self.field(position).starts, self.field(self.counts - 1).ends
        return Words(self.words.chunk, starts, ends)

    def reject(self, wrong: Mask, cause: str) -> None:
        """Raise at the first wrong line, whose first field takes the place of `{}` in `cause`."""
        if wrong.any():
            self.field(0).reject(wrong, cause)

    def require_counts(self, right: Mask, expected: str) -> None:
        """Raise at the first line whose number of fields is not marked `right`."""
        if (i := first(~right)) is None:
            return
        cause = f"wrong number of fields ({self.counts[i]}); expected {expected}"
        if not self.indented[i]:
            cause = "{} is an unknown section, or the line has the " + cause
        raise self.field(0).error(i, cause)
