"""Files and folders, on a local disk or on object storage, through PyArrow."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

from cluster_pdlp.model.errors import InputError, StorageError


@dataclass(frozen=True)
class Place:
    """An absolute local path or a URI, which therefore means the same to every shard."""

    uri: str

    @classmethod
    def of(cls, location: str | os.PathLike[str]) -> "Place":
        text = os.fspath(location)
        return cls(text.rstrip("/") if "://" in text else os.path.abspath(os.path.expanduser(text)))

    def __str__(self) -> str:
        return self.uri

    def __truediv__(self, name: str) -> "Place":
        return Place(f"{self.uri}/{name}")

    @property
    def name(self) -> str:
        return self.uri.rpartition("/")[2]

    def exists(self) -> bool:
        import pyarrow.fs

        with self.reading():
            filesystem, path = self._resolve()
            return filesystem.get_file_info(path).type != pyarrow.fs.FileType.NotFound

    def files(self) -> list["Place"]:
        """The files in this folder and below, in order. None if it does not exist."""
        import pyarrow.fs

        with self.reading():
            filesystem, path = self._resolve()
            selector = pyarrow.fs.FileSelector(path, allow_not_found=True, recursive=True)
            found = sorted(info.path for info in filesystem.get_file_info(selector) if info.is_file)
        return [self / file[len(path) + 1 :] for file in found]

    def open(self) -> BinaryIO:
        """For reading. A local file needs no PyArrow, which is slow to import."""
        if "://" not in self.uri:
            return open(self.uri, "rb")
        filesystem, path = self._resolve()
        return filesystem.open_input_file(path)

    @contextmanager
    def create(self) -> Iterator[BinaryIO]:
        """For writing. On a local disk the file appears only when it is whole."""
        with self.writing():
            filesystem, path = self._resolve()
            if filesystem.type_name != "local":
                with filesystem.open_output_stream(path, compression=None) as stream:
                    yield stream
                return
            folder, name = os.path.split(path)
            os.makedirs(folder, exist_ok=True)
            draft = os.path.join(folder, f".{name}.{os.getpid()}.draft")
            try:
                with open(draft, "wb") as file:
                    yield file
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(draft, path)
            finally:
                if os.path.exists(draft):
                    os.remove(draft)

    def delete(self) -> None:
        """Remove this file, if it exists."""
        if self.exists():
            with self.writing():
                filesystem, path = self._resolve()
                filesystem.delete_file(path)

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
        except (InputError, StorageError):
            raise
        except (OSError, ValueError) as error:
            raise InputError(f"{self}: {_cause(error)}") from None

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except StorageError:
            raise
        except OSError as error:
            raise StorageError(f"could not write {self}: {_cause(error)}") from error

    def _resolve(self) -> tuple[Any, str]:
        import pyarrow.fs

        if "://" not in self.uri:
            return pyarrow.fs.LocalFileSystem(), self.uri
        return pyarrow.fs.FileSystem.from_uri(self.uri)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return str(error)


def require_known_version(content: dict[str, Any], newest: int, place: Place) -> None:
    version = content.get("format_version", 1)
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise InputError(f"{place}: format_version is {version!r}; expected a whole number from 1")
    if version > newest:
        raise InputError(
            f"{place} has format version {version}, and this release reads up to {newest}; "
            "upgrade cluster-pdlp"
        )
