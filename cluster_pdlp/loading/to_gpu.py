"""A loaded block's move to a GPU."""

from dataclasses import replace

from cluster_pdlp.exchange.gpu.connection import GpuConnector
from cluster_pdlp.exchange.gpu.halo import GpuHalo
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.packing import upload_matrix
from cluster_pdlp.kernels.cuda.sliced import SlicedLines
from cluster_pdlp.loading.block import Axis
from cluster_pdlp.loading.coupling import Coupling
from cluster_pdlp.loading.footprint import gpu_matrix_bytes
from cluster_pdlp.loading.loader import LoadedBlock


def move_to_gpu(loaded: LoadedBlock, gpu: Gpu, connector: GpuConnector) -> LoadedBlock:
    """Copy a block to `gpu`, with its transpose too, as scattering Aᵀy would need atomics."""
    block, upload = loaded.block, gpu.upload
    halos = [part.halo for part in (block.rows, block.columns, block.coupling) if part]
    gpu_transport = connector.connect({peer for halo in halos for peer in halo.peers})

    def axis_of(axis: Axis, lines: SlicedLines) -> Axis:
        halo = GpuHalo(gpu, gpu_transport, axis.halo, axis.numbering.private, axis.owned)
        bounds = upload(axis.lower), upload(axis.upper)
        curvature = None if axis.curvature is None else upload(axis.curvature)
        return Axis(gpu, axis.numbering, halo, lines, *bounds, curvature=curvature, soft=axis.soft)

    def coupling_of(held: Coupling) -> Coupling:
        lines, _ = upload_matrix(gpu, held.matrix, held.size)
        halo = GpuHalo(gpu, gpu_transport, held.halo, 0, block.columns.owned)
        vectors = upload(held.columns), upload(held.margins)
        return Coupling(gpu, lines, halo, held.size, held.nonzeros, *vectors)

    by_row, by_column = upload_matrix(gpu, block.matrix, block.columns.size)
    rows, columns = axis_of(block.rows, by_row), axis_of(block.columns, by_column)
    coupling = coupling_of(block.coupling) if block.coupling else None
    moved = replace(block, rows=rows, columns=columns, cost=upload(block.cost), coupling=coupling)
    # The estimate knew neither the padding nor whether the values have codes.
    saved = gpu_matrix_bytes(block.nonzeros) - by_row.matrix.bytes - by_column.matrix.bytes
    return LoadedBlock(moved, loaded.fingerprint, loaded.spare_bytes + saved)
