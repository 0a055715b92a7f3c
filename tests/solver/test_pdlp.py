"""The rules of PDLP, cuPDLP and online preconditioning against dense statements of the papers."""

from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize

import cluster_pdlp as cp
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.pdlp.steps import AdaptiveSteps
from cluster_pdlp.shard.run import Run
from cluster_pdlp.solver.pdlp import Pdlp, kkt_error, smoothed_weight
from tests import lps
from tests.solver.test_method import scaled, scales, whole


class Dense:
    """Algorithm 2 of PDLP on the scaled problem, with preconditioners T and S."""

    def __init__(self, p, left, right):
        self.A, self.c = left[:, None] * p.A.toarray() * right, right * p.c
        self.box = p.col_lower / right, p.col_upper / right
        self.sides = left * p.row_lower, left * p.row_upper
        self.x, self.y = np.clip(0, *self.box), np.zeros(len(left))
        self.start = self.x, self.y
        self.T, self.S = np.ones(len(right)), np.ones(len(left))
        self.eta = 1 / np.abs(self.A).max()
        combined = np.nan_to_num(np.abs(self.sides), posinf=0).max(axis=0)
        self.omega = np.linalg.norm(self.c) / np.linalg.norm(combined)
        self.history = []

    def step(self):
        A, x, y, k = self.A, self.x, self.y, len(self.history) + 1
        while True:
            eta, sigma = self.eta, self.eta * self.omega * self.S
            new_x = np.clip(x - eta / self.omega * self.T * (self.c - A.T @ y), *self.box)
            s = y / sigma - A @ (2 * new_x - x)
            new_y = sigma * (s - np.clip(s, -self.sides[1], -self.sides[0]))
            dx, dy = new_x - x, new_y - y
            length = self.omega * dx @ (dx / self.T) + dy @ (dy / self.S) / self.omega
            limit = length / abs(2 * dy @ A @ dx)
            self.eta = min((1 - (k + 1) ** -0.3) * limit, (1 + (k + 1) ** -0.6) * eta)
            if eta <= limit:
                self.x, self.y = new_x, new_y
                self.history.append((eta, new_x, new_y))
                return

    def average(self):
        etas, xs, ys = zip(*self.history, strict=True)
        return np.average(xs, 0, etas), np.average(ys, 0, etas)

    def distances(self, x, y):
        return np.linalg.norm(x - self.start[0]), np.linalg.norm(y - self.start[1])


def measured_after(ours, steps):
    ours.method.advance_and_record(ours.shards, steps)
    return ours.method.measure(ours.shards)


@contextmanager
def both(problem, size, **options):
    problem = lps.changed(problem, maximize=False)
    with scaled(problem, size, adaptive=True) as (shards, sizes):
        chosen = Options.of({"method": "pdlp", **options})
        method = Pdlp.of(chosen, MemoryInstance(problem).header, sizes)
        left, right = scales(shards)
        method.allocate(shards, chosen)
        shards.call(Run.restart)

        def candidate():
            x = whole(shards, "column", lambda run: run.iterates.x) / right
            return x, whole(shards, "row", lambda run: run.iterates.y) / left

        dense = Dense(problem, left, right)
        yield SimpleNamespace(shards=shards, method=method, candidate=candidate), dense


