"""Solving a linopy model: `solve(model)` in place of `model.solve()`."""

from typing import Any

import numpy as np
from linopy import constants
from linopy.common import values_to_lookup_array

from cluster_pdlp.integrations.answers import answer, require_relaxation
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import Status

_CONDITIONS = {
    Status.OPTIMAL: "optimal",
    Status.PRIMAL_INFEASIBLE: "infeasible",
    Status.DUAL_INFEASIBLE: "infeasible_or_unbounded",
    Status.ITERATION_LIMIT: "iteration_limit",
    Status.TIME_LIMIT: "time_limit",
    Status.INTERRUPTED: "user_interrupt",
    Status.NUMERICAL_ERROR: "internal_solver_error",
}
_UNBOUNDED = "unbounded"


def solve(model: Any, **options: Any) -> tuple[str, str]:
    """Solve a linopy model, set its solution and duals, and return its status and condition.

    `options` are those of `cluster_pdlp.solve`.
    """
    matrices = model.matrices
    integer = np.isin(matrices.vtypes, ["B", "I"])
    others = (matrices.vtypes[~integer] != "C").any() or model.variables.sos
    if others or matrices.indicator_A is not None:
        raise ValueError(
            "cluster-pdlp solves only linear and convex quadratic programs, and this model has "
            "semi-continuous, SOS or indicator parts"
        )
    if integer.any():
        require_relaxation(options, ValueError, "the model has integer variables")
    model.reset_solution()
    problem = Problem(
        matrices.c,
        matrices.A,
        np.where(matrices.sense == "<", -np.inf, matrices.b),
        np.where(matrices.sense == ">", np.inf, matrices.b),
        matrices.lb,
        matrices.ub,
        maximize=model.objective.sense == "max",
        Q=matrices.Q,  # already the Q of ½ xᵀQx, with both triangles
        relaxed=bool(integer.any()),
    )
    found = answer(problem, options)
    result = found.result
    solution = constants.Solution()
    if result.x is not None and result.y is not None:
        primal = _by_label(result.x, matrices.vlabels, model.variables)
        dual = _by_label(result.y, matrices.clabels, model.constraints)
        solution = constants.Solution(primal, dual, result.objective)
    condition = _UNBOUNDED if found.unbounded else _CONDITIONS[found.status]
    status = constants.Status.from_termination_condition(condition)
    return model.assign_result(constants.Result(status, solution, result, "cluster-pdlp"))


def _by_label(values: Vector, labels: Indices, groups: Any) -> Vector:
    """Arrange `values` by linopy's labels, with NaN at those that are masked or removed."""
    size = max((group.range[1] for _, group in groups.items()), default=0)
    return values_to_lookup_array(values, labels, size)
