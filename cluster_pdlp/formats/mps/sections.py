"""One pass over an MPS file, which hands each run of lines to the reader of its section."""

from functools import cached_property

import numpy as np

from cluster_pdlp.formats.mps.bounds import Bounds
from cluster_pdlp.formats.mps.caveats import from_comments
from cluster_pdlp.formats.mps.columns import Columns
from cluster_pdlp.formats.mps.dialects import dialect_of
from cluster_pdlp.formats.mps.fields import cut_comments
from cluster_pdlp.formats.mps.headers import QUADRATIC, REFUSED, SUPPORTED, find_headers, refusal
from cluster_pdlp.formats.mps.lines import Lines
from cluster_pdlp.formats.mps.quadratic import Quadratic
from cluster_pdlp.formats.mps.repeats import Repeats
from cluster_pdlp.formats.mps.rows import RowList, Rows
from cluster_pdlp.formats.mps.trailer import skip_trailer
from cluster_pdlp.formats.scanning.completeness import require_complete
from cluster_pdlp.formats.scanning.notes import Notes
from cluster_pdlp.formats.scanning.scan import EntrySink, Scan
from cluster_pdlp.formats.scanning.words import BINARY_CAUSE, LineError, MeaningError, Words
from cluster_pdlp.formats.text import MAX_LINE_BYTES, Chunk
from cluster_pdlp.model.arrays import Mask
from cluster_pdlp.model.reading import Integers

_MINIMIZE = ("MIN", "MINIMIZE", "MINIMISE")
_MAXIMIZE = ("MAX", "MAXIMIZE", "MAXIMISE")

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

    def __init__(
        self, sink: EntrySink, opening: bytes, integers: Integers, fixed: bool, scattered: Mask
    ) -> None:
        self._notes = Notes(integers)
        self._notes.inherit(from_comments(opening))
        self._dialect = dialect_of(opening)
        self._fixed = fixed
        self._last_chunk = Chunk(b"", 1)
        self._section = ""
        self._header: Lines  # the line that opened the section
        self._opened: set[str] = set()
        self._ignored_lines = False  # whether any came after ENDATA
        self._settings: dict[str, Words] = {}  # the values of NAME, OBJSENSE and OBJNAME
        self._row_list = RowList()
        self.columns = Columns(sink, Repeats(scattered), self._notes)
        self._quadratic = Quadratic(self.columns, sink, self._notes)

    # The order of sections ensures that these two are first used when their inputs are complete.
    @cached_property
    def _rows(self) -> Rows:
        return Rows(self._row_list, self._settings.get("OBJNAME"), self._notes)

    @cached_property
    def _bounds(self) -> Bounds:
        return Bounds(self.columns, self._row_list.table, self._notes)

    def read(self, chunk: Chunk) -> None:
        if chunk.unfinished:
            too_long = f"the line is longer than {MAX_LINE_BYTES} bytes; check for line breaks"
            raise LineError(chunk.first_line, b"", BINARY_CAUSE if 0 in chunk.text else too_long)
        self._last_chunk = chunk
        lines = Lines.of(chunk, self._fixed)
        done = 0
        for at in find_headers(lines):
            header = lines[at : at + 1]
            section = header.field(0).text(0).upper()
            # Some writers put the quadratic objective after ENDATA, and close it with another.
            if self._section == "ENDATA" and section not in QUADRATIC:
                continue
            self._read_data(lines[done:at])
            self._open(section, header)
            done = at + 1
        self._read_data(lines[done:])

    def finish(self) -> Scan:
        require_complete(
            self._section,
            self._last_chunk,
            format_name="MPS",
            end_keyword="ENDATA",
            name_section=True,
        )
        row_lower, row_upper, objective_side = self._rows.finish()
        col_names, costs, marked_integer = self.columns.finish()
        self._quadratic.finish(col_names)
        col_lower, col_upper = self._bounds.finish(col_names, marked_integer, self._dialect)
        return Scan(
            c=self._objective_sign * costs + 0.0,  # adding zero leaves no negative zero
            row_lower=row_lower,
            row_upper=row_upper,
            col_lower=col_lower,
            col_upper=col_upper,
            offset=self._dialect.constant_sign * objective_side + 0.0,
            maximize=self._maximize(),
            row_names=self._rows.table.names(keep=self._rows.is_constraint),
            col_names=col_names,
            name=self._settings["NAME"].text(0) if "NAME" in self._settings else "",
            caveats=self._notes.caveats(),
        )

    def _open(self, section: str, header: Lines) -> None:
        if section != "ENDATA":  # old tools pad the file with control characters after ENDATA
            _reject_unreadable(header, is_title=section == "NAME")
        self._check_order(header.field(0), section)
        if self._section == "ENDATA":
            self._reopen(header.field(0))
        self._section, self._header = section, header
        self._opened.add(section)
        if header.counts[0] == 1:
            return
        if section in ("NAME", "OBJSENSE", "OBJNAME"):
            self._read_text(header, skip=1)
        elif section in ("ROWS", "COLUMNS", "BOUNDS", "QUADOBJ", "QMATRIX"):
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
        self._notes.add("the quadratic section after ENDATA is read as part of the problem")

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
            tables = self._row_list.table, self.columns.table
            self._ignored_lines |= skip_trailer(lines, *tables, self._notes)
            return
        _reject_unreadable(lines, is_title=False)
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
                self.columns.read(lines, self._rows)
            case "RHS":
                self._rows.read_rhs(lines)
            case "RANGES":
                self._rows.read_ranges(lines)
            case "BOUNDS":
                self._bounds.read(lines)
            case section if section in QUADRATIC:
                self._quadratic.read(self._header, lines, self._rows, self._objective_sign)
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

    @property
    def _objective_sign(self) -> int:
        """The factor that turns the objective in the file into the one that its writer had."""
        return -1 if self._dialect.negated and "OBJSENSE" not in self._settings else 1

    def _maximize(self) -> bool:
        dialect, sense = self._dialect, self._settings.get("OBJSENSE")
        if sense is None:
            if dialect.warning:
                self._notes.add(dialect.warning)
            return dialect.maximize
        maximize = sense.among(*_MAXIMIZE)
        cause = "OBJSENSE {} contradicts the writer's comment, which says to maximise; remove one"
        sense.reject(~maximize & dialect.maximize, cause, MeaningError)
        return bool(maximize[0])


def _reject_unreadable(lines: Lines, is_title: bool) -> None:
    """Refuse the characters that would garble a name or hide the end of a field."""
    lines.reject(lines.binary, BINARY_CAUSE)
    if not lines.words.chunk.text.isascii():
        text = cut_comments(lines).rest(0)
        text.reject_undecoded()
        if not is_title:
            text.reject_odd_blanks()
