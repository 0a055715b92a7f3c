"""Solving a linopy model: `solve(model)` in place of `model.solve()`."""

from typing import Any

import numpy as np
from linopy import constants

from cluster_pdlp.integrations.answers import Ending, answer
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.problem import Problem

_CONDITIONS = {
    Ending.OPTIMAL: "optimal",
    Ending.INFEASIBLE: "infeasible",
    Ending.UNBOUNDED: "unbounded",
    Ending.INFEASIBLE_OR_UNBOUNDED: "infeasible_or_unbounded",
    Ending.ITERATION_LIMIT: "iteration_limit",
    Ending.TIME_LIMIT: "time_limit",
    Ending.INTERRUPTED: "user_interrupt",
    Ending.NUMERICAL_ERROR: "internal_solver_error",
}


def solve(model: Any, **options: Any) -> tuple[str, str]:
    """Takes our options. Sets the solution and the duals, and returns linopy's two statuses."""
    matrices = model.matrices
    discrete = (matrices.vtypes != "C").any() or model.variables.sos
    if discrete or model.is_quadratic or matrices.indicator_A is not None:
        raise ValueError(
            "cluster-pdlp solves only linear programs, and this model is quadratic or has integer, "
            "semi-continuous, SOS or indicator parts"
        )
    model.reset_solution()
    problem = Problem(
        matrices.c,
        matrices.A,
        np.where(matrices.sense == "<", -np.inf, matrices.b),
        np.where(matrices.sense == ">", np.inf, matrices.b),
        matrices.lb,
        matrices.ub,
        maximize=model.objective.sense == "max",
    )
    ending, result = answer(problem, options)
    solution = constants.Solution()
    if result.x is not None and result.y is not None:
        primal = _by_label(result.x, matrices.vlabels, model.variables)
        dual = _by_label(result.y, matrices.clabels, model.constraints)
        solution = constants.Solution(primal, dual, result.objective)
    status = constants.Status.from_termination_condition(_CONDITIONS[ending])
    return model.assign_result(constants.Result(status, solution, result, "cluster-pdlp"))


def _by_label(values: Vector, labels: Indices, groups: Any) -> Vector:
    """NaN at the labels that are masked or removed."""
    vector = np.full(max((group.range[1] for _, group in groups.items()), default=0), np.nan)
    vector[labels] = values
    return vector
