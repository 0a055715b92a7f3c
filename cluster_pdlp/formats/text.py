"""Turning raw, possibly compressed bytes into chunks of whole lines."""

import bz2
import codecs
import gzip
import io
import itertools
import lzma
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import Any, BinaryIO, NamedTuple

from cluster_pdlp.model.errors import InputError

MAX_LINE_BYTES = 1 << 20
BLOCK_BYTES = 1 << 19  # at most MAX_LINE_BYTES, so a line that is too long always spans blocks
BINARY_ADVICE = "give a text file, plain or compressed once with gzip, bzip2, xz or zstd"

_MAGIC_BYTES = 6


class Chunk(NamedTuple):
    """A run of whole lines of a file. Each ends in a line feed, except perhaps the file's last."""

    text: bytes
    first_line: int

    def line_number(self, position: int) -> int:
        """The number, in the file, of the line that holds byte `position` of this chunk."""
        return self.first_line + self.text.count(b"\n", 0, position)

    def line_at(self, position: int) -> bytes:
        """The text of the line that holds byte `position` of this chunk."""
        start = self.text.rfind(b"\n", 0, position) + 1
        return self.text[start : self.text.find(b"\n", position) + 1 or None]


def read_chunks(
    open_stream: Callable[[], BinaryIO], source: str, longest_line: int = MAX_LINE_BYTES
) -> Generator[Chunk, None, None]:
    """Yield a file's lines, decompressed, with line feeds for endings and no byte-order mark.

    UTF-16 becomes UTF-8, and other encodings are left alone. An exception that the stream itself
    raises passes through, so that failing storage is not blamed on the file.
    """
    line, rest = 1, bytearray()
    with closing(open_stream()) as stream:
        try:
            for block in _unify_line_endings(_strip_mark(_decompress(stream))):
                head = block.partition(b"\n")[0]
                _check_length(len(rest) + len(head), head, longest_line)
                if end := block.rfind(b"\n") + 1:
                    chunk, rest = Chunk(b"".join([rest, block[:end]]), line), bytearray()
                    line += block.count(b"\n")
                    yield chunk
                rest += block[end:]
        except _UnreadableError as error:
            raise InputError(f"{source}, line {line}: {error}") from None
    if rest:
        yield Chunk(bytes(rest), line)


def decode(text: bytes) -> str:
    """Decode `text` as UTF-8 if it is valid as such, and otherwise as Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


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

    return pyarrow.CompressedInputStream(pyarrow.PythonFile(file, "r"), "zstd")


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


def _decompress(stream: BinaryIO) -> Iterator[bytes]:
    raw = _RawStream(stream)
    head = raw.peek(_MAGIC_BYTES)
    # The decompressors ask for a few kilobytes at a time, which is too little for object storage.
    file = io.BufferedReader(raw, BLOCK_BYTES)
    compression = next((each for each in _COMPRESSIONS if head.startswith(each.magic)), None)
    if compression is None:
        yield from _blocks(file)
        return
    try:
        with compression.open(file) as decompressed:
            yield from _blocks(decompressed)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if raw.failure is not None:
            raise raw.failure from None
        raise _UnreadableError(
            f"the {compression.name} data is corrupt or cut short at or after this line "
            f"({error}); copy or compress the file again"
        ) from None


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    while block := file.read(BLOCK_BYTES):
        yield block


def _strip_mark(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Remove the byte-order mark from a stream of blocks, and convert UTF-16 to UTF-8."""
    head = next(blocks, b"")
    if not head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        yield head.removeprefix(codecs.BOM_UTF8)
        yield from blocks
        return
    try:
        for text in codecs.iterdecode(itertools.chain([head], blocks), "utf-16"):
            yield text.encode()
    except UnicodeError:
        raise _UnreadableError(
            "the UTF-16 text is corrupt or cut short at or after this line; save it again as UTF-8"
        ) from None


def _unify_line_endings(blocks: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for block in blocks:
        text = block.removeprefix(b"\n") if after_return else block
        after_return = block.endswith(b"\r")
        yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _check_length(length: int, piece: bytes, longest: int) -> None:
    if length > MAX_LINE_BYTES and b"\0" in piece:
        raise _UnreadableError(f"this is binary data; {BINARY_ADVICE}")
    if length > longest:
        raise _UnreadableError(
            f"the line is longer than {longest} bytes; check that the file has line breaks"
        )
