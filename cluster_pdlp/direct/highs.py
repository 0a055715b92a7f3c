"""Passing problems and points to HiGHS, always as minimisations."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import highspy
import numpy as np

from cluster_pdlp.direct.point import sense_of
from cluster_pdlp.model.arrays import Vector
from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.model.problem import Problem

_SMALLEST_ENTRY = 1e-12  # HiGHS drops smaller ones, whatever it is told


def _on_a_new_thread(method: Callable[..., Any]) -> Any:
    def call(*arguments: Any) -> Any:
        with ThreadPoolExecutor(1, "highs") as thread:
            return thread.submit(method, *arguments).result()

    return call


class _Highs(highspy.Highs):
    """HiGHS, with each method that can start its scheduler called on a new thread.

    A thread's first run fixes the size of that thread's scheduler, and a later run that asks for
    another size fails. So the caller's thread is left to the user's own runs of HiGHS.
    """

    run = _on_a_new_thread(highspy.Highs.run)
    presolve = _on_a_new_thread(highspy.Highs.presolve)
    postsolve = _on_a_new_thread(highspy.Highs.postsolve)
    crossover = _on_a_new_thread(highspy.Highs.crossover)
    getDualRay = _on_a_new_thread(highspy.Highs.getDualRay)  # type: ignore[attr-defined]
    getPrimalRay = _on_a_new_thread(highspy.Highs.getPrimalRay)  # type: ignore[attr-defined]


def loaded(
    problem: Problem, seconds: float, numbered: bool = False, drop_tiny: bool = False
) -> Any:
    """Return a silent HiGHS instance that holds `problem`, with a time limit of `seconds`.

    With `numbered`, each row and column has its number as its name. Entries that are too small
    for HiGHS are refused, unless the caller checks the answer and so can `drop_tiny` ones.
    """
    lp, A, sense = highspy.HighsLp(), problem.A.tocsc(), sense_of(problem)
    if not drop_tiny and np.abs(A.data).min(initial=1.0) <= _SMALLEST_ENTRY:
        raise DeclinedError(f"HiGHS would drop the entries below {_SMALLEST_ENTRY:g}")
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.offset_ = sense * problem.c, sense * problem.offset
    lp.col_lower_, lp.col_upper_ = problem.col_lower, problem.col_upper
    lp.row_lower_, lp.row_upper_ = problem.row_lower, problem.row_upper
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    if numbered:
        lp.row_names_, lp.col_names_ = (list(map(str, range(size))) for size in A.shape)
    highs = _Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)  # the methods that are used are serial
    highs.setOptionValue("small_matrix_value", _SMALLEST_ENTRY)
    highs.setOptionValue("infinite_cost", math.inf)
    highs.setOptionValue("time_limit", max(0.0, seconds))
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        raise DeclinedError("HiGHS refuses the size of some coefficient")
    return highs


def solution(x: Vector, activities: Vector, reduced_costs: Vector, y: Vector) -> Any:
    """Wrap primal and dual values as a `HighsSolution`."""
    given = highspy.HighsSolution()
    given.col_value, given.row_value = x, activities
    given.col_dual, given.row_dual = reduced_costs, y
    given.value_valid = given.dual_valid = True
    return given
