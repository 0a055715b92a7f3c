"""The scaling and the step against dense statements of their formulas."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.jobs.legs import load
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.iterates import StepSizes
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.budget import Budget, Spent
from cluster_pdlp.solver.halpern import Halpern
from cluster_pdlp.solver.preconditioning import precondition
from tests import lps


@contextmanager
def scaled(problem, size, adaptive=False):
    instance = MemoryInstance(problem)
    with closing(LocalEngine(size, 1)) as shards:
        load(shards, instance, Options())
        yield shards, precondition(shards, Budget(Options(), lambda: False, Spent()), adaptive)


def whole(shards, kind, pick):
    parts = shards.run(lambda shard: (shard.block.axis(kind).layout.owned_ids(), pick(shard)))
    ids, values = map(np.concatenate, zip(*parts, strict=True))
    return values[np.argsort(ids)]


def scales(shards):
    rows = whole(shards, "row", lambda shard: shard.iterates.dual.step_factor)
    columns = whole(shards, "column", lambda shard: shard.iterates.primal.step_factor)
    return np.sqrt(rows), np.sqrt(columns)


def dense_scales(A):
    left, right = np.ones(len(A)), np.ones(len(A.T))

    def current():
        return np.ma.masked_equal(left[:, None] * np.abs(A) * right, 0)

    for _ in range(12):
        left /= np.sqrt(current().min(1) * current().max(1)).filled(1)
        right /= np.sqrt(current().min(0) * current().max(0)).filled(1)
    for norm in [np.max] * 10 + [np.sum]:
        now = current()
        left /= np.sqrt(norm(now, axis=1)).filled(1)
        right /= np.sqrt(norm(now, axis=0)).filled(1)
    return left, right


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("density", [0.05, 0.9])
def test_scaling_and_norm(density, size):
    problem = lps.solvable(0, 50, 70, density)
    A = problem.A.toarray()
    with scaled(problem, size) as (shards, sizes):
        left, right = scales(shards)
    for found, expected in zip((left, right), dense_scales(A), strict=True):
        assert found == pytest.approx(expected, rel=1e-10)
    norm = np.linalg.norm(left[:, None] * A * right, 2)
    assert norm * (1 - 1e-12) <= sizes.matrix_norm <= 1.011 * norm
    assert sizes.cost_norm == pytest.approx(np.linalg.norm(right * problem.c))


@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("seed", range(3))
def test_steps_follow_the_paper_in_scaled_space(seed, size):
    p = lps.changed(lps.solvable(seed, 25, 90), maximize=False)
    with scaled(p, size) as (shards, sizes):
        method = Halpern.of(sizes)
        tau, sigma = method.step_sizes
        left, right = scales(shards)
        shards.run(Shard.restart)
        statistics = shards.merged(Shard.iterate, 12, StepSizes(tau, sigma))
        found_x = whole(shards, "column", lambda shard: shard.iterates.x)
        found_y = whole(shards, "row", lambda shard: shard.iterates.y)

    A, c = left[:, None] * p.A.toarray() * right, right * p.c
    lower, upper = p.col_lower / right, p.col_upper / right
    x = anchor_x = np.clip(0, lower, upper)
    y = anchor_y = np.zeros(25)
    for k in range(12):
        x_hat = np.clip(x - tau * (c - A.T @ y), lower, upper)
        s = y / sigma - A @ (2 * x_hat - x)
        y_hat = sigma * (s - np.clip(s, -left * p.row_upper, -left * p.row_lower))
        dx, dy = x_hat - x, y_hat - y
        x = (k + 1) / (k + 2) * (2 * x_hat - x) + anchor_x / (k + 2)
        y = (k + 1) / (k + 2) * (2 * y_hat - y) + anchor_y / (k + 2)

    assert found_x == pytest.approx(right * x_hat, rel=1e-9, abs=1e-12)
    assert found_y == pytest.approx(left * y_hat, rel=1e-9, abs=1e-12)
    step = np.sqrt(tau * sigma)
    error = np.sqrt(step * (dx @ dx / tau + dy @ dy / sigma + 2 * dy @ A @ dx))
    assert method.fixed_point_error(statistics) == pytest.approx(error, rel=1e-8)
    assert statistics.rows.distance_squared == pytest.approx(y_hat @ y_hat)
