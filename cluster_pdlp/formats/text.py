"""Turning raw, possibly compressed bytes into chunks of lines in UTF-8."""

import bz2
import gzip
import io
import json
import lzma
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from cluster_pdlp.model.arrays import Bytes
from cluster_pdlp.model.errors import InputError

MAX_LINE_BYTES = 1 << 20
BLOCK_BYTES = 1 << 19  # how much is read at a time, in bytes of the file or characters of its text
UNDECODED = "\ufffd"  # stands for bytes that are not valid in the file's encoding

_MAGIC_BYTES = 6

# Opens a file's raw, possibly compressed bytes. A reader may call it again for a second pass.
OpenStream = Callable[[], BinaryIO]


@dataclass(frozen=True)
class Chunk:
    """A run of lines of a file. Each ends in a line feed, except perhaps the file's last.

    A line of over `MAX_LINE_BYTES` comes in pieces, all but the last as an `unfinished` chunk.
    """

    text: bytes
    first_line: int
    unfinished: bool = False

    @cached_property
    def array(self) -> Bytes:
        """The bytes for the kernels. An added line feed gives even an empty last word a byte."""
        return np.append(np.frombuffer(self.text, np.uint8), np.uint8(ord("\n")))

    def line_number(self, position: int) -> int:
        """The number, in the file, of the line that holds byte `position` of this chunk."""
        return self.first_line + self.text.count(b"\n", 0, position)

    def line_at(self, position: int) -> bytes:
        """The text of the line that holds byte `position` of this chunk."""
        start = self.text.rfind(b"\n", 0, position) + 1
        line = self.text[start : self.text.find(b"\n", position) + 1 or None]
        return line + b"\n" if self.unfinished else line


def read_chunks(
    open_stream: OpenStream, source: str, encoding: str | None
) -> Generator[Chunk, None, None]:
    """Yield a file's lines, decompressed, in UTF-8 and with line feeds for endings.

    Bytes that cannot be decoded become `UNDECODED`, as they do no harm in a comment. An exception
    that the stream itself raises passes through, so that failing storage is not blamed on the file.
    """
    line, rest = 1, b""
    with closing(open_stream()) as stream:
        try:
            for block in _text_blocks(stream, encoding):
                head = block.partition(b"\n")[0]
                if len(rest) + len(head) > MAX_LINE_BYTES:
                    yield Chunk(rest + head, line, unfinished=True)
                    rest, block = b"", block[len(head) :]
                if end := block.rfind(b"\n") + 1:
                    yield Chunk(rest + block[:end], line)
                    line, rest = line + block.count(b"\n"), b""
                rest += block[end:]
        except _UnreadableError as error:
            raise InputError(f"{source}, line {line}: {error}") from None
    if rest:
        yield Chunk(rest, line)


class _UnreadableError(Exception):
    """The bytes cannot be turned into lines."""


class _RawStream(io.RawIOBase):
    """A full file object around a stream that has only `read`."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._ahead = b""
        self.failure: Exception | None = None

    def peek(self, size: int) -> bytes:
        while len(self._ahead) < size and (more := self._stream.read(size)):
            self._ahead += more
        return self._ahead

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._ahead or self._stream.read(len(buffer))
        except Exception as error:
            self.failure = error
            raise
        size = min(len(data), len(buffer))
        buffer[:size], self._ahead = data[:size], data[size:]
        return size


def _open_zstd(file: BinaryIO) -> BinaryIO:
    import pyarrow  # slow to import, and only this format needs it

    return io.BufferedReader(pyarrow.CompressedInputStream(pyarrow.PythonFile(file, "r"), "zstd"))


class _Compression(NamedTuple):
    name: str
    magic: bytes
    open: Callable[[Any], Any]


_COMPRESSIONS = [
    _Compression("gzip", b"\x1f\x8b", gzip.open),
    _Compression("bzip2", b"BZh", bz2.open),
    _Compression("xz", b"\xfd7zXZ\x00", lzma.open),
    _Compression("zstd", b"\x28\xb5\x2f\xfd", _open_zstd),
]


def _text_blocks(stream: BinaryIO, encoding: str | None) -> Iterator[bytes]:
    raw = _RawStream(stream)
    head = raw.peek(_MAGIC_BYTES)
    # The decompressors ask for a few kilobytes at a time, which is too little for object storage.
    file = io.BufferedReader(raw, BLOCK_BYTES)
    compression = next((each for each in _COMPRESSIONS if head.startswith(each.magic)), None)
    if compression is None:
        yield from _decoded(file, encoding)
        return
    try:
        with compression.open(file) as decompressed:
            yield from _decoded(decompressed, encoding)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if raw.failure is not None:
            raise raw.failure from None
        raise _UnreadableError(
            f"the {compression.name} data is corrupt or cut short at or after this line "
            f"({error}); copy or compress the file again"
        ) from None


def _decoded(file: Any, encoding: str | None) -> Iterator[bytes]:
    encoding = encoding or json.detect_encoding(file.peek(4))  # UTF-8, or what a mark says
    try:
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            yield text.read(1).removeprefix("\ufeff").encode()
            while block := text.read(BLOCK_BYTES):
                yield block.encode()
    except UnicodeError as error:
        raise _UnreadableError(f"this is not {encoding} ({error}); name another encoding") from None
