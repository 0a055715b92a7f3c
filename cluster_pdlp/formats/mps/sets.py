"""The named sets of RHS, RANGES and BOUNDS, which are joined unless they conflict."""

from copy import deepcopy

import numpy as np

from cluster_pdlp.formats.mps.fields import carry_forward
from cluster_pdlp.formats.scanning.given import Given, Values
from cluster_pdlp.formats.scanning.name_table import NameTable
from cluster_pdlp.formats.scanning.notes import Notes
from cluster_pdlp.formats.scanning.words import LineError, MeaningError, Words
from cluster_pdlp.model.arrays import Mask, Positions, first


class Sets:
    """The values that one section gives, `width` of them to each row or column.

    Later sets that repeat values of the first, change others and name nothing new are edited
    copies of it. They are alternatives, of which MPS takes the first. Other conflicts are refused.
    """

    def __init__(self, section: str, width: int, notes: Notes) -> None:
        self._section = section
        self._notes = notes
        self._names = NameTable()
        self._current = 0
        self.values = self._of_first = Given(width)  # the same, until there is a second set
        self._conflict: LineError | None = None
        self._repeats_first = self._goes_beyond_first = False

    def mark_later(self, names: Words, named: Mask) -> Mask:
        """Mark the lines outside the first set. One that is not `named` continues the set above."""
        named = named & ~names.blank()
        if not len(self._names) and len(names) and not named[0]:
            self._names.add(Words(names.chunk, names.starts[:1], names.starts[:1]))
        sets = carry_forward(self._current, self._names.add(names[named]), named)
        if len(sets):
            self._current = sets[-1]
        return sets != 0

    def store(self, names: Words, indices: Positions, values: Values, later: Mask) -> None:
        """Give `values` to the rows or columns `names`, whose numbers are `indices`."""
        if later.any() and self.values is self._of_first:
            self.values = deepcopy(self._of_first)
        names[~later].reject(
            self._of_first.store(indices[~later], values[~later]),
            f"{{}} has another value on an earlier line of {self._section}; remove one of the two",
            MeaningError,
        )
        if self.values is self._of_first:
            return
        in_first = self._of_first.at(indices[later])
        self._repeats_first |= bool((np.isfinite(in_first) & (in_first == values[later])).any())
        self._goes_beyond_first |= bool(np.isnan(in_first).all(axis=1).any())
        if (k := first(self.values.store(indices, values))) is not None and not self._conflict:
            cause = f"the sets of {self._section} conflict at {{}}; keep the set that is meant"
            self._conflict = names.error(k, cause, MeaningError)

    def finish(self) -> None:
        """Settle which sets `values` holds, once the section has ended."""
        if not self._conflict:
            return
        if self._goes_beyond_first or not self._repeats_first:
            raise self._conflict
        self.values = self._of_first
        self._notes.add(
            f"{self._section} has alternatives to its first set, which differ from it on line "
            f"{self._conflict.number}; the first set is used"
        )
