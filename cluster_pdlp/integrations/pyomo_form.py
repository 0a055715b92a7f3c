"""The conversion of a Pyomo model to a `Problem`."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from pyomo.common import errors
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core import Constraint, Objective, Var, maximize
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.standard_form import (
    BoundType,
    LinearStandardFormCompiler,
    StandardFormFormat,
)
from pyomo.util.subsystems import TemporarySubsystemManager
from pyomo.util.vars_from_expressions import get_vars_from_components

from cluster_pdlp.integrations.answers import require_relaxation
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.problem import Problem

_CONSTANT_CONSTRAINT_TOL = 1e-6


class Form(NamedTuple):
    """A problem, with the Pyomo constraint of each row and the Pyomo variable of each column."""

    problem: Problem
    rows: list[Any]
    columns: list[Any]
    has_objective: bool


def standard_form(model: Any, options: Mapping[str, Any]) -> Form:
    """Convert a model by way of Pyomo's mixed standard form, in which a range is two rows."""
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        raise IncompatibleModelError("cluster_pdlp takes one active objective at most")
    try:
        try:
            form, quadratic = _compile(model), None
        except errors.InvalidExpressionError as error:
            if isinstance(error, errors.InvalidConstraintError) or not objectives:
                raise
            form, quadratic = _compile_quadratic(model, objectives[0])
    except ValueError as error:
        raise IncompatibleModelError(str(error)) from error
    _add_cancelled_variables(model, form)
    discrete = [variable for variable in form.columns if not variable.is_continuous()]
    if discrete:
        require_relaxation(options, IncompatibleModelError, f"{discrete[0].name} is discrete")
    rows = [row.constraint for row in form.rows]
    return Form(_problem(form, quadratic, bool(discrete)), rows, form.columns, bool(objectives))


def _compile(model: Any) -> Any:
    """Run Pyomo's compiler, but forgive a rounding error in a constraint that is constant."""
    settings = {"format": StandardFormFormat.MIXED_STANDARD_FORM, "set_sense": None}
    try:
        return LinearStandardFormCompiler().write(model, **settings)
    except errors.InfeasibleConstraintException:  # it tests such constraints with no tolerance
        constraints = model.component_data_objects(Constraint, active=True)
        satisfied = list(filter(_is_constant_and_satisfied, constraints))
        with TemporarySubsystemManager(to_deactivate=satisfied):
            return LinearStandardFormCompiler().write(model, **settings)


def _compile_quadratic(model: Any, objective: Any) -> tuple[Any, Any]:
    """Compile the constraints, with columns for the objective too, and expand the objective."""
    terms = generate_standard_repn(objective.expr, quadratic=True)
    if terms.nonlinear_expr is not None:
        raise IncompatibleModelError(
            f"the objective {objective.name} has nonlinear terms that are not quadratic"
        )
    with TemporarySubsystemManager(to_deactivate=[objective]):
        form = _compile(model)
    form.objectives = [objective]
    factors = (variable for pair in terms.quadratic_vars for variable in pair)
    _add_columns(form, ComponentSet([*terms.linear_vars, *factors]) - ComponentSet(form.columns))
    return form, terms


def _add_columns(form: Any, variables: Iterable[Any]) -> None:
    form.columns.extend(variables)
    for matrix in (form.A, form.c):
        matrix.resize(matrix.shape[0], len(form.columns))


def _add_cancelled_variables(model: Any, form: Any) -> None:
    """Give an empty column, and so a value, to each variable whose coefficients are all zero."""
    kept = ComponentSet(form.columns)

    def is_left_out(variable: Any) -> bool:
        return variable not in kept and not variable.fixed

    if any(map(is_left_out, model.component_data_objects(Var))):  # far cheaper than the search
        used = get_vars_from_components(model, (Constraint, Objective), active=True)
        _add_columns(form, filter(is_left_out, used))


def _is_constant_and_satisfied(constraint: Any) -> bool:
    """Whether a constraint nearly holds, and has no free variable with a nonzero coefficient."""
    body = generate_standard_repn(constraint.body, quadratic=False)
    if body.nonlinear_expr is not None or any(body.linear_coefs):
        return False
    margin = _CONSTANT_CONSTRAINT_TOL * (1 + abs(body.constant))
    lower, upper = constraint.lb, constraint.ub
    return (lower is None or lower <= body.constant + margin) and (
        upper is None or upper >= body.constant - margin
    )


def _problem(form: Any, quadratic: Any, relaxed: bool) -> Problem:
    kinds, sides = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, float)
    # Fixed variables can leave an empty row with a rounding error on its right-hand side.
    void = np.bincount(form.A.nonzero()[0], minlength=len(sides)) == 0
    void[void] = [_is_constant_and_satisfied(form.rows[i].constraint) for i in np.flatnonzero(void)]
    if quadratic is None:
        c, Q, offset = form.c.sum(axis=0), None, sum(form.c_offset)
    else:
        c, Q, offset = _coefficients(quadratic, form.columns)
    return Problem(
        c,
        form.A,
        np.where(void | (kinds == BoundType.UPPER), -np.inf, sides),
        np.where(void | (kinds == BoundType.LOWER), np.inf, sides),
        [variable.lb for variable in form.columns],
        [variable.ub for variable in form.columns],
        offset,
        any(objective.sense == maximize for objective in form.objectives),
        Q=Q,
        relaxed=relaxed,
    )


def _coefficients(terms: Any, columns: list[Any]) -> tuple[Vector, scipy.sparse.csr_array, float]:
    """Return the c, Q and offset for which Pyomo's `terms` add up to cᵀx + ½ xᵀQx + offset."""
    index = ComponentMap((variable, j) for j, variable in enumerate(columns))
    c = np.zeros(len(columns))
    c[[index[variable] for variable in terms.linear_vars]] = terms.linear_coefs
    places = tuple([index[pair[k]] for pair in terms.quadratic_vars] for k in (0, 1))
    half = scipy.sparse.csr_array((terms.quadratic_coefs, places), (len(c), len(c)), dtype=float)
    return c, half + half.T, terms.constant
