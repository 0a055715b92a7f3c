"""The operations that move a point or a ray, in the user's signs, into and out of the shards."""

from typing import TYPE_CHECKING

from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.loading.fingerprint import names_fingerprint
from cluster_pdlp.loading.name_hashes import hashes_of
from cluster_pdlp.loading.vectors import fetch_owned, fill_owned, without
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind, Listing, Table
from cluster_pdlp.shard.certificates.rays import Ray, Rays
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.shard import Shard

if TYPE_CHECKING:
    from cluster_pdlp.formats.parquet.tables import ParquetTable
    from cluster_pdlp.formats.parquet.vectors import VectorTable


def read_start(run: Run, kind: Kind, table: Table) -> None:
    """Set the candidate's y or x from a table with that one field, and project it."""
    iterates = run.iterates
    vector = iterates.point(kind)
    _fill(run, kind, table, vector)
    if kind == "row":
        vector *= run.block.data.sense
    iterates.project()


def read_ray(run: Run, kind: Kind, table: Table) -> None:
    """Set the run's given ray, over the rows or the columns, from a table of one field."""
    run.given_ray = vector = run.operator.device.xp.zeros(run.operator.axis(kind).owned)
    _fill(run, kind, table, vector)


def _fill(run: Run, kind: Kind, table: Table, vector: Vector) -> None:
    axis = run.operator.axis(kind)
    with run.operator.device.filling([vector]) as on_host:
        fill_owned(run.operator.transport, axis.numbering, table, on_host, axis.soft)


def owned_part(run: Run, kind: Kind, ray: Ray | None) -> Listing:
    """The shard's entries of `ray`, or else of Ax and y, or of x and the reduced costs."""
    axis = run.operator.axis(kind)
    ids, *vectors = without(axis.soft, axis.numbering.owned_ids(), *_vectors(run, kind, ray))
    return Listing(ids, tuple(vectors) if ray else _in_users_signs(run, *vectors))


def copy_names(
    shard: Shard, folder: StoragePath, copy: "VectorTable", listing: "ParquetTable"
) -> int:
    """Copy a share of the names in `listing`, and return the shard's term of their fingerprint."""
    rank, term = shard.transport.rank, 0
    with copy.writer(folder, rank) as writer:
        for ids, names in listing.share(rank, shard.transport.size).names():
            writer.write(ids, names)
            term += names_fingerprint(ids, hashes_of(names))
    return term


def write_part(
    run: Run, job: StoragePath, table: "VectorTable", listing: "ParquetTable", ray: Ray | None
) -> None:
    """Write a part of a result's `table`: a share of the names in `listing`, with their values."""
    transport, numbering = run.operator.transport, run.operator.axis(table.kind).numbering
    batches = listing.share(transport.rank, transport.size).names(numbering.locate)
    vectors = _vectors(run, table.kind, ray)
    with table.writer(job, transport.rank) as writer:
        for ids, names, fields in fetch_owned(transport, numbering, batches, vectors):
            writer.write(ids, names, *(fields if ray else _in_users_signs(run, *fields)))


def _vectors(run: Run, kind: Kind, ray: Ray | None) -> tuple[Vector, ...]:
    """The owned entries, on the host, of a ray or of the candidate as last measured."""
    iterates, to_host = run.iterates, run.operator.device.to_host
    if ray:
        return (to_host(Rays(run).vector(ray)[: run.operator.axis(ray.kind).owned]),)
    if kind == "row":
        return to_host(iterates.activities()), to_host(iterates.y)
    return to_host(iterates.x), to_host(iterates.reduced_costs())


def _in_users_signs(run: Run, values: Vector, multipliers: Vector) -> tuple[Vector, Vector]:
    """Copies of a point's two fields, as of the user's problem. Adding zero turns −0 into 0."""
    return values + 0.0, run.block.data.sense * multipliers + 0.0
