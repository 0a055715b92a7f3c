"""What must be known of each first-order method before it has taken a step."""

from typing import NamedTuple


class Traits(NamedTuple):
    """A method's needs and abilities. Its rules are a `solver.method.Method`."""

    quadratic: bool = False  # whether it solves QPs
    online_preconditioning: bool = False  # whether it can learn its steps in that way
    scales_as_pdlp: bool = False  # by Ruiz's passes, and not by geometric means
    extra_vectors: bool = False  # whether its steps take as much memory again as a run's points
    papers_reduced_costs: bool = False  # and not the better of two choices


_PDLP = Traits(
    online_preconditioning=True, scales_as_pdlp=True, extra_vectors=True, papers_reduced_costs=True
)
TRAITS = {"halpern": Traits(quadratic=True), "pdlp": _PDLP, "cupdlp": _PDLP}
