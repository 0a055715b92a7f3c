"""Matching for causal inference, by Hinder and Lu after Zubizarreta (2012)."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cluster_pdlp.generators.family import NORMALIZE_HELP, SEED_HELP, Family, Sizes, parameter
from cluster_pdlp.generators.formulation import Constraints, Formulation, Sum, Variables, equations
from cluster_pdlp.generators.neighbours import nearest
from cluster_pdlp.model.arrays import Indices, Vector
from cluster_pdlp.model.errors import InputError


class Study(NamedTuple):
    """The samples, with a row for each covariate, and the edges, grouped by treated sample."""

    treated: Vector
    controls: Vector
    edge_control: Indices
    edge_length: Vector


@dataclass(frozen=True)
class DesignMatch(Family):
    """Match treated samples to nearby controls while balancing the covariates.

    Variables: x for each edge, then w for each control. Rows: one for each treated sample, each
    control, each first moment and each second moment.
    """

    treated: int = parameter("Number of treated samples (n).", positive=True)
    controls: int = parameter(
        "Number of control samples (m), which must exceed that of treated ones.", positive=True
    )
    covariates: int = parameter("Number of covariates of each sample (d).", positive=True)
    imbalance: float = parameter(
        "How far a moment may differ between the treated and the matched controls (ε)."
    )
    neighbours: int = parameter(
        "Number of nearest controls that a treated sample may be matched to (t).", 10, positive=True
    )
    shift: float = parameter("Standard deviation of the controls' random mean (s).", 0.1)
    seed: int = parameter(SEED_HELP, 1)
    normalize: bool = parameter(NORMALIZE_HELP, True)

    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {
        "tiny": {"treated": 30, "controls": 120, "covariates": 3, "imbalance": 0.1},
        "small": {"treated": 5_000, "controls": 20_000, "covariates": 8, "imbalance": 0.0141},
        "medium": {"treated": 100_000, "controls": 10**6, "covariates": 15, "imbalance": 0.00316},
        "large": {
            "treated": 500_000,
            "controls": 5_000_000,
            "covariates": 15,
            "imbalance": 0.00141,
        },
    }

    @property
    def sizes(self) -> Sizes:
        n, m, d = self.treated, self.controls, self.covariates
        edges, moments = n * self.neighbours, d + d * (d + 1) // 2
        return Sizes(n + m + moments, edges + m, 2 * edges + m * (1 + moments))

    def _check(self) -> None:
        if self.controls <= self.treated:
            raise InputError(
                f"controls is {self.controls}; expected more than treated, which is {self.treated}"
            )
        if self.neighbours > self.controls:
            raise InputError(
                f"neighbours is {self.neighbours}; expected at most controls, "
                f"which is {self.controls}"
            )

    @cached_property
    def study(self) -> Study:
        """The random samples, with an edge from each treated one to its nearest controls."""
        rng = np.random.default_rng(self.seed)
        treated = rng.normal(size=(self.treated, self.covariates))
        centre = rng.normal(scale=self.shift, size=self.covariates)
        controls = rng.normal(centre, size=(self.controls, self.covariates))
        matches = nearest(controls, treated, self.neighbours)
        lengths = np.column_stack(
            [np.linalg.norm(controls[j] - treated, axis=1) for j in matches.T]
        )
        return Study(treated.T.copy(), controls.T.copy(), matches.ravel(), lengths.ravel())

    def _formulate(self) -> Formulation:
        n, m, t, study = self.treated, self.controls, self.neighbours, self.study
        x = Variables(n * t, cost=study.edge_length.take, upper=1.0)
        w = Variables(m, upper=1.0)

        by_control = study.edge_control.argsort(kind="stable")
        degree = np.bincount(study.edge_control, minlength=m)
        start = degree.cumsum() - degree
        edges_of_control = Sum(x, lambda j, p: by_control[start[j] + p], degree.take)

        def balance(factors: tuple[int, ...]) -> Constraints:
            def moment(samples: Vector, index: Indices) -> Any:
                return math.prod(samples[k][index] for k in factors) / n

            target = moment(study.treated, np.arange(n)).sum()
            matched = Sum(w, lambda _, j: j, m, lambda _, j: moment(study.controls, j))
            return Constraints(1, [matched], target - self.imbalance, target + self.imbalance)

        constraints = [
            equations(n, [Sum(x, lambda i, p: i * t + p, t)], 1.0),
            equations(m, [edges_of_control, Sum(w, coefficient=-1.0)]),
            *(
                balance(factors)
                for order in (1, 2)
                for factors in itertools.combinations_with_replacement(
                    range(self.covariates), order
                )
            ),
        ]
        return Formulation([x, w], constraints, self.normalize)
