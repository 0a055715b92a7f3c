"""A multicommodity flow through the warehouses of a retailer, by Hinder and Lu."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cluster_pdlp.generators.family import NORMALIZE_HELP, SEED_HELP, Family, Sizes, parameter
from cluster_pdlp.generators.formulation import (
    BATCH_SIZE,
    Constraints,
    Formulation,
    Sum,
    Variables,
    divide,
    equations,
    spans,
)
from cluster_pdlp.model.arrays import Indices, Vector

MEDIAN_DEMAND = 100.0
SUPPLY_MARGIN = 1 + 1e-8  # so that rounding cannot leave supply short of demand
REGULAR_SHARE = 0.95  # the share of all demand that the warehouses handle without overtime
OVERTIME_COST = 0.3


class Network(NamedTuple):
    """The facilities' positions in the unit square, as complex numbers."""

    factories: NDArray[np.complex128]  # of all commodities in turn
    warehouses: NDArray[np.complex128]
    stores: NDArray[np.complex128]


@dataclass(frozen=True)
class SupplyChain(Family):
    """Ship many commodities from factories through shared warehouses to stores.

    Variables: the flows u_kfw into the warehouses, the flows v_kws out of them, and the overtime
    o_w. Rows: supply (k, f), capacity (w), conservation (w, k) and demand (k, s).
    """

    commodities: int = parameter("Number of commodities (K).", positive=True)
    warehouses: int = parameter("Number of warehouses (W).", positive=True)
    stores: int = parameter("Number of stores (S).", positive=True)
    factories: int = parameter("Number of factories of each commodity (F).", 5, positive=True)
    seed: int = parameter(SEED_HELP, 1)
    normalize: bool = parameter(NORMALIZE_HELP, True)

    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {
        "tiny": {"commodities": 3, "warehouses": 4, "stores": 6},
        "small": {"commodities": 100, "warehouses": 30, "stores": 100},
        "medium": {"commodities": 500, "warehouses": 100, "stores": 1000},
        "large": {"commodities": 10_000, "warehouses": 100, "stores": 1000},
    }

    @property
    def sizes(self) -> Sizes:
        K, F, W, S = self.commodities, self.factories, self.warehouses, self.stores
        return Sizes(K * (F + W + S) + W, K * W * (F + S) + W, K * W * (3 * F + 2 * S) + W)

    @cached_property
    def network(self) -> Network:
        """The randomly drawn positions of the factories, warehouses and stores."""
        rng = np.random.default_rng([self.seed, 0])
        counts = self.commodities * self.factories, self.warehouses, self.stores
        return Network(*(rng.random(2 * count).view(np.complex128) for count in counts))

    def demands(self) -> Iterator[tuple[int, Indices]]:
        """Yield the demands d_ks in batches of commodities, each with its first commodity.

        Every call draws the same demands again, to save memory.
        """
        rng = np.random.default_rng([self.seed, 1])
        means = MEDIAN_DEMAND * np.exp(rng.normal(size=self.commodities))
        for k in spans(self.commodities, max(1, BATCH_SIZE // self.stores)):
            yield int(k[0]), rng.poisson(means[k, None], (len(k), self.stores))

    @cached_property
    def _total_demands(self) -> Indices:
        return np.concatenate([demand.sum(axis=1) for _, demand in self.demands()])

    def _formulate(self) -> Formulation:
        K, F, W, S = self.commodities, self.factories, self.warehouses, self.stores
        factories, warehouses, stores = self.network
        delivery_cost = np.abs(warehouses[:, None] - stores).ravel()

        def freight_cost(kfw: Indices) -> Vector:
            kf, w = divide(kfw, W)
            return np.abs(factories[kf] - warehouses[w])

        u = Variables(K * F * W, freight_cost)
        v = Variables(K * W * S, lambda kws: delivery_cost[divide(kws, W * S)[1]])
        o = Variables(W, OVERTIME_COST)

        def meet(first: int, demand: Indices) -> Constraints:
            delivered = Sum(v, lambda ks, w: (first + ks // S) * W * S + ks % S + w * S, W)
            return equations(demand.size, [delivered], demand.take)

        def constraints() -> Iterator[Constraints]:
            supply = SUPPLY_MARGIN * self._total_demands / F
            shipped = Sum(u, lambda kf, w: kf * W + w, W)
            yield Constraints(K * F, [shipped], upper=lambda kf: supply[kf // F])

            capacity = REGULAR_SHARE * float(self._total_demands.sum()) / W
            handled = Sum(u, lambda w, kf: kf * W + w, K * F)
            yield Constraints(W, [handled, Sum(o, coefficient=-1.0)], upper=capacity)

            inflow = Sum(u, lambda wk, f: wk % K * F * W + wk // K + f * W, F)
            outflow = Sum(v, lambda wk, s: (wk % K * W + wk // K) * S + s, S, -1.0)
            yield equations(W * K, [inflow, outflow])

            for first, demand in self.demands():
                yield meet(first, demand)

        return Formulation([u, v, o], constraints(), self.normalize)
