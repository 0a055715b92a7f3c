"""Each family against its model, stated in plain loops with indices from 1 where it matters."""

import math
from itertools import product

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.generators import DesignMatch, HeatSource, ProductionInventory, Qap, SupplyChain
from cluster_pdlp.generators.in_memory import as_problem
from tests.lps import highs

inf = np.inf


class Model:
    def __init__(self):
        self.columns, self.rows = {}, []

    def variable(self, key, cost=0, lower=0, upper=inf):
        self.columns[key] = cost, lower, upper

    def row(self, terms, lower=-inf, upper=inf):
        self.rows.append((terms, lower, upper))

    def equation(self, terms, value=0):
        self.row(terms, value, value)

    def assert_equals(self, family):
        number = {key: j for j, key in enumerate(self.columns)}
        A = np.zeros((len(self.rows), len(self.columns)))
        for i, (terms, _, _) in enumerate(self.rows):
            A[i, [number[key] for key in terms]] = list(terms.values())
        cost, lower, upper = zip(*self.columns.values(), strict=True)
        _, row_lower, row_upper = zip(*self.rows, strict=True)
        expected, actual = (
            cp.Problem(cost, A, row_lower, row_upper, lower, upper),
            as_problem(family),
        )
        np.testing.assert_allclose(actual.A.toarray(), expected.A.toarray(), rtol=1e-12)
        for name in ["c", "row_lower", "row_upper", "col_lower", "col_upper"]:
            np.testing.assert_allclose(getattr(actual, name), getattr(expected, name), rtol=1e-10)


@pytest.mark.parametrize(("t", "d", "m"), [(1, 1, 40), (4, 3, 120), (2, 9, 600), (4, 9, 100)])
def test_design_match(monkeypatch, t, d, m):
    monkeypatch.setattr("cluster_pdlp.generators.neighbours.QUERIES_AT_ONCE", 7)
    family = DesignMatch.of("tiny", controls=m, covariates=d, neighbours=t, normalize=False)
    a, b = family.study.treated.T, family.study.controls.T
    n, lp = len(a), Model()
    edges = [
        (i, j)
        for i in range(n)
        for j in sorted(np.argsort([math.dist(a[i], control) for control in b])[:t])
    ]
    for i, j in edges:
        lp.variable(("x", i, j), math.dist(a[i], b[j]), upper=1)
    for j in range(m):
        lp.variable(("w", j), upper=1)
    for i in range(n):
        lp.equation({("x", i, j): 1 for source, j in edges if source == i}, 1)
    for j in range(m):
        lp.equation({("x", i, j): 1 for i, target in edges if target == j} | {("w", j): -1})
    moments = [(a[:, k], b[:, k]) for k in range(d)]
    moments += [(a[:, k] * a[:, h], b[:, k] * b[:, h]) for k in range(d) for h in range(k, d)]
    for of_a, of_b in moments:
        terms = {("w", j): of_b[j] / n for j in range(m)}
        lp.row(terms, of_a.mean() - family.imbalance, of_a.mean() + family.imbalance)
    lp.assert_equals(family)


@pytest.mark.parametrize(("N", "error"), [(1, 0), (2, 0), (4, 0.01)])
def test_heat_source(N, error):
    family, lp = HeatSource.of("tiny", grid=N, sensor_error=error, normalize=False), Model()
    sources, heat, sensors, decoys = (array.T.tolist() for array in family.experiment)
    interior = list(product(range(1, N + 1), repeat=3))

    def laplacian(p):
        around = [r for r in product(range(N + 2), repeat=3) if math.dist(p, r) == 1]
        return {("u", r): N**2 for r in around} | {("u", p): -6 * N**2}

    stencils = [laplacian(p) for p in interior]
    q = [sum(h for s, h in zip(sources, heat, strict=True) if tuple(s) == p) for p in interior]
    u = np.linalg.solve([[-terms.get(("u", r), 0) for r in interior] for terms in stencils], q)
    for p in product(range(N + 2), repeat=3):
        if list(p) in sensors:
            reading = u[interior.index(p)]
            lp.variable(("u", p), 0, reading / (1 + error), reading * (1 + error))
        else:
            lp.variable(("u", p), 0, *((-inf, inf) if p in interior else (0, 0)))
    for p, terms in zip(interior, stencils, strict=True):
        lp.variable(("q", p), 1, upper=inf if list(p) in sources + decoys else 0)
        lp.equation(terms | {("q", p): 1})
    lp.assert_equals(family)
    assert highs(as_problem(family)).objective <= sum(heat) * (1 + 1e-9)


