"""The error of the objective that the scaled space shows, and that the user's units may hide."""

import math

from cluster_pdlp.kernels.checks.audit import AxisAudit, Residuals, Sizes
from cluster_pdlp.kernels.records import merge
from cluster_pdlp.shard.iterates import Audit

# These tests rest on estimates, so their tolerances are this much wider than the stated ones.
SCALED_LEEWAY, UNMET_LEEWAY = 10.0, 100.0
# A tiny cost or bound may grow through a chain of rows, in a way that the scales do not show. It is
# assumed to grow by at most this much.
_GROWTH = 1e12
_NOISE = 1e-15  # of the largest datum in use: what is left where two such data cancel


def scaled_gap(
    audit: Audit, columns: AxisAudit, error: float, objective: float, unit: float, as_gap: float
) -> float:
    """Estimate a point's relative gap in any units, with the reduced costs of these `columns`.

    By the stated test the objective may be off by `error`, which counts beside `unit`. `objective`
    is its value without the offset, and `as_gap` the gap's tolerance over that of the residuals.
    """
    bounds = merge([audit.rows.bounds, columns.bounds])
    # Where the optimum is zero, the gradient tends to zero and needs a floor in its own units.
    gradient = max(audit.max_gradient, audit.max_floor * min(1.0, _least(bounds)))
    costs = merge([columns.costs, Sizes(gradient, gradient)])
    # Neither a constant nor the unit may hide an objective whose terms are all small.
    size = min(unit, _least(costs) * _least(bounds) + abs(objective))
    return max(
        error / size,
        _harm(audit.rows.residuals, bounds, costs, size, as_gap),
        _harm(columns.residuals, costs, bounds, size, as_gap),
    )


def _harm(residuals: Residuals, data: Sizes, prices: Sizes, size: float, as_gap: float) -> float:
    """Estimate what one side's residuals do to an objective of this `size`, as a relative gap.

    The rows' `data` are the bounds and their `prices` the costs; the columns' are the reverse.
    """
    unmet = residuals.max_unmet * (residuals.max_unmet > _NOISE * data.max_in_use)
    grown = unmet * _GROWTH * prices.max_size / size
    beside_least_datum = unmet * data.max_inverse / UNMET_LEEWAY * as_gap
    return max(
        residuals.max_scaled * prices.max_in_use / size,
        residuals.max_unmet_datum * prices.max_size / size,  # it may bring any price into use
        residuals.max_scaled / (data.max_in_use or math.inf) * as_gap,  # if there are no prices
        min(grown, beside_least_datum),
    )


def _least(sizes: Sizes) -> float:
    """The smallest of these data that is more than noise, or 1 if there are none."""
    smallest = 1 / sizes.max_inverse if sizes.max_inverse else sizes.max_size or 1.0
    return max(smallest, sizes.max_in_use / _GROWTH)
