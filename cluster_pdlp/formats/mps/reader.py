"""Reading a whole file: the choice between free and fixed format, errors and warnings."""

import warnings
from collections.abc import Callable
from contextlib import closing
from typing import BinaryIO

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from cluster_pdlp.formats.mps.columns import EntrySink
from cluster_pdlp.formats.mps.sections import MpsScan, Sections
from cluster_pdlp.formats.mps.words import LineError, Lines, quote
from cluster_pdlp.formats.text import Chunk, decode, read_chunks
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import InputError, InputWarning
from cluster_pdlp.model.problem import Problem

OpenStream = Callable[[], BinaryIO]


def read_mps(open_stream: OpenStream, source: str) -> Problem:
    """The problem in an MPS file, which is called `source` in messages.

    `open_stream` opens the raw, possibly compressed bytes. It may be called twice.
    """
    entries = _EntryList()
    scan = scan_mps(open_stream, source, entries)
    count = entries.count
    matrix = entries.take_matrix(len(scan.row_lower), len(scan.c))
    try:
        problem = Problem(A=matrix, **vars(scan))
    except InputError as error:  # repeated entries can overflow
        raise InputError(f"{source}: {error}") from None
    if repeats := count - matrix.nnz:
        _warn(source, f"repeated entries of the matrix are added up ({repeats} in all)")
    return problem


def scan_mps(open_stream: OpenStream, source: str, sink: EntrySink) -> MpsScan:
    """Send the matrix to `sink` and return the rest, in memory that does not grow with nonzeros."""
    try:
        return _scan(open_stream, source, sink, fixed=False)
    except LineError as error:
        as_free = error
    if _formats_agree(as_free.line):
        raise _explain(source, as_free)
    try:
        return _scan(open_stream, source, sink, fixed=True)
    except LineError as error:
        as_fixed = error
    # Report the fault that is not just the result of assuming the wrong format.
    if as_fixed.number > as_free.number:
        reason = f" (read in fixed format, as line {as_free.number} is not valid free format)"
        raise _explain(source, as_fixed, reason)
    in_both = as_fixed.line and _formats_agree(as_fixed.line)
    raise _explain(source, as_fixed if in_both else as_free)


def _scan(open_stream: OpenStream, source: str, sink: EntrySink, fixed: bool) -> MpsScan:
    sink.start()
    sections = Sections(sink, fixed)
    # Reading on past ENDATA lets the decompressor verify its checksum.
    with closing(read_chunks(open_stream, source)) as chunks:
        for chunk in chunks:
            sections.read(chunk)
    scan = sections.finish()
    for message in sections.notes.messages():
        _warn(source, message)
    return scan


def _formats_agree(line: bytes) -> bool:
    free, fixed = (Lines.of(Chunk(line, 1), fixed).words for fixed in (False, True))
    return np.array_equal(free.starts, fixed.starts) and np.array_equal(free.ends, fixed.ends)


def _explain(source: str, error: LineError, reason: str = "") -> InputError:
    message = f"{source}, line {error.number}: {error}{reason}"
    if error.line:
        message += f". The line is {quote(decode(error.line).strip())}"
        if not error.line.endswith(b"\n"):
            message += ", and the file ends there, so it may be cut short"
    return InputError(message)


def _warn(source: str, message: str) -> None:
    warnings.warn(f"{source}: {message}", InputWarning, stacklevel=2)


class _EntryList:
    """The sink that keeps the matrix in memory."""

    def start(self) -> None:
        self.count = 0
        self._rows = [np.zeros(0, np.int32)]
        self._columns = [np.zeros(0, np.int32)]
        self._values = [np.zeros(0)]

    def add(self, rows: NDArray[np.int32], columns: NDArray[np.int32], values: Vector) -> None:
        self.count += len(values)
        self._rows.append(rows)
        self._columns.append(columns)
        self._values.append(values)

    def take_matrix(self, rows: int, columns: int) -> scipy.sparse.csr_array:
        positions = np.concatenate(self._rows), np.concatenate(self._columns)
        values = np.concatenate(self._values)
        self.start()  # frees the batches before the conversion needs their memory
        return scipy.sparse.csr_array((values, positions), shape=(rows, columns))
