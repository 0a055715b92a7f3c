"""A problem's row or column names as a `Table` of their hashes, by which lines can be matched."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cluster_pdlp.kernels.hashing import name_hashes
from cluster_pdlp.model.instance import Listing, Locate, Slice
from cluster_pdlp.model.names import Names
from cluster_pdlp.model.tables import packed_names

if TYPE_CHECKING:
    from cluster_pdlp.formats.parquet.tables import ParquetTable


@dataclass(frozen=True)
class StoredHashes:
    """The hashes of the names in a stored table, or in a shard's part of one."""

    table: "ParquetTable"
    fields = ("hash",)

    def share(self, rank: int, count: int) -> "StoredHashes":
        return StoredHashes(self.table.share(rank, count))

    def batches(self, locate: Locate | None = None) -> Iterator[Listing]:
        return (Listing(ids, (hashes_of(names),)) for ids, names in self.table.names(locate))

    def where(self, index: int) -> str:
        return self.table.where(index)


def stored_hashes(table: "ParquetTable") -> StoredHashes | None:
    """The hashes of a stored table's names, or None if it has no column of them."""
    return StoredHashes(table) if table.folder.named else None


def hashes_in_memory(names: Names | Any | None) -> Slice | None:
    """The hashes of `Names` or of an Arrow array of large strings, or None for no names."""
    return None if names is None else Slice(0, (hashes_of(names),))


def hashes_of(names: Names | Any) -> Any:
    """Hash each of `Names`, or of an Arrow array of large strings."""
    if not isinstance(names, Names):
        names = packed_names(names)
    return name_hashes(names.data, names.offsets)
