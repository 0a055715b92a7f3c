"""Where among the stages a job goes on from a checkpoint."""

from typing import Protocol

from cluster_pdlp.loaded.run import LoadedRun
from cluster_pdlp.model.packages import require
from cluster_pdlp.solver.budget import Spent, StageName
from cluster_pdlp.solver.checkpoints import Label, Phase
from cluster_pdlp.stages.context import SolveContext
from cluster_pdlp.stages.finish import FINISH_STAGES


class Checkpoint(Protocol):
    """A stored checkpoint, as the stages need it. `jobs.checkpoints` reads one."""

    label: Label
    spent: Spent
    checked_iterations: int  # the job's, as of the last check before it

    def restore(self, run: LoadedRun) -> None:
        """Make a new `run` on the label's problem go on from this checkpoint."""


def resume(context: SolveContext, checkpoint: Checkpoint) -> Phase:
    """Restore a checkpoint, and return the phase in which to go on.

    That is an earlier phase if the options now ask for a stage that the job has not run. A
    checkpoint of the presolved problem is left to the presolve stage, which loads that problem.
    """
    context.ledger.spent, phase = checkpoint.spent, checkpoint.label.phase
    if phase is Phase.PRESOLVED:
        require("the job's checkpoint of the presolved problem", "highspy")
    else:
        checkpoint.restore(context.run)
    if phase is Phase.ORIGINAL and not context.ledger.spent.includes(StageName.PRESOLVE):
        return Phase.TRIAL
    finish = FINISH_STAGES.get(context.options.finish)
    if phase is Phase.FINAL and finish and not context.ledger.spent.includes(finish):
        return Phase.ORIGINAL
    return phase
