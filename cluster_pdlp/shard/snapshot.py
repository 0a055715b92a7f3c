"""The operations that copy a shard's state into memory, and put it back under any cut."""

from cluster_pdlp.loading.vectors import fill_owned
from cluster_pdlp.model.instance import KINDS, Kind, Listing
from cluster_pdlp.shard.shard import Shard

Copies = dict[Kind, Listing]


def copy_state(shard: Shard) -> Copies:
    """Copy the shard's entries of the vectors of a checkpoint to the host."""
    copies = {}
    for kind in KINDS:
        vectors = shard.runs.checkpoint_vectors(kind).values()
        fields = tuple(shard.device.to_host(vector).astype(float) for vector in vectors)
        copies[kind] = Listing(shard.block.axis(kind).numbering.owned_ids(), fields)
    return copies


def restore_state(shard: Shard, copies: Copies) -> None:
    """Fill the shards' vectors from what `copy_state` returned on all of them."""
    for kind, listing in copies.items():
        with shard.device.filling([*shard.runs.checkpoint_vectors(kind).values()]) as on_host:
            fill_owned(shard.transport, shard.block.axis(kind).numbering, listing, on_host)


def set_state_aside(shard: Shard) -> None:
    """Keep a copy of the state on the shard, where it outlives the block."""
    shard.active.free_working_block()
    shard.state_aside = copy_state(shard)


def take_state_back(shard: Shard) -> None:
    """Fill the shards' vectors from what `set_state_aside` has kept."""
    copies, shard.state_aside = shard.state_aside, {}
    restore_state(shard, copies)
