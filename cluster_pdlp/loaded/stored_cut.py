"""The fine cut in a job's folder. A job can do with another, if this one is missing or bad."""

import json
import re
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
    """What the calling process needs to know of a fine cut that the shards have."""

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


def store_cut(
    folder: StoragePath, shards: ShardGroup, problem: int, header: Header, summary: CutSummary
) -> bool:
    """Have the shards write their cut of this problem, and return whether that succeeded."""
    checksums = [*filter(None, shards.call(write_cut, problem, folder))]
    with suppress(Error):
        if len(checksums) == shards.size:
            manifest = _Manifest(_sizes(header), summary, checksums)
            (folder / _MANIFEST).write_json(with_checksum(to_plain(manifest)))
            return True
    return False


def recall_cut(
    folder: StoragePath, shards: ShardGroup, problem: int, header: Header
) -> CutSummary | None:
    """Have the shards read the cut of a problem that they are loading, if it is there whole.

    A stored job may also have later cuts, each in a folder `at-ITERATION`. The last one is taken.
    """
    later = []
    with skipping_missing_or_bad():
        children = folder.children() if folder.is_folder() else []
        later = [place for place in children if re.fullmatch(r"at-\d+", place.name)]
    places = [*sorted(later, key=lambda place: -int(place.name[3:])), folder]
    return next(filter(None, (_recalled(at, shards, problem, header) for at in places)), None)


def _recalled(
    folder: StoragePath, shards: ShardGroup, problem: int, header: Header
) -> CutSummary | None:
    manifest = None
    with suppress(TypeError), skipping_missing_or_bad():
        manifest = (folder / _MANIFEST).read_whole(_parse)
    if not manifest:
        return None
    found = manifest.format_version, manifest.sizes, len(manifest.checksums)
    if found != (FORMAT_VERSION, _sizes(header), shards.size):
        return None
    arguments = ((problem, manifest.summary.width, folder, each) for each in manifest.checksums)
    return manifest.summary if all(shards.scatter(read_cut, arguments)) else None


def _parse(text: bytes) -> _Manifest:
    content = dict(json.loads(text))
    if not matches_checksum(content):
        raise ValueError("it does not match its checksum")
    return from_plain(_Manifest, content)


def _sizes(header: Header) -> list[int]:
    return [header.rows, header.columns, header.nonzeros]
