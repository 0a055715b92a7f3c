"""The switches and thresholds by which tests and benchmarks steer the solver's heuristics."""

import math
from dataclasses import dataclass
from typing import Literal

from cluster_pdlp.model.work import CPU_CHECK_WORK


@dataclass(frozen=True)
class Tuning:
    """What `solve(..., tuning=Tuning(...))` changes. It is internal, and no job stores it.

    No value here can make a status false. docs/internals/measurements.md says what each technique
    contributes.
    """

    # The default method's techniques.
    line_steps: bool = True  # each line learns its own step size
    early_restarts: bool = True  # epochs are shorter than cuPDLPx's
    partial_checks: bool = True  # most checks look at the working set alone
    favour_laggards: bool = True  # the lines with the worst residuals get longer steps
    single_precision: bool = True
    metric: bool = True  # the rows step together, through a factor, once that pays
    metric_at: float = math.inf  # an iteration from which they do so, whatever it costs
    packed: bool = True  # steps take the fast layout if it fits
    active_bounds: bool = True  # a point may be judged with reduced costs at active bounds only
    step: float = 0.998  # η, as the shards keep the preconditioned matrix's norm at or below 1
    check_overhead: float = CPU_CHECK_WORK  # which makes a small problem's checks all full ones
    working_set_horizon: float = 0.25  # a working set lasts for this part of the iterations so far

    # Loading.
    value_codes: bool = True  # a matrix with few distinct values stores each of them once
    reordering: Literal["off", "auto", "always"] = "auto"  # of a lone shard's lines, for the cache
    fine_cut_at: float | None = None  # an iteration from which to use a fine cut, whatever it costs

    # The work that this process takes on alone.
    most_factorized_nonzeros: int = 30_000_000  # of Q, to test its convexity; this takes seconds
    seconds_after_a_verdict: float = 60.0  # to find a certificate for what presolve has claimed

    # The control loop and the stages, in iterations.
    first_probe: float = 3000
    metric_patience: int = 1500  # after which the metric must halve the error as its steps double
    first_round: int = 10_000  # presolve and the direct methods cost some thousands, and wait
    earliest_surrender: int = 5_000_000  # of a solve that has no limit and no method left
    longest_burst: int | None = None  # in place of the steps that fit in a quarter of a second

    least_survey_seconds: float = 5.0  # between two entries on the shards' state in a job's log
