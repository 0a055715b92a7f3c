"""The operations that compute, store and read back the fine cuts that a shard keeps."""

import numpy as np

from cluster_pdlp.cutting.cost import Loads
from cluster_pdlp.cutting.homes import Homes
from cluster_pdlp.cutting.storage import read_labels, write_labels
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.loading.choice import footprints
from cluster_pdlp.loading.footprint import MemoryLimit
from cluster_pdlp.model.instance import KINDS, Header
from cluster_pdlp.shard.shard import Shard


def compute_cut(shard: Shard) -> tuple[int, Loads] | None:
    """Cut the problem that is being loaded. Shard 0 returns the cut's width and its loads."""
    cut, loads, _ = shard.loader.find_fine_cut()
    shard.cuts[shard.loader.header] = cut
    return (cut.width, loads) if shard.transport.rank == 0 else None


def set_working_set_aside(shard: Shard, header: Header) -> None:
    """Mark the lines of the working set at their homes, where that outlives the block."""
    homes, ids = Homes(shard.transport, header), []
    for kind in KINDS:
        working = shard.device.to_host(shard.halpern.checkpoint_vectors(kind)["weight"]) != 0
        ids.append(homes.first_id(kind) + shard.block.axis(kind).numbering.owned_ids()[working])
    shard.working_set_aside = homes.marked(np.concatenate(ids))


def rebalance_cut(shard: Shard, cost_to_beat: int, limit: MemoryLimit) -> tuple[int, Loads] | None:
    """Cut the problem for the working set that was set aside, and keep that cut if it is better.

    If it is, shard 0 returns its width and its loads.
    """
    working, shard.working_set_aside = shard.working_set_aside, None
    cut, loads, step_cost = shard.loader.find_fine_cut(working)
    if step_cost >= cost_to_beat or not all(map(limit.has_room_to_pack, footprints(loads))):
        return None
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
