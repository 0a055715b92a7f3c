"""The check that a problem file is neither empty nor cut short."""

from cluster_pdlp.formats.scanning.words import LineError
from cluster_pdlp.formats.text import Chunk


def require_complete(
    last_section: str, last_chunk: Chunk, *, format_name: str, end_keyword: str, name_section: bool
) -> None:
    """Raise `LineError` unless the last section of a file is the one that `end_keyword` opens.

    `last_section` is empty if the file opened none. With `name_section`, the message says in which
    section a file that is cut short ends.
    """
    if not last_section:
        cause = f"the file is empty or has only comments; give an {format_name} file"
        raise LineError(1, b"", cause)
    if last_section.upper() != end_keyword.upper():
        how = f"ends in {last_section} with" if name_section else "has"
        cause = (
            f"the file {how} no {end_keyword}, so it may be cut short; copy it again, or add "
            f"{end_keyword} if it is complete"
        )
        raise LineError(last_chunk.line_number(len(last_chunk.text)), b"", cause)
