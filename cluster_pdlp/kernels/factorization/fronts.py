"""The analysis of a pattern: its factor's dense fronts, and which thread takes each of them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cluster_pdlp.jit import kernel
from cluster_pdlp.kernels.factorization import elimination
from cluster_pdlp.model.arrays import Indices, Numbers, Vector
from cluster_pdlp.model.work import SOLVES_PER_METRIC_EPOCH, WORK_PER_WAKE_UP, factor_work

_SUBTREES_PER_THREAD = 4  # at least, so that the threads' shares come out even


class Fronts(NamedTuple):
    """A tree of fronts in postorder. The last has the nodes that are kept, and may be empty."""

    firsts: Indices  # front f eliminates the nodes firsts[f] to firsts[f + 1]
    starts: Indices  # and updates updated[starts[f] : starts[f + 1]]
    updated: Numbers
    child_starts: Indices  # its children are children[child_starts[f] : child_starts[f + 1]]
    children: Indices
    panels: Indices  # where its panel begins
    updates: Indices  # where its update begins
    turns: Indices  # the fronts in the order in which the threads take them


class Stage(NamedTuple):
    """Whole subtrees of what the earlier stages have left, which threads can take side by side."""

    shares: list[tuple[int, int, int]]  # a thread, and its span of the `turns`
    later: Indices  # the nodes that are left after it


class Shape(NamedTuple):
    """The sizes of a pattern's fronts, which tell what its factor will cost."""

    order: Indices  # the pattern's row for each node
    firsts: Indices
    rests: Indices  # how many nodes each front updates
    parents: Indices  # the last front is the parent of all roots

    @classmethod
    def of(
        cls, graph: scipy.sparse.csr_array, order: Indices, kept: int, limit: int
    ) -> "Shape | None":
        """Eliminate all but the last `kept` in this `order`, unless L exceeds `limit` entries."""
        size, inner = len(order), len(order) - kept
        parents, counts = elimination_tree(graph, order, limit)
        if counts.sum() > limit:
            return None
        sizes, numbers = np.ones(inner, np.int64), np.arange(size + 1)
        elimination.add_up_subtrees(parents[:inner], sizes)
        elimination.number_in_postorder(parents[:inner], sizes, numbers)
        nodes = inverse(numbers[:size])
        parents, counts = numbers[parents[nodes[:inner]]], counts[nodes[:inner]]
        firsts = np.r_[sizes[: elimination.group_in_fronts(parents, counts, sizes)], inner, size]
        lasts = firsts[1:-1] - 1
        above = np.searchsorted(firsts[:-1], parents[lasts], "right") - 1
        return cls(order[nodes], firsts, np.append(counts[lasts], 0), above)

    @property
    def widths(self) -> Indices:
        return np.diff(self.firsts)

    @property
    def entries(self) -> Indices:
        """Of each front's panel."""
        return self.widths * (self.widths + self.rests)

    @property
    def work(self) -> Vector:
        """Of each front in an epoch. The last is only assembled."""
        eliminated = np.append(self.widths[:-1], 0)
        return factor_work(self.entries, elimination_multiplications(eliminated, self.rests))

    def bytes(self, threads: int) -> int:
        """What the panels take, and the updates that wait for a parent or on a stack, about."""
        waiting = np.bincount(self.parents, np.square(self.rests[:-1]), 1).max()
        return 8 * int(1.5 * self.entries.sum() + 2 * waiting + 8 * threads * self.rests.max() ** 2)

    def updated(self, graph: scipy.sparse.csr_array) -> Numbers:
        """The nodes that each front of this shape's `graph` updates, one front after the other."""
        count, starts = len(self.rests), np.cumsum(np.append(0, self.rests))
        of_node, updated = np.arange(count).repeat(self.widths), np.empty(starts[-1], np.uint32)
        tree = of_node[inverse(self.order)], self.parents, np.full(count, -1)
        elimination.list_fill(*_pattern(graph), self.order, *tree, starts, updated)
        return updated

    def planned(
        self, graph: scipy.sparse.csr_array, threads: int
    ) -> tuple[Fronts, list[Stage], int]:
        """The fronts of this shape's `graph`, their stages, and the room that updates need."""
        count, starts = len(self.rests), np.cumsum(np.append(0, self.rests))
        of_node, updated = np.arange(count).repeat(self.widths), self.updated(graph)
        children = np.argsort(self.parents, kind="stable")
        child_starts = np.searchsorted(self.parents[children], np.arange(count + 1))
        turns, stages = self._schedule(of_node, threads)
        updates, room = self._stack_updates(turns, stages)
        panels = np.cumsum(np.append(0, self.entries))
        fronts = Fronts(
            self.firsts, starts, updated, child_starts, children, panels, updates, turns
        )
        return fronts, stages, room

    def _schedule(self, of_node: Indices, threads: int) -> tuple[Indices, list[Stage]]:
        """Share out the small subtrees, then those of what is left, and so on."""
        work = self.work[:-1].astype(np.int64) // SOLVES_PER_METRIC_EPOCH
        left, turns, stages, done = np.arange(len(self.rests)) < len(work), [], [], 0
        while len(fronts := np.flatnonzero(left)):
            subtrees = work * left[:-1]
            total = subtrees.sum()
            elimination.add_up_subtrees(self.parents, subtrees)
            small = np.append(subtrees * _SUBTREES_PER_THREAD * threads <= total, False)
            taken = fronts[small[fronts]]
            ends = 1 + np.flatnonzero(~small[self.parents[taken]])
            if threads == 1 or len(ends) < 2 or total < 2 * threads * WORK_PER_WAKE_UP:
                taken, ends = fronts, np.array([len(fronts)])
            reached = np.cumsum(work[taken])[ends - 1]
            middles = reached - np.diff(reached, prepend=0) // 2
            owners = (middles - 1) * threads // reached[-1]
            edges = done + np.append(0, ends[np.diff(owners, append=threads) > 0])
            left[taken], done = False, done + len(taken)
            shares = [(thread, *span) for thread, span in enumerate(pairwise(edges.tolist()))]
            turns.append(taken)
            stages.append(Stage(shares, np.flatnonzero(np.append(left[:-1], True)[of_node])))
        return np.concatenate([*turns, [len(work)]]), stages

    def _stack_updates(self, turns: Indices, stages: list[Stage]) -> tuple[Indices, int]:
        """Place each update on one of its share's two stacks, the other than its parent's."""
        stacks = np.full(len(turns), -2)
        shares = [share for stage in stages for share in stage.shares]
        for number, (_, start, stop) in enumerate(shares):
            stacks[turns[start:stop]] = 2 * number
        places, peaks = np.zeros(len(turns), np.int64), np.zeros(2 * len(shares) + 1, np.int64)
        scratch = np.zeros_like(places), np.zeros_like(peaks)
        _stack(self.parents, np.square(self.rests), stacks, places, peaks[1:], *scratch)
        return places + np.cumsum(peaks)[stacks.clip(0)], int(peaks.sum())


