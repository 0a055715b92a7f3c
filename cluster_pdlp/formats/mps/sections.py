"""One pass over an MPS file, which hands each run of lines to the reader of its section."""

from functools import cached_property

import numpy as np

from cluster_pdlp.formats.mps.bounds import Bounds
from cluster_pdlp.formats.mps.columns import Columns
from cluster_pdlp.formats.mps.fields import cut_comments
from cluster_pdlp.formats.mps.headers import QUADRATIC, REFUSED, SUPPORTED, find_headers, refusal
from cluster_pdlp.formats.mps.lines import Lines
from cluster_pdlp.formats.mps.quadratic import Quadratic
from cluster_pdlp.formats.mps.rows import RowList, Rows
from cluster_pdlp.formats.scanning.completeness import require_complete
from cluster_pdlp.formats.scanning.notes import Notes
from cluster_pdlp.formats.scanning.scan import EntrySink, Scan
from cluster_pdlp.formats.scanning.words import Words
from cluster_pdlp.formats.text import BINARY_ADVICE, Chunk
from cluster_pdlp.model.arrays import first

_MINIMIZE = ("MIN", "MINIMIZE", "MINIMISE")
_MAXIMIZE = ("MAX", "MAXIMIZE", "MAXIMISE")
_PULP_MAXIMIZE = b"*SENSE:Maximize"

_MUST_FOLLOW = {
    "COLUMNS": "ROWS",
    "RHS": "ROWS",
    "RANGES": "ROWS",
    "BOUNDS": "COLUMNS",
    "ENDATA": "ROWS",
} | dict.fromkeys(QUADRATIC, "COLUMNS")
_MAY_REPEAT = {"QSECTION", "ENDATA"}
_NEED_THE_OBJECTIVE = {"COLUMNS", "RHS", "RANGES"}


