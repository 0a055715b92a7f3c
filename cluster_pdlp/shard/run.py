"""One shard's part of a run, which owns all the state that iterations leave behind."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from cluster_pdlp.loading.block import Block
from cluster_pdlp.loading.vectors import fill_owned
from cluster_pdlp.model.arrays import Floats, Vector
from cluster_pdlp.model.instance import KINDS, Kind, Listing
from cluster_pdlp.shard.iterates import Audit, Iterates, Statistics
from cluster_pdlp.shard.matching import Matches
from cluster_pdlp.shard.quadratic import QuadraticIterates
from cluster_pdlp.shard.scaling import ScaledNorms, Scaling
from cluster_pdlp.shard.steps import Steps

SIDE = "side_"  # begins the names of a side run's vectors


class Exported(NamedTuple):
    """A copy of a run's state on the host, in the user's numbering, which suits any cut."""

    vectors: dict[Kind, Listing]
    learned_steps: dict[Kind, Listing]
    reduced_cost_rule: int


class Run:
    """A point on `block` that can be measured at once, and takes steps once it has a method.

    A run may wait for a `side` run on other data, which shares the scales of its `parent`.
    """

    def __init__(self, block: Block, parent: "Run | None" = None) -> None:
        self.block, self.operator = block, block.operator
        xp, sizes = self.operator.device.xp, {k: self.operator.axis(k).owned for k in KINDS}
        self.step_factors: dict[Kind, Vector] = (
            parent.step_factors if parent else {kind: xp.ones(size) for kind, size in sizes.items()}
        )
        iterates = QuadraticIterates if self.operator.is_quadratic else Iterates
        self.iterates = iterates(block, self.step_factors)
        self.best: dict[Kind, Vector] = {kind: xp.zeros(size) for kind, size in sizes.items()}
        self.steps: Steps | None = None
        self.side: Run | None = None
        self.learned_steps: dict[Kind, Listing] = {}  # of a warm start, or for the result
        self.given_ray: Vector | None = None  # the owned entries of one from a direct method
        self.scaling: Scaling | None = None  # while the scales are being found
        self.matches: dict[Kind, Matches] = {}  # while a warm start is being read

    # Before the first step

    def start_scaling(self) -> None:
        """Begin to find scales, from 1 for every line."""
        self.scaling = Scaling(self.block)

    def finish_scaling(self, far_cost: float, far_bound: float) -> ScaledNorms:
        """Turn the scales into step factors, and return the norms of the scaled data."""
        scaling, self.scaling = self.scaling, None
        assert scaling
        scaling.write_step_factors(self.step_factors)
        return scaling.norms(far_cost, far_bound)

    def use_steps(self, make: Callable[..., Steps], *settings: Any) -> None:
        """Take the steps that `make` gives for this run's iterates and these `settings`."""
        self.steps = make(self.iterates, *settings)

    # Between steps

    def measure(self) -> Statistics:
        """Evaluate the candidate's objectives and residuals."""
        return self.iterates.measure()

    def audit(self, tolerance: float) -> Audit:
        """Take a closer look at the candidate that was last measured."""
        return self.iterates.audit(tolerance)

    def set_reduced_cost_rule(self, rule: int) -> None:
        """Choose which bounds take the reduced costs, from `kernels.checks.statistics`."""
        self.iterates.reduced_cost_rule = rule

    def restart(self, measured: bool = False) -> None:
        """Begin an epoch at the candidate, reusing its products if it was just `measured`."""
        assert self.steps
        if not measured:
            self.iterates.settle()
        self.iterates.move_origin()
        self.steps.restart(measured)

    def save_best(self) -> None:
        """Keep the candidate as the best point. The driver decides which point that is."""
        for kind, best in self.best.items():
            best[:] = self.iterates.point(kind)

    def load_best(self) -> Statistics:
        """Make the best point the candidate, and measure it."""
        for kind, best in self.best.items():
            self.iterates.point(kind)[:] = best
        return self.iterates.measure()

    def park(self) -> None:
        """Free the memory that only steps need, here and in any side run."""
        for run in filter(None, (self, self.side)):
            if run.steps:
                run.steps.park()

    # Exporting and restoring

    def vectors(self, kind: Kind) -> dict[str, Floats]:
        """The owned entries of all vectors that later iterations depend on, to be read only.

        A checkpoint stores each under its name here.
        """
        side = self.side._own_vectors(kind) if self.side else {}
        return {
            "step_factor": self.step_factors[kind],
            **self._own_vectors(kind),
            **{SIDE + name: vector for name, vector in side.items()},
        }

    @contextmanager
    def filling(
        self, kind: Kind, names: Collection[str] | None = None
    ) -> Iterator[dict[str, Floats]]:
        """Yield host vectors that replace all of the `vectors`, or those with these `names`."""
        self.park()
        chosen = {n: v for n, v in self.vectors(kind).items() if names is None or n in names}
        with self.operator.device.filling([*chosen.values()]) as on_host:
            yield dict(zip(chosen, on_host, strict=True))

    def export(self) -> Exported:
        self.park()
        to_host, copies = self.operator.device.to_host, {}
        for kind in KINDS:
            fields = tuple(to_host(vector).astype(float) for vector in self.vectors(kind).values())
            copies[kind] = Listing(self.operator.axis(kind).numbering.owned_ids(), fields)
        return Exported(copies, self.learned_steps, self.iterates.reduced_cost_rule)

    def restore(self, exported: Exported) -> None:
        """Take the state that all shards have exported, from a run with the same method."""
        self.learned_steps = exported.learned_steps
        self.set_reduced_cost_rule(exported.reduced_cost_rule)
        for kind, listing in exported.vectors.items():
            with self.filling(kind) as vectors:
                numbering = self.operator.axis(kind).numbering
                fill_owned(self.operator.transport, numbering, listing, [*vectors.values()])

    def _own_vectors(self, kind: Kind) -> dict[str, Floats]:
        points = {"origin": self.iterates.origin(kind), "best": self.best[kind]}
        return points | (self.steps.vectors(kind) if self.steps else {})
