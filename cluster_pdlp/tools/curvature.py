"""What one pass over a quadratic term tells of its form and of its convexity."""

from collections.abc import Iterator

import numpy as np

from cluster_pdlp.model.arrays import first
from cluster_pdlp.model.instance import Entries, Instance


class Curvature:
    """The diagonal of an instance's Q, and which columns have an entry off it."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        size = instance.header.columns if instance.header.quadratic_nonzeros else 0
        self._diagonal = np.zeros(size)
        self._coupled = np.zeros(size, bool)

    def include(self, entries: Entries) -> None:
        """Take in a batch of Q's lower triangle."""
        rows, columns, values = entries
        on_diagonal = rows == columns
        np.add.at(self._diagonal, rows[on_diagonal], values[on_diagonal])
        off_diagonal = ~on_diagonal & (values != 0)
        self._coupled[rows[off_diagonal]] = self._coupled[columns[off_diagonal]] = True

    def forms(self) -> list[str]:
        """Name the parts of the term: "diagonal" or "sparse" for Q, and "factored" for F."""
        header, of_q = self._instance.header, "sparse" if self._coupled.any() else "diagonal"
        sizes = {of_q: header.quadratic_nonzeros, "factored": header.factor_nonzeros}
        return [form for form, size in sizes.items() if size]

    def warnings(self) -> Iterator[str]:
        """Yield the signs of a problem that is not convex. Their absence proves nothing."""
        header, diagonal = self._instance.header, self._diagonal
        if header.maximize:
            wrong, sign, needed = diagonal > 0, "positive", "to maximize, Q must be negative"
        else:
            wrong, sign, needed = diagonal < 0, "negative", "to minimize, Q must be positive"
        for fault, columns in [
            (f"a {sign} diagonal entry", wrong),
            ("an entry off the diagonal but none on it", self._coupled & (diagonal == 0)),
        ]:
            if (column := first(columns)) is not None:
                others = np.count_nonzero(columns) - 1
                more = f" and {others:,} more" if others else ""
                label = self._instance.label("column", column)
                yield f"Q has {fault} in {label}{more}; {needed} semidefinite"
        if header.maximize and header.factor_nonzeros:
            yield (
                "a factor adds a convex term, which cannot be maximized; to subtract it, "
                "negate the rest of the objective and minimize"
            )