class Sections:
    """The state of a pass over an MPS file.

    Call `read` on each chunk, and then `finish`. Both raise `LineError`.
    """

    def __init__(self, sink: EntrySink, fixed: bool) -> None:
        self.notes = Notes()
        self._fixed = fixed
        self._last_chunk = Chunk(b"", 1)
        self._section = ""
        self._header: Lines  # the line that opened the section
        self._opened: set[str] = set()
        self._ignored_lines = False  # whether any came after ENDATA
        self._comment_says_maximize = False
        self._settings: dict[str, Words] = {}  # the values of NAME, OBJSENSE and OBJNAME
        self._row_list = RowList()
        self._columns = Columns(sink, self.notes)
        self._quadratic = Quadratic(self._columns, sink, self.notes)

    # The order of sections ensures that these two are first used when their inputs are complete.
    @cached_property
    def _rows(self) -> Rows:
        return Rows(self._row_list, self._settings.get("OBJNAME"), self.notes)

    @cached_property
    def _bounds(self) -> Bounds:
        return Bounds(self._columns, self.notes)

    def read(self, chunk: Chunk) -> None:
        if chunk.first_line == 1:
            self._comment_says_maximize = chunk.text.startswith(_PULP_MAXIMIZE)
        self._last_chunk = chunk
        lines = Lines.of(chunk, self._fixed)
        done = 0
        for header in find_headers(lines):
            # Some writers put the quadratic objective after ENDATA, and close it with another.
            if self._section == "ENDATA" and not _is_quadratic(lines[header : header + 1]):
                continue
            self._read_data(lines[done:header])
            done = header + 1
            self._open(lines[header:done])
        self._read_data(lines[done:])

    def finish(self) -> Scan:
        require_complete(
            self._section,
            self._last_chunk,
            format_name="MPS",
            end_keyword="ENDATA",
            name_section=True,
        )
        rows, col_names = self._rows, self._columns.table.names(self.notes)
        row_lower, row_upper = rows.bounds(np.flatnonzero(rows.is_constraint))
        self._quadratic.finish(col_names)
        col_lower, col_upper = self._bounds.finish(col_names)
        return Scan(
            c=self._columns.costs[: len(col_names)].copy(),
            row_lower=row_lower,
            row_upper=row_upper,
            col_lower=col_lower,
            col_upper=col_upper,
            offset=rows.offset(),
            maximize=self._maximize(),
            row_names=rows.table.names(self.notes, keep=rows.is_constraint),
            col_names=col_names,
            name=self._settings["NAME"].text(0) if "NAME" in self._settings else "",
        )

    def _open(self, header: Lines) -> None:
        section = header.field(0).text(0).upper()
        if section != "ENDATA":  # old tools pad the file with control characters after ENDATA
            _reject_binary(header)
        self._check_order(header.field(0), section)
        if self._section == "ENDATA":
            self._reopen(header.field(0))
        self._section, self._header = section, header
        self._opened.add(section)
        if section in ("NAME", "OBJSENSE", "OBJNAME"):
            if header.counts[0] > 1:
                self._read_text(header, skip=1)
        elif (
            section in ("ROWS", "COLUMNS", "BOUNDS", "QUADOBJ", "QMATRIX") and header.counts[0] > 1
        ):
            header.reject(
                ~np.isin(header.field(1).initials(), list(b"$*")),
                "the header {} must be alone on its line; indent the line if it is data",
            )

    def _reopen(self, keyword: Words) -> None:
        """Accept a quadratic section after ENDATA, unless it may belong to a second problem."""
        if self._ignored_lines:
            raise keyword.error(
                0, "{} follows ENDATA and other lines; move it above ENDATA, or remove it"
            )
        self.notes.add("the quadratic section after ENDATA is read as part of the problem")

    def _check_order(self, keyword: Words, section: str) -> None:
        if self._section in ("OBJSENSE", "OBJNAME") and self._section not in self._settings:
            raise keyword.error(0, f"the {self._section} above has no value; add it")
        if section in self._opened - _MAY_REPEAT:
            raise keyword.error(0, f"{section} appears twice; join the two sections")
        if section in _MUST_FOLLOW and _MUST_FOLLOW[section] not in self._opened:
            raise keyword.error(0, f"{section} needs {_MUST_FOLLOW[section]} before it; add that")
        if section == "OBJNAME" and self._opened & _NEED_THE_OBJECTIVE:
            raise keyword.error(0, "OBJNAME comes too late; move it above ROWS")

    def _read_data(self, lines: Lines) -> None:
        if not len(lines):
            return
        if self._section == "ENDATA":
            self._read_trailer(lines)
            return
        _reject_binary(lines)
        if self._section in REFUSED:
            raise lines.field(0).error(0, refusal(self._section))
        if not self._section:
            raise lines.field(0).error(0, "expected NAME or ROWS, not {}; is this an MPS file?")
        if self._section not in ("OBJSENSE", "OBJNAME"):
            lines.reject(
                ~lines.indented & ((lines.counts == 1) | (self._section == "NAME")),
                "unknown section {}; expected one of " + ", ".join(SUPPORTED),
            )
        match self._section:
            case "ROWS":
                self._row_list.read(lines)
            case "COLUMNS":
                self._columns.read(lines, self._rows)
            case "RHS":
                self._rows.read_rhs(lines)
            case "RANGES":
                self._rows.read_ranges(lines)
            case "BOUNDS":
                self._bounds.read(lines)
            case section if section in QUADRATIC:
                self._quadratic.read(self._header, lines, self._rows)
            case _:
                for i in range(len(lines)):  # a second line is an error, so this loop is short
                    self._read_text(lines[i : i + 1], skip=0)

    def _read_text(self, line: Lines, skip: int) -> None:
        """Take the one value of NAME, OBJSENSE or OBJNAME, which may have spaces in it."""
        section, text = self._section, cut_comments(line).rest(skip)
        if section in self._settings:
            raise text.error(0, f"{section} already has a value; remove {{}} or add its header")
        if section == "OBJSENSE":
            known = text.among(*_MINIMIZE, *_MAXIMIZE)
            text.reject(~known, "unknown objective sense {}; expected MIN or MAX")
        self._settings[section] = text

    def _read_trailer(self, lines: Lines) -> None:
        """Warn of lines after ENDATA, and refuse an unsupported section among them."""
        keywords = lines.field(0)
        if (k := first(keywords.among(*REFUSED) & ~lines.indented)) is not None:
            raise keywords.error(k, refusal(keywords.text(k).upper()))
        ignored = ~lines.binary & ~keywords.among("NAME")  # a quadratic part repeats the name
        self._ignored_lines |= bool(ignored.any())
        self.notes.tally(keywords, ignored, "lines after ENDATA are ignored")

    def _maximize(self) -> bool:
        if "OBJSENSE" in self._settings:
            return bool(self._settings["OBJSENSE"].among(*_MAXIMIZE)[0])
        if self._comment_says_maximize:
            self.notes.add(
                "the objective is minimised, as SENSE:Maximize on line 1 is only a comment; add "
                "the line OBJSENSE MAX to maximise it"
            )
        return False


def _is_quadratic(header: Lines) -> bool:
    return header.field(0).text(0).upper() in QUADRATIC


def _reject_binary(lines: Lines) -> None:
    lines.reject(lines.binary, f"this is binary data or has a control character; {BINARY_ADVICE}")
