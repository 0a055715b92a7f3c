"""Robust production planning, by Hinder and Lu after Ben-Tal et al. (2004).

Indices count from 0. Factory e makes Σ_{s≤t} y_tse ζ_s in period t, where ζ_0 = 1 and ζ_{t+1} is
the uncertain demand of period t. Writing each coefficient of ζ as g⁺ − g⁻ makes the worst case of
an affine function of ζ linear in the pair.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from cluster_pdlp.generators.family import NORMALIZE_HELP, Family, Sizes, parameter
from cluster_pdlp.generators.formulation import (
    Constraints,
    Formulation,
    Index,
    PerMember,
    Sum,
    Variables,
    divide,
    equations,
    same_as_row,
)
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.errors import InputError

# The data of Ben-Tal et al., which has 3 factories and 24 periods; other sizes keep the totals.
BASE_FACTORIES, BASE_PERIODS = 3, 24
MEAN_DEMAND, PERIOD_CAPACITY, TOTAL_CAPACITY = 1000.0, 567.0, 13600.0
INITIAL_STOCK, LEAST_STOCK, MOST_STOCK = 500.0, 500.0, 2000.0

Pair = tuple[Variables, Variables]


@dataclass(frozen=True)
class ProductionInventory(Family):
    """Plan production against uncertain demand with affine decision rules.

    Variables: y, then the positive and the negative part of each of ε, γ, δ and η. As in the
    published instance, y and η include the unused members with s > t.
    """

    factories: int = parameter("Number of factories (E).", positive=True)
    periods: int = parameter("Number of periods in the planning horizon (T).", positive=True)
    uncertainty: float = parameter("Largest relative deviation of the demand, below 1 (θ).", 0.2)
    normalize: bool = parameter(NORMALIZE_HELP, True)

    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {
        "tiny": {"factories": 2, "periods": 6, "uncertainty": 0.05},
        "small": {"factories": 10, "periods": 20},
        "medium": {"factories": 100, "periods": 300},
        "large": {"factories": 200, "periods": 400},
    }

    @property
    def sizes(self) -> Sizes:
        E, T = self.factories, self.periods
        P = T * (T + 1) // 2
        return Sizes(
            rows=E * P + 3 * T * E + E + T * (T - 1) // 2 + 3 * T,
            columns=T * T * E + 2 * E * P + 2 * T * E + 2 * T * T + 2 * T,
            nonzeros=E * (T**3 - T) // 6 + 11 * E * P + 4 * T * E + 3 * T * (T - 1) + 2 * T,
        )

    def _check(self) -> None:
        if self.uncertainty >= 1:
            raise InputError(
                f"uncertainty is {self.uncertainty}; expected less than 1, so that demand stays "
                "positive"
            )

    def _formulate(self) -> Formulation:
        E, T = self.factories, self.periods
        season = 1 + np.sin(2 * np.pi * np.arange(T) / T) / 2
        unit_cost = np.outer(season, 1 + np.arange(E) / max(E - 1, 1)).ravel()
        demand = MEAN_DEMAND * season * BASE_PERIODS / T
        lo, hi = (np.append(1.0, (1 + sign * self.uncertainty) * demand) for sign in (-1, 1))
        total_capacity = TOTAL_CAPACITY * BASE_FACTORIES / E
        period_capacity = PERIOD_CAPACITY * BASE_FACTORIES / E * BASE_PERIODS / T

        rules = np.flatnonzero(np.tri(T))  # t T + s for each s ≤ t
        shift = (rules - np.arange(len(rules))) * E  # from a γ_tse to its y_tse
        first_rules = np.add.outer(np.arange(T) * T * E, np.arange(E)).ravel()  # the y_t0e
        stock_t, stock_s = (axis + 1 for axis in np.tril_indices(T - 1))  # 1 ≤ s ≤ t

        y = Variables(T * T * E, lower=-np.inf)
        epsilon = Variables(T, cost=hi.take), Variables(T, cost=(-lo).take)
        gamma, delta, eta = _pair(len(rules) * E), _pair(T * E), _pair(T * T)

        def since(s: Indices | int, p: Indices) -> Indices:
            """The p-th of the y_tse with t ≥ s."""
            return s * ((T + 1) * E) + first_rules[p]

        def gamma_of(te: Indices, s: Indices) -> Indices:
            t, e = divide(te, E)
            return (t * (t + 1) // 2 + s) * E + e

        def periods_so_far(te: Indices) -> Indices:
            return te // E + 1

        def eta_of(t: Indices, p: Indices) -> Indices:
            return t * T + 1 + p

        cost = Sum(y, since, lambda s: (T - s) * E, lambda s, p: -unit_cost[s * E + p])
        rule = Sum(y, lambda row, _: shift[row // E] + row, 1, -1.0)
        total = Sum(y, lambda se, p: (se // E + p) * T * E + se, lambda se: T - se // E, -1.0)
        made = Sum(
            y,
            lambda row, p: since(stock_s[row], p),
            lambda row: (stock_t[row] - stock_s[row] + 1) * E,
            -1.0,
        )
        certain = Sum(y, lambda _, p: since(0, p), lambda t: (t + 1) * E)

        constraints = [
            equations(T, [*_difference(epsilon), cost]),
            equations(len(rules) * E, [*_difference(gamma), rule]),
            Constraints(
                T * E, _largest(gamma, gamma_of, periods_so_far, lo, hi), upper=period_capacity
            ),
            Constraints(T * E, _largest(gamma, gamma_of, periods_so_far, -hi, -lo), upper=0.0),
            equations(T * E, [*_difference(delta), total]),
            Constraints(
                E, _largest(delta, lambda e, s: s * E + e, T, lo, hi), upper=total_capacity
            ),
            equations(
                len(stock_t),
                [*_difference(eta, lambda row, _: stock_t[row] * T + stock_s[row]), made],
                -1.0,
            ),
            Constraints(
                T,
                [certain, *_largest(eta, eta_of, lambda t: t, lo[1:], hi[1:])],
                upper=(MOST_STOCK - INITIAL_STOCK + lo[1:]).take,
            ),
            Constraints(
                T,
                [
                    replace(certain, coefficient=-1.0),
                    *_largest(eta, eta_of, lambda t: t, -hi[1:], -lo[1:]),
                ],
                upper=(INITIAL_STOCK - LEAST_STOCK - hi[1:]).take,
            ),
        ]
        return Formulation([y, *epsilon, *gamma, *delta, *eta], constraints, self.normalize)


def _pair(count: int) -> Pair:
    return Variables(count), Variables(count)


def _difference(g: Pair, index: Index = same_as_row) -> list[Sum]:
    return [Sum(g[0], index), Sum(g[1], index, coefficient=-1.0)]


def _largest(g: Pair, index: Index, length: PerMember, lo: Vector, hi: Vector) -> list[Sum]:
    """Bound Σ_p (g⁺ − g⁻)_p ζ_p from above on lo ≤ ζ ≤ hi, tightly if one of each pair is zero."""
    return [
        Sum(g[0], index, length, lambda _, p: hi[p]),
        Sum(g[1], index, length, lambda _, p: -lo[p]),
    ]
