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
    """An absolute local path or a URI, which therefore means the same to every shard."""

    root: str  # empty for a local path, otherwise such as s3://bucket
    path: str
    query: str = ""  # PyArrow's settings for the file system

    @classmethod
    def of(cls, location: str | os.PathLike[str]) -> "StoragePath":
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
        """What `of` takes back."""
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
        """The files in this folder and below, in order. Empty if it does not exist."""
        return [file for file, _ in self.listing()]

    def listing(self, recursive: bool = True) -> list[tuple["StoragePath", Any]]:
        """The files with their PyArrow `FileInfo`. If not `recursive`, the folders too."""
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
        return [child for child, _ in self.listing(recursive=False)]

    def open(self) -> BinaryIO:
        """For reading. A local file needs no PyArrow, which is slow to import."""
        if not self.root:
            return open(self.path, "rb")
        file = self._call(lambda filesystem, path: filesystem.open_input_file(path))
        return cast(BinaryIO, RetryingReader(file))

    @contextmanager
    def create(self) -> Iterator[BinaryIO]:
        """For writing. The file appears only if the context ends well."""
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
        """Name this place in whatever goes wrong with reading it."""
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
        try:
            yield
        except Error:
            raise
        except OSError as error:
            kind = OutageError if is_transient(error) else StorageError
            raise kind(f"could not write {self}: {_cause(error)}") from error

    @contextmanager
    def _replace(self) -> Iterator[BinaryIO]:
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
        """Through a local file: an upload cannot be resumed, and closing one publishes it."""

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
    """Kept, as making one may look up credentials and a region. It depends on `settings`."""
    import pyarrow.fs

    if not root:
        return pyarrow.fs.LocalFileSystem(), ""
    try:
        return pyarrow.fs.FileSystem.from_uri(f"{root}?{query}" if query else root)
    except ValueError as error:
        raise InputError(f"{root}: {error}; expected a local path, s3:// or gs://") from None


def _sync_folder(folder: str) -> None:
    """Without this a power cut can undo a rename. Not every file system offers it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _is_denied(error: Exception) -> bool:
    return "ACCESS_DENIED" in str(error) or "PERMISSION_DENIED" in str(error)


def _is_unreachable(error: Exception) -> bool:
    """PyArrow reports bad content with no number, or seeks before the start of a short file."""
    number = getattr(error, "errno", None)
    return _is_denied(error) or number not in (None, errno.ENOENT, errno.EINVAL)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    if _is_denied(error):
        return f"access is denied; check the credentials and the bucket's policy ({error})"
    return str(error)


def require_known_version(content: dict[str, Any], newest: int, file: StoragePath) -> None:
    version = content.get("format_version", 1)
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise InputError(f"{file}: format_version is {version!r}; expected a whole number from 1")
    if version > newest:
        raise InputError(
            f"{file} has format version {version}, and this release reads up to {newest}; "
            "upgrade cluster-pdlp"
        )
