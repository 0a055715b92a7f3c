"""What must be known of each first-order method before it has taken a step."""

from typing import NamedTuple


class Traits(NamedTuple):
    """A method's needs and abilities. Its rules are a `solver.method.Method`."""

    quadratic: bool  # whether it solves QPs
    online_preconditioning: bool  # whether it can learn its steps that way
    metric: bool  # whether its equalities can step together, on a CPU
    extra_vectors: bool  # whether its steps take as much memory again as a run's points
    # Whether a point is judged with the reduced costs of the method's paper alone, and not with
    # the better of two choices.
    papers_reduced_costs: bool


_HALPERN = Traits(
    quadratic=True,
    online_preconditioning=False,
    metric=True,
    extra_vectors=False,
    papers_reduced_costs=False,
)
_PDLP = Traits(
    quadratic=False,
    online_preconditioning=True,
    metric=False,
    extra_vectors=True,
    papers_reduced_costs=True,
)
TRAITS = {"halpern": _HALPERN, "pdlp": _PDLP, "cupdlp": _PDLP}
