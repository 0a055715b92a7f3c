"""The size of a symmetric factorisation, from its elimination tree (Liu, 1990)."""

from cluster_pdlp.jit import kernel
from cluster_pdlp.model.arrays import Indices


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
    `places` its inverse. Counting stops once the total exceeds `limit`. `parents` and `visits` are
    scratch.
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
