"""The part of a dual half step that passes the equalities' residuals through a factor.

`places` has the working set's row for each of the factor's unknowns, or LEFT_OUT.
"""

from cluster_pdlp.jit import kernel, span
from cluster_pdlp.kernels.tiling import LEFT_OUT
from cluster_pdlp.model.arrays import Floats, Numbers


@kernel
def take_residuals(
    start: int, stop: int, places: Numbers, sides: Floats, products: Floats, out: Floats
) -> None:
    """Set `out` to the equalities' residuals b − Ax̄. `sides` has b for each unknown."""
    for k in span(start, stop):
        out[k] = 0 if places[k] == LEFT_OUT else sides[k] - products[places[k]]


@kernel
def put_directions(
    start: int, stop: int, places: Numbers, directions: Floats, products: Floats
) -> None:
    """Set the equalities' `products` to −`directions`, as a row steps along its side minus that."""
    for k in span(start, stop):
        if places[k] != LEFT_OUT:
            products[places[k]] = -directions[k]
