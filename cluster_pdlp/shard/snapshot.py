"""The operations that copy a shard's state into memory, and put it back on the same block."""

from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import KINDS
from cluster_pdlp.shard.shard import Shard


def copy_state(shard: Shard) -> list[Vector]:
    """Copy the vectors of a checkpoint to the host, for `restore_state` on the same block."""
    return [shard.device.to_host(vector).copy() for vector in _state_vectors(shard)]


def restore_state(shard: Shard, copies: list[Vector]) -> None:
    """Fill the shard's vectors from what `copy_state` returned."""
    with shard.device.filling(_state_vectors(shard)) as on_host:
        for vector, copy in zip(on_host, copies, strict=True):
            vector[:] = copy


def _state_vectors(shard: Shard) -> list[Vector]:
    return [vector for kind in KINDS for vector in shard.runs.checkpoint_vectors(kind).values()]
