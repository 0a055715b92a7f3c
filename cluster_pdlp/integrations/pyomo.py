"""A solver for Pyomo. Importing this registers `cluster_pdlp` with both solver factories."""

import datetime
import io
import re
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.common import errors
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.tee import TeeStream
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.core import Constraint, Objective, Var, maximize
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.standard_form import (
    BoundType,
    LinearStandardFormCompiler,
    StandardFormFormat,
)
from pyomo.util.vars_from_expressions import get_vars_from_components

import cluster_pdlp
from cluster_pdlp.integrations.answers import Answer, answer
from cluster_pdlp.model.problem import Problem
from cluster_pdlp.model.result import Result, Status

_CONSTANT_CONSTRAINT_TOL = 1e-6
_CONDITIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.PRIMAL_INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.DUAL_INFEASIBLE: TerminationCondition.infeasibleOrUnbounded,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.NUMERICAL_ERROR: TerminationCondition.error,
}
_UNBOUNDED = TerminationCondition.unbounded


class ClusterPdlp(SolverBase):
    """cluster-pdlp as a Pyomo solver. Its `solver_options` are those of `cluster_pdlp.solve`."""

    def available(self) -> Availability:
        """Tell Pyomo that the solver can run, as it always can."""
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        """Return cluster-pdlp's version as a tuple of numbers."""
        return tuple(map(int, re.findall(r"\d+", cluster_pdlp.__version__)))

    def solve(self, model: Any, **keywords: Any) -> Results:
        """Solve a linear Pyomo model, and load its solution unless `load_solutions` is false."""
        results, started = Results(), time.perf_counter()
        config = results.solver_config = self.config(value=keywords, preserve_implicit=True)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solution_loader = NoSolutionSolutionLoader(model, "the solve has found no point")
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        results.timing_info.timer = config.timer or HierarchicalTimer()
        StaleFlagManager.mark_all_as_stale()
        try:
            form = _standard_form(model)
        except errors.InfeasibleConstraintException as error:
            results.termination_condition = TerminationCondition.provenInfeasible
            results.solver_log = str(error)
        else:
            limits = {"time_limit": config.time_limit, "threads": config.threads or None}
            with TeeStream(log := io.StringIO(), *config.tee) as tee:
                found = answer(_problem(form), limits | config.solver_options.value(), tee.STDOUT)
            results.solver_log = log.getvalue()
            _record(found, model, form, results)
        results.timing_info.wall_time = time.perf_counter() - started

        optimal = results.solution_status is SolutionStatus.optimal
        if config.raise_exception_on_nonoptimal_result and not optimal:
            raise util.NoOptimalSolutionError()
        if config.load_solutions:
            if results.solution_status is SolutionStatus.noSolution:
                raise util.NoFeasibleSolutionError()
            results.solution_loader.load_solution()
        return results


SolverFactory.register("cluster_pdlp", doc="A sharded first-order LP solver")(ClusterPdlp)


def _standard_form(model: Any) -> Any:
    """Compile a model to Pyomo's mixed standard form, in which a range is two rows."""
    try:
        form = _compile(model)
    except (errors.InvalidConstraintError, errors.InvalidExpressionError, ValueError) as error:
        raise util.IncompatibleModelError(str(error)) from error
    if len(form.objectives) > 1:
        raise util.IncompatibleModelError("cluster_pdlp takes one active objective at most")
    for variable in form.columns:
        if not variable.is_continuous():
            raise util.IncompatibleModelError(
                f"{variable.name} is discrete, and cluster_pdlp solves only linear programs; "
                "the transformation core.relax_integer_vars gives the relaxation"
            )
    _add_cancelled_variables(model, form)
    return form


def _compile(model: Any) -> Any:
    """Run Pyomo's compiler, but forgive a rounding error in a constraint that is constant."""
    settings = {"format": StandardFormFormat.MIXED_STANDARD_FORM, "set_sense": None}
    try:
        return LinearStandardFormCompiler().write(model, **settings)
    except errors.InfeasibleConstraintException:  # it tests such constraints with no tolerance
        with _without_satisfied_constant_constraints(model):
            return LinearStandardFormCompiler().write(model, **settings)


def _add_cancelled_variables(model: Any, form: Any) -> None:
    """Give an empty column, and so a value, to each variable whose coefficients are all zero."""
    kept = ComponentSet(form.columns)

    def is_left_out(variable: Any) -> bool:
        return variable not in kept and not variable.fixed and variable.is_continuous()

    if any(map(is_left_out, model.component_data_objects(Var))):  # far cheaper than the search
        used = get_vars_from_components(model, (Constraint, Objective), active=True)
        form.columns.extend(filter(is_left_out, used))
        for matrix in (form.A, form.c):
            matrix.resize(matrix.shape[0], len(form.columns))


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


@contextmanager
def _without_satisfied_constant_constraints(model: Any) -> Iterator[None]:
    """Deactivate, for the context, the constraints that are constant and nearly hold."""
    constraints = model.component_data_objects(Constraint, active=True)
    satisfied = list(filter(_is_constant_and_satisfied, constraints))
    for constraint in satisfied:
        constraint.deactivate()
    try:
        yield
    finally:
        for constraint in satisfied:
            constraint.activate()


def _problem(form: Any) -> Problem:
    kinds, sides = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, float)
    # Fixed variables can leave an empty row with a rounding error on its right-hand side.
    void = np.bincount(form.A.nonzero()[0], minlength=len(sides)) == 0
    void[void] = [_is_constant_and_satisfied(form.rows[i].constraint) for i in np.flatnonzero(void)]
    return Problem(
        form.c.sum(axis=0),
        form.A,
        np.where(void | (kinds == BoundType.UPPER), -np.inf, sides),
        np.where(void | (kinds == BoundType.LOWER), np.inf, sides),
        [variable.lb for variable in form.columns],
        [variable.ub for variable in form.columns],
        sum(form.c_offset),
        any(objective.sense == maximize for objective in form.objectives),
    )


def _record(found: Answer, model: Any, form: Any, results: Results) -> None:
    result = found.result
    results.termination_condition = _UNBOUNDED if found.unbounded else _CONDITIONS[found.status]
    results.extra_info.result = result
    if result.x is not None:
        optimal = found.status is Status.OPTIMAL
        results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.unknown
        results.solution_loader = _Loader(model, form, result)
        if form.objectives:
            results.incumbent_objective = result.objective
            results.objective_bound = result.dual_objective if optimal else None


class _Loader(SolutionLoader):
    """The object through which Pyomo reads a result's values, duals and reduced costs."""

    def __init__(self, model: Any, form: Any, result: Result) -> None:
        self._pyomo_model, self._form, self._result = model, form, result

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._by_variable(self._result.x, vars_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._by_variable(self._result.reduced_costs, vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals: dict[Any, float] = defaultdict(float)
        for row, dual in zip(self._form.rows, np.asarray(self._result.y).tolist(), strict=True):
            duals[row.constraint] += dual
        active = self._pyomo_model.component_data_objects(Constraint, active=True)
        chosen = active if cons_to_load is None else cons_to_load
        return {constraint: duals[constraint] for constraint in chosen}

    def _by_variable(self, vector: Any, chosen: Sequence[Any] | None) -> Any:
        values = ComponentMap(zip(self._form.columns, vector.tolist(), strict=True))
        if chosen is None:
            return values
        return ComponentMap(
            (variable, values[variable]) for variable in chosen if variable in values
        )
