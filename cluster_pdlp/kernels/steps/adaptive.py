"""Plain PDHG steps that can be rejected, for PDLP (Applegate et al., arXiv 2501.07018).

A trial step from z = (x, y) stores its result z′ as the candidate, and leaves z as it was. Norms
are those of the scaled space. A column's τ and a row's σ are multiplied by its `step_factor`.
"""

from typing import NamedTuple

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.checks.statistics import bound_term
from cluster_pdlp.kernels.vectors import Dual, Primal, ascent, bounds_of, clip
from cluster_pdlp.model.arrays import Vector


class AdaptiveMove(NamedTuple):
    """The sums that measure a move of x or y: a trial step, or a move for the duality gap."""

    length_squared: float = 0.0
    # From `try_dual`, (y′ − y)ᵀA(x′ − x). From `reach_primal` and `reach_dual`, how much the move
    # improves the Lagrangian.
    value: float = 0.0


@inlined
def descend(primal: Primal, j: int, x: float, product: float, tau: float) -> float:
    """Return column j's primal step clip(x − τ (c − Aᵀy)), given `product` = (Aᵀy)ⱼ."""
    lower, upper = bounds_of(primal, j)
    return clip(x - tau * primal.step_factor[j] * (primal.cost[j] - product), lower, upper)


@inlined
def ascend(dual: Dual, i: int, y: float, product: float, sigma: float) -> float:
    """Return row i's dual proximal step from y, given the row's activity as `product`."""
    lower, upper = bounds_of(dual, i)
    return ascent(y, sigma * dual.step_factor[i], lower, upper, product, 0.0)


@kernel
def try_primal(
    start: int,
    stop: int,
    primal: Primal,
    x: Vector,
    products: Vector,
    tau: float,
    reflected: Vector,
) -> AdaptiveMove:
    """Take the primal half of a trial step from x, given `products` = Aᵀy.

    Stores x′ as the candidate and x̄ = 2x′ − x in `reflected`, and returns ‖x′ − x‖².
    """
    length = 0.0
    for j in span(start, stop):
        new = primal.candidate[j] = descend(primal, j, x[j], products[j], tau)
        reflected[j] = 2.0 * new - x[j]
        length += (new - x[j]) ** 2 / primal.step_factor[j]
    return AdaptiveMove(length, 0.0)


@kernel
def try_dual(
    start: int,
    stop: int,
    dual: Dual,
    y: Vector,
    activities: Vector,
    reflected: Vector,
    sigma: float,
    moves: Vector,
) -> AdaptiveMove:
    """Take the dual half of a trial step from y, given `activities` = Ax and `reflected` = Ax̄.

    Stores y′ as the candidate and y′ − y in `moves`. Returns ‖y′ − y‖² and (y′ − y)ᵀA(x′ − x),
    using Ax̄ − Ax = 2A(x′ − x).
    """
    length = interaction = 0.0
    for i in span(start, stop):
        new = dual.candidate[i] = ascend(dual, i, y[i], reflected[i], sigma)
        move = moves[i] = new - y[i]
        length += move * move / dual.step_factor[i]
        interaction += move * 0.5 * (reflected[i] - activities[i])
    return AdaptiveMove(length, interaction)


@kernel
def accept(
    start: int, stop: int, candidate: Vector, current: Vector, average: Vector, share: float
) -> None:
    """Accept a trial step: copy `candidate` into `current`, and add it to the running `average`.

    `share` is this step's part of the average's total weight.
    """
    for k in span(start, stop):
        current[k] = candidate[k]
        average[k] += share * (candidate[k] - average[k])


@kernel
def reach_primal(
    start: int, stop: int, primal: Primal, products: Vector, tau: float
) -> AdaptiveMove:
    """Measure a primal step of size τ from the candidate, given `products` = Aᵀy. Stores nothing.

    With y fixed, no move of the same length lowers the Lagrangian more. Returns the squared length
    and that gain, for the normalised duality gap.
    """
    length = gain = 0.0
    for j in span(start, stop):
        x = primal.candidate[j]
        move = descend(primal, j, x, products[j], tau) - x
        length += move * move / primal.step_factor[j]
        gain -= move * (primal.cost[j] - products[j])
    return AdaptiveMove(length, gain)


@kernel
def reach_dual(start: int, stop: int, dual: Dual, activities: Vector, sigma: float) -> AdaptiveMove:
    """Measure a dual step of size σ from the candidate, given `activities` = Ax. Stores nothing.

    With x fixed, no move of the same length raises the Lagrangian more. Returns the squared length
    and that gain, for the normalised duality gap.
    """
    length = gain = 0.0
    for i in span(start, stop):
        y = dual.candidate[i]
        new = ascend(dual, i, y, activities[i], sigma)
        lower, upper = bounds_of(dual, i)
        lower, upper = lower - activities[i], upper - activities[i]
        length += (new - y) ** 2 / dual.step_factor[i]
        if new * y > 0.0:  # both have the same bound, and one product avoids cancellation
            gain += (new - y) * (lower if y > 0.0 else upper)
        else:
            gain += bound_term(new, lower, upper) - bound_term(y, lower, upper)
    return AdaptiveMove(length, gain)