@kernel
def _stack(
    parents: Indices,
    sizes: Indices,
    stacks: Indices,
    places: Indices,
    peaks: Indices,
    freed: Indices,
    tops: Indices,
) -> None:
    """Make `stacks` odd at every other level, and find the updates' places and the peaks."""
    for front in range(len(parents) - 1, -1, -1):
        stacks[front] += 1 - stacks[parents[front]] % 2
    for front, parent in enumerate(parents):
        stack = stacks[front]
        places[front] = tops[stack]
        tops[stack] += sizes[front]
        peaks[stack] = max(peaks[stack], tops[stack])
        tops[stack ^ 1] -= freed[front]
        if stacks[parent] == stack ^ 1:
            freed[parent] += sizes[front]


def elimination_tree(
    graph: scipy.sparse.csr_array, order: Indices, limit: int
) -> tuple[Indices, Indices]:
    """Each node's parent, and its count of L's entries. Both stop short beyond `limit` in all."""
    counts, parents, visits = np.zeros((3, len(order)), np.int64)
    elimination.count_fill(*_pattern(graph), order, inverse(order), limit, counts, parents, visits)
    return parents, counts


def elimination_multiplications(widths: Indices, rests: Indices) -> Vector:
    """How many it takes to eliminate `widths` nodes of fronts that have `rests` more."""
    return widths * (widths**2 / 6 + rests * (widths + rests) / 2)


def inverse(order: Indices) -> Indices:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def _pattern(graph: scipy.sparse.csr_array) -> tuple[Indices, Indices]:
    return graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
