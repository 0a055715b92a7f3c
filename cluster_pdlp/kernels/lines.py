"""The ways in which a shard keeps its rows or its columns, behind one interface."""

from typing import Protocol

import numpy as np

from cluster_pdlp.kernels.sliced import fold_tiles, sliced
from cluster_pdlp.kernels.sparse import COMBINE, Sparse, fold_across, fold_lines
from cluster_pdlp.kernels.team import WORK_PER_LINE, Spans, Team, even_cuts
from cluster_pdlp.model.arrays import Vector

_WORK_PER_STAGE = 200_000


class Lines(Protocol):
    size: int
    fused: int  # how many leading lines have their products taken inside the step's kernel

    def fold(self, how: int, vector: Vector, out: Vector) -> None:
        """Fold every line with `vector`."""

    def fold_unfused(self, how: int, vector: Vector, out: Vector) -> None:
        """Fold the lines from `fused` on."""


class SlicedLines:
    """The fast layout, for which rows and columns each have their own copy of the matrix."""

    def __init__(self, team: Team, matrix: Sparse, private: int) -> None:
        self._team = team
        self.size, self.fused = len(matrix.starts) - 1, private
        self.matrix = sliced(team, matrix, [private])
        self.tiles = len(self.matrix.tile_lines) - 1
        boundary = int(np.searchsorted(self.matrix.tile_lines, private))
        # In two stages if it is large, so that there is work to do during each of two exchanges.
        stages = 2 if self.work(boundary) > _WORK_PER_STAGE else 1
        cuts = even_cuts(self.work, 0, boundary, stages)
        self.first_stage = team.spans(0, cuts[1], self.work)
        self.second_stage = team.spans(cuts[1], boundary, self.work)
        self._unfused_spans = team.spans(boundary, self.tiles, self.work)
        self._spans = team.spans(0, self.tiles, self.work)

    def work(self, tile: int) -> int:
        entries = self.matrix.slice_entries[self.matrix.tile_slices[tile]]
        return int(entries + WORK_PER_LINE * self.matrix.tile_lines[tile])

    def fold(self, how: int, vector: Vector, out: Vector) -> None:
        self._team.run(fold_tiles, self._spans, self.matrix, how, vector, out)

    def fold_unfused(self, how: int, vector: Vector, out: Vector) -> None:
        self._team.run(fold_tiles, self._unfused_spans, self.matrix, how, vector, out)


class LeanRows:
    """The rows of the lean layout, whose one copy of the matrix stays as it was loaded."""

    fused = 0

    def __init__(self, team: Team, matrix: Sparse) -> None:
        self.team = team
        self.matrix = matrix
        self.size = len(matrix.starts) - 1
        self.spans: Spans = team.spans(
            0, self.size, lambda row: int(matrix.starts[row]) + WORK_PER_LINE * row
        )

    def fold(self, how: int, vector: Vector, out: Vector) -> None:
        self.team.run(fold_lines, self.spans, self.matrix, how, vector, out)

    fold_unfused = fold


class LeanColumns:
    """Each thread scatters its rows into a vector of its own, and those are combined in order."""

    fused = 0

    def __init__(self, rows: LeanRows, size: int) -> None:
        self._rows = rows
        self.size = size
        self._first, *others = rows.spans or [(0, 0)]
        self._others = [(*span, np.empty(size)) for span in others]

    def fold(self, how: int, vector: Vector, out: Vector) -> None:
        tasks = [(*self._first, out), *self._others]
        self._rows.team.run(fold_across, tasks, self._rows.matrix, how, vector)
        for _, _, partial in self._others:
            COMBINE[how](out, partial, out=out)

    fold_unfused = fold
