"""The stage that keeps a Q which is just not convex from passing a saddle point as optimal."""

import numpy as np

from cluster_pdlp.loading.coupling import Definiteness
from cluster_pdlp.solver.budget import StageName
from cluster_pdlp.solver.outcome import Outcome
from cluster_pdlp.stages.context import SolveContext

_LEAST_FALL = 1e-4  # of the objective's terms, which is ten times the rounding that Q may have
_SADDLE = (
    "Q is not quite semidefinite, and the objective improves along a line from this stationary "
    "point. If Q was rounded, give it as a factor F, or enlarge its diagonal by 1e-5 of its rows."
)


def rule_out_saddle(context: SolveContext, optimal: Outcome) -> Outcome:
    """Keep the status `optimal` unless the rounding in Q makes a difference at this point."""
    if context.loaded.definiteness is Definiteness.SEMIDEFINITE:
        return optimal
    context.ledger.warn("Q is known to be semidefinite only to about five digits.")
    may_gather = context.options.presolve != "off" and context.whole.spare_memory > 0
    if not (context.whole.is_small or may_gather):
        return optimal
    from cluster_pdlp.direct.saddle import falls_from  # SciPy's factors are slow to import

    point, share = context.run.point(), max(_LEAST_FALL, context.options.tolerances["gap_tol"])
    with context.ledger.timed(StageName.ACTIVE_SET), np.errstate(all="ignore"):
        falls = falls_from(context.whole.problem, point, share)
    return context.give_up_at(point, _SADDLE) if falls else optimal
