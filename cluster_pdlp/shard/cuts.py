"""The operations that compute, store and read back a problem's fine cut."""

from cluster_pdlp.cutting.cost import Loads
from cluster_pdlp.cutting.homes import Homes
from cluster_pdlp.cutting.storage import read_labels, write_labels
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.shard.shard import Shard


def compute_cut(shard: Shard, problem: int) -> tuple[int, Loads] | None:
    """Cut a problem that is being loaded. Shard 0 returns the cut's width and its loads."""
    shard.cuts[problem], loads = shard.loaders[problem].find_fine_cut()
    return (shard.cuts[problem].width, loads) if shard.transport.rank == 0 else None


def write_cut(shard: Shard, problem: int, folder: StoragePath) -> str | None:
    """Store the shard's part of a problem's cut, and return its checksum if that succeeded."""
    return write_labels(shard.cuts[problem], folder)


def read_cut(shard: Shard, problem: int, width: int, folder: StoragePath, checksum: str) -> bool:
    """Read the shard's part of the cut of a problem being loaded, and return whether it could."""
    homes = Homes(shard.transport, shard.loaders[problem].header)
    if cut := read_labels(homes, width, folder, checksum):
        shard.cuts[problem] = cut
    return bool(cut)
