"""A shard's terms of the linear system behind the metric, and an order in which to solve it.

The system is A T Aᵀ + S, for diagonal T and S. Each row of A is an unknown. So is a column j that
is long or that shards share, as its term tⱼ aⱼ aⱼᵀ would fill the matrix. It then has the entries
aⱼ, and −1 / tⱼ on the diagonal, from which eliminating it gives that term back.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from cluster_pdlp import metis
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.device import Device
from cluster_pdlp.kernels.factorization.factor import Pattern
from cluster_pdlp.kernels.factorization.fronts import Shape
from cluster_pdlp.kernels.factorization.levels import tree_bytes, tree_work
from cluster_pdlp.loading.operator import Operator
from cluster_pdlp.metis import dissection
from cluster_pdlp.model.arrays import Indices, Mask
from cluster_pdlp.model.errors import EngineError
from cluster_pdlp.model.instance import KINDS, Kind
from cluster_pdlp.model.packages import missing
from cluster_pdlp.model.work import THREADS_PER_GPU
from cluster_pdlp.shard.halpern.metric.interface import Interface, shared_keys
from cluster_pdlp.shard.iterates import Iterates

_LONG = 40  # entries of a column
_HUB = 10  # times the mean degree. METIS orders far better without such vertices
_BYTES_PER_UNKNOWN, _BYTES_PER_EDGE, _BYTES_PER_ENTRY = 300, 60, 12  # at the peak


class System(NamedTuple):
    """The system of the lines that can move, in the scaled space. Its unknowns are rows first."""

    unknowns: dict[Kind, Indices]  # their local numbers
    short_columns: Indices  # the local number of each column of the pattern's product
    pattern: Pattern
    graph: scipy.sparse.csr_array
    shape: Shape
    interface: Interface
    warning: str | None  # a sentence for the user, if METIS has failed

    @classmethod
    def of(cls, iterates: Iterates, idle: dict[Kind, Mask], room: int) -> "System | None":
        """The system without the `idle` lines, unless it needs more than `room` bytes on any shard.

        All shards call this together.
        """
        operator, transport = iterates.operator, iterates.operator.transport
        if transport.anyone(_BYTES_PER_EDGE * operator.nonzeros > room):
            return None
        keys = shared_keys(operator)
        matrix, rows, columns = _scaled_matrix(iterates, idle)
        lengths = np.bincount(matrix.indices, minlength=len(columns))
        short = (lengths <= _LONG) & (keys["column"][columns] == 0)
        edges = np.square(lengths[short]).sum() + 2 * lengths[~short].sum()
        unknowns: dict[Kind, Indices] = {"row": rows, "column": columns[~short]}
        own_keys = np.concatenate([keys[kind][lines] for kind, lines in unknowns.items()])
        order = np.argsort(own_keys, kind="stable")
        private = order[: np.count_nonzero(own_keys == 0)]
        interface = Interface(transport, own_keys[order[len(private) :]])
        room -= _BYTES_PER_UNKNOWN * sum(matrix.shape) + interface.bytes
        if transport.anyone(_BYTES_PER_EDGE * edges > room):
            return None

        graph = (pattern := _pattern(matrix[:, short], matrix[:, ~short])).graph()
        private[:], warning = _in_elimination_order(graph, private, iterates.block.host.threads)
        room -= _BYTES_PER_EDGE * graph.nnz
        shape = Shape.of(graph, order, len(order) - len(private), room // _BYTES_PER_ENTRY)
        if transport.anyone(not shape or _factor_bytes(operator, shape) > room) or not shape:
            return None
        return cls(unknowns, columns[short], pattern, graph, shape, interface, warning)

    def work(self, device: Device) -> float:
        """The factor's work in an epoch. The interface stays on a GPU's host."""
        if isinstance(device, Cpu):
            return float(self.shape.work.sum() + self.interface.work)
        return float(tree_work(self.shape) + THREADS_PER_GPU * self.interface.work)


def _factor_bytes(operator: Operator, shape: Shape) -> int:
    device = operator.device
    return shape.bytes(device.threads) if isinstance(device, Cpu) else tree_bytes(shape)


def _scaled_matrix(
    iterates: Iterates, idle: dict[Kind, Mask]
) -> tuple[scipy.sparse.csr_array, Indices, Indices]:
    """The entries in the local rows and columns that are not `idle`, and the numbers of those."""
    to_host = iterates.operator.device.to_host
    scales = {kind: to_host(iterates.kept_scales(kind, idle[kind])) for kind in KINDS}
    rows, columns = np.flatnonzero(scales["row"]), np.flatnonzero(scales["column"])
    matrix = iterates.operator.matrix_on_host()[rows][:, columns]
    matrix.data *= scales["column"][columns][matrix.indices]
    matrix.data *= scales["row"][rows].repeat(np.diff(matrix.indptr))
    matrix.eliminate_zeros()  # for which the graph would have no edge
    return matrix, rows, columns


def _pattern(short: scipy.sparse.csr_array, long: scipy.sparse.csr_array) -> Pattern:
    """The pattern on the rows and then the `long` columns."""
    links = scipy.sparse.block_array([[None, long], [long.T, None]], format="csr")
    short.resize(links.shape[0], short.shape[1])
    return Pattern(short, links)


def _in_elimination_order(
    graph: scipy.sparse.csr_array, vertices: Indices, threads: int
) -> tuple[Indices, str | None]:
    """Put `vertices` in an order of little fill, with any hubs at the end."""
    degrees = np.diff(graph.indptr)[vertices]
    hubs = degrees > max(np.sqrt(len(degrees)), _HUB * degrees.sum() / max(1, len(degrees)))
    others = vertices[~hubs]
    graph = graph[others][:, others]
    graph.setdiag(False)
    graph.eliminate_zeros()
    order, warning = _dissection(graph, threads) if graph.nnz else (np.arange(len(others)), None)
    return np.append(others[order], vertices[hubs]), warning


def _dissection(graph: scipy.sparse.csr_array, threads: int) -> tuple[Indices, str | None]:
    """METIS's order, or SciPy's if METIS is missing or fails. A failure also gives a warning."""
    warning = None
    if not missing("pymetis"):
        try:
            return dissection.order(graph, threads), None
        except EngineError as error:
            warning = f"{error}, so the metric's factor was ordered by minimum degree."
    return metis.minimum_degree(graph), warning
