"""How many shards a problem is worth, and when it is worth a fine cut."""

import math
from collections.abc import Sequence

import numpy as np

from cluster_pdlp.cutting.cost import Loads, Machines
from cluster_pdlp.loading.footprint import Footprint, MemoryLimit, cutting_bytes
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.work import (
    STEPS_TO_CUT,
    STEPS_TO_LOAD,
    THREADS_PER_GPU,
    WORK_PER_VALUE_SENT,
    WORK_TO_START_METIS,
    step_work,
)

# This part of a step's work hides traffic. Checks hide none, so a part of it is always waited for.
_OVERLAP, _LEAST_WAIT = 0.5, 0.1
_LEAST_SAVING = 0.03  # of a step; a fine cut's own imbalance is as much
_LEAST_EFFICIENCY = 0.5  # of the shards' processors, as against those of a single shard
_USUAL_TRAFFIC = 0.005  # values sent for each unit of work, as under a fine cut of real models


def suggested_shards(header: Header, places: int, memory: int, threads: int) -> int:
    """How many of `places` shards, each with this `memory` and these `threads`, to use.

    That is the most that are modelled to work efficiently, or more if the memory needs it.
    """
    work, machines = step_work(header.totals), Machines(threads, max(10.0, 10 * threads / 16))

    def is_efficient(shards: int) -> bool:
        seconds = machines.step_seconds(work / shards, _USUAL_TRAFFIC * work / shards)
        return machines.step_seconds(work, 0) >= _LEAST_EFFICIENCY * shards * seconds

    def has_room(shards: int) -> bool:
        to_cut = cutting_bytes(header, shards) if shards > 1 else 0
        return max(Footprint.even(header, shards).fast_bytes(1), to_cut) <= memory

    worthwhile = max(filter(is_efficient, range(2, places + 1)), default=1)
    return next(filter(has_room, range(worthwhile, places)), places)


def footprints(loads: Loads) -> list[Footprint]:
    counts = loads.nonzeros, loads.rows, loads.columns, loads.ghosts
    return list(map(Footprint, *(count.tolist() for count in counts)))


def fits(held: Sequence[Footprint], limit: MemoryLimit) -> bool:
    return not any(map(limit.shortage, held))


def can_cut_finely(header: Header, shards: int, limit: MemoryLimit) -> bool:
    return shards > 1 and cutting_bytes(header, shards) <= limit.memory


def _cutting_work(header: Header, shards: int, limit: MemoryLimit) -> float:
    """The work of a change to a fine cut, or inf if none can be had."""
    if not can_cut_finely(header, shards, limit):
        return math.inf
    return _speed(limit) * (STEPS_TO_CUT * step_work(header.totals) / shards + WORK_TO_START_METIS)


def _speed(limit: MemoryLimit) -> int:
    """How many times as fast as one thread a shard steps. It cuts and loads on one."""
    return limit.threads if limit.gpu_memory is None else THREADS_PER_GPU


def fine_cut_due(header: Header, chunked: Loads, limit: MemoryLimit) -> float:
    """The iteration by which the cut into chunks will have wasted the time that a fine cut takes.

    In the model, waiting until then costs at most twice what the best choice in hindsight would.
    """
    cost, ideal = _cutting_work(header, len(chunked.work), limit), chunked.work.mean()
    if cost == math.inf:
        return math.inf
    if not fits(footprints(chunked), limit):
        return 0
    if chunked.step_cost - ideal <= _LEAST_SAVING * ideal:
        return math.inf
    sending = WORK_PER_VALUE_SENT * chunked.values_sent
    waiting = np.maximum(sending - _OVERLAP * chunked.work, _LEAST_WAIT * sending)
    due = int(cost / (np.max(chunked.work + waiting) - ideal))
    # A cut that is due before loading again would pay comes before the first load.
    return due if due > STEPS_TO_LOAD * _speed(limit) else 0


def prefers_fine_cut(
    chunked: Loads, step_cost: int, held: Sequence[Footprint], limit: MemoryLimit
) -> bool:
    """Whether a fine cut with this `step_cost` and these footprints beats the cut into chunks."""
    faster = step_cost < chunked.step_cost
    return fits(held, limit) and (faster or not fits(footprints(chunked), limit))
