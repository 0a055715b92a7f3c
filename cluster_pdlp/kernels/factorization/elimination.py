"""The pattern of a symmetric factorisation, from its elimination tree (Liu, 1990).

`starts` and `indices` are the pattern of a symmetric matrix. `order` has its rows in the order of
elimination, in which they are the tree's nodes, and `places` is the inverse of that.
"""

from cluster_pdlp.jit import kernel
from cluster_pdlp.model.arrays import Indices, Numbers

_WIDEST = 128  # nodes of a front, whose panel has room for the triangle above the diagonal too
_FREE_ZEROS = 16  # storing these costs no more than another front would


@kernel
def count_fill(
    starts: Indices,
    indices: Indices,
    order: Indices,
    places: Indices,
    limit: int,
    counts: Indices,
    parents: Indices,
    visits: Indices,
) -> None:
    """Add to `counts` the entries below the diagonal in each column of the factor L.

    Counting stops once the total exceeds `limit`. `parents` gets the tree, with −1 for a root, and
    `visits` is scratch.
    """
    total = 0
    for k in range(len(order)):
        parents[k], visits[k] = -1, k
        for at in range(starts[order[k]], starts[order[k] + 1]):
            node = places[indices[at]]
            while node < k and visits[node] != k:
                if parents[node] < 0:
                    parents[node] = k
                counts[node] += 1
                total += 1
                visits[node], node = k, parents[node]
        if total > limit:
            return


@kernel
def add_up_subtrees(parents: Indices, amounts: Indices) -> None:
    """Overwrite each node's amount with its subtree's. A parent beyond the nodes is ignored."""
    for node, parent in enumerate(parents):
        if 0 <= parent < len(parents):
            amounts[parent] += amounts[node]


@kernel
def number_in_postorder(parents: Indices, sizes: Indices, numbers: Indices) -> None:
    """Number the nodes so that each follows its subtree, of which it overwrites the `sizes`."""
    free = len(parents)
    for node in range(len(parents) - 1, -1, -1):
        parent = parents[node]
        if 0 <= parent < len(parents):
            numbers[node] = sizes[parent] - 1
            sizes[parent] -= sizes[node]
        else:
            numbers[node] = free - 1
            free -= sizes[node]
        sizes[node] = numbers[node]  # from here on, where the next child's subtree ends


@kernel
def group_in_fronts(parents: Indices, counts: Indices, firsts: Indices) -> int:
    """List the first node of each front, and return their number.

    A node joins the front of a child just before it, unless that takes too many stored zeros.
    """
    fronts = 0
    for node in range(len(parents)):
        if node and parents[node - 1] == node:
            width = node - firsts[fronts - 1]
            zeros = width * (counts[node] + 1 - counts[node - 1])
            if width < _WIDEST and zeros <= _FREE_ZEROS + counts[node - 1]:
                continue
        firsts[fronts] = node
        fronts += 1
    return fronts


@kernel
def list_fill(
    starts: Indices,
    indices: Indices,
    order: Indices,
    front_of_row: Indices,
    parents: Indices,
    visits: Indices,
    cursors: Indices,
    nodes: Numbers,
) -> None:
    """Put the nodes that each front updates in `nodes`, in ascending order from its cursor.

    `parents` is the tree of the fronts, and `visits` is scratch, filled with −1.
    """
    for k, row in enumerate(order):
        own = front_of_row[row]
        for neighbour in indices[starts[row] : starts[row + 1]]:
            front = front_of_row[neighbour]
            while front < own and visits[front] != k:
                nodes[cursors[front]] = k
                cursors[front] += 1
                visits[front], front = k, parents[front]
