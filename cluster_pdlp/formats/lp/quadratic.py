"""Turning the products in the objective's brackets into entries of Q."""

from typing import IO

import numpy as np

from cluster_pdlp.formats.lp.lexer import DIVIDE, NAME, OPEN
from cluster_pdlp.formats.lp.tokens import Tokens
from cluster_pdlp.formats.scanning.name_table import ABSENT, grown_to
from cluster_pdlp.formats.scanning.notes import Notes
from cluster_pdlp.formats.scanning.scan import EntrySink
from cluster_pdlp.formats.temporary import writing_temporary_files
from cluster_pdlp.model.arrays import Mask, Positions, Vector
from cluster_pdlp.model.instance import BATCH_SIZE

_ENTRY = np.dtype(
    [("row", np.int32), ("column", np.int32), ("value", np.float64), ("bracket", np.int64)]
)


class Products:
    """The objective's products, which wait in the file `spool` until their divisors are known."""

    def __init__(self, spool: IO[bytes], sink: EntrySink, notes: Notes) -> None:
        self._spool = spool
        self._sink = sink
        self._notes = notes
        self._brackets = 0
        self._halved = np.zeros(0, np.bool_)  # for each bracket, whether `/ 2` follows it
        self._last_column = ABSENT  # a product may begin in one chunk and end in the next

    def read(self, tokens: Tokens, columns: Positions, ends: Mask, factors: Vector) -> None:
        """Store the products that `ends` marks. `columns` has an entry for each name."""
        opens = tokens.kinds == OPEN
        if not (self._brackets or opens.any()):
            return
        brackets = self._brackets - 1 + np.cumsum(opens)
        self._brackets += int(opens.sum())
        self._halved = grown_to(self._halved, self._brackets)
        self._halved[brackets[tokens.kinds == DIVIDE]] = True

        named, columns = tokens.kinds == NAME, np.append(self._last_column, columns)
        self._last_column = columns[-1]
        latest = np.cumsum(named)[ends]
        i, j = columns[latest], columns[latest - named[ends]]  # a square ends in its exponent
        entries = np.empty(len(i), _ENTRY)
        entries["row"], entries["column"] = np.maximum(i, j), np.minimum(i, j)
        entries["bracket"] = brackets[ends]
        with np.errstate(over="ignore"):  # in ½ xᵀQx, only the diagonal has no mirror image
            entries["value"] = np.where(i == j, 2, 1) * factors[ends]
        tokens.words[ends].reject(
            np.isinf(entries["value"]), "a product's coefficient is infinite; give a finite number"
        )
        with writing_temporary_files():
            self._spool.write(entries.tobytes())
            self._spool.flush()

    def send(self) -> None:
        """Send the entries of Q to the sink, once the whole objective has been read."""
        self._spool.seek(0)
        while data := self._spool.read(BATCH_SIZE * _ENTRY.itemsize):
            entries = np.frombuffer(data, _ENTRY)
            halved = self._halved[entries["bracket"]]
            if not halved.all():
                self._notes.add(
                    "a bracket of the objective has no / 2 after it, so it is not halved; add "
                    "/ 2 if it holds x'Qx"
                )
            values = np.where(halved, 0.5, 1) * entries["value"]
            kept = values != 0
            self._sink.add_quadratic(entries["row"][kept], entries["column"][kept], values[kept])
