"""The orders that take a result's vectors from the shards."""

from typing import TYPE_CHECKING

from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.loading.routing import fetch_owned
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Batch, Kind
from cluster_pdlp.shard.rays import Ray
from cluster_pdlp.shard.shard import Shard

if TYPE_CHECKING:
    from cluster_pdlp.formats.parquet.tables import ParquetTable
    from cluster_pdlp.formats.parquet.vectors import VectorTable


def owned_part(shard: Shard, kind: Kind, ray: Ray | None) -> Batch:
    return Batch(shard.block.axis(kind).layout.owned_ids(), _vectors(shard, kind, ray))


def write_part(
    shard: Shard, job: StoragePath, table: "VectorTable", listing: "ParquetTable", ray: Ray | None
) -> None:
    """Stream a share of the instance's `listing` of names, and write it with the values added."""
    transport, layout = shard.transport, shard.block.axis(table.kind).layout
    names = listing.share(transport.rank, transport.size).names(layout.locate)
    vectors = _vectors(shard, table.kind, ray)
    with table.writer(job, transport.rank) as writer:
        for ids, own_names, fields in fetch_owned(transport, layout, names, vectors):
            writer.write(ids, own_names, *fields)


def _vectors(shard: Shard, kind: Kind, ray: Ray | None) -> tuple[Vector, ...]:
    return (shard.certificate(ray),) if ray else shard.solution(kind)
