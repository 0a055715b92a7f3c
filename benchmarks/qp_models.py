"""Two large QPs: a factor portfolio, and a dispatch with its quadratic costs."""

import gzip
import re
from pathlib import Path

import numpy as np
import scipy.sparse

import cluster_pdlp as cp

_HOURS = 24


def portfolio(assets: int = 100_000, factors: int = 100, sectors: int = 50) -> cp.Problem:
    """Long-only mean-variance weights, in units of an even share, with caps and sector limits.

    Every asset loads on the market, and on factors of falling volatility.
    """
    rng = np.random.default_rng(0)
    volatilities = 0.16 / np.sqrt(1 + np.arange(factors))
    loadings = rng.normal(scale=0.4, size=(factors, assets))
    loadings[0] += 1
    returns = 0.05 * loadings[0] + rng.normal(scale=0.01, size=assets)
    specific, aversion = rng.lognormal(np.log(0.3), 0.4, assets) ** 2, 3.0
    member = scipy.sparse.coo_array(
        (np.ones(assets), (rng.integers(sectors, size=assets), np.arange(assets)))
    )
    sizes = member.sum(axis=1)
    return cp.Problem(
        -returns,
        scipy.sparse.vstack([np.ones((1, assets)), member]),
        np.r_[assets, 0.8 * sizes],
        np.r_[assets, 1.2 * sizes],
        col_upper=20,
        Q=aversion * specific / assets,
        F=np.sqrt(aversion / assets) * volatilities[:, None] * loadings,
    )


def dispatch(linear: cp.Problem, case: Path) -> cp.Problem:
    """The `linear` dispatch of a MATPOWER `case`, whose last columns are by unit and hour."""
    text = re.sub(r"%.*", "", gzip.decompress(case.read_bytes()).decode())
    units, costs = (
        np.loadtxt(
            re.search(rf"mpc\.{name} = \[(.*?)\];", text, re.S)[1].replace(";", "").splitlines()
        )
        for name in ("gen", "gencost")
    )
    squared, proportional = np.repeat(costs[units[:, 7] > 0, 4:6], _HOURS, axis=0).T
    if not np.array_equal(linear.c[-len(squared) :], proportional):
        raise ValueError(f"this is not the dispatch of {case}")
    Q = np.r_[np.zeros(len(linear.c) - len(squared)), 2 * squared]
    return cp.Problem(**vars(linear) | {"Q": Q})
