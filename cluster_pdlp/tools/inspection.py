"""What an instance looks like: its sizes, its bounds, the range of its numbers, its shards."""

import math
import sys
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from cluster_pdlp.cutting.cost import Loads, Machines
from cluster_pdlp.cutting.fine_cut import find_cut
from cluster_pdlp.engines.machine import usable_memory
from cluster_pdlp.exchange.queues import QueueTransport
from cluster_pdlp.loading.by_chunks.chunks import Grid
from cluster_pdlp.loading.by_chunks.partition import partition
from cluster_pdlp.loading.by_chunks.plan import count_entries
from cluster_pdlp.loading.choice import fine_cut_due, footprints
from cluster_pdlp.loading.footprint import Footprint, MemoryLimit, cutting_bytes
from cluster_pdlp.loading.quadratic import stacked
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import CoverageCheck, Header, Instance, Share
from cluster_pdlp.model.work import step_work
from cluster_pdlp.tools.curvature import Curvature

# Beyond these, scaling seldom repairs a model, and a first-order method converges slowly.
_WIDE_RANGE = 1e9
_LARGE_VALUE = 1e10
_USUAL = Machines()


@dataclass
class Range:
    """The least and the greatest finite, nonzero magnitude seen, or None before there is one."""

    smallest: float | None = None
    largest: float | None = None

    def include(self, values: Vector) -> None:
        magnitudes = np.abs(values[np.isfinite(values) & (values != 0)])
        if len(magnitudes):
            self.smallest = float(magnitudes.min(initial=self.smallest or np.inf))
            self.largest = float(magnitudes.max(initial=self.largest or 0.0))


@dataclass(frozen=True)
class ShardEstimate:
    """What one shard would hold and send."""

    nonzeros: int
    rows: int
    columns: int
    values_sent: int  # in one iteration on all lines
    exact: bool  # or else `values_sent` is an upper bound
    fast_bytes: int  # with one thread
    lean_bytes: int


@dataclass
class Inspection:
    """Everything that the `inspect` command shows."""

    header: Header
    ranges: dict[str, Range]
    row_kinds: Counter[str] = field(default_factory=Counter)
    column_kinds: Counter[str] = field(default_factory=Counter)
    quadratic_forms: list[str] = field(default_factory=list)
    shards: list[ShardEstimate] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    machines: Machines = _USUAL
    step_seconds: float = 0.0  # expected on those, of the slowest CPU shard


def inspect(
    instance: Instance, shards: int, device: str = "cpu", machines: Machines = _USUAL
) -> Inspection:
    """Stream `instance` for its ranges and bounds, and plan it for `shards` on this `device`."""
    ranges = {name: Range() for name in ("matrix", "costs", "row_bounds", "column_bounds")}
    found = Inspection(instance.header, ranges, machines=machines)
    if instance.caveats.relaxed:
        found.warnings.append("this is a relaxation, in which integer columns were made continuous")
    found.warnings += instance.caveats.warnings
    (share,) = instance.shares(1)
    for entries in share.entries():
        ranges["matrix"].include(entries.values)
    rows = CoverageCheck(share.rows, "row", instance.header.rows)
    for ids, (lower, upper) in share.rows.batches():
        rows.mark(ids)
        ranges["row_bounds"].include(np.concatenate([lower, upper]))
        found.row_kinds += _bound_kinds(lower, upper)
    rows.require_all()
    columns = CoverageCheck(share.columns, "column", instance.header.columns)
    for ids, (cost, lower, upper) in share.columns.batches():
        columns.mark(ids)
        ranges["costs"].include(cost)
        ranges["column_bounds"].include(np.concatenate([lower, upper]))
        found.column_kinds += _bound_kinds(lower, upper)
    columns.require_all()
    _inspect_quadratic_term(instance, share, found)
    found.shards = estimate_shards(instance, shards, device)
    found.step_seconds = max(
        machines.step_seconds(step_work(shard), shard.values_sent) for shard in found.shards
    )
    found.warnings += _warnings(found)
    return found


def _inspect_quadratic_term(instance: Instance, share: Share, found: Inspection) -> None:
    """Add the form, the ranges and the warnings of any quadratic term to what was `found`."""
    curvature = Curvature(instance)
    for entries in share.quadratic_entries():
        found.ranges.setdefault("quadratic", Range()).include(entries.values)
        curvature.include(entries)
    for entries in share.factor_entries():
        found.ranges.setdefault("factor", Range()).include(entries.values)
    found.quadratic_forms = curvature.forms()
    found.warnings += curvature.warnings()


def estimate_shards(instance: Instance, shards: int, device: str = "cpu") -> list[ShardEstimate]:
    """Each shard's memory and traffic under the cut that a long solve would use."""
    header, loads = instance.header, loads_of_a_long_solve(instance, shards)
    of_quadratic = 2 * header.quadratic_nonzeros * loads.columns // max(1, header.columns)
    loads = loads._replace(nonzeros=loads.nonzeros + of_quadratic)  # its rows go with the columns
    return [
        ShardEstimate(
            held.nonzeros, held.rows, held.columns, sent, loads.exact, *_bytes(held, device)
        )
        for held, sent in zip(footprints(loads), loads.values_sent.tolist(), strict=True)
    ]


def loads_of_a_long_solve(instance: Instance, shards: int) -> Loads:
    """Cut `instance` in this process. If its fine cut does not fit here, chunks give a bound."""
    header, (whole_share,) = instance.header.stacked, instance.shares(1)
    share = stacked(instance.header, whole_share)
    grid = Grid.of(header, shards)
    chunked = partition(grid, count_entries(grid, share), shards).loads()
    if fine_cut_due(header, chunked, MemoryLimit(sys.maxsize)) == math.inf:
        return chunked
    if cutting_bytes(header, 1) > usable_memory():
        return chunked._replace(exact=False)
    (alone,) = QueueTransport.connected(1)
    return min(chunked, find_cut(alone, header, share, shards).loads, key=lambda of: of.step_cost)


def _bytes(footprint: Footprint, device: str) -> tuple[int, int]:
    if device == "cuda":
        return footprint.gpu_fast_bytes(), footprint.gpu_lean_bytes()
    return footprint.fast_bytes(1), footprint.lean_bytes(1)


def _bound_kinds(lower: Vector, upper: Vector) -> Counter[str]:
    below, above = np.isfinite(lower), np.isfinite(upper)
    kinds = {
        "fixed": lower == upper,
        "lower only": below & ~above,
        "upper only": ~below & above,
        "both bounds": below & above & (lower < upper),
        "free": ~below & ~above,
        "crossed": lower > upper,
    }
    return Counter({name: int(np.count_nonzero(mask)) for name, mask in kinds.items()})


def _warnings(found: Inspection) -> list[str]:
    warnings = []
    for name, span in found.ranges.items():
        what = name.replace("_", " ")
        if span.smallest is None or span.largest is None:
            continue
        if span.largest > _WIDE_RANGE * span.smallest:
            orders = np.log10(span.largest) - np.log10(span.smallest)
            warnings.append(
                f"the range of the {what} spans {orders:.0f} orders of magnitude; "
                "expect slow convergence, and consider other units"
            )
        if span.largest > _LARGE_VALUE and name.endswith("bounds"):
            warnings.append(
                f"the {what} reach {span.largest:.3g}; if that means 'no bound', write infinity, "
                "as a huge finite bound weakens the relative tolerance"
            )
    if crossed := found.row_kinds["crossed"] + found.column_kinds["crossed"]:
        warnings.append(
            f"{crossed} lower bounds exceed their upper ones: the problem is infeasible"
        )
    return warnings
