"""A fine cut as files: for each shard, its labels and then its clusters, in little-endian."""

import hashlib

import numpy as np

from cluster_pdlp.cutting.fine_cut import FineCut
from cluster_pdlp.cutting.homes import Homes
from cluster_pdlp.formats.storage import StoragePath, skipping_missing_or_bad
from cluster_pdlp.model.errors import Error


def write_labels(cut: FineCut, folder: StoragePath) -> str | None:
    """Store this shard's labels, and return their checksum, or None if the storage failed."""
    content = np.concatenate([cut.labels, cut.clusters], dtype="<u4").data
    try:
        with _file(cut.homes, folder).create() as file:
            file.write(content)
    except Error:
        return None
    return hashlib.sha256(content).hexdigest()


def read_labels(homes: Homes, width: int, folder: StoragePath, checksum: str) -> FineCut | None:
    """Read this shard's part of a cut, or return None if it is missing or damaged."""

    def parse(content: bytes) -> FineCut:
        if hashlib.sha256(content).hexdigest() != checksum:
            raise ValueError("it does not match its checksum")
        labels, clusters = np.split(np.frombuffer(content, "<u4").astype(np.uint32), 2)
        return FineCut(homes, labels, clusters, width)

    with skipping_missing_or_bad():
        return _file(homes, folder).read_whole(parse)
    return None


def _file(homes: Homes, folder: StoragePath) -> StoragePath:
    return folder / f"labels-{homes.transport.rank:05}.bin"
