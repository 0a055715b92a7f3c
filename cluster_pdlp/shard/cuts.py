"""The operations that compute, store and read back the fine cuts that a shard keeps."""

from cluster_pdlp.cutting.cost import Loads
from cluster_pdlp.cutting.homes import Homes
from cluster_pdlp.cutting.storage import read_labels, write_labels
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.model.instance import Header
from cluster_pdlp.shard.shard import Shard


def compute_cut(shard: Shard) -> tuple[int, Loads] | None:
    """Cut the problem that is being loaded. Shard 0 returns the cut's width and its loads."""
    cut, loads = shard.loader.find_fine_cut()
    shard.cuts[shard.loader.header] = cut
    return (cut.width, loads) if shard.transport.rank == 0 else None


def write_cut(shard: Shard, header: Header, folder: StoragePath) -> str | None:
    """Store the shard's part of a problem's cut, and return its checksum if that succeeded."""
    return write_labels(shard.cuts[header], folder)


def read_cut(shard: Shard, width: int, folder: StoragePath, checksum: str) -> bool:
    """Read the shard's part of the cut of the problem being loaded, and return whether it could."""
    header = shard.loader.header
    if cut := read_labels(Homes(shard.transport, header), width, folder, checksum):
        shard.cuts[header] = cut
    return bool(cut)
