"""A tree of fronts as a GPU takes it: level by level, from the one furthest below the root.

A front has a *slot* for each of its nodes, first those that it eliminates and then those that it
updates. Fronts and slots are numbered by level. An updated slot is a *source* of the parent's slot
for the same node, and each slot adds up its own sources, so that no two threads write to one place.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.factorization.fronts import Shape
from cluster_pdlp.model.arrays import Indices, Numbers, Vector
from cluster_pdlp.model.work import GPU_LEVEL_SECONDS, SECONDS_PER_WORK, THREADS_PER_GPU

_BYTES_PER_SLOT, _BYTES_PER_FRONT = 120, 100  # at the peak


class Tree(NamedTuple):
    """The fronts as the kernels of `fronts.cu` take them."""

    fronts: Indices  # a row for each: its width and height, and where its slots and numbers begin
    front_of: Numbers  # each slot
    nodes: Numbers
    places_above: Numbers  # of each source, in its parent
    sources: Numbers
    source_starts: Indices  # of each slot's part of those
    panels: Vector
    updates: Vector  # a half for the even levels, and one for the odd


class Level(NamedTuple):
    """The spans of a level's fronts, of their slots, and of the slots that they eliminate."""

    fronts: tuple[int, int]
    slots: tuple[int, int]
    eliminated: tuple[int, int]


def tree_bytes(shape: Shape) -> int:
    """What a `Planner` and its tree take on the GPU."""
    numbers = shape.entries.sum() + 2 * np.bincount(_depths(shape), shape.rests**2).max()
    slots = (shape.widths + shape.rests).sum()
    return int(8 * numbers + _BYTES_PER_SLOT * slots + _BYTES_PER_FRONT * len(shape.rests))


def tree_work(shape: Shape) -> float:
    """The work of an epoch on a GPU, whose levels wait for each other however small they are."""
    per_level = GPU_LEVEL_SECONDS * THREADS_PER_GPU / SECONDS_PER_WORK
    return shape.work.sum() + per_level * _depths(shape).max()


class Planner:
    """Lays out the fronts of a `graph` with this `shape`. Level 0 has the kept front alone."""

    def __init__(self, gpu: Gpu, graph: scipy.sparse.csr_array, shape: Shape) -> None:
        self._gpu, self._shape, self._size = gpu, shape, len(shape.order)
        depths = _depths(shape)
        self._by_level = by_level = np.argsort(depths, kind="stable")
        self._numbers = numbers = np.argsort(by_level)
        self._depths, self._widths, self._rests = (
            each[by_level] for each in (depths, shape.widths, shape.rests)
        )
        self._heights = self._widths + self._rests
        self._first_slots, self._panels = _starts(self._heights), _starts(shape.entries[by_level])
        self._front_of_node = gpu.upload(numbers.repeat(shape.widths))
        own = self._key(self._front_of_node, gpu.xp.arange(self._size))
        updated = self._key(*map(gpu.upload, (numbers.repeat(shape.rests), shape.updated(graph))))
        keys = gpu.xp.concatenate([own, updated])
        self._keys = keys[gpu.xp.argsort(keys)]  # of the slots

    def levels(self) -> list[Level]:
        fronts = np.searchsorted(self._depths, np.arange(self._depths[-1] + 2))
        edges = fronts, self._first_slots[fronts], _starts(self._widths)[fronts]
        spans = (zip(each[:-1].tolist(), each[1:].tolist(), strict=True) for each in edges)
        return [Level(*level) for level in zip(*spans, strict=True)]

    def tree(self) -> tuple[Tree, Numbers]:
        """The tree, and its eliminated slots."""
        upload, xp = self._gpu.upload, self._gpu.xp
        front_of, nodes = self._keys // max(1, self._size), self._keys % max(1, self._size)
        is_eliminated = self._front_of_node[nodes] == front_of
        sources = xp.flatnonzero(~is_eliminated)
        parents = self._numbers[np.append(self._shape.parents, -1)][self._by_level]
        above = upload(parents)[front_of[sources]]
        targets, places_above = self._slots(above, nodes[sources]), xp.zeros_like(nodes)
        places_above[sources] = targets - upload(self._first_slots)[above]
        by_target = xp.argsort(targets)
        source_starts = xp.searchsorted(targets[by_target], xp.arange(len(nodes) + 1))

        updates = _starts(self._rests**2)[:-1]
        updates -= updates[np.searchsorted(self._depths, self._depths)]
        half = int((updates + self._rests**2).max())
        updates += self._depths % 2 * half
        fronts = self._widths, self._heights, self._first_slots[:-1], self._panels[:-1], updates
        tables = (front_of, nodes, places_above, sources[by_target], xp.flatnonzero(is_eliminated))
        *of_slots, eliminated = (table.astype(np.uint32) for table in tables)
        numbers = xp.empty(int(self._panels[-1])), xp.empty(2 * half)
        table = upload(np.column_stack(fronts).ravel())
        return Tree._make([table, *of_slots, source_starts, *numbers]), eliminated

    def positions(self, a: Indices, b: Indices) -> Indices:
        """Where in the panels the entries lie that join these nodes, on or below the diagonal."""
        upload, row, column = self._gpu.upload, np.maximum(a, b), np.minimum(a, b)
        front = self._front_of_node[column]
        i, j = (
            self._slots(front, node) - upload(self._first_slots)[front] for node in (row, column)
        )
        return upload(self._panels)[front] + j * upload(self._heights)[front] + i

    def _key(self, fronts: Indices, nodes: Indices) -> Indices:
        return fronts * self._size + nodes

    def _slots(self, fronts: Indices, nodes: Indices) -> Indices:
        return self._gpu.xp.searchsorted(self._keys, self._key(fronts, nodes))


def _depths(shape: Shape) -> Indices:
    """How far each front lies below the root, by jumping twice as far up in each round."""
    root = len(shape.parents)
    above, depths = np.append(shape.parents, root), np.append(np.ones(root, np.int64), 0)
    while (above != root).any():
        above, depths = above[above], depths + depths[above]
    return depths


def _starts(lengths: Indices) -> Indices:
    return np.cumsum(np.append(0, lengths))
