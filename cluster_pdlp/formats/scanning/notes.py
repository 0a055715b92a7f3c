"""The caveats of a file, held back until the whole file is known to be good."""

from collections import Counter

from cluster_pdlp.formats.scanning.words import MeaningError, Words, quote
from cluster_pdlp.model.arrays import Mask, first
from cluster_pdlp.model.reading import Caveats, Integers


class Notes:
    """A reader's caveats about a file, with one warning for each kind however often it arises."""

    def __init__(self, integers: Integers) -> None:
        self._integers = integers
        self._relaxed = False
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._remarks: list[str] = []

    def relax(self, columns: Words) -> None:
        """Record that some integer `columns` are made continuous, unless that was not asked for."""
        if len(columns) and self._integers != "relax":
            cause = (
                "column {} is integer, and only continuous problems can be solved; to solve the "
                "relaxation, give --integers relax or integers='relax'"
            )
            raise columns.error(0, cause, MeaningError)
        self._relaxed |= bool(len(columns))

    def inherit(self, caveats: Caveats) -> None:
        """Take over the caveats of the model from which the file was converted."""
        self._relaxed |= caveats.relaxed
        self._remarks += caveats.warnings

    def add(self, remark: str) -> None:
        """Record a warning that is not tied to a line, unless it is already recorded."""
        if remark not in self._remarks:
            self._remarks.append(remark)

    def tally(self, words: Words, doubtful: Mask, warning: str) -> None:
        """Count the words marked `doubtful` under `warning`, and keep the first as an example."""
        if (k := first(doubtful)) is None:
            return
        if warning not in self._examples:
            self._examples[warning] = f"{quote(words.text(k))} on line {words.line_number(k)}"
        self._counts[warning] += int(doubtful.sum())

    def caveats(self) -> Caveats:
        tallied = (
            f"{warning} ({count} in all, the first being {self._examples[warning]})"
            for warning, count in self._counts.items()
        )
        return Caveats(self._relaxed, (*tallied, *self._remarks))
