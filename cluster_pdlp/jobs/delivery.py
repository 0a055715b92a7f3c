"""How the vectors of a finished solve reach the user: through this process or through storage."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cluster_pdlp.formats.storage import Place
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import InputError, StorageError
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import INFEASIBLE, Result, Vectors
from cluster_pdlp.shard.output import owned_part, write_part
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.driver import Outcome
from cluster_pdlp.solver.group import ShardGroup

if TYPE_CHECKING:
    from cluster_pdlp.jobs.inputs import AnyInstance


class Delivery:
    """Without `keep`, a result that is not stored has no vectors."""

    def __init__(self, instance: "AnyInstance", options: Options, keep: bool) -> None:
        self._instance = instance
        self._options = options
        self._keep = keep
        self._folder = None
        if options.out:
            from cluster_pdlp.jobs.folder import JobFolder  # PyArrow is slow to import

            self._folder = JobFolder(options.out)
            self._folder.claim(instance.header, options)

    def require_reach(self, shards: ShardGroup) -> None:
        """Shards that are to write must see the same folder as this process."""
        if self._folder and not isinstance(self._instance, MemoryInstance):
            seen = shards.run(_sees, self._folder.description)
            if not all(seen):
                raise InputError(
                    f"shard {seen.index(False)} cannot see {self._folder.place}; "
                    "put the output on object storage or on a file system that all nodes share"
                )

    def confirm(self, fingerprint: int) -> None:
        if self._folder:
            self._folder.claim(self._instance.header, self._options, fingerprint)

    def deliver(self, shards: ShardGroup, outcome: Outcome) -> Result:
        instance, folder, summary = self._instance, self._folder, outcome.summary
        scalars = summary.to_dict()
        if folder is None:
            return Result(**scalars, _source=_gather(shards, outcome) if self._keep else Vectors())
        result = Result(**scalars)
        try:
            if isinstance(instance, MemoryInstance):
                result = Result(**scalars, _source=_gather(shards, outcome))
                folder.discard_result()
                folder.write_vectors(instance, summary.status, result._vectors)
            else:
                folder.discard_result()
                for table in folder.tables(summary.status, outcome.certificate is not None):
                    listing = instance.tables[table.kind]
                    shards.run(write_part, folder.place, table, listing, outcome.certificate)
                stored = partial(folder.read_vectors, instance.header, summary.status)
                result = Result(**scalars, _source=stored)
            folder.commit(summary, self._options)
        except StorageError as error:
            error.result = result
            raise
        return result


def _sees(shard: Shard, place: Place) -> bool:
    return place.exists()


def _gather(shards: ShardGroup, outcome: Outcome) -> Vectors:
    def whole(kind: Kind) -> list[Vector]:
        parts = shards.run(owned_part, kind, outcome.certificate)
        vectors = [np.empty(sum(len(part.ids) for part in parts)) for _ in parts[0].fields]
        for ids, fields in parts:
            for vector, field in zip(vectors, fields, strict=True):
                vector[ids] = field
        return vectors

    if outcome.certificate:
        return Vectors(certificate=whole(outcome.certificate.kind)[0])
    if outcome.summary.status in INFEASIBLE:
        return Vectors()
    (x, reduced_costs), (activities, y) = whole("column"), whole("row")
    return Vectors(x=x, y=y, reduced_costs=reduced_costs, activities=activities)
