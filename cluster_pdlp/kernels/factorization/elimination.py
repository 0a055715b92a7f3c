"""The pattern of a symmetric factorisation, from its elimination tree (Liu, 1990)."""

from cluster_pdlp.jit import kernel
from cluster_pdlp.model.arrays import Indices, Numbers

_SUBTREES_PER_PART = 4  # at least, so that the parts come out even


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

    `starts` and `indices` are a symmetric matrix's pattern, `order` is the order of elimination and
    `places` its inverse. Counting stops once the total exceeds `limit`. `parents` gets the tree,
    and `visits` is scratch.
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
def list_fill(
    starts: Indices,
    indices: Indices,
    parents: Indices,
    visits: Indices,
    cursors: Indices,
    rows: Numbers,
) -> None:
    """Put the rows of each column of L in `rows`, in ascending order from its entry of `cursors`.

    `starts` and `indices` are a symmetric matrix's pattern, in the order of elimination, and
    `parents` is its tree. `visits` is scratch.
    """
    for k in range(len(parents)):
        visits[k] = k
        for node in indices[starts[k] : starts[k + 1]]:
            while node < k and visits[node] != k:
                rows[cursors[node]] = k
                cursors[node] += 1
                visits[node], node = k, parents[node]


@kernel
def share_subtrees(
    parents: Indices, work: Indices, part_work: int, levels: Indices, parts: Indices
) -> None:
    """Put whole subtrees together in parts of about `part_work`, and leave the nodes above them.

    `work` has each node's own on entry, and is overwritten with its subtree's. `levels` is zero on
    entry, and gets each node's height. `parts` gets each node's part, or −1 for a node above.
    """
    for node, parent in enumerate(parents):
        if parent >= 0:
            work[parent] += work[node]
            levels[parent] = max(levels[parent], levels[node] + 1)
    shared = 0
    for node in range(len(parents) - 1, -1, -1):
        if _SUBTREES_PER_PART * work[node] > part_work:
            parts[node] = -1
        elif parents[node] >= 0 and parts[parents[node]] >= 0:
            parts[node] = parts[parents[node]]
        else:
            parts[node] = (shared + work[node] // 2) // part_work
            shared += work[node]
