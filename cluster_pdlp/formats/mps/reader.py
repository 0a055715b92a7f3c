"""Reading a whole file: the choice between free and fixed format, errors and warnings."""

import re
from contextlib import closing

import numpy as np

from cluster_pdlp.formats.mps.lines import Lines
from cluster_pdlp.formats.mps.sections import Sections
from cluster_pdlp.formats.scanning.scan import EntrySink, OpenStream, Scan, warn
from cluster_pdlp.formats.scanning.words import LineError, OtherFormatError
from cluster_pdlp.formats.text import Chunk, read_chunks

_LP_OPENING = re.compile(rb"\s*(\\|(min|max)(imi[sz]e|imum)?(\s|$))", re.IGNORECASE)


def scan_mps(open_stream: OpenStream, source: str, sink: EntrySink) -> Scan:
    """Read a free or fixed MPS file: send its matrices to `sink`, and return the rest."""
    try:
        return _scan(open_stream, source, sink, fixed=False)
    except LineError as error:
        as_free = error
    if _formats_agree(as_free.line):
        raise as_free.explained(source)
    try:
        return _scan(open_stream, source, sink, fixed=True)
    except LineError as error:
        as_fixed = error
    # Report the fault that is not just the result of assuming the wrong format.
    if as_fixed.number > as_free.number:
        reason = f" (read in fixed format, as line {as_free.number} is not valid free format)"
        raise as_fixed.explained(source, reason)
    in_both = as_fixed.line and _formats_agree(as_fixed.line)
    raise (as_fixed if in_both else as_free).explained(source)


def _scan(open_stream: OpenStream, source: str, sink: EntrySink, fixed: bool) -> Scan:
    sink.start()
    sections = Sections(sink, fixed)
    # Reading on past ENDATA lets the decompressor verify its checksum.
    with closing(read_chunks(open_stream, source)) as chunks:
        for chunk in chunks:
            if chunk.first_line == 1 and _LP_OPENING.match(chunk.text):
                raise OtherFormatError(f"{source} is an LP file, not an MPS file")
            sections.read(chunk)
    scan = sections.finish()
    for message in sections.notes.messages():
        warn(source, message)
    return scan


def _formats_agree(line: bytes) -> bool:
    """Whether free and fixed format split `line` into the same fields."""
    free, fixed = (Lines.of(Chunk(line, 1), fixed).words for fixed in (False, True))
    return np.array_equal(free.starts, fixed.starts) and np.array_equal(free.ends, fixed.ends)
