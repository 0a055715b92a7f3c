"""How much memory a shard needs at its peak, as measured in docs/internals/sizing.md."""

import bisect
from dataclasses import dataclass, replace

from cluster_pdlp.kernels.products.lines import column_bytes
from cluster_pdlp.model.errors import TooLargeError
from cluster_pdlp.model.instance import BATCH_SIZE, Header

GIB = 1 << 30

# Bytes while loading, when each entry has a row offset beside it.
_LOADING_PER_NONZERO, _LOADING_PER_LINE = 14, 60
# Bytes while solving, with the temporary vectors of a checkpoint, and with no constant bounds.
_PER_NONZERO, PACKED_PER_NONZERO = 12, 17
_PER_ROW, _PER_COLUMN, _PER_GHOST = 143, 138, 104
# On a GPU each matrix has a transposed copy, and some padding.
GPU_PER_NONZERO, _GPU_PACKED_PER_NONZERO, _GPU_PER_LINE = 25, 21, 200
# Bytes while computing a fine cut, with the iterates that wait for it.
_CUTTING_PER_NONZERO, _CUTTING_PER_LINE, _CUTTING_PER_GHOST = 75, 160, 40
_LOADING_MORE_FOR_Q = 20  # for each of its nonzeros
_PER_RUN_LINE = 80
BYTES_PER_BATCH_ENTRY = 500  # the reader's buffers and the batches in flight
_IMBALANCE = 1.05
_MOST_SHARDS = 1 << 16


@dataclass(frozen=True)
class Footprint:
    """How many nonzeros and lines one shard holds, and the bytes that follow from that."""

    nonzeros: int
    rows: int
    columns: int
    ghosts: int = 0

    @classmethod
    def even(cls, header: Header, shards: int) -> "Footprint":
        """The fullest shard of a good partition, before anything is known of what is shared."""
        part = min(1.0, _IMBALANCE / shards)
        return cls(*(int(part * size) for size in header.totals))

    def fast_bytes(self, threads: int) -> int:
        """The peak on a CPU, with a packed copy of the matrix."""
        packed = PACKED_PER_NONZERO * self.nonzeros
        return max(self.loading_bytes(), self.solving_bytes(threads) + packed)

    def lean_bytes(self, threads: int) -> int:
        """The peak on a CPU, without a packed copy of the matrix."""
        return max(self.loading_bytes(), self.solving_bytes(threads))

    def solving_bytes(self, threads: int) -> int:
        """What a CPU needs once loading has ended, without a packed copy of the matrix."""
        vectors = _PER_ROW * self.rows + _PER_COLUMN * self.columns + _PER_GHOST * self.ghosts
        by_column = min(column_bytes(self.nonzeros, self.columns + self.ghosts, threads))
        return _PER_NONZERO * self.nonzeros + vectors + by_column + self.buffer_bytes()

    def gpu_lean_bytes(self) -> int:
        lines = self.rows + self.columns + self.ghosts
        return GPU_PER_NONZERO * self.nonzeros + _GPU_PER_LINE * lines

    def gpu_fast_bytes(self) -> int:
        return self.gpu_lean_bytes() + _GPU_PACKED_PER_NONZERO * self.nonzeros

    def loading_bytes(self) -> int:
        """The peak while the block is assembled, which is also that of a GPU's host."""
        lines = _LOADING_PER_LINE * (self.rows + self.columns + self.ghosts)
        return _LOADING_PER_NONZERO * self.nonzeros + lines + self.buffer_bytes()

    def buffer_bytes(self) -> int:
        return BYTES_PER_BATCH_ENTRY * min(self.nonzeros, BATCH_SIZE)


def cutting_bytes(header: Header, shards: int) -> int:
    """The peak of a shard while it computes a fine cut, if the lines are numbered in no order."""
    even = Footprint.even(header, shards)
    ghosts = min(2 * even.nonzeros, (header.stacked.rows + header.columns) * (shards - 1) // shards)
    lines = _CUTTING_PER_LINE * (even.rows + even.columns) + _CUTTING_PER_GHOST * ghosts
    return _CUTTING_PER_NONZERO * even.nonzeros + lines + even.buffer_bytes()


def quadratic_bytes(header: Header, shards: int) -> int:
    """What a quadratic term adds to an even shard's peak, beyond its nonzeros and its soft rows."""
    even = Footprint.even(header, shards)
    loading = _LOADING_MORE_FOR_Q * 2 * header.quadratic_nonzeros // shards
    return header.is_quadratic * max(loading, run_bytes(even.rows + even.columns))


def run_bytes(lines: int) -> int:
    """What a feasibility run adds. The adaptive methods and their gains each add less."""
    return _PER_RUN_LINE * lines


@dataclass(frozen=True)
class MemoryLimit:
    """The bytes that one shard may use, and the threads on which its needs depend."""

    memory: int
    threads: int = 1
    gpu_memory: int | None = None

    def reserving(self, extra_bytes: int) -> "MemoryLimit":
        """The limit that remains after setting `extra_bytes` aside for further vectors."""
        if self.gpu_memory is None:
            return replace(self, memory=max(1, self.memory - extra_bytes))
        return replace(self, gpu_memory=max(1, self.gpu_memory - extra_bytes))

    @property
    def on_device(self) -> int:
        """The bytes that the shard may use where it computes."""
        return self.memory if self.gpu_memory is None else self.gpu_memory

    def held(self, footprint: Footprint) -> int:
        """The bytes `on_device` that a shard takes to solve without a packed copy of the matrix."""
        if self.gpu_memory is None:
            return footprint.solving_bytes(self.threads)
        return footprint.gpu_lean_bytes()

    def shortage(self, footprint: Footprint) -> tuple[int, int, str] | None:
        """The bytes needed, the bytes allowed and which memory they are of; or None if all fits."""
        if self.gpu_memory is None:
            demands = [(footprint.lean_bytes(self.threads), self.memory, "")]
        else:
            demands = [
                (footprint.gpu_lean_bytes(), self.gpu_memory, " of GPU memory"),
                (footprint.loading_bytes(), self.memory, " of host memory"),
            ]
        return next(((need, has, where) for need, has, where in demands if need > has), None)


def require_fit(header: Header, footprint: Footprint, shards: int, limit: MemoryLimit) -> None:
    """Refuse a shard of this `footprint`, one of `shards`, if it would exceed `limit`."""
    if not (shortage := limit.shortage(footprint)):
        return
    need, has, where = shortage
    unit = "shard" if limit.gpu_memory is None else "GPU"
    counts = range(max(shards + 1, shards * need // has), _MOST_SHARDS)
    enough = bisect.bisect(
        counts, False, key=lambda n: not limit.shortage(Footprint.even(header, n))
    )
    advice = (
        f"It needs at least {counts[enough]} {unit}s with that much memory each"
        if enough < len(counts)
        else f"No number of such {unit}s is enough"
    )
    raise TooLargeError(
        f"{header.source} does not fit on {shards} {unit}{'s' * (shards > 1)}: one would need "
        f"{need / GIB:.3g} GiB{where}, and may use {has / GIB:.3g} GiB. {advice}"
    )