def assert_close(found, expected):
    for ours, other in zip(found, expected, strict=True):
        assert ours == pytest.approx(other, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_adaptive_steps_their_average_and_the_weight(seed, size):
    with both(lps.solvable(seed, 25, 60), size) as (ours, dense):
        assert ours.method.weight == pytest.approx(dense.omega)
        for _ in range(15):
            dense.step()
        points = [dense.average(), (dense.x, dense.y)]
        for statistics, point in zip(measured_after(ours, 15), points, strict=True):
            assert_close(ours.candidate(), point)
            dx, dy = dense.distances(*point)
            weight = np.exp(0.5 * np.log(dy / dx) + 0.5 * np.log(dense.omega))
            assert smoothed_weight(dense.omega, statistics) == pytest.approx(weight)
        assert ours.method.step_size.step == pytest.approx(dense.eta)


def test_scaling_is_ruiz_and_then_pock_chambolle():
    problem = lps.solvable(0, 20, 30, 0.9)
    with both(problem, 2) as (_, dense):
        A = problem.A.toarray()
        for order in [np.inf] * 10 + [1]:
            A = A / np.sqrt(np.outer(np.linalg.norm(A, order, 1), np.linalg.norm(A, order, 0)))
        assert pytest.approx(A) == dense.A


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_the_normalised_duality_gap_and_the_kkt_error(seed, size):
    with both(lps.solvable(seed, 5, 7, 0.8), size) as (ours, d):
        *_, statistics = measured_after(ours, 4)
        (x, y), omega = ours.candidate(), d.omega
        radius = np.hypot(*(np.multiply(d.distances(x, y), [omega**0.5, omega**-0.5])))
        found = ours.shards.steps.call(AdaptiveSteps.normalized_gap, radius, omega)

    # With ŷ as its positive minus its negative part, the objective is linear.
    lower, upper = (np.nan_to_num(side, posinf=0, neginf=0) for side in d.sides)
    slope, activities = d.c - d.A.T @ y, d.A @ x
    gains = np.r_[-slope, lower - activities, activities - upper]
    start = np.r_[x, y.clip(0), (-y).clip(0)]

    def room(z):
        moved_y = z[7:12] - z[12:] - y
        return radius**2 - omega * np.sum((z[:7] - x) ** 2) - moved_y @ moved_y / omega

    limits = np.where(np.isfinite(np.concatenate(d.sides)), np.inf, 0)
    best = scipy.optimize.minimize(
        lambda z: -gains @ z,
        start,
        jac=lambda z: -gains,
        bounds=scipy.optimize.Bounds(np.r_[d.box[0], np.zeros(10)], np.r_[d.box[1], limits]),
        constraints={"type": "ineq", "fun": room},
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert found == pytest.approx([gains @ (best.x - start) / radius] * size, rel=2e-3)

    r = np.where(np.isfinite(np.where(slope > 0, *d.box)), slope, 0)
    primal, dual = activities - activities.clip(*d.sides), slope - r
    gap = lps.support(y, *d.sides) + lps.support(r, *d.box) - d.c @ x
    expected = np.sqrt(omega**2 * primal @ primal + dual @ dual / omega**2 + gap**2)
    assert kkt_error(statistics, omega) == pytest.approx(expected)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(("every", "size"), [(1, 1), (4, 3)])
def test_online_preconditioning(every, size, normalize):
    rng = np.random.default_rng(0)
    A = lps.random_matrix(rng, 12, 30, 0.7)
    b = A @ rng.random(30)
    learning = {"online_every": every, "online_normalize": normalize, "online_rate": 0.05}
    problem = cp.Problem(rng.normal(size=30), A, b, b)
    with both(problem, size, online_preconditioning=True, **learning) as (ours, d):
        ours.method.advance(ours.shards, 13)
        found = ours.candidate()
    squares = [np.zeros(30), np.zeros(12)]
    for k in range(1, 14):
        x, y, b = d.x, d.y, d.sides[0]
        d.step()
        slope, residual = d.c - d.A.T @ y, b - d.A @ x
        gradients = [-(slope**2) * (d.x > 0), -residual * (b - d.A @ (2 * d.x - x))]
        if normalize:
            gradients = [gradients[0] / (slope @ slope), gradients[1] / (residual @ residual)]
        for gain, gradient, total in zip((d.T, d.S), gradients, squares, strict=True):
            if k % every == 0:
                total += gradient**2
                gain -= 0.05 * gradient / np.sqrt(total + 1e-300)
    assert_close(found, (d.x, d.y))


@pytest.mark.parametrize(
    ("variant", "errors", "steps", "due"),
    [
        ("pdlp", (0.5, 0.10), 100, True),
        ("pdlp", (0.5, 0.11), 100, False),
        ("pdlp", (0.8, 0.89), 100, True),
        ("pdlp", (0.8, 0.91), 100, False),
        ("pdlp", (2.0, 1.50), 499, False),
        ("pdlp", (2.0, 1.50), 500, True),
        ("cupdlp", (0.5, 0.20), 100, True),
        ("cupdlp", (0.5, 0.21), 100, False),
        ("cupdlp", (0.7, 0.79), 100, True),
        ("cupdlp", (0.7, 0.81), 100, False),
        ("cupdlp", (2.0, 1.50), 360, True),
    ],
)
def test_restart_conditions(variant, errors, steps, due):
    with both(lps.solvable(0), 1, method=variant) as (ours, _):
        method = ours.method
        list(measured_after(ours, 3))
        method.first_error, method.error, method.steps = 1.0, errors[0], steps
        method._candidates = [each._replace(error=errors[1]) for each in method._candidates]
        method.restart_if_due(ours.shards, 1000, None)
    assert (method.steps == 0) == due


def test_a_far_bound_takes_no_reduced_cost():
    problem = cp.Problem([1, 1], None, [], [], [-1e9, 1], None)
    at = {"warm_start": ([2, 3], None), "iteration_limit": 0}
    assert list(cp.solve(problem, method="pdlp", **at).reduced_costs) == [0, 1]
    assert list(cp.solve(problem, method="pdlp", polish=True, **at).reduced_costs) == [1, 1]
