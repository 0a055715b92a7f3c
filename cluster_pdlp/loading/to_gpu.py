"""A loaded operator's move to a GPU."""

from dataclasses import replace

from cluster_pdlp.exchange.gpu.connection import GpuConnector
from cluster_pdlp.exchange.gpu.halo import GpuHalo
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.packing import upload_matrix
from cluster_pdlp.kernels.cuda.sliced import SlicedLines
from cluster_pdlp.loading.coupling import Coupling
from cluster_pdlp.loading.footprint import GPU_PER_NONZERO
from cluster_pdlp.loading.loader import LoadedOperator
from cluster_pdlp.loading.operator import Axis


def move_to_gpu(loaded: LoadedOperator, gpu: Gpu, connector: GpuConnector) -> LoadedOperator:
    """Copy an operator to `gpu`, with its transpose too, as scattering Aᵀy would need atomics."""
    operator, upload = loaded.operator, gpu.upload
    halos = [part.halo for part in (operator.rows, operator.columns, operator.coupling) if part]
    connector.connect({peer for halo in halos for peer in halo.peers})

    def axis_of(axis: Axis, lines: SlicedLines) -> Axis:
        halo = GpuHalo(gpu, connector, axis.halo, axis.numbering.private, axis.owned)
        curvature = None if axis.curvature is None else upload(axis.curvature)
        return Axis(gpu, axis.numbering, halo, lines, curvature, axis.soft)

    def coupling_of(held: Coupling) -> Coupling:
        lines, _ = upload_matrix(gpu, held.matrix, held.size)
        halo = GpuHalo(gpu, connector, held.halo, 0, operator.columns.owned)
        vectors = upload(held.columns), upload(held.margins)
        return Coupling(gpu, lines, halo, held.size, held.nonzeros, *vectors)

    by_row, by_column = upload_matrix(gpu, operator.matrix, operator.columns.size)
    rows, columns = axis_of(operator.rows, by_row), axis_of(operator.columns, by_column)
    coupling = coupling_of(operator.coupling) if operator.coupling else None
    moved = replace(operator, rows=rows, columns=columns, coupling=coupling)
    # The estimate knew neither the padding nor whether the values have codes.
    saved = GPU_PER_NONZERO * operator.nonzeros - by_row.matrix.bytes - by_column.matrix.bytes
    return LoadedOperator(moved, loaded.fingerprint, loaded.held_bytes - saved)
