"""The interior-point method against dense statements of its formulas, and on awkward problems."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.direct import interior, newton
from cluster_pdlp.direct.barrier_form import BarrierForm
from cluster_pdlp.direct.finish import Finisher
from cluster_pdlp.direct.interior import InteriorPoint, Iterate, centred
from cluster_pdlp.direct.point import Point
from cluster_pdlp.loaded.whole import WholeProblem
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from tests import lps


def standard_form(seed=0, rows=6, columns=14):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(rows, columns))
    b = A @ rng.random(columns)
    return cp.Problem(rng.random(columns), A, b, b)


def test_the_centred_start_is_algorithm_1():
    rng = np.random.default_rng(0)
    x, z = 10.0 ** rng.uniform(-9, 0, (2, 200)) * (rng.random((2, 200)) < 0.7)
    target, expected = max(x @ z / 200, 1e-6), []

    def nudged(value, partner):
        return min(max(target / partner, value - 1e-4), value + 1e-4)

    for a, b in zip(np.maximum(x, 1e-6), np.maximum(z, 1e-6), strict=True):
        if a < b:
            a = nudged(a, b)
            b = nudged(b, a)
        else:
            b = nudged(b, a)
            a = nudged(a, b)
        expected.append((a, b))
    assert np.transpose(centred(x, z)) == pytest.approx(np.array(expected))


def test_a_step_is_mehrotras():
    form = BarrierForm(standard_form())
    A, rng = form.A.toarray(), np.random.default_rng(1)
    (x, z), y = rng.uniform(0.5, 2, (2, 14)), rng.normal(size=6)
    jacobian = np.block(
        [
            [A, np.zeros((6, 20))],
            [np.zeros((14, 14)), A.T, np.eye(14)],
            [np.diag(z), np.zeros((14, 6)), np.diag(x)],
        ]
    )

    def direction(products):
        residuals = np.r_[form.b - A @ x, form.c - A.T @ y - z, products]
        return np.split(np.linalg.solve(jacobian, residuals), [14, 20])

    def longest(values, changes):
        return min([1, *(-values / changes)[changes < 0]])

    dx, _, dz = direction(-x * z)
    mu = x @ z / 14
    sigma = ((x + longest(x, dx) * dx) @ (z + longest(z, dz) * dz) / 14 / mu) ** 3
    dx, dy, dz = direction(sigma * mu - x * z - dx * dz)
    primal, dual = longest(0.995 * x, dx), longest(0.995 * z, dz)
    found, _ = InteriorPoint(form).step(Iterate(x, x, y, z))
    expected = np.r_[x + primal * dx, y + dual * dy, z + dual * dz]
    assert np.r_[found.v, found.y, found.z] == pytest.approx(expected, rel=1e-7)


def test_tiny_first_steps_raise_the_floor_tenfold(monkeypatch):
    method, floors = InteriorPoint(BarrierForm(standard_form())), []
    monkeypatch.setattr(interior, "centred", lambda w, z: (0 * w + 1e-6, 0 * z + 1e-6))
    monkeypatch.setattr(method, "step", lambda now: (now, floors.append(now.w.min()) or 1e-7))
    list(method.points(Point(np.zeros(14), np.zeros(6))))
    assert floors[:4] == pytest.approx([1e-6, 1e-5, 1e-4, 1e-3])


@pytest.mark.parametrize("seed", range(10))
def test_cold_starts_with_free_and_fixed_columns_and_dependent_rows(seed):
    p = lps.solvable(seed, 20, 30)
    twice = np.r_[0:20, 0:20]
    p = lps.changed(p, A=p.A[twice], row_lower=p.row_lower[twice], row_upper=p.row_upper[twice])
    error_of = partial(WholeProblem(MemoryInstance(p), Options()).error, Options(tol=1e-9))
    best = Finisher(p, error_of, 10**9, np.inf).run(None, lambda: False)
    assert best.iterations < 30
    result = cp.solve(p, warm_start=tuple(best.point), tol=1e-9, iteration_limit=0)
    lps.assert_optimal(p, result, 1e-9)


def test_a_dense_column_does_not_make_the_factors_dense():
    size = 3000
    A = scipy.sparse.hstack([scipy.sparse.eye_array(size), np.ones((size, 1))], "csc")
    Q = scipy.sparse.csr_array((size + 1, size + 1))
    system = newton.NewtonSystem(A, Q)
    assert system.factorize(np.ones(size + 1), 1e-8)
    entries = system._factors.factors()[0].nnz
    assert entries <= 3 * size
    assert newton.effort(A, Q, 10**9).memory == pytest.approx(
        entries * newton.BYTES_PER_ENTRY, rel=0.5
    )
