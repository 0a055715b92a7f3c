"""What things cost, in the one unit of work: the time of one thread for one nonzero in a step.

The solver decides by this model and never by a clock, so that a rerun gives the same bits.
"""

from typing import Any

SECONDS_PER_WORK = 1e-9
THREADS_PER_GPU = 200  # a little under what an H100 is worth in a step

# A step.
WORK_PER_LINE = 4  # updating a row's or a column's entries of the vectors
# Sending a value to a peer. A cut must not depend on the cluster, so this is for 10 Gbit/s to every
# 16 cores.
WORK_PER_VALUE_SENT = 50
EXCHANGES_PER_STEP = 4
WORK_PER_EXCHANGE = 100_000  # on an axis, however few its values
LEAST_STEP_SECONDS = 2e-6

# What does not grow with the problem: on a CPU as work, and on an H100 in seconds. The time of a
# GPU's step with its exchanges is an estimate.
CPU_STEP_WORK, CPU_CHECK_WORK = 1000.0, 400_000.0
GPU_STEP_SECONDS, GPU_STEP_SECONDS_WITH_PEERS = 6e-6, 80e-6
GPU_CHECK_SECONDS, GPU_PACKING_SECONDS = 5e-4, 12e-3
GPU_METRIC_EPOCH_SECONDS, GPU_LEVEL_SECONDS = 8e-3, 4e-4  # and for each level of its fronts

# Handing work to a thread from Python, and within a compiled burst, where that takes a microsecond.
WORK_PER_WAKE_UP = 100_000
WORK_PER_LANE, WORK_PER_CHUNK = 15_000, 20_000

# Checks and changes of the working set.
STEPS_PER_CHECK, STEPS_PER_PACKING = 2, 20  # on the working set
STEPS_PER_FULL_CHECK, STEPS_PER_SCAN = 8, 6  # on the whole block

# The metric. Until its factor is ordered, a solve with it counts as a usual one.
STEPS_PER_METRIC_SOLVE, LEAST_METRIC_WORK = 7000, 500_000_000
STEPS_TO_ORDER_METRIC = 500  # on the host
STEPS_PER_METRIC_EPOCH, METRIC_EPOCH_WORK = 60, 8_000_000  # beside the factor's work
WORK_PER_FRONT, WORK_PER_FACTOR_ENTRY = 120, 2.3  # in a solve with the factor
MULTIPLICATIONS_PER_WORK = 5  # in computing it
SOLVES_PER_METRIC_EPOCH = 14  # one for each step, and as much as four to assemble the fronts

# Cutting finely and loading again, on one thread, of which starting METIS takes a fixed part.
STEPS_TO_CUT, WORK_TO_START_METIS = 400, 500_000_000
STEPS_TO_LOAD = 100

# The direct methods, as measured on Netlib and on medium LPs.
STEPS_PER_PIVOT = 5
STEPS_TO_ORDER = 3000  # for METIS, which tells what a factorisation would cost
STEPS_PER_NEWTON_STEP = 600  # beside its factorisation


def step_work(sizes: Any) -> Any:
    """The work of a step on the `nonzeros`, `rows` and `columns` that a record counts."""
    return sizes.nonzeros + WORK_PER_LINE * (sizes.rows + sizes.columns)


def step_seconds(sizes: Any) -> float:
    """The time of that step on one thread."""
    return LEAST_STEP_SECONDS + SECONDS_PER_WORK * step_work(sizes)


def factor_work(entries: Any, multiplications: Any) -> Any:
    """The work that a front of the metric's factor adds to an epoch."""
    to_solve = WORK_PER_FRONT + WORK_PER_FACTOR_ENTRY * entries
    return SOLVES_PER_METRIC_EPOCH * to_solve + multiplications / MULTIPLICATIONS_PER_WORK
