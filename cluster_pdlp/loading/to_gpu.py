"""A loaded block's move to a GPU."""

from cluster_pdlp.exchange.gpu.halo import GpuHalo
from cluster_pdlp.exchange.gpu.transport import GpuTransport
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.packing import upload_matrix
from cluster_pdlp.kernels.cuda.sliced import SlicedLines
from cluster_pdlp.loading.block import Axis, Block
from cluster_pdlp.loading.footprint import gpu_matrix_bytes
from cluster_pdlp.loading.loader import LoadedBlock


def move_to_gpu(loaded: LoadedBlock, gpu: Gpu, gpu_transport: GpuTransport) -> LoadedBlock:
    """Copy a block to `gpu`, with its transpose too, as scattering Aᵀy would need atomics."""
    block, upload = loaded.block, gpu.upload

    def axis_of(axis: Axis, lines: SlicedLines) -> Axis:
        halo = GpuHalo(gpu, gpu_transport, axis.halo, axis.numbering.private, axis.owned)
        return Axis(gpu, axis.numbering, halo, lines, upload(axis.lower), upload(axis.upper))

    by_row, by_column = upload_matrix(gpu, block.matrix, block.columns.size)
    rows, columns = axis_of(block.rows, by_row), axis_of(block.columns, by_column)
    moved = Block(rows, columns, upload(block.cost), block.sense, block.nonzeros, block.transport)
    # The estimate knew neither the padding nor whether the values have codes.
    saved = gpu_matrix_bytes(block.nonzeros) - by_row.matrix.bytes - by_column.matrix.bytes
    return LoadedBlock(moved, loaded.fingerprint, loaded.spare_bytes + saved)
