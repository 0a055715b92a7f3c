"""Halpern's steps as the driver asks for them. docs/internals/default-method.md has the formulas.

The steps run in a working block: the working set's lines, scaled and shifted to the origin. This
file moves the state between that block and the iterates, which are in the user's units.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.steps import laggards, shifting
from cluster_pdlp.kernels.steps.halpern import Shifted
from cluster_pdlp.kernels.steps.metric import Scales
from cluster_pdlp.model.arrays import Floats, Mask, Numbers, Vector
from cluster_pdlp.model.instance import KINDS, Kind
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.halpern.lag import LaggingPoint
from cluster_pdlp.shard.halpern.layouts.cuda_graphs import pack_on_gpu
from cluster_pdlp.shard.halpern.layouts.layout import Layout
from cluster_pdlp.shard.halpern.layouts.lean import LeanLayout
from cluster_pdlp.shard.halpern.layouts.packed import pack
from cluster_pdlp.shard.halpern.metric.choice import Metric, idle_lines
from cluster_pdlp.shard.halpern.metric.preconditioner import Distances, Projected
from cluster_pdlp.shard.halpern.move import Move, StepSizes
from cluster_pdlp.shard.halpern.working_axis import LEAST_WEIGHT, WorkingAxis
from cluster_pdlp.shard.halpern.working_block import WorkingBlock
from cluster_pdlp.shard.halpern.working_set import WorkingSetSize, lines_to_exclude
from cluster_pdlp.shard.iterates import Iterates, Statistics
from cluster_pdlp.shard.steps import Steps

_RETURNING_WEIGHT = 0.3  # of a line that comes back into the working set

_Kernels = dict[Kind, Callable[..., None]]
_SHIFT: _Kernels = {"column": shifting.shift_columns, "row": shifting.shift_rows}
_UNSHIFT: _Kernels = {"column": shifting.unshift_columns, "row": shifting.unshift_rows}
_FAVOUR: _Kernels = {"column": laggards.favour_columns, "row": laggards.favour_rows}


class Check(NamedTuple):
    """The move of a burst's last step."""

    first: Move  # of the epoch's first step, if the burst took that
    move: Move


class _Parked(NamedTuple):
    """The steps' state for each owned line, as a checkpoint stores it."""

    epoch_anchor: Floats
    offset: Floats
    weight: Floats  # zero for an excluded line


