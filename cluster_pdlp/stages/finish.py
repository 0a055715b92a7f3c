"""The stage that takes a loose first-order point to an accurate one, in this process."""

from cluster_pdlp.direct.crossover import crossover
from cluster_pdlp.direct.finish import Finisher
from cluster_pdlp.direct.point import Point, worst_error
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.result import Basis
from cluster_pdlp.solver.request import Outcome
from cluster_pdlp.stages.context import Legs

_NAMES = {"ipm": "The interior-point method", "crossover": "Crossover"}


def finish(legs: Legs, loose: Outcome) -> Basis | None:
    """Give the shards the better point. After a failure they keep what they had."""
    try:
        if legs.spare_memory <= 0:
            raise DeclinedError("the problem does not fit in one process")
        start = legs.point(loose)
        if legs.options.finish == "ipm":
            _interior_point(legs, start)
            return None
        with legs.here("crossover") as budget:
            vertex, basis, pivots = crossover(
                legs.problem, start, budget.seconds_left, budget.out_of_time
            )
            budget.charge(pivots)
        errors = [worst_error(legs.problem, legs.options, point) for point in (vertex, start)]
        if errors[0] >= max(1.0, errors[1]):
            raise DeclinedError("its vertex misses the tolerances")
        legs.start_from(vertex)
    except (DeclinedError, MemoryError) as error:
        cause = str(error) if isinstance(error, DeclinedError) else "it ran out of memory"
        legs.note(f"{_NAMES[legs.options.finish]} gave way to first-order iterations: {cause}.")
        return None
    return basis


def _interior_point(legs: Legs, start: Point) -> None:
    least = worst_error(legs.problem, legs.options, start)
    if least < 1:
        return
    with legs.here("interior point") as budget:
        finisher = Finisher(legs.problem, legs.options, legs.spare_memory, budget.seconds_left)
        endings = [finisher.run(start, budget.out_of_time)]
        budget.charge(endings[0].iterations)
        if not (endings[0].converged or budget.out_of_time()):
            legs.say("the interior-point method failed from its warm start, and starts cold")
            budget.enter("interior point, cold")
            endings.append(finisher.run(None, budget.out_of_time))
            budget.charge(endings[1].iterations)
    best = min(endings, key=lambda ending: ending.worst_error)
    if best.point and best.worst_error < least:
        legs.start_from(best.point)
    if not (best.converged or budget.out_of_time()):
        raise DeclinedError("it did not converge")
