"""One pass over an LP file, which hands each run of tokens to the reader of its section."""

import re
from contextlib import closing
from tempfile import SpooledTemporaryFile
from typing import IO

from cluster_pdlp.formats.lp.expressions import Constraints, Objective
from cluster_pdlp.formats.lp.headers import (
    UNSUPPORTED,
    Header,
    possible_headers,
    reject_headers_with_colons,
)
from cluster_pdlp.formats.lp.lexer import BINARY
from cluster_pdlp.formats.lp.quadratic import Products
from cluster_pdlp.formats.lp.tokens import Tokens
from cluster_pdlp.formats.lp.variables import Variables
from cluster_pdlp.formats.scanning.completeness import require_complete
from cluster_pdlp.formats.scanning.name_table import ABSENT
from cluster_pdlp.formats.scanning.notes import Notes
from cluster_pdlp.formats.scanning.scan import EntrySink, OpenStream, Scan, warn
from cluster_pdlp.formats.scanning.words import LineError, OtherFormatError, Words
from cluster_pdlp.formats.text import Chunk, read_chunks

LONGEST_LINE = 1 << 30  # some writers put a whole objective on one line
_SPOOL_BYTES = 1 << 24  # of the objective's products in memory; more go to a temporary file

_MPS_OPENING = re.compile(rb"\s*(\*|(NAME|ROWS|OBJSENSE)\s)", re.IGNORECASE)
_GUROBI = b"\\ LP format - for model browsing"
_GLPK_CONSTANT = b"\\* constant term = "
_SENSES, _LISTS = ("minimize", "maximize"), ("general", "binary")


def scan_lp(open_stream: OpenStream, source: str, sink: EntrySink) -> Scan:
    """Read an LP file: send its matrices to `sink`, and return the rest of the problem."""
    sink.start()
    try:
        with (
            SpooledTemporaryFile(_SPOOL_BYTES, prefix="cluster-pdlp-") as spool,
            closing(read_chunks(open_stream, source, LONGEST_LINE)) as chunks,
        ):
            sections = _Sections(sink, spool)
            for chunk in chunks:
                if chunk.first_line == 1 and _MPS_OPENING.match(chunk.text):
                    raise OtherFormatError(f"{source} is an MPS file, not an LP file")
                sections.read(chunk)
        scan = sections.finish()
    except LineError as error:
        raise error.explained(source) from None
    for message in sections.notes.messages():
        warn(source, message)
    return scan


class _Sections:
    """The state of a pass over an LP file. Call `read` on each chunk, and then `finish`."""

    def __init__(self, sink: EntrySink, spool: IO[bytes]) -> None:
        self.notes = Notes()
        self._variables = Variables(self.notes)
        self._objective = Objective(self._variables, Products(spool, sink, self.notes))
        self._constraints = Constraints(self._variables, sink)
        self._section = self._sense = ""
        self._spaced = self._headers_indented = False
        self._last_chunk = Chunk(b"", 1)

    def read(self, chunk: Chunk) -> None:
        self._spaced |= not self._section and _GUROBI in chunk.text
        if _GLPK_CONSTANT in chunk.text:
            self.notes.add("the objective's constant is left out, as it is only in a comment")
        self._last_chunk, tokens, done = chunk, Tokens.of(chunk, self._spaced), 0
        for header in possible_headers(tokens):
            self._read_data(tokens[done : header.start])
            done, keyword = header.start, tokens.words[header.start : header.stop]
            if self._is_header(header, keyword):
                self._open(header, keyword)
                done = header.stop
        self._read_data(tokens[done:])

    def finish(self) -> Scan:
        require_complete(
            self._section, self._last_chunk, format_name="LP", end_keyword="End", name_section=False
        )
        col_names = self._variables.table.names(self.notes)
        c, col_lower, col_upper = self._variables.finish(col_names)
        row_lower, row_upper = self._constraints.bounds()
        return Scan(
            c=c,
            row_lower=row_lower,
            row_upper=row_upper,
            col_lower=col_lower,
            col_upper=col_upper,
            offset=self._objective.offset,
            maximize=self._sense == "maximize",
            row_names=self._constraints.names(self.notes),
            col_names=col_names,
            name="",
        )

    def _is_header(self, header: Header, keyword: Words) -> bool:
        """Whether `keyword` opens a section here, and is not a variable of the same name."""
        section = header.section
        if not self._section:
            return True
        if self._section == "end" or (header.before_sign and section != "constraints"):
            return False
        if len(keyword) > 1:
            return True
        is_variable = self._variables.table.find(keyword)[0] != ABSENT
        if is_variable and self._section in _LISTS and not header.indented:
            raise keyword.error(0, "{} is a variable and a keyword; indent it or rename it")
        if section == "constraints":
            return self._section in _SENSES and not (is_variable and header.indented)
        is_objective = self._section in _SENSES and self._objective.is_empty and section != "end"
        if is_objective and header.indented and not self._headers_indented:
            return False
        return not (header.indented and (is_variable or section in _SENSES))

    def _open(self, header: Header, keyword: Words) -> None:
        section = header.section
        if section == "several objectives" or (section in _SENSES and self._sense):
            raise keyword.error(0, "several objectives are not supported; keep one")
        if not self._section and section not in _SENSES:
            raise keyword.error(0, "expected Minimize or Maximize before {}; add one")
        if section == "constraints" and self._section not in _SENSES:
            raise keyword.error(0, "the constraints must follow the objective; move them there")
        if section in _SENSES:
            self._headers_indented = header.indented
        if self._section in _SENSES:
            self._objective.end(keyword)
        self._constraints.end(keyword)
        if section == "end" and keyword.ends[0] == len(keyword.buffer.chunk.text):
            self._check_last_word(header, keyword)
        self._section, self._sense = section, self._sense or section

    def _check_last_word(self, header: Header, end: Words) -> None:
        """Refuse or warn of a final `end` that may be a cut-off name, such as end_stock."""
        warning = (
            "may be the start of a name in a file that is cut short; if it is not, end the line"
        )
        tables, word = (self._variables.table, self._constraints.labels), end.buffer.chunk.text[-3:]
        deeper = header.indented and not self._headers_indented
        if deeper or any(table.has_prefix(word) for table in tables):
            raise end.error(0, "{} " + warning)
        if self._section in (*_SENSES, "constraints"):  # these sections can introduce new names
            self.notes.add(f"the last word {warning}")

    def _read_data(self, tokens: Tokens) -> None:
        if self._section == "end":  # old tools pad the file with control characters after End
            tokens.words.reject(tokens.kinds != BINARY, "{} comes after End; move or remove it")
            return
        if not len(tokens):
            return
        if self._section in UNSUPPORTED:
            raise tokens.words.error(
                0,
                f"{self._section} are not supported; remove the section to solve the problem "
                "that remains",
            )
        if not self._section and BINARY not in tokens.kinds:
            raise tokens.words.error(
                0, "expected Minimize or Maximize, not {}; is this a file in CPLEX's LP format?"
            )
        checked = tokens if self._section else tokens[tokens.kinds == BINARY]
        checked.require_supported(is_objective=self._section in _SENSES)
        warning = "a word is cut at a minus or after a number; if it is one name, rename it"
        self.notes.tally(tokens.words, tokens.split_names(), warning)
        match self._section:
            case "minimize" | "maximize":
                self._objective.read(tokens)
            case "constraints":
                reject_headers_with_colons(tokens)
                self._constraints.read(tokens)
            case "bounds":
                self._variables.read_bounds(tokens)
            case _:
                self._variables.read_integers(tokens, binary=self._section == "binary")