class HalpernSteps(Steps):
    """Takes reflected Halpern PDHG steps from the point in `iterates`, on a working set.

    The state is either in a working block or parked in plain vectors, and moves between the two
    without changing a bit. A packed copy of the matrix is made if it fits.

    If it `keeps_mean`, it adds up the lines' weights over its restarts, for a later warm start.
    """

    def __init__(self, iterates: Iterates, tuning: Tuning, keeps_mean: bool = False) -> None:
        self._taken = 0  # steps since the last restart
        self._iterates = iterates
        self._may_pack = tuning.packed
        self._device = iterates.operator.device
        self.weight_sums: dict[Kind, Floats] = {
            kind: self._device.xp.zeros(iterates.operator.axis(kind).owned, np.float32)
            for kind in (KINDS if keeps_mean else ())
        }
        self._dtype: Any = np.float32
        self._block: WorkingBlock | None = None
        self._parked: dict[Kind, _Parked] = {}
        self._proposal: dict[Kind, Mask] = {}
        self._metric = Metric(iterates)
        coupling = iterates.operator.coupling
        self._lag = LaggingPoint(iterates, coupling) if coupling else None
        self._reset_working_set()

    # Stepping

    def advance(self, steps: int, sizes: StepSizes) -> Move:
        """Take steps at full speed. If they begin a plain epoch, return the move of the first."""
        first, stop = Move(), self._taken + steps
        if steps and not (self._taken or self._metric.state):
            first = self._recorded_step(sizes)
        if self._taken < stop:
            self._ready_for(sizes).run(sizes, range(self._taken, stop))
        self._taken = stop
        return first

    def advance_and_record(self, steps: int, sizes: StepSizes) -> Check:
        """Take at least one step, and keep the last one's candidate in the working block."""
        first = self.advance(steps - 1, sizes)
        move = self._recorded_step(sizes)
        return Check(first if self._taken > 1 else move, move)

    def resume(self, taken: int) -> None:
        """Go on from vectors that were restored, `taken` steps into their epoch."""
        self._taken = taken

    def measure(self) -> Statistics:
        """Make the last recorded step's candidate that of the iterates, and measure it."""
        for kind, axis in self.working_block().axes.items():
            side = self._iterates.vectors(kind)
            if len(axis.lines) < len(side.excluded):
                np.copyto(side.candidate, side.origin)
            vectors = axis.candidates, axis.shifted, side
            self._device.run(_UNSHIFT[kind], axis.spans, axis.lines, *vectors)
        return self._iterates.measure()

    def _recorded_step(self, sizes: StepSizes) -> Move:
        """Take one step, keep its candidate in the working block, and return its move."""
        self._taken += 1
        return self._ready_for(sizes).recorded_step(sizes, self._taken - 1)

    def last_move(self, kind: Kind, out: Vector) -> None:
        axis, factors = self.working_block().axes[kind], self._iterates.vectors(kind).step_factor
        self._device.run(shifting.spread, axis.spans, axis.lines, axis.moves, factors, out)

    # Between two epochs

    def learn_weights(self, mean_distances: dict[Kind, float]) -> None:
        """Update each line's weight from its distance between the anchor and the candidate."""
        for kind, axis in self.working_block().axes.items():
            axis.learn_weights(mean_distances[kind])

    def favour_laggards(self, gain: float) -> None:
        """Multiply each weight by 1 + `gain` times its line's relative residual, just measured."""
        for kind, axis in self.working_block().axes.items():
            side, products = self._iterates.vectors(kind), self._iterates.products[kind]
            arguments = axis.lines, side, products, gain, axis.weights
            self._device.run(_FAVOUR[kind], axis.spans, *arguments)

    def add_weights(self) -> None:
        """Add to any `weight_sums` what each line's weight has above that of a line at rest."""
        for kind, sums in self.weight_sums.items():
            axis = self.working_block().axes[kind]
            arguments = axis.lines, axis.weights.astype(sums.dtype, copy=False), LEAST_WEIGHT, sums
            self._device.run(shifting.add_parked, axis.spans, *arguments)

    def set_precision(self, double: bool) -> None:
        """Take later steps in double precision, or else in single."""
        if double != (self._dtype is np.float64):
            self.park()
            self._dtype = np.float64 if double else np.float32
            for kind, parked in self._parked.items():
                self._parked[kind] = _Parked(*(vector.astype(self._dtype) for vector in parked))

    def set_lag_weight(self, weight: float) -> None:
        """From the next restart on, give any lagging point a step of `weight` times σ."""
        if self._lag:
            self._lag.weight = weight

    def restart(self, measured: bool) -> None:
        self._taken = 0
        states: list[_Parked | Shifted] = [*self._parked.values()]
        states += [axis.shifted for axis in self._block.axes.values()] if self._block else []
        for state in states:
            state.epoch_anchor.fill(0.0)
            state.offset.fill(0.0)
        if self._lag:
            self._lag.restart(at_origin=not measured)
        # A measurement has the true gradient of a quadratic term, and steps have a lagging one.
        reusable = measured and not self._iterates.operator.is_quadratic
        block = self._block or self._unpark()
        intact = block.layout.has_own_matrix or block.preconditioner.is_diagonal
        self._shift(block, reusable and intact)

    def restart_in_place(self) -> None:
        """Begin an epoch at the recorded candidate. The origin stays."""
        self._taken, block = 0, self.working_block()
        for axis in block.axes.values():
            axis.move_anchor()
        if self._lag and block.lag:
            self._lag.restart()
            block.lag.set_costs()
        block.preconditioner.set_up()

    # The working set

    def propose_working_set(
        self, margin: float, least_moves: dict[Kind, float], restarting: bool
    ) -> WorkingSetSize:
        """Choose a working set with `lines_to_exclude`, and return its size without adopting it."""
        self._proposal = {}  # frees a refused one first
        self._proposal = lines_to_exclude(self._iterates, margin, least_moves, restarting)
        return WorkingSetSize.of(self._proposal)

    def adopt_working_set(self) -> None:
        """Take later steps on the working set that was last proposed."""
        self.park()
        for kind, (_, _, weights) in self._parked.items():
            weights += weights.dtype.type(_RETURNING_WEIGHT) * (weights == 0)
            weights *= ~self._proposal.pop(kind)

    def _reset_working_set(self) -> None:
        """Put all lines in the working set, with equal weights."""
        self._block, xp = None, self._device.xp
        for kind in KINDS:
            lines = self._iterates.operator.axis(kind).owned
            makers = xp.zeros, xp.zeros, xp.ones
            self._parked[kind] = _Parked(*(make(lines, self._dtype) for make in makers))

    # The metric

    def prepare_metric(self) -> float:
        """Order the metric's factor, and return its work in an epoch, or 0 if it is too large."""
        system = self._metric.system()
        return system.work(self._device) if system else 0.0

    def forget_multipliers(self) -> None:
        """Make the candidate's y zero. A restart at an unmeasured point must follow."""
        self._iterates.y.fill(0.0)

    def use_metric(self, scales: Scales) -> None:
        """Take later steps with the metric, in double precision, on all lines that can move.

        A restart at an unmeasured point must follow.
        """
        self._metric.turn_on(scales)
        self._reset_working_set()
        self._proposal = idle_lines(self._iterates)
        self._iterates.y[self._proposal["row"]] = 0.0
        self.adopt_working_set()

    def start_afresh(self) -> None:
        """Take later steps on all lines, and without the metric. A restart must follow."""
        self._metric.turn_off()
        self._reset_working_set()

    def metric_distances(self) -> Distances:
        """Measure the last epoch under the metric. It has no lines if the factor did not fit."""
        preconditioner = self.working_block().preconditioner
        return preconditioner.distances() if isinstance(preconditioner, Projected) else Distances()

    def learn_metric(self, scales: Scales) -> None:
        """Learn the next epoch's steps from the one just measured, which gave these `scales`."""
        cast(Projected, self.working_block().preconditioner).learn_travel(scales)

    def warnings(self) -> dict[str, str]:
        return {"metric": self._metric.warning} if self._metric.warning else {}

    # Parking

    def park(self) -> None:
        """Move the state into plain vectors, and free the working block until the next step."""
        if self._block:
            states = {kind: _state_of(axis) for kind, axis in self._block.axes.items()}
            self._block = None  # first, so that the two never take memory together
            self._parked = {kind: self._as_parked(kind, *state) for kind, state in states.items()}

    def vectors(self, kind: Kind) -> dict[str, Floats]:
        if self._block and not self._block.layout.has_own_matrix:
            self.park()  # memory is short, and the lean layout is quickly built again
        if self._block:
            vectors = self._as_parked(kind, *_state_of(self._block.axes[kind]))._asdict()
        else:
            vectors = self._parked[kind]._asdict()
        vectors |= self._metric.vectors(kind)
        if kind == "column" and self._lag:
            vectors |= self._lag.vectors()
        return vectors | ({"weight_sum": self.weight_sums[kind]} if self.weight_sums else {})

    def _as_parked(self, kind: Kind, lines: Numbers, *state: Floats) -> _Parked:
        device, owned = self._device, self._iterates.operator.axis(kind).owned
        parked = _Parked(*(device.xp.zeros(owned, self._dtype) for _ in _Parked._fields))
        for packed, whole in zip(state, parked, strict=True):
            device.run(shifting.park, device.spans(0, len(lines)), lines, packed, whole)
        return parked

    def working_block(self) -> WorkingBlock:
        """The working block, which is built again if the state is parked."""
        return self._block or self._shift(self._unpark(), measured=False)

    def _ready_for(self, sizes: StepSizes) -> WorkingBlock:
        block = self.working_block()
        block.preconditioner.take_sizes(sizes)
        return block

    def _unpark(self) -> WorkingBlock:
        iterates = self._iterates
        for kind, parked in self._parked.items():
            np.equal(parked.weight, 0, out=iterates.vectors(kind).excluded)
        layout = (self._may_pack and self._packed()) or LeanLayout(iterates, self._dtype)
        for kind, axis in layout.axes.items():
            _, *targets = _state_of(axis)
            for whole, packed in zip(self._parked.pop(kind), targets, strict=True):
                self._device.run(shifting.unpark, axis.spans, axis.lines, whole, packed)
            axis.halo.broadcast(axis.shifted.offset)
            axis.set_curvature(iterates.operator.axis(kind), iterates.vectors(kind).step_factor)
        lag = self._lag.beside(layout.columns) if self._lag else None
        self._block = WorkingBlock(layout, self._metric.preconditioner(layout, lag), lag)
        return self._block

    def _packed(self) -> Layout | None:
        if isinstance(self._device, Gpu):
            return pack_on_gpu(self._device, self._iterates, self._dtype)
        return pack(self._iterates, self._dtype)

    def _shift(self, block: WorkingBlock, measured: bool) -> WorkingBlock:
        """Set the block's costs and bounds for the origin, and each line's step."""
        iterates = self._iterates
        for kind, axis in block.axes.items():
            side, products = iterates.vectors(kind), iterates.products[kind]
            if not measured:
                iterates.multiply_origin(kind)
            self._device.run(_SHIFT[kind], axis.spans, axis.lines, side, products, axis.shifted)
        if block.lag:
            block.lag.shift(iterates.primal.cost, iterates.products["column"])
        block.preconditioner.set_up()
        return block


def _state_of(axis: WorkingAxis) -> tuple[Numbers, Floats, Floats, Floats]:
    """The lines, and the vectors of `_Parked`: all that the iterates cannot give again."""
    return axis.lines, axis.shifted.epoch_anchor, axis.shifted.offset, axis.weights
