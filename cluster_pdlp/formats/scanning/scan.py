"""The interface of a file reader: it sends the matrices to a sink, and returns the rest."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import scipy.sparse

from cluster_pdlp.formats.text import OpenStream
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.errors import InputError, InputWarning
from cluster_pdlp.model.instance import Entries
from cluster_pdlp.model.names import Names
from cluster_pdlp.model.problem import Problem, mirrored
from cluster_pdlp.model.reading import DEFAULT_READING, Caveats, Reading

_NO_ENTRIES = Entries(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))


class EntrySink(Protocol):
    """The consumer of the matrix entries that a reader finds in a file."""

    def start(self) -> None:
        """Forget all entries so far. Called before each pass over the file."""

    def add(self, rows: Indices, columns: Indices, values: Vector) -> None:
        """Take over a batch of finite, nonzero entries. Those at one position are to be summed."""

    def add_quadratic(self, rows: Indices, columns: Indices, values: Vector) -> None:
        """Take over a batch of finite, nonzero entries of Q, for the objective's term ½ xᵀQx.

        Each has row ≥ column, and those at one position are to be summed.
        """


@dataclass(frozen=True)
class Scan:
    """All parts of a `Problem` but its matrices. Bounds of magnitude 1e20 or more are infinite."""

    c: Vector
    row_lower: Vector
    row_upper: Vector
    col_lower: Vector
    col_upper: Vector
    offset: float
    maximize: bool
    row_names: Names
    col_names: Names
    name: str
    caveats: Caveats = field(default_factory=Caveats)


# The reader of a format. Its second argument is what messages call the file, and its memory must
# not grow with the nonzeros.
Scanner = Callable[[OpenStream, str, EntrySink, Reading], Scan]


def read_whole(
    scanner: Scanner, open_stream: OpenStream, source: str, reading: Reading = DEFAULT_READING
) -> Problem:
    """Read a file with `scanner` into a `Problem` in memory."""
    sink = _MemorySink()
    scan = scanner(open_stream, source, sink, reading)
    columns = len(scan.c)
    A, repeats = _take_matrix(sink.matrix, len(scan.row_lower), columns)
    Q, quadratic_repeats = None, 0
    if sink.triangle:
        triangle, quadratic_repeats = _take_matrix(sink.triangle, columns, columns)
        Q = mirrored(triangle)
    messages = [*scan.caveats.warnings]
    for count, part in [(repeats, "matrix"), (quadratic_repeats, "quadratic objective")]:
        if count:
            messages.append(f"repeated entries of the {part} are added up ({count} in all)")
    parts = {name: part for name, part in vars(scan).items() if name != "caveats"}
    try:
        problem = Problem(A=A, Q=Q, relaxed=scan.caveats.relaxed, warnings=messages, **parts)
    except InputError as error:  # repeated entries can overflow
        raise InputError(f"{source}: {error}") from None
    warn(source, messages)
    return problem


def warn(source: str, messages: Iterable[str]) -> None:
    """Issue an `InputWarning` for each message about the file `source`."""
    for message in messages:
        warnings.warn(f"{source}: {message}", InputWarning, stacklevel=2)


class _MemorySink:
    """The sink that keeps the matrix and the lower triangle of Q in memory, with 32-bit indices."""

    def start(self) -> None:
        self.matrix: list[Entries] = []
        self.triangle: list[Entries] = []

    def add(self, rows: Indices, columns: Indices, values: Vector) -> None:
        self.matrix.append(Entries(rows.astype(np.int32), columns.astype(np.int32), values))

    def add_quadratic(self, rows: Indices, columns: Indices, values: Vector) -> None:
        self.triangle.append(Entries(rows.astype(np.int32), columns.astype(np.int32), values))


def _take_matrix(batches: list[Entries], *shape: int) -> tuple[scipy.sparse.csr_array, int]:
    """Empty `batches` into a matrix, and return it with the number of repeats that it added up."""
    rows, columns, values = map(np.concatenate, zip(_NO_ENTRIES, *batches, strict=True))
    batches.clear()  # the conversion needs their memory
    matrix = scipy.sparse.csr_array((values, (rows, columns)), shape=shape)
    return matrix, len(values) - matrix.nnz
