"""The grammar that data sections share: trailing comments, pairs and continued names."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cluster_pdlp.formats.mps.lines import Lines
from cluster_pdlp.formats.mps.split import DOLLAR, STAR
from cluster_pdlp.formats.scanning.name_table import ABSENT, NameTable
from cluster_pdlp.formats.scanning.notes import Notes
from cluster_pdlp.formats.scanning.words import Words
from cluster_pdlp.model.arrays import Mask, Positions, Vector

_MOST_FIELDS = 5


def cut_comments(lines: Lines, names: NameTable | None = None) -> Lines:
    """End each line before a field, from the third on, that starts with `$` or `*`.

    A word in `names` is not a comment, nor is one that may be a misspelling of one.
    """
    text = lines.words.chunk.text
    if DOLLAR not in text and STAR not in text:
        return lines
    counts = lines.counts.copy()
    for position in range(2, _MOST_FIELDS + 1):
        (longer,) = np.nonzero(counts > position)
        counts[longer[_opens_comment(lines[longer].field(position), b"$*", names)]] = position
    return replace(lines, counts=counts)


def without_comments(lines: Lines, rows: NameTable, notes: Notes) -> Lines:
    """Cut off comments, and leave out the lines with a `$` comment in place of their first row."""
    if DOLLAR in lines.words.chunk.text:
        second = lines.field(np.minimum(1, lines.counts - 1))
        dropped = (lines.counts > 1) & _opens_comment(second, b"$", rows)
        warning = "a word that starts with $ and names no row is read as a comment"
        notes.tally(second, dropped, warning)
        lines = lines[~dropped]
    return cut_comments(lines, rows)


def _opens_comment(words: Words, signs: bytes, names: NameTable | None) -> Mask:
    opens = np.isin(words.initials(), list(signs))
    if names is not None and opens.any():
        opens[opens] = names.find(words[opens]) == ABSENT
        for sign in signs:
            like_a_name = opens & (words.initials() == sign) & (words.ends > words.starts + 1)
            if like_a_name.any() and names.has_prefix(bytes([sign])):
                opens &= ~like_a_name
    return opens


class Pairs(NamedTuple):
    """The (row, value) pairs of some lines, in the order of the file."""

    line: Positions
    names: Words
    rows: Positions
    values: Vector


def pair_positions(lines: Lines) -> tuple[Positions, Positions]:
    """Find the pairs of a name and a value that end each line: their lines and first words."""
    per_line = lines.counts // 2
    line = np.repeat(np.arange(len(lines)), per_line)
    pairs_left = np.cumsum(per_line)[line] - np.arange(len(line))
    return line, (lines.first + lines.counts)[line] - 2 * pairs_left


def read_pairs(lines: Lines, rows: NameTable) -> Pairs:
    """Read the one or two pairs of a row and a value that end each line."""
    line, at = pair_positions(lines)
    values = lines.words[at + 1].numbers()
    names = lines.words[at]
    numbers = rows.find(names)
    names.reject(numbers == ABSENT, "unknown row {}; declare it in ROWS or correct the name")
    return Pairs(line, names, numbers, values)


def carry_forward(before: int, values: Positions, given: Mask) -> Positions:
    """Give each line the value of the latest line marked in `given`, or else `before`.

    `values` has an entry for each marked line.
    """
    return np.append(before, values)[np.cumsum(given)]
