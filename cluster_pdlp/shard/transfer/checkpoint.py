"""The operations that write a run's state into a checkpoint, and read it back on any shards."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cluster_pdlp.formats.parquet.parts import GROUP_LENGTH, PartWriter
from cluster_pdlp.formats.parquet.tables import ParquetTable
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.kernels.hashing import digest
from cluster_pdlp.loading.vectors import fill_owned
from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.storage_errors import StorageError
from cluster_pdlp.model.tables import ID_COLUMNS
from cluster_pdlp.shard.run import Run

# A shard's term of each vector's checksum. The terms add up, modulo 2^64, to a sum that does not
# depend on how the problem is cut.
Checksums = dict[str, int]


def write_state(run: Run, kind: Kind, folder: StoragePath) -> Checksums | StorageError:
    """Write the shard's row or column vectors into `folder`, and return their checksums.

    A failure of storage is returned and not raised, as the shards can go on after it.
    """
    ids = run.operator.axis(kind).numbering.owned_ids()
    vectors = run.vectors(kind)
    sums = dict.fromkeys(vectors, 0)
    try:
        # Iterates hardly compress, but for their runs of zeros, which the quickest codec finds.
        with PartWriter(
            folder, [ID_COLUMNS[kind], *vectors], run.operator.transport.rank, "lz4"
        ) as parts:
            for start in range(0, len(ids), GROUP_LENGTH):  # so that few doubles exist at once
                group = slice(start, start + GROUP_LENGTH)
                doubles = {
                    name: run.operator.device.to_host(vector[group]).astype(float, copy=False)
                    for name, vector in vectors.items()
                }
                parts.write(ids[group], *doubles.values())
                for name, term in _checksums(ids[group], doubles).items():
                    sums[name] = (sums[name] + term) % 2**64
    except StorageError as error:
        return error
    return sums


def read_state(run: Run, table: ParquetTable, names: Sequence[str]) -> Checksums:
    """Fill the run's vectors with these `names` from the fields of `table`, and sum the fields.

    A vector that the table lacks stays as it is, and a field that the run lacks is only summed.
    """
    transport, numbering = run.operator.transport, run.operator.axis(table.kind).numbering
    with run.filling(table.kind, names) as targets:
        pairs = zip(table.fields, names, strict=True)
        known = {field: targets[name] for field, name in pairs if name in targets}
        # The checksums are of the stored doubles, so a vector of singles is filled through a copy.
        doubles = {name: vector for name, vector in known.items() if vector.dtype == float}
        vectors = {name: doubles.get(name, np.empty(numbering.owned)) for name in table.fields}
        share = table.share(transport.rank, transport.size)
        fill_owned(transport, numbering, share, [*vectors.values()])
        for name in known.keys() - doubles.keys():
            known[name][:] = vectors[name]
        return _checksums(numbering.owned_ids(), vectors)


def _checksums(ids: Indices, vectors: Mapping[str, Any]) -> Checksums:
    return {field: digest(ids, ids, vector) for field, vector in vectors.items()}
