"""The lines that Halpern's steps work on.

A column held at a bound, or a slack row, stays at its anchor, so the steps can leave it out. A
check measures the candidate on the whole block, which shows any line that should come back.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cluster_pdlp.kernels import shifting
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.sparse import SUM
from cluster_pdlp.kernels.working_set import held_columns, likely_moves, slack_rows
from cluster_pdlp.model.arrays import Floats, Mask, Numbers, Vector
from cluster_pdlp.model.instance import ACROSS, KINDS, Kind
from cluster_pdlp.shard.halpern.cuda_graphs import pack_on_gpu
from cluster_pdlp.shard.halpern.lean import lean_block
from cluster_pdlp.shard.halpern.packed import pack
from cluster_pdlp.shard.halpern.working_block import Move, StepSizes, WorkingAxis, WorkingBlock
from cluster_pdlp.shard.iterates import Iterates

_RETURNING_WEIGHT = 0.3


class _Kernels(NamedTuple):
    shift: Callable[..., None]
    present: Callable[..., None]
    judge: Callable[..., None]


_KERNELS = {
    "column": _Kernels(shifting.shift_columns, shifting.unshift_columns, held_columns),
    "row": _Kernels(shifting.shift_rows, shifting.unshift_rows, slack_rows),
}


class Membership(NamedTuple):
    rows: int
    columns: int
    kept_rows: int
    kept_columns: int


class _Parked(NamedTuple):
    """By owned line of the whole block."""

    offset: Vector
    weight: Vector  # zero for a line that is left out


class WorkingSet:
    """Its state is either in a working block or parked, and moves between them bit for bit.

    `room` is the bytes that a packed matrix may take.
    """

    def __init__(self, iterates: Iterates, room: int) -> None:
        self.steps = 0  # since the last restart
        self._iterates = iterates
        self._room = room
        self._device = iterates.block.device
        self._dtype = self._device.step_types[False]
        self._block: WorkingBlock | None = None
        self._parked: dict[Kind, _Parked] = {}
        self._proposal: dict[Kind, Mask] = {}
        self.forget()

    def forget(self) -> None:
        """Take in all lines, with equal weights. A restart must follow."""
        self._block = None
        for kind in KINDS:
            lines = self._iterates.block.axis(kind).owned
            self._parked[kind] = _Parked(self._device.xp.zeros(lines), self._device.xp.ones(lines))

    def choose_precision(self, precise: bool) -> None:
        self.park()
        self._dtype = self._device.step_types[precise]

    # Stepping

    def advance(self, steps: int, sizes: StepSizes) -> None:
        if steps:
            self._ready().run(sizes, range(self.steps, self.steps + steps))
            self.steps += steps

    def recorded_step(self, sizes: StepSizes) -> Move:
        self.steps += 1
        return self._ready().recorded_step(sizes, self.steps - 1)

    def present(self) -> None:
        """Make that step's candidate the iterates'."""
        for kind, axis in self._ready().axes.items():
            own = self._iterates.vectors(kind)
            if len(axis.lines) < len(own.excluded):
                np.copyto(own.candidate, own.anchor)
            axis.device.run(
                _KERNELS[kind].present, axis.spans, axis.lines, axis.candidates, axis.shifted, own
            )

    def last_move(self, kind: Kind, out: Vector) -> None:
        """Of that step, in the user's units, into a vector of zeros."""
        axis, factors = self._ready().axes[kind], self._iterates.vectors(kind).step_factor
        axis.device.run(shifting.spread, axis.spans, axis.lines, axis.moves, factors, out)

    def learn(self, mean_distances: dict[Kind, float]) -> None:
        """From that step's candidate, which is about to be the anchor."""
        for kind, axis in self._ready().axes.items():
            axis.learn(mean_distances[kind])

    def restart(self, measured: bool) -> None:
        """After that of the iterates, whose products serve if their candidate was `measured`."""
        self.steps = 0
        for parked in self._parked.values():
            parked.offset.fill(0.0)
        if self._block:
            for axis in self._block.axes.values():
                axis.shifted.offset.fill(0.0)
        self._shift(self._block or self._unpark(), measured)

    # Membership

    def propose(self, margin: float, floors: dict[Kind, float], restarting: bool) -> Membership:
        """Judge the measured candidate. Lines can leave only if it is about to be the anchor."""
        iterates, block, run = self._iterates, self._iterates.block, self._device.run
        scratch = {kind: self._device.xp.empty(block.axis(kind).size) for kind in KINDS}
        for kind, other in ACROSS.items():
            axis, own, theirs = block.axis(kind), iterates.vectors(kind), iterates.vectors(other)
            way = theirs.candidate, theirs.anchor, theirs.step_factor
            moves = *way, float(floors[other]), float(margin), scratch[other]
            run(likely_moves, block.axis(other).owned_spans, *moves)
            reach = block.fold(axis, SUM, scratch[other], scratch[kind])
            excluded = self._proposal[kind] = np.empty_like(own.excluded)
            run(
                _KERNELS[kind].judge,
                axis.owned_spans,
                own,
                iterates.products[kind],
                reach,
                excluded,
            )
            if not restarting:
                excluded &= own.excluded
        rows, columns = self._proposal["row"], self._proposal["column"]
        kept = (len(excluded) - int(np.count_nonzero(excluded)) for excluded in (rows, columns))
        return Membership(len(rows), len(columns), *kept)

    def adopt(self) -> None:
        """The last proposal."""
        self.park()
        for kind, (_, weights) in self._parked.items():
            weights += _RETURNING_WEIGHT * (weights == 0)
            weights *= ~self._proposal.pop(kind)

    # Parking

    def park(self) -> None:
        """Free the working block until the next step."""
        if self._block:
            kept = {kind: _kept(axis) for kind, axis in self._block.axes.items()}
            self._block = None  # first, so that the two never take memory together
            self._parked = {kind: self._as_parked(kind, *own) for kind, own in kept.items()}

    def state(self, kind: Kind) -> dict[str, Vector]:
        """These vectors can be refilled before the first step."""
        if self._block:
            return self._as_parked(kind, *_kept(self._block.axes[kind]))._asdict()
        return self._parked[kind]._asdict()

    def _as_parked(self, kind: Kind, lines: Numbers, offset: Floats, weights: Floats) -> _Parked:
        axis = self._iterates.block.axis(kind)
        parked = _Parked(*(self._device.xp.zeros(axis.owned) for _ in _Parked._fields))
        for packed, whole in zip((offset, weights), parked, strict=True):
            axis.device.run(shifting.park, axis.device.spans(0, len(lines)), lines, packed, whole)
        return parked

    def _ready(self) -> WorkingBlock:
        return self._block or self._shift(self._unpark(), measured=False)

    def _unpark(self) -> WorkingBlock:
        iterates = self._iterates
        for kind, parked in self._parked.items():
            np.equal(parked.weight, 0, out=iterates.vectors(kind).excluded)
        block = self._packed() or lean_block(iterates, self._dtype)
        for kind, axis in block.axes.items():
            own = axis.shifted.offset, axis.weights
            for whole, packed in zip(self._parked.pop(kind), own, strict=True):
                axis.device.run(shifting.unpark, axis.spans, axis.lines, whole, packed)
            axis.halo.broadcast(axis.shifted.offset)
        self._block = block
        return block

    def _packed(self) -> WorkingBlock | None:
        if isinstance(self._device, Gpu):
            return pack_on_gpu(self._device, self._iterates, self._room)
        return pack(self._iterates, self._dtype, self._room)

    def _shift(self, block: WorkingBlock, measured: bool) -> WorkingBlock:
        iterates = self._iterates
        for kind, axis in block.axes.items():
            own, products = iterates.vectors(kind), iterates.products[kind]
            if not measured:
                anchor = iterates.vectors(ACROSS[kind]).anchor
                iterates.block.multiply(iterates.block.axis(kind), anchor, products)
            axis.device.run(
                _KERNELS[kind].shift, axis.spans, axis.lines, own, products, axis.shifted
            )
        block.set_steps()
        return block


def _kept(axis: WorkingAxis) -> tuple[Numbers, Floats, Floats]:
    """What cannot be found again from the iterates."""
    return axis.lines, axis.shifted.offset, axis.weights
