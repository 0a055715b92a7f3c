"""A loaded block's move to a GPU, and the halos that it has there."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from cluster_pdlp.exchange.gpu import GpuTransport
from cluster_pdlp.exchange.halo import Halo, Link
from cluster_pdlp.kernels.cuda.binned import BinnedLines
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.sparse import LARGEST, SMALLEST, SUM, Sparse, transpose
from cluster_pdlp.loading.block import Axis, Block
from cluster_pdlp.model.arrays import Floats

_FOLDS: dict[np.ufunc, int] = {np.add: SUM, np.maximum: LARGEST, np.minimum: SMALLEST}


def move_to_gpu(block: Block, gpu: Gpu, gpu_transport: GpuTransport) -> Block:
    """Copy a block to `gpu`, with its transpose too, as scattering Aᵀy would need atomics."""
    upload = gpu.upload

    def axis_of(axis: Axis, matrix: Sparse) -> Axis:
        halo = GpuHalo(gpu, gpu_transport, axis.halo)
        lines = BinnedLines(gpu, matrix)
        return Axis(gpu, axis.numbering, halo, lines, upload(axis.lower), upload(axis.upper))

    by_row = Sparse(*map(upload, block.matrix.decoded()))
    transposed = transpose(block.rows.device, block.matrix, block.columns.size)
    by_column = Sparse(*map(upload, transposed.decoded()))
    rows, columns = axis_of(block.rows, by_row), axis_of(block.columns, by_column)
    return Block(rows, columns, upload(block.cost), block.sense, by_row, block.transport)


class GpuHalo(Halo):
    """A halo on a GPU. It only launches kernels and exchanges, so a graph can capture it."""

    def __init__(self, gpu: Gpu, gpu_transport: GpuTransport, on_host: Halo) -> None:
        self._gpu, self.gpu_transport = gpu, gpu_transport
        ghosts, shared = (
            {peer: gpu.upload(at) for peer, at, _ in links} for links in on_host.links
        )
        super().__init__(on_host.transport, ghosts, shared)

    def reduce(self, vector: Floats, combine: np.ufunc = np.add) -> None:
        self._exchange(self._ghosts, self._shared, vector)
        for _, at, buffer in self._shared:
            self._gpu.launch_over(
                "combine_entries", 0, len(at), at, _FOLDS[combine], buffer, vector
            )

    def broadcast(self, vector: Floats) -> None:
        self._exchange(self._shared, self._ghosts, vector)
        for _, at, buffer in self._ghosts:
            self._gpu.launch_over("put_entries", 0, len(at), at, buffer, vector)

    def _exchange(self, outgoing: Sequence[Link], incoming: Sequence[Link], vector: Floats) -> None:
        for _, at, buffer in outgoing:
            self._gpu.launch_over("take_entries", 0, len(at), at, vector, buffer)
        if self:
            sides = (
                [(peer, buffer) for peer, _, buffer in links] for links in (outgoing, incoming)
            )
            self.gpu_transport.exchange(*sides)

    def _new_buffer(self, length: int, dtype: DTypeLike) -> Floats:
        return self._gpu.xp.empty(length, dtype)
