"""What a solve reports while it runs and when it ends."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields, replace
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.reading import Caveats
from cluster_pdlp.model.tables import ID_COLUMNS, TableName, arrow_names, layout_of, no_certificate

NameSource = Callable[[Kind], Any]  # gives Names, an Arrow array or None


class Status(StrEnum):
    """How a solve ended. Each member equals its name in lower case, such as "optimal"."""

    OPTIMAL = "optimal"
    PRIMAL_INFEASIBLE = "primal_infeasible"
    DUAL_INFEASIBLE = "dual_infeasible"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_ERROR = "numerical_error"


INFEASIBLE = frozenset({Status.PRIMAL_INFEASIBLE, Status.DUAL_INFEASIBLE})


@dataclass(frozen=True, kw_only=True)
class Progress:
    """The figures from one full check of a solve. Residuals and gap are relative, as for `tol`."""

    iteration: int
    seconds: float
    objective: float
    dual_objective: float
    primal_residual: float
    dual_residual: float
    gap: float

    def __str__(self) -> str:
        return (
            f"iteration {self.iteration:,}, objective {self.objective:.8g}, "
            f"primal {self.primal_residual:.1e}, dual {self.dual_residual:.1e}, gap {self.gap:.1e}"
        )


@dataclass(frozen=True)
class Stage:
    """A part of a solve, with its totals over all the times that it ran."""

    name: str
    seconds: float = 0.0
    iterations: int = 0


class Basis(NamedTuple):
    """The basis of a vertex, as a code for each column and row.

    0 is at the lower bound, 1 basic, 2 at the upper bound, and 3 free at zero.
    """

    columns: NDArray[np.int8]
    rows: NDArray[np.int8]


class LearnedSteps(NamedTuple):
    """What the default method has learned of each line's step, for a later warm start."""

    steps: dict[Kind, Vector]
    primal_weight: float


@dataclass(frozen=True, kw_only=True)
class Vectors:
    """The vectors of a result. One that does not exist is None."""

    x: Vector | None = None
    y: Vector | None = None
    reduced_costs: Vector | None = None
    activities: Vector | None = None
    certificate: Vector | None = None
    basis: Basis | None = None
    learned: LearnedSteps | Callable[[], LearnedSteps | None] | None = None  # or what reads them

    def learned_steps(self) -> LearnedSteps | None:
        return self.learned() if callable(self.learned) else self.learned


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The scalars of a result. A figure that does not exist is None."""

    status: Status
    message: str
    objective: float | None = None
    dual_objective: float | None = None
    primal_residual: float | None = None  # both residuals and the gap are relative, as for `tol`
    dual_residual: float | None = None
    gap: float | None = None
    max_primal_violation: float | None = None  # the primal and dual violations are absolute
    max_dual_violation: float | None = None
    max_violation: float | None = None  # the largest of both and the relative complementarity
    iterations: int = 0
    load_seconds: float = 0.0
    solve_seconds: float = 0.0
    stages: tuple[Stage, ...] = ()
    relaxed: bool = False  # integer columns were made continuous
    warnings: tuple[str, ...] = ()  # the reader's

    def to_dict(self) -> dict[str, Any]:
        """Return the result's scalars and stages as a dictionary that is ready for JSON."""
        lists = {"stages": list(map(asdict, self.stages)), "warnings": list(self.warnings)}
        return {**_scalars(self), **lists}


def with_caveats(summary: Summary, caveats: Caveats) -> Summary:
    """The summary of a result of the problem that has these `caveats`."""
    return replace(summary, relaxed=caveats.relaxed, warnings=caveats.warnings)


def _scalars(summary: Summary) -> dict[str, Any]:
    return {entry.name: getattr(summary, entry.name) for entry in fields(Summary)}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Summary):
    """The outcome of a solve. An infeasible one has a `certificate` in place of a point."""

    _source: Vectors | Callable[[], Vectors] = field(default_factory=Vectors)
    _names: NameSource | None = None

    @cached_property
    def _vectors(self) -> Vectors:
        return self._source() if callable(self._source) else self._source

    @property
    def x(self) -> Vector | None:
        """The primal point, with a value for each column, or None if there is no point."""
        return self._vectors.x

    @property
    def y(self) -> Vector | None:
        """The duals: for each row, the derivative of the objective by its active bound."""
        return self._vectors.y

    @property
    def reduced_costs(self) -> Vector | None:
        """The reduced costs c − Aᵀy, cut to the signs that the finite column bounds allow."""
        return self._vectors.reduced_costs

    @property
    def certificate(self) -> Vector | None:
        """Multipliers that prove `primal_infeasible`, or a ray that proves `dual_infeasible`."""
        return self._vectors.certificate

    @property
    def basis(self) -> Basis | None:
        """The basis of the vertex x after a crossover, and otherwise None."""
        return self._vectors.basis

    def to_arrow(self, table: TableName = "primal") -> Any:
        """Return a table of the result as a `pyarrow.Table`, in the problem's order.

        The columns are those of the stored tables. primal: col, name, value, reduced_cost.
        dual: row, name, activity, dual. certificate: row or col, name, value.
        """
        import pyarrow as pa  # slow to import

        kind, fields = layout_of(table, self.status)
        vectors = {column: getattr(self._vectors, name) for column, name in fields.items()}
        if (first := next(iter(vectors.values()))) is None:
            raise no_certificate()
        names = arrow_names(self._names(kind) if self._names else None, len(first))
        return pa.table({ID_COLUMNS[kind]: np.arange(len(first)), "name": names, **vectors})

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.10g}"
        effort = f"{self.iterations} iterations, {self.solve_seconds:.3g} s"
        return f"<Result: {self.status}{objective}, {effort}>"


def result_of(
    summary: Summary,
    vectors: Vectors | Callable[[], Vectors] | None = None,
    names: NameSource | None = None,
) -> Result:
    """Make a `Result` of a summary and its vectors, or a function that loads them on first use."""
    return Result(**_scalars(summary), _source=vectors or Vectors(), _names=names)
