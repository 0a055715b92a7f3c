"""Warnings, held back until the whole file is known to be good."""

from dataclasses import dataclass

from cluster_pdlp.formats.scanning.words import Words, quote
from cluster_pdlp.model.arrays import Mask, first


@dataclass
class _Tally:
    """The first example of a kind of warning, and how often that kind arose."""

    example: str
    count: int = 0


class Notes:
    """A reader's warnings about a file, with one message for each kind however often it arises."""

    def __init__(self) -> None:
        self._tallies: dict[str, _Tally] = {}
        self._remarks: list[str] = []

    def add(self, remark: str) -> None:
        """Record a warning that is not tied to a line, unless it is already recorded."""
        if remark not in self._remarks:
            self._remarks.append(remark)

    def tally(self, words: Words, doubtful: Mask, warning: str) -> None:
        """Count the words marked `doubtful` under `warning`, and keep the first as an example."""
        if (k := first(doubtful)) is None:
            return
        if warning not in self._tallies:
            self._tallies[warning] = _Tally(
                f"{quote(words.text(k))} on line {words.line_number(k)}"
            )
        self._tallies[warning].count += int(doubtful.sum())

    def messages(self) -> list[str]:
        return [
            f"{warning} ({tally.count} in all, the first being {tally.example})"
            for warning, tally in self._tallies.items()
        ] + self._remarks
