"""Many steps in one call, for a block that shares nothing with other shards."""

from typing import NamedTuple

import numpy as np

from cluster_pdlp.jit import kernel
from cluster_pdlp.kernels.board import Board, claim, finish, new_board, wait_for
from cluster_pdlp.kernels.halpern import Dual, Primal, dual_step, primal_step
from cluster_pdlp.kernels.lines import SlicedLines
from cluster_pdlp.kernels.sliced import Sliced
from cluster_pdlp.kernels.team import Team, even_cuts
from cluster_pdlp.model.arrays import Indices

# Inside a burst a hand-over between threads takes about a microsecond, so little work pays for it.
_WORK_PER_LANE = 15_000
_WORK_PER_CHUNK = 20_000
_MOST_CHUNKS_PER_LANE = 32


class _Chunked(NamedTuple):
    matrix: Sliced
    cuts: Indices  # the tiles at which the chunks begin; both axes have equally many


class BurstRunner:
    def __init__(self, team: Team, columns: SlicedLines, rows: SlicedLines) -> None:
        self._team = team
        work = min(lines.work(lines.tiles) for lines in (columns, rows))
        lanes = max(1, min(team.threads, work // _WORK_PER_LANE))
        chunks = lanes * max(1, min(_MOST_CHUNKS_PER_LANE, work // lanes // _WORK_PER_CHUNK))
        self._lanes = [(lane,) for lane in range(lanes)]
        self._axes = [
            _Chunked(lines.matrix, np.array(even_cuts(lines.work, 0, lines.tiles, chunks)))
            for lines in (columns, rows)
        ]

    def run(self, primal: Primal, dual: Dual, sizes: tuple[float, float], steps: range) -> None:
        if steps:
            board, schedule = new_board(len(self._lanes)), (*sizes, steps.start, len(steps))
            self._team.run(_run_lane, self._lanes, board, *self._axes, primal, dual, schedule)


@kernel
def _run_lane(
    lane: int,
    board: Board,
    columns: _Chunked,
    rows: _Chunked,
    primal: Primal,
    dual: Dual,
    schedule: tuple[float, float, int, int],
) -> None:
    tau, sigma, first, steps = schedule
    chunks = len(rows.cuts) - 1
    for phase in range(2 * steps):
        k = first + phase // 2
        chunk = claim(board, lane, phase, chunks)
        while chunk >= 0:
            if phase % 2 == 0:
                start, stop = columns.cuts[chunk], columns.cuts[chunk + 1]
                primal_step(start, stop, columns.matrix, dual.current, primal, tau, k)
            else:
                start, stop = rows.cuts[chunk], rows.cuts[chunk + 1]
                dual_step(start, stop, rows.matrix, primal.reflected, dual, sigma, k)
            finish(board)
            chunk = claim(board, lane, phase, chunks)
        wait_for(board, phase, chunks)
