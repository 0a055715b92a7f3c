"""The operations that give a run a side run, whose only aim is to make x or y feasible.

The side run's best point is the point being polished: the parent's, with each half that has been
made feasible.
"""

from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import ACROSS, KINDS, Kind
from cluster_pdlp.shard.run import Run


def has_room_for_side_run(run: Run) -> bool:
    return run.block.beside_a_run().spare_bytes >= 0


def begin_side_run(run: Run, residual: Kind) -> None:
    """Begin at (x, 0) without costs for the rows' residual, or at (0, y) for the columns'."""
    polished = run.side.best if run.side else {kind: _start(run, kind) for kind in KINDS}
    run.side = None  # which frees an earlier one before the next is made
    run.park()
    block = run.block.without_costs() if residual == "row" else run.block.homogeneous()
    run.side = side = Run(block.beside_a_run(), parent=run)
    side.best, moving = polished, ACROSS[residual]
    side.iterates.point(moving)[:] = polished[moving]
    side.iterates.project()


def keep_feasible_half(side: Run, residual: Kind) -> None:
    """Keep the x or the y with which the side run has met its `residual`."""
    side.best[ACROSS[residual]][:] = side.iterates.point(ACROSS[residual])


def end_side_run(run: Run) -> None:
    """Free the side run, and make the polished point the candidate of its parent."""
    assert run.side
    for kind, vector in run.side.best.items():
        run.iterates.point(kind)[:] = vector
    run.side = None


def _start(run: Run, kind: Kind) -> Vector:
    """A copy of the run's average if its method keeps one, and else of its candidate."""
    average = run.steps.average(kind) if run.steps else None
    return (run.iterates.point(kind) if average is None else average).copy()
