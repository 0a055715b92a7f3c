"""Files and folders, on a local disk or on object storage, through PyArrow."""

import errno
import functools
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, BinaryIO, TypeVar, cast

from cluster_pdlp.formats.retries import RetryingReader, is_transient, retrying
from cluster_pdlp.model.errors import Error, InputError, UnreadableError
from cluster_pdlp.model.storage_errors import OutageError, StorageError

T = TypeVar("T")

_COPY_BYTES = 1 << 23


@dataclass(frozen=True)
class StoragePath:
    """An absolute local path or a URI, which names the same file or folder on every shard."""

    root: str  # empty for a local path, otherwise such as s3://bucket
    path: str
    query: str = ""  # PyArrow's settings for the file system

    @classmethod
    def of(cls, location: str | os.PathLike[str]) -> "StoragePath":
        """Parse a local path or a URI. A URI that holds credentials is refused."""
        text = os.fspath(location).removeprefix("file://")
        scheme, separator, rest = text.partition("://")
        if not separator:
            return cls("", os.path.abspath(os.path.expanduser(text)))
        rest, _, query = rest.partition("?")
        if ":" in rest.partition("@")[0] and "@" in rest:
            raise InputError(
                "a URI must not hold credentials, as it appears in messages and job files; "
                "put them in the environment or in the provider's configuration files"
            )
        bucket, _, key = rest.partition("/")
        return cls(f"{scheme}://{bucket}", f"/{key}".rstrip("/"), query)

    def __str__(self) -> str:
        return self.root + self.path

    @property
    def location(self) -> str:
        """The path as a string with its query, from which `StoragePath.of` rebuilds it."""
        return f"{self}?{self.query}" if self.query else str(self)

    def __truediv__(self, name: str) -> "StoragePath":
        return replace(self, path=f"{self.path}/{name}")

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def exists(self) -> bool:
        return self._kind() != "NotFound"

    def is_folder(self) -> bool:
        return self._kind() == "Directory" if self.root else os.path.isdir(self.path)

    def files(self) -> list["StoragePath"]:
        """List the files in this folder and below, sorted. A missing folder has none."""
        return [file for file, _ in self.listing()]

    def listing(self, recursive: bool = True) -> list[tuple["StoragePath", Any]]:
        """List this folder's files with their `FileInfo`; if not `recursive`, its folders too."""
        import pyarrow.fs

        def entries(filesystem: Any, path: str) -> list[tuple[StoragePath, Any]]:
            selector = pyarrow.fs.FileSelector(path, allow_not_found=True, recursive=recursive)
            try:
                found = filesystem.get_file_info(selector)
            except FileNotFoundError:  # PyArrow raises this for a folder made while it looks
                found = filesystem.get_file_info(selector)
            found.sort(key=lambda info: info.path)
            wanted = (info for info in found if info.is_file or not recursive)
            return [(self / info.path[len(path) + 1 :], info) for info in wanted]

        with self.reading():
            return self._call(entries)

    def children(self) -> list["StoragePath"]:
        """List the files and folders directly inside this folder."""
        return [child for child, _ in self.listing(recursive=False)]

    def open(self) -> BinaryIO:
        """Open this file for reading. A local one avoids PyArrow, which is slow to import."""
        if not self.root:
            return open(self.path, "rb")
        file = self._call(lambda filesystem, path: filesystem.open_input_file(path))
        return cast(BinaryIO, RetryingReader(file))

    @contextmanager
    def create(self) -> Iterator[BinaryIO]:
        """Open this file for writing. It appears only if the context ends with no exception."""
        with self.writing(), self._upload() if self.root else self._replace() as file:
            yield file

    def delete(self) -> None:
        """Remove this file, if it exists."""
        with self.writing(), suppress(FileNotFoundError):
            self._call(lambda filesystem, path: filesystem.delete_file(path))

    def delete_folder(self) -> None:
        """Remove this folder and all in it, if it exists."""
        with self.writing(), suppress(FileNotFoundError):
            self._call(lambda filesystem, path: filesystem.delete_dir(path))

    def read_json(self) -> dict[str, Any]:
        with self.reading(), self.open() as file:
            content = json.loads(file.read())
        if not isinstance(content, dict):
            raise InputError(f"{self}: expected a JSON object")
        return content

    def write_json(self, content: dict[str, Any]) -> None:
        text = json.dumps(content, indent=2, allow_nan=False)
        with self.create() as file:
            file.write(f"{text}\n".encode())

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn a failure to read, within the context, into our error that names this path."""
        try:
            yield
        except Error:
            raise
        except (OSError, ValueError, NotImplementedError) as error:
            if is_transient(error):
                raise OutageError(f"{self}: storage kept failing: {error}") from error
            kind = UnreadableError if _is_unreachable(error) else InputError
            raise kind(f"{self}: {_cause(error)}") from None

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn an `OSError` within the context into a `StorageError` that names this path."""
        try:
            yield
        except Error:
            raise
        except OSError as error:
            kind = OutageError if is_transient(error) else StorageError
            raise kind(f"could not write {self}: {_cause(error)}") from error

    @contextmanager
    def _replace(self) -> Iterator[BinaryIO]:
        """Write a local draft, and rename it to this path once it is complete and on disk."""
        folder = os.path.dirname(self.path)
        os.makedirs(folder, exist_ok=True)
        draft = os.path.join(folder, f".{self.name}.{os.getpid()}.draft")
        try:
            with open(draft, "wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, self.path)
            _sync_folder(folder)
        finally:
            with suppress(FileNotFoundError):
                os.remove(draft)

    @contextmanager
    def _upload(self) -> Iterator[BinaryIO]:
        """Write to a temporary file, and upload that once it is complete.

        A direct upload could not be resumed, and closing one publishes it even after an error.
        """

        def send(filesystem: Any, path: str) -> None:
            draft.seek(0)
            with filesystem.open_output_stream(path, compression=None) as stream:
                shutil.copyfileobj(draft, stream, _COPY_BYTES)

        with tempfile.TemporaryFile() as draft:
            yield cast(BinaryIO, draft)
            self._call(send)

    def _kind(self) -> str:
        with self.reading():
            return self._call(lambda filesystem, path: filesystem.get_file_info(path).type.name)

    def _call(self, operation: Callable[[Any, str], T]) -> T:
        def attempt() -> T:
            settings = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
            filesystem, bucket = _filesystem(self.root, self.query, settings)
            return operation(filesystem, bucket + self.path)

        return retrying(attempt)


@functools.lru_cache(maxsize=16)
def _filesystem(root: str, query: str, settings: frozenset[tuple[str, str]]) -> tuple[Any, str]:
    """Return PyArrow's file system for `root`, and the bucket's path in it.

    Making one may look up credentials and a region, so it is cached. `settings` holds the AWS
    environment variables that it depends on, and serves only as part of the cache's key.
    """
    import pyarrow.fs

    if not root:
        return pyarrow.fs.LocalFileSystem(), ""
    try:
        return pyarrow.fs.FileSystem.from_uri(f"{root}?{query}" if query else root)
    except ValueError as error:
        raise InputError(f"{root}: {error}; expected a local path, s3:// or gs://") from None


def _sync_folder(folder: str) -> None:
    """Flush a folder, if its file system can, so that a power cut cannot undo a rename in it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _is_denied(error: Exception) -> bool:
    return "ACCESS_DENIED" in str(error) or "PERMISSION_DENIED" in str(error)


def _is_unreachable(error: Exception) -> bool:
    """Whether an error means that a file could not be reached, not that it is missing or bad.

    For bad content PyArrow gives no errno, or EINVAL from seeking before the start of a short file.
    """
    number = getattr(error, "errno", None)
    return _is_denied(error) or number not in (None, errno.ENOENT, errno.EINVAL)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    if _is_denied(error):
        return f"access is denied; check the credentials and the bucket's policy ({error})"
    return str(error)


def require_known_version(content: dict[str, Any], newest: int, file: StoragePath) -> None:
    """Refuse the JSON `content` of `file` if its `format_version` is invalid or above `newest`."""
    version = content.get("format_version", 1)
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise InputError(f"{file}: format_version is {version!r}; expected a whole number from 1")
    if version > newest:
        raise InputError(
            f"{file} has format version {version}, and this release reads up to {newest}; "
            "upgrade cluster-pdlp"
        )
