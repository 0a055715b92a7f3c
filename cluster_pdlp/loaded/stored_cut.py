"""The fine cut in a job's folder. A job can do with another, if this one is missing or bad."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import astuple, dataclass

from cluster_pdlp.cutting.cost import Loads
from cluster_pdlp.formats.storage import StoragePath, skipping_missing_or_bad
from cluster_pdlp.loading.choice import footprints
from cluster_pdlp.loading.footprint import Footprint
from cluster_pdlp.model.errors import Error
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.plain import from_plain, matches_checksum, to_plain, with_checksum
from cluster_pdlp.shard.cuts import read_cut, write_cut
from cluster_pdlp.solver.group import ShardGroup

FORMAT_VERSION = 2
CUT_FOLDER = "cut"
_MANIFEST = "manifest.json"


@dataclass(frozen=True)
class CutSummary:
    """What the driver needs to know of a fine cut that the shards have."""

    width: int
    step_cost: int
    footprints: list[list[int]]  # each shard's nonzeros, rows, columns and ghosts

    @classmethod
    def of(cls, width: int, loads: Loads) -> "CutSummary":
        return cls(width, loads.step_cost, [list(astuple(held)) for held in footprints(loads)])

    @property
    def held(self) -> list[Footprint]:
        return [Footprint(*counts) for counts in self.footprints]


@dataclass(frozen=True)
class _Manifest:
    sizes: list[int]
    summary: CutSummary
    checksums: list[str]  # by shard
    format_version: int = FORMAT_VERSION


def place_of(cuts: StoragePath, rebalanced_at: int) -> StoragePath:
    """Where the cut that was rebalanced at this iteration is stored, or for 0 the first one."""
    return cuts / f"at-{rebalanced_at}" if rebalanced_at else cuts


def remove_rebalanced_cuts(cuts: StoragePath, but_those_at: Iterable[int]) -> None:
    kept = [place_of(cuts, iteration) for iteration in but_those_at]
    for place in cuts.children() if cuts.is_folder() else ():
        if re.fullmatch(r"at-\d+", place.name) and place not in kept:
            place.delete_folder()


def store_cut(folder: StoragePath, shards: ShardGroup, header: Header, summary: CutSummary) -> bool:
    """Have the shards write their cut of this problem, and return whether that succeeded."""
    checksums = [*filter(None, shards.call(write_cut, header, folder))]
    with suppress(Error):
        if len(checksums) == shards.size:
            manifest = _Manifest(_sizes(header), summary, checksums)
            (folder / _MANIFEST).write_json(with_checksum(to_plain(manifest)))
            return True
    return False


def recall_cut(folder: StoragePath, shards: ShardGroup, header: Header) -> CutSummary | None:
    """Have the shards read the cut of the problem that they are loading, if it is there whole."""
    manifest = None
    with suppress(TypeError), skipping_missing_or_bad():
        manifest = (folder / _MANIFEST).read_whole(_parse)
    if not manifest:
        return None
    found = manifest.format_version, manifest.sizes, len(manifest.checksums)
    if found != (FORMAT_VERSION, _sizes(header), shards.size):
        return None
    arguments = ((manifest.summary.width, folder, checksum) for checksum in manifest.checksums)
    return manifest.summary if all(shards.scatter(read_cut, arguments)) else None


def _parse(text: bytes) -> _Manifest:
    content = dict(json.loads(text))
    if not matches_checksum(content):
        raise ValueError("it does not match its checksum")
    return from_plain(_Manifest, content)


def _sizes(header: Header) -> list[int]:
    return [header.rows, header.columns, header.nonzeros]
