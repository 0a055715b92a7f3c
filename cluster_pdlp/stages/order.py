"""The order of a solve's stages.

Each stage leaves its point in the context's run on the user's own problem. The status of a point
always comes from the driver's test of it there, whichever stage found it. The iterations go in
`Rounds`, between which the automatic finish may settle the problem.
"""

from dataclasses import replace
from itertools import chain

from cluster_pdlp.loaded.run import Target
from cluster_pdlp.loading.block import Block
from cluster_pdlp.model.packages import missing
from cluster_pdlp.model.result import INFEASIBLE, Status, Summary
from cluster_pdlp.solver.checkpoints import Phase
from cluster_pdlp.solver.outcome import Outcome, Paused
from cluster_pdlp.stages.context import SolveContext
from cluster_pdlp.stages.exact_finish import finish_exactly
from cluster_pdlp.stages.explanation import explanation
from cluster_pdlp.stages.finish import FINISH_STAGES, run_finish, target_before_finish
from cluster_pdlp.stages.presolve import may_presolve, run_presolved, run_trial
from cluster_pdlp.stages.resume import Checkpoint, resume
from cluster_pdlp.stages.rounds import Rounds
from cluster_pdlp.stages.saddle import rule_out_saddle


def run_stages(context: SolveContext, checkpoint: Checkpoint | None = None) -> Outcome:
    """Solve the loaded problem, skipping the stages that `checkpoint` has behind it.

    A stage that returns None hands its point on to the next.
    """
    if outcome := _crossed_bounds(context):
        return outcome
    start = resume(context, checkpoint) if checkpoint else Phase.TRIAL
    if start is Phase.FINAL:
        outcome = Rounds(context, False).finish(Phase.FINAL, Target(context.options))
        return _concluded(context, outcome)

    target = target_before_finish(context.options)
    presolve_allowed = start is Phase.PRESOLVED or may_presolve(context)
    rounds = Rounds(context, presolve_allowed)
    presolving = presolve_allowed and not (context.header.is_quadratic or missing("highspy"))

    # 1. Iterate for a while, as an easy problem is solved sooner than it is presolved.
    if presolving and start is Phase.TRIAL:
        outcome = run_trial(context, target, rounds)

    # 2. Presolve, iterate on the smaller problem, and postsolve its point.
    if not outcome and presolving and start is not Phase.ORIGINAL:
        unfinished = checkpoint if start is Phase.PRESOLVED else None
        outcome = run_presolved(context, target, rounds, unfinished)

    # 3. Iterate on the user's problem. A good postsolved point needs only the first check.
    reached = outcome or rounds.iterate(context.run, Phase.ORIGINAL, target)

    # 4. If asked to, finish with the interior-point method or crossover, and check that point.
    finishing = context.options.finish in FINISH_STAGES
    if isinstance(reached, Paused) or (finishing and reached.status not in INFEASIBLE):
        reached = run_finish(context, rounds, reached)

    return _concluded(context, reached)


def _concluded(context: SolveContext, outcome: Outcome) -> Outcome:
    """Take a last look at an optimal point, and add the totals of all stages."""
    for stage in (finish_exactly, rule_out_saddle):
        if outcome.status is Status.OPTIMAL:
            outcome = stage(context, outcome)
    return _with_totals(context, outcome)


def _crossed_bounds(context: SolveContext) -> Outcome | None:
    """The outcome `primal_infeasible` if some lower bound exceeds its upper one."""
    by_shard = context.loaded.blocks.call(Block.crossed_bounds)
    if (crossed := min(chain.from_iterable(by_shard), default=None)) is None:
        return None
    line = context.loaded.instance.label(crossed.kind, crossed.number)
    message = (
        f"The lower bound {crossed.lower!r} of {line} exceeds its upper bound {crossed.upper!r}."
    )
    return Outcome(Summary(status=Status.PRIMAL_INFEASIBLE, message=message))


def _with_totals(context: SolveContext, outcome: Outcome) -> Outcome:
    """The last stage's outcome, with the iterations, the time and the warnings of all stages."""
    ledger, explained = context.ledger, explanation(context, outcome)
    summary = replace(
        outcome.summary,
        message=" ".join([outcome.summary.message, *explained, *ledger.notes, *ledger.warnings]),
        iterations=ledger.spent.iterations,
        solve_seconds=ledger.spent.seconds,
        stages=ledger.spent.stages,
    )
    has_point = summary.status not in INFEASIBLE
    primal_weight = context.run.keep_learned_steps() if has_point else None
    return replace(outcome, summary=summary, primal_weight=primal_weight)