@pytest.mark.parametrize(("E", "T"), [(1, 1), (1, 4), (3, 5)])
def test_production_inventory(E, T):
    def span(first, last):
        return range(first, last + 1)

    lp, periods, factories = Model(), span(1, T), span(1, E)
    phi = {t: 1 + math.sin(2 * math.pi * (t - 1) / T) / 2 for t in periods}
    lo = {1: 1} | {t + 1: 800 * phi[t] * 24 / T for t in periods}
    hi = {1: 1} | {t + 1: 1200 * phi[t] * 24 / T for t in periods}
    rules = [(t, s, e) for t in periods for s in span(1, t) for e in factories]

    def split(*key):
        return {("+", *key): 1, ("-", *key): -1}

    def U(members):
        return {(sign, *g): c for s, g in members for sign, c in [("+", hi[s]), ("-", -lo[s])]}

    def W(members):
        return {(sign, *g): c for s, g in members for sign, c in [("+", -lo[s]), ("-", hi[s])]}

    for key in product(periods, periods, factories):
        lp.variable(("y", *key), lower=-inf)
    objective = U([(s, ("ε", s)) for s in periods])
    for name, keys in [
        ("ε", product(periods)),
        ("γ", rules),
        ("δ", product(periods, factories)),
        ("η", product(periods, periods)),
    ]:
        for sign, key in product("+-", keys):
            lp.variable((sign, name, *key), objective.get((sign, name, *key), 0))

    for s in periods:
        cost = {
            ("y", t, s, e): -(1 + (e - 1) / max(E - 1, 1)) * phi[t]
            for t, e in product(span(s, T), factories)
        }
        lp.equation(split("ε", s) | cost)
    for key in rules:
        lp.equation(split("γ", *key) | {("y", *key): -1})
    for worst, limit in [(U, 567 / (T / 24 * E / 3)), (W, 0)]:
        for t, e in product(periods, factories):
            lp.row(worst([(s, ("γ", t, s, e)) for s in span(1, t)]), upper=limit)
    for s, e in product(periods, factories):
        lp.equation(split("δ", s, e) | {("y", t, s, e): -1 for t in span(s, T)})
    for e in factories:
        lp.row(U([(s, ("δ", s, e)) for s in periods]), upper=13600 / (E / 3))
    for t in periods:
        for s in span(2, t):
            made = {("y", k, s, e): -1 for k, e in product(span(s, t), factories)}
            lp.equation(split("η", t, s) | made, -1)
    for sign, worst in [(1, U), (-1, W)]:
        for t in periods:
            terms = {("y", k, 1, e): sign for k, e in product(span(1, t), factories)}
            limit = 2000 - 500 + lo[t + 1] if sign == 1 else -500 + 500 - hi[t + 1]
            lp.row(terms | worst([(s, ("η", t, s)) for s in span(2, t)]), upper=limit)
    lp.assert_equals(ProductionInventory(factories=E, periods=T, normalize=False))


@pytest.mark.parametrize("n", [2, 5])
def test_qap(n):
    family, lp, N = Qap(facilities=n), Model(), range(n)
    flow, distance = family.matrices

    def y(i, j, k, m):
        return ("y", i, j, k, m) if i < k else ("y", k, m, i, j)

    for i, j in product(N, N):
        lp.variable(("x", i, j))
    for i, j, k, m in product(N, repeat=4):
        if i < k and j != m:
            lp.variable(y(i, j, k, m), flow[i, k] * distance[j, m] + flow[k, i] * distance[m, j])
    for i in N:
        lp.equation({("x", i, j): 1 for j in N}, 1)
    for j in N:
        lp.equation({("x", i, j): 1 for i in N}, 1)
    for k, m, i in product(N, repeat=3):
        if i != k:
            lp.equation({y(i, j, k, m): 1 for j in N if j != m} | {("x", k, m): -1})
    for k, m, j in product(N, repeat=3):
        if j != m:
            lp.equation({y(i, j, k, m): 1 for i in N if i != k} | {("x", k, m): -1})
    lp.assert_equals(family)


@pytest.mark.parametrize("commodities_per_draw", [1, 2, 3])
def test_supply_chain(monkeypatch, commodities_per_draw):
    family, lp = SupplyChain.of("tiny", normalize=False), Model()
    [(_, d)] = family.demands()
    monkeypatch.setattr("cluster_pdlp.generators.supply_chain.BATCH_SIZE", 6 * commodities_per_draw)
    K, F, W, S = range(3), range(5), range(4), range(6)
    g, h, r = family.network
    for k, f, w in product(K, F, W):
        lp.variable(("u", k, f, w), abs(g[5 * k + f] - h[w]))
    for k, w, s in product(K, W, S):
        lp.variable(("v", k, w, s), abs(h[w] - r[s]))
    for w in W:
        lp.variable(("o", w), 0.3)
    for k, f in product(K, F):
        lp.row({("u", k, f, w): 1 for w in W}, upper=(1 + 1e-8) * d[k].sum() / 5)
    for w in W:
        terms = {("u", k, f, w): 1 for k, f in product(K, F)}
        lp.row(terms | {("o", w): -1}, upper=0.95 * d.sum() / 4)
    for w, k in product(W, K):
        lp.equation({("u", k, f, w): 1 for f in F} | {("v", k, w, s): -1 for s in S})
    for k, s in product(K, S):
        lp.equation({("v", k, w, s): 1 for w in W}, d[k, s])
    lp.assert_equals(family)
