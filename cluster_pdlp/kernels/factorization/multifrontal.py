"""The multifrontal factorisation LDLᵀ (Duff and Reid, 1983), and substitution with it.

These are our own as the libraries' cannot bound the fill before they make it, keep some nodes for
other shards, or run on a shard's own threads.

Each kernel takes a span of the fronts' `turns`, and has its `thread`'s row of any scratch.
"""

from typing import NamedTuple

from numba import uint64

from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.kernels.factorization import dense
from cluster_pdlp.kernels.factorization.fronts import Fronts
from cluster_pdlp.kernels.products.sparse import Sparse, entries
from cluster_pdlp.model.arrays import Numbers, Vector


class Terms(NamedTuple):
    """The symmetric matrix G W Gᵀ + E + diag(`diagonal`), with its rows numbered as nodes."""

    rows: Sparse  # of G
    columns: Sparse  # of G, each with its nodes in ascending order
    links: Sparse  # the columns of E below the diagonal
    weights: Vector  # the diagonal of W
    diagonal: Vector


@kernel
def factorize(
    thread: int,
    start: int,
    stop: int,
    fronts: Fronts,
    terms: Terms,
    panels: Vector,
    updates: Vector,
    scratch: Numbers,
) -> None:
    """Assemble and eliminate fronts, after their children. The last is only assembled."""
    places = scratch[thread]  # of the nodes, in the present front
    for front in fronts.turns[start:stop]:
        first, width, updated = _nodes(fronts, front)
        rest, height = len(updated), width + len(updated)
        panel, update = panels[fronts.panels[front] :], updates[fronts.updates[front] :]
        _clear(panel, width * height)
        _clear(update, rest * rest)
        for at in span(0, width):
            places[uint64(first) + at] = at
        for at in span(0, rest):
            places[updated[at]] = uint64(width) + at
        for at in range(width):
            _add_column(terms, uint64(first + at), places, panel[at * height :])
        for child in fronts.children[fronts.child_starts[front] : fronts.child_starts[front + 1]]:
            nodes, theirs = _nodes(fronts, child)[2], updates[fronts.updates[child] :]
            for j, node in enumerate(nodes):
                at, column = places[node] + 0, theirs[j * len(nodes) + j :]
                if at < width:
                    _add_at(column, nodes[j:], places, 0, panel[at * height :])
                else:
                    _add_at(column, nodes[j:], places, width, update[(at - width) * rest :])
        if front < len(fronts.turns) - 1:
            dense.eliminate(panel, height, width, update)


@kernel
def forward(
    thread: int,
    start: int,
    stop: int,
    fronts: Fronts,
    panels: Vector,
    vector: Vector,
    scratch: Vector,
    all_changes: Vector,
) -> None:
    """Multiply `vector` by L⁻¹. What that adds to later nodes waits in the thread's changes."""
    changes = all_changes[thread]
    for front in fronts.turns[start:stop]:
        first, width, updated = _nodes(fronts, front)
        own, waiting = vector[first : first + width], changes[first : first + width]
        local = scratch[thread][: width + len(updated)]
        for at in span(0, width):
            local[at], waiting[at] = own[at] + waiting[at], 0.0
        for at in span(0, len(updated)):
            local[uint64(width) + at] = changes[updated[at]]
        dense.forward(panels[fronts.panels[front] :], width, local)
        for at in span(0, width):
            own[at] = local[at]
        for at in span(0, len(updated)):
            changes[updated[at]] = local[uint64(width) + at]


@kernel
def backward(
    thread: int,
    start: int,
    stop: int,
    fronts: Fronts,
    panels: Vector,
    vector: Vector,
    scratch: Vector,
) -> None:
    """Multiply `vector` by (DLᵀ)⁻¹, taking the fronts from the last to the first."""
    for turn in range(stop - 1, start - 1, -1):
        front = fronts.turns[turn]
        first, width, updated = _nodes(fronts, front)
        own, local = vector[first : first + width], scratch[thread][: width + len(updated)]
        for at in span(0, width):
            local[at] = own[at]
        for at in span(0, len(updated)):
            local[uint64(width) + at] = vector[updated[at]]
        dense.backward(panels[fronts.panels[front] :], width, local)
        for at in span(0, width):
            own[at] = local[at]


@inlined
def _nodes(fronts: Fronts, front: int) -> tuple[int, int, Numbers]:
    """A front's first node, how many it eliminates, and those that it updates."""
    first, updated = fronts.firsts[front], fronts.updated
    width = fronts.firsts[front + 1] - first
    return first, width, updated[fronts.starts[front] : fronts.starts[front + 1]]


@inlined
def _clear(vector: Vector, count: int) -> None:
    for at in span(0, count):
        vector[at] = 0.0


@inlined
def _add_column(terms: Terms, node: int, places: Numbers, out: Vector) -> None:
    """Add the entries of a node's column on and below the diagonal."""
    rows, columns, links = terms.rows, terms.columns, terms.links
    out[places[node]] += terms.diagonal[node]
    for k in entries(links, node):
        out[places[links.indices[k]]] += links.values[k]
    for k in entries(rows, node):
        factor = rows.values[k] * terms.weights[rows.indices[k]]
        for other in entries(columns, rows.indices[k]):
            if columns.indices[other] >= node:
                out[places[columns.indices[other]]] += factor * columns.values[other]


@inlined
def _add_at(column: Vector, nodes: Numbers, places: Numbers, skipped: int, out: Vector) -> None:
    for at in span(0, len(nodes)):
        out[places[nodes[at]] - uint64(skipped)] += column[at]
