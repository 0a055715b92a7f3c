"""The twin of `Factor` on a GPU.

A front's panel ends up with the inverse of its part of L. Substitution is then a product for each
level of the tree, whose rows can be taken side by side.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import scipy.sparse

from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.launching import WARP
from cluster_pdlp.kernels.factorization.factor import Pattern
from cluster_pdlp.kernels.factorization.fronts import Shape, inverse
from cluster_pdlp.kernels.factorization.levels import Planner
from cluster_pdlp.kernels.products.sparse import Sparse
from cluster_pdlp.model.arrays import Indices, Vector


class GpuFactor:
    """A `Factor` with its vectors on a `gpu`. A solve runs as two CUDA `graphs`, if it may."""

    def __init__(
        self, gpu: Gpu, pattern: Pattern, graph: scipy.sparse.csr_array, shape: Shape, graphs: bool
    ) -> None:
        self._gpu, self._kept = gpu, int(shape.widths[-1])
        planner, xp, nodes = Planner(gpu, graph, shape), gpu.xp, gpu.upload(inverse(shape.order))
        self._root, *self._levels = planner.levels()

        self._rows = tuple(map(gpu.upload, Sparse.of(pattern.product.sorted_indices())[:3]))
        a, b, _ = _lower_entries(gpu, graph)
        lengths = self._rows[0][1:] - self._rows[0][:-1]
        shorter = xp.where(lengths[a] < lengths[b], a, b)
        pairs = shorter.astype(np.uint32), (a + b - shorter).astype(np.uint32)
        self._pairs = *pairs, planner.positions(nodes[a], nodes[b])
        a, b, self._links = _lower_entries(gpu, pattern.links)
        self._link_positions = planner.positions(nodes[a], nodes[b])
        self._diagonal_positions = planner.positions(*[xp.arange(len(nodes))] * 2)

        self._tree, self._eliminated = planner.tree()
        self.unknowns: Vector = xp.zeros(len(nodes))
        self._gathered, passed = (xp.empty(len(self._tree.nodes)) for _ in range(2))
        self._vectors = self.unknowns, self._gathered, passed
        sweeps = (self._forward, self._backward) if graphs and self._levels else ()
        self._graphs = {sweep.__name__: gpu.captured(sweep) for sweep in sweeps}

    def update(self, weights: Vector, diagonal: Vector) -> Vector:
        tree, launch, panels = self._tree, self._gpu.launch_over, self._tree.panels
        panels.fill(0.0)
        terms = self._pairs, self._rows, weights, panels
        self._by_warps("multiply_rows", (0, len(self._pairs[0])), *terms)
        panels[self._link_positions] += self._links
        panels[self._diagonal_positions] += diagonal
        for level in reversed(self._levels):
            self._by_warps("assemble_columns", level.slots, tree)
            self._by_warps("eliminate_squares", level.fronts, tree)
            launch("eliminate_rows", *level.slots, tree)
            self._by_warps("update_columns", level.slots, tree)
        self._by_warps("assemble_columns", self._root.slots, tree)
        launch("invert_rows", self._kept, len(tree.nodes), tree)
        return self._gpu.to_host(panels[: self._kept**2]).reshape(self._kept, self._kept)

    def solve(self, solve_kept: Callable[[Vector], None]) -> None:
        self._run(self._forward)
        solve_kept(kept := self._gpu.to_host(self._gathered[: self._kept]))
        cast(Any, self.unknowns[len(self.unknowns) - self._kept :]).set(kept)
        self._run(self._backward)

    def _run(self, sweep: Callable[[], None]) -> None:
        if self._graphs:
            self._graphs[sweep.__name__].launch()
        else:
            sweep()

    def _forward(self) -> None:
        launch, arguments = self._gpu.launch_over, (self._tree, self._vectors)
        for level in reversed(self._levels):
            launch("gather_slots", *level.slots, *arguments)
            launch("substitute_forward", *level.slots, *arguments)
        launch("gather_slots", *self._root.slots, *arguments)

    def _backward(self) -> None:
        arguments = self._tree, self._vectors, self._eliminated
        for level in self._levels:
            self._by_warps("substitute_backward", level.eliminated, *arguments)

    def _by_warps(self, name: str, items: tuple[int, int], *arguments: Any) -> None:
        self._gpu.launch_over(name, WARP * items[0], WARP * items[1], *arguments)


def _lower_entries(gpu: Gpu, matrix: scipy.sparse.csr_array) -> tuple[Indices, Indices, Vector]:
    """The rows, columns and values of a host matrix on and below its diagonal, on the GPU."""
    starts, columns, values = map(gpu.upload, (matrix.indptr, matrix.indices, matrix.data))
    rows = gpu.xp.searchsorted(starts.astype(np.int64), gpu.xp.arange(len(columns)), "right") - 1
    lower = gpu.xp.flatnonzero(rows >= columns)
    return rows[lower], columns[lower].astype(np.int64), values[lower]
