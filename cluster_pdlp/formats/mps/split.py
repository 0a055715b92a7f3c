"""The kernel that finds the words of each line, in free or fixed format."""

from cluster_pdlp.jit import inlined, kernel
from cluster_pdlp.model.arrays import Bytes, Mask, Positions

TAB, LINE_FEED, FORM_FEED, SPACE, DOLLAR, STAR = b"\t\n\f $*"

# Fixed field k begins at column _FIELD_STARTS[k], counted from 0, and the columns from
# _FIELD_ENDS[k] to the next field are blank. Numbers may overrun their twelve columns.
_FIELD_STARTS = (1, 4, 14, 24, 39, 49, 1 << 30)
_FIELD_ENDS = (3, 12, 22, 38, 47, 1 << 30)
_NAME_FIELD = 1  # the column or set that the line belongs to


@kernel
def split(
    text: Bytes,
    fixed: bool,
    starts: Positions,
    ends: Positions,
    first: Positions,
    indented: Mask,
    binary: Mask,
) -> int:
    """Split `text` into words: at blanks, or if `fixed`, by column on the lines that fit them.

    Line i holds words `first[i]:first[i + 1]`, and word k is `text[starts[k]:ends[k]]`. Returns
    the number of lines, without blank lines and comment lines.
    """
    lines = words = begin = 0
    while begin < len(text):
        first[lines] = words
        indented[lines] = text[begin] <= SPACE
        binary[lines] = False
        end = begin
        while end < len(text) and text[end] != LINE_FEED:
            if text[end] == SPACE or text[end] == TAB or text[end] == FORM_FEED:
                end += 1
                continue
            starts[words] = end
            if text[end] < SPACE:
                binary[lines] = True
            end += 1
            while end < len(text) and text[end] > SPACE:
                end += 1
            ends[words] = end
            words += 1
        if text[begin] == STAR or text[begin] == DOLLAR:
            words = first[lines]
        if words > first[lines]:
            # Writers count a line's columns in bytes or in characters.
            for in_characters in (False, True):
                if fixed and _fits_fixed_fields(text, begin, end, in_characters):
                    words = _split_fixed(
                        text, begin, end, in_characters, starts, ends, first[lines]
                    )
                    break
            lines += 1
        begin = end + 1
    first[lines] = words
    return lines


@inlined
def _fits_fixed_fields(text: Bytes, begin: int, end: int, in_characters: bool) -> bool:
    field, column = 0, -1
    for at in range(begin, end):
        byte = text[at]
        if in_characters and _continues_character(byte):
            continue
        column += 1
        if column == _FIELD_STARTS[field + 1]:
            field += 1
            if field > _NAME_FIELD and byte == DOLLAR:
                return True
        in_gap = column == 0 or column >= _FIELD_ENDS[field]
        if byte < SPACE or (in_gap and byte != SPACE):
            return False
    return True


@inlined
def _split_fixed(
    text: Bytes,
    begin: int,
    end: int,
    in_characters: bool,
    starts: Positions,
    ends: Positions,
    words: int,
) -> int:
    """Append a fixed-format line's non-blank fields, and its name field even if that is blank."""
    for field in range(len(_FIELD_ENDS)):
        start = _position(text, begin, end, _FIELD_STARTS[field], in_characters)
        stop = _position(text, begin, end, _FIELD_ENDS[field], in_characters)
        opens_comment = field > _NAME_FIELD and start < stop and text[start] == DOLLAR
        while start < stop and text[stop - 1] == SPACE:
            stop -= 1
        while start < stop and text[start] == SPACE:
            start += 1
        if start < stop or field == _NAME_FIELD:
            starts[words], ends[words] = start, stop
            words += 1
        if opens_comment:
            break
    return words


@inlined
def _position(text: Bytes, begin: int, end: int, column: int, in_characters: bool) -> int:
    """Find where `column` begins in the line from `begin` to `end`."""
    if not in_characters:
        return min(begin + column, end)
    for at in range(begin, end):
        if not _continues_character(text[at]):
            if column == 0:
                return at
            column -= 1
    return end


@inlined
def _continues_character(byte: int) -> bool:
    return byte & 0xC0 == 0x80
