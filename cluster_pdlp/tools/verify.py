"""An independent check of a stored result. It uses SciPy, and none of the solver's code.

docs/internals/optimality.md states each test that is made here.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from cluster_pdlp.formats.inputs import AnyInstance
from cluster_pdlp.jobs.results.folder import TEST_VERSION, JobFolder
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.instance import Entries, Instance, whole
from cluster_pdlp.model.options import Location, Options
from cluster_pdlp.model.result import Status, Summary, Vectors
from cluster_pdlp.tools.stored_names import misnamed_tables

_RAY_TOLERANCE = 1e-8
_RAY_LINE_TOLERANCE, _RAY_MARGIN, _FAR_BOUND = 2e-11, 1e-13, 1e6
_RAY_ROUNDING = 5e-14
_ROUNDING = 1e-9
_SMALL, _LARGE = 1e-2, 1e4  # data that are all beyond one of these have a unit other than 1
_ROUNDING_OF_A_SUM = 1e-14
_EPSILON = np.finfo(float).eps


@dataclass(frozen=True)
class Check:
    """One test of a result, which passes if `value` is at most `limit`."""

    name: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.limit)  # false for a NaN


@dataclass(frozen=True)
class Verdict:
    """The status that a result claims, and the tests of that claim."""

    status: Status
    checks: list[Check]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)


def verify(instance: AnyInstance, location: Location) -> Verdict:
    """Test the result in the folder at `location` against `instance`, names included."""
    folder = JobFolder(location)
    summary, options, _, version, _ = folder.read_result()
    with folder.reading_tables(summary):
        vectors = folder.tables.read_vectors(instance.header, summary.status)
        names = Check("tables under wrong names", float(misnamed_tables(instance, folder)), 0.0)
    verdict = judge(instance, summary, vectors, options, version)
    return Verdict(verdict.status, [*verdict.checks, names])


def judge(
    instance: Instance,
    summary: Summary,
    vectors: Vectors,
    options: Options,
    version: int = TEST_VERSION,
) -> Verdict:
    """Test whether `vectors` prove the status in `summary`, by this `version` of the tests."""
    lp = _Lp(instance)
    with np.errstate(all="ignore"):
        if summary.status is Status.PRIMAL_INFEASIBLE:
            checks = _farkas_checks(lp, vectors.certificate, version)
        elif summary.status is Status.DUAL_INFEASIBLE:
            checks = _direction_checks(lp, vectors.certificate, version)
        else:
            checks = _point_checks(lp, summary, vectors, options, version)
    return Verdict(summary.status, checks)


@dataclass(frozen=True)
class _Bounds:
    lower: Vector
    upper: Vector

    def excess(self, values: Vector) -> Vector:
        """How far each of `values` lies outside its bounds."""
        return np.abs(values - np.clip(values, self.lower, self.upper))

    def escape(self, direction: Vector) -> Vector:
        """How far `direction` leads towards a finite bound."""
        return np.abs(direction) * np.isfinite(np.where(direction > 0, self.upper, self.lower))

    def unpaired(self, multipliers: Vector) -> Vector:
        """The part of `multipliers` whose sign has no finite bound to go with."""
        return multipliers * np.isinf(np.where(multipliers > 0, self.lower, self.upper))

    def paired(self, multipliers: Vector) -> Vector:
        """The finite bound that goes with each nonzero multiplier, or zero."""
        bounds = np.where(multipliers > 0, self.lower, self.upper)
        return np.where(np.isfinite(bounds) & (multipliers != 0), bounds, 0.0)

    def sizes(self) -> Vector:
        """The larger finite magnitude of each pair of bounds."""
        finite = (np.nan_to_num(bound, posinf=0, neginf=0) for bound in (self.lower, self.upper))
        return np.maximum(*map(np.abs, finite))


class _Lp:
    """The vectors of an instance in memory, and its matrices as streams."""

    def __init__(self, instance: Instance) -> None:
        self.header = instance.header
        (self._share,) = instance.shares(1)
        self.rows = _Bounds(*whole(self._share.rows, "row", self.header.rows))
        self.cost, *bounds = whole(self._share.columns, "column", self.header.columns)
        self.columns = _Bounds(*bounds)
        self.sense = -1.0 if self.header.maximize else 1.0

    def units(self) -> list[float]:
        """The units of the costs, of the bounds and of the objective."""
        bounds = [side for axis in (self.rows, self.columns) for side in (axis.lower, axis.upper)]
        ranges = _range([self.cost]), _range(bounds)
        return [
            float(max(min(1.0, largest / _SMALL), smallest / _LARGE, self.header.is_quadratic))
            for smallest, largest in (*ranges, np.multiply(*ranges))
        ]

    def terms(self) -> Iterator[scipy.sparse.coo_array]:
        """Matrices that add up to A, each with enough entries to be worth a whole product."""
        return _terms(self._share.entries(), (self.header.rows, self.header.columns))

    def products(self, vector: Vector, transposed: bool) -> tuple[Vector, Vector]:
        """A·vector and |A|·|vector|, or the same with Aᵀ."""
        if transposed:
            return _products((term.T for term in self.terms()), self.header.columns, vector)
        return _products(self.terms(), self.header.rows, vector)

    def quadratic_products(self, vector: Vector) -> tuple[Vector, Vector]:
        """Q·vector and |Q|·|vector|."""
        size = self.header.columns
        triangles = _terms(self._share.quadratic_entries(), (size, size))
        halves = (half for lower in triangles for half in (scipy.sparse.tril(lower, -1).T, lower))
        return _products(halves, size, vector)

    def factor_products(self, vector: Vector) -> tuple[Vector, Vector]:
        """F·vector and |F|·|vector|."""
        return _products(self._factor_terms(), self.header.factor_rows, vector)

    def hessian_products(self, vector: Vector) -> tuple[Vector, Vector]:
        """(Q + FᵀF)·vector, and the sums of its terms without their signs."""
        transposed = (term.T for term in self._factor_terms())
        of_factor = _products(transposed, self.header.columns, *self.factor_products(vector))
        product, magnitudes = self.quadratic_products(vector)
        return product + of_factor[0], magnitudes + of_factor[1]

    def _factor_terms(self) -> Iterator[scipy.sparse.coo_array]:
        return _terms(self._share.factor_entries(), (self.header.factor_rows, self.header.columns))


def _range(vectors: list[Vector]) -> tuple[float, float]:
    """The smallest and the largest finite magnitude that is not zero, or ones if there is none."""
    sizes = (np.abs(vector[np.isfinite(vector) & (vector != 0)]) for vector in vectors)
    ends = [end for some in sizes if len(some) for end in (some.min(), some.max())]
    return min(ends, default=1.0), max(ends, default=1.0)


def _terms(batches: Iterator[Entries], shape: tuple[int, int]) -> Iterator[scipy.sparse.coo_array]:
    pending: list[Entries] = []
    while (batch := next(batches, None)) or pending:
        if batch:
            pending.append(batch)
        if not batch or sum(len(part.values) for part in pending) >= max(shape):
            rows, columns, values = map(np.concatenate, zip(*pending, strict=True))
            pending.clear()
            yield scipy.sparse.coo_array((values, (rows, columns)), shape=shape)


def _products(
    terms: Iterable[scipy.sparse.coo_array], size: int, vector: Vector, sizes: Vector | None = None
) -> tuple[Vector, Vector]:
    """The sum of `terms` times `vector`, and their magnitudes times `sizes` or else |vector|."""
    product, magnitudes = np.zeros(size), np.zeros(size)
    for term in terms:
        product += term @ vector
        np.abs(term.data, out=term.data)
        magnitudes += term @ (np.abs(vector) if sizes is None else sizes)
    return product, magnitudes


def _point_checks(
    lp: _Lp, summary: Summary, vectors: Vectors, options: Options, version: int
) -> list[Check]:
    x, y, r = vectors.x, vectors.y, vectors.reduced_costs
    assert x is not None
    assert y is not None
    assert r is not None
    gradient, gradient_terms = lp.hessian_products(x)
    bend, costs = float(gradient @ x) / 2, np.maximum(np.abs(lp.cost), np.abs(gradient))
    activities, slopes = np.zeros(len(y)), lp.cost + gradient
    row_terms, column_terms = np.zeros(len(y)), np.abs(lp.cost) + gradient_terms
    column_lengths = np.zeros(len(x))
    for term in lp.terms():
        column_lengths += np.bincount(term.col, minlength=len(x))
        activities += term @ x
        slopes -= term.T @ y
        np.abs(term.data, out=term.data)
        row_terms += term @ np.abs(x)
        column_terms += term.T @ np.abs(y)

    in_units = version > 2 and options.norm != "l2"
    cost_unit, bound_unit, objective_unit = lp.units() if in_units else (1.0, 1.0, 1.0)

    def relative(residuals: Vector, unit: float, own: Vector, whole: Vector) -> float:
        """Judge each line against its `own` datum, or all against the norm of `whole`, or both."""
        linf = _largest(residuals / (unit + np.abs(own)))
        l2 = float(np.linalg.norm(residuals) / (unit + np.linalg.norm(whole)))
        return {"l2": l2, "linf": linf, "componentwise": float(np.max([l2, linf]))}[options.norm]

    # The solver adds in another order, so each sum may differ from its own by the rounding.
    violations = (lp.rows.excess(activities) - _ROUNDING_OF_A_SUM * row_terms).clip(0)
    sizes = lp.rows.sizes()
    violated = activities.clip(lp.rows.lower, lp.rows.upper) if version > 1 else sizes

    # A reduced cost is a rounded sum. While that leaves its sign, the exact one would serve too.
    last_digits = np.minimum((column_lengths + 3) * _EPSILON * column_terms, np.abs(r))
    unexplained = (np.abs(slopes - r) - last_digits - _ROUNDING_OF_A_SUM * column_terms).clip(0)
    offset = lp.header.offset
    primal = float(lp.cost @ x) + bend + offset
    dual_terms = np.r_[lp.rows.paired(lp.sense * y) * y, lp.columns.paired(lp.sense * r) * r]
    dual = float(dual_terms.sum()) + offset - bend
    primal_terms = float((np.abs(lp.cost) + gradient_terms) @ np.abs(x)) + abs(offset)
    gap = abs(primal - dual) - _ROUNDING_OF_A_SUM * (primal_terms + float(np.abs(dual_terms).sum()))
    wrong_signs = lp.rows.unpaired(lp.sense * y), lp.columns.unpaired(lp.sense * r)
    stated = np.nan if summary.objective is None else summary.objective
    rounding = _ROUNDING * (objective_unit + primal_terms)
    # A point that is not called optimal is measured, but held to no tolerance.
    claimed = summary.status is Status.OPTIMAL
    tol, gap_tol = (options.tol, options.gap_tol or options.tol) if claimed else (np.inf, np.inf)
    size = objective_unit + abs(primal) + abs(dual)
    checks = [
        Check("x beyond its bounds", _largest(lp.columns.excess(x)), 0.0),
        Check("multipliers of a forbidden sign", _largest(np.concatenate(wrong_signs)), 0.0),
        Check("error of the stated objective", abs(primal - stated), rounding),
        Check("primal residual", relative(violations, bound_unit, violated, sizes), tol),
        Check("dual residual", relative(unexplained, cost_unit, costs, costs), tol),
        Check("gap", float(np.maximum(gap, 0.0)) / size, gap_tol),
    ]
    if options.norm == "componentwise":
        by_rows, by_columns = np.abs(y) @ violations, np.abs(x) @ unexplained
        checks.append(Check("primal residual's worth", float(by_rows / size), gap_tol))
        checks.append(Check("dual residual's worth", float(by_columns / size), gap_tol))
    return checks


def _farkas_checks(lp: _Lp, y: Vector | None, version: int) -> list[Check]:
    if y is None:
        crossed = any(np.any(bounds.lower > bounds.upper) for bounds in (lp.rows, lp.columns))
        return [Check("neither a certificate nor crossed bounds", float(not crossed), 0.0)]
    product, magnitudes = lp.products(y, transposed=True)
    row_bounds, column_bounds = lp.rows.paired(y), lp.columns.paired(-product)
    violations = np.abs(lp.columns.unpaired(-product))
    if version > 1:  # a product that has cancelled is not multiplied by a far bound
        cancelled = np.abs(product) <= _RAY_LINE_TOLERANCE * magnitudes
        dropped = cancelled & (np.abs(column_bounds) > _FAR_BOUND)
        violations[dropped], column_bounds[dropped] = np.abs(product[dropped]), 0.0
    return _ray_checks(
        wrong_signs=lp.rows.unpaired(y),
        objective=float(row_bounds @ y - column_bounds @ product),
        objective_magnitude=np.abs(row_bounds) @ np.abs(y) + np.abs(column_bounds) @ magnitudes,
        violations=violations,
        magnitudes=magnitudes,
        version=version,
    )


def _direction_checks(lp: _Lp, direction: Vector | None, version: int) -> list[Check]:
    if direction is None:
        return [Check("the certificate is missing", 1.0, 0.0)]
    product, magnitudes = lp.products(direction, transposed=False)
    # The objective must not bend along the direction, as if Qd = 0 and Fd = 0 were rows.
    bends, terms = zip(lp.quadratic_products(direction), lp.factor_products(direction), strict=True)
    return _ray_checks(
        wrong_signs=lp.columns.escape(direction),
        objective=-lp.sense * float(lp.cost @ direction),
        objective_magnitude=float(np.abs(lp.cost) @ np.abs(direction)),
        violations=np.concatenate([lp.rows.escape(product), *map(np.abs, bends)]),
        magnitudes=np.concatenate([magnitudes, *terms]),
        version=version,
    )


def _ray_checks(
    *,
    wrong_signs: Vector,
    objective: float,
    objective_magnitude: float,
    violations: Vector,
    magnitudes: Vector,
    version: int,
) -> list[Check]:
    def per_objective(value: float) -> float:
        return value / objective if objective > 0 else np.inf

    violation, violated = _largest(violations), violations != 0
    terms, limit, margin = magnitudes[violated], _RAY_LINE_TOLERANCE, _RAY_MARGIN
    if version == 1:
        terms = np.full_like(terms, _largest(magnitudes))
        limit = margin = _RAY_TOLERANCE
    relative = _largest(violations[violated] / terms)
    if version > 2:
        limit = _RAY_ROUNDING
        violation = min(violation, relative * objective_magnitude)
    return [
        Check("entries of a forbidden sign", _largest(wrong_signs), 0.0),
        Check("terms / objective", per_objective(objective_magnitude), 1 / margin),
        Check("violation / objective", per_objective(violation), _RAY_TOLERANCE),
        Check("violation / terms", relative, limit),
    ]


def _largest(values: Vector) -> float:
    return float(np.abs(values).max(initial=0.0))
