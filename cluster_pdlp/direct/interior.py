"""Mehrotra's predictor-corrector method, started cold or from a first-order point."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cluster_pdlp.direct.barrier_form import BarrierForm
from cluster_pdlp.direct.newton import NewtonSystem
from cluster_pdlp.direct.point import Point
from cluster_pdlp.model.arrays import Vector

# Algorithm 1 of "Hybridizing PDHG and Interior-Point Methods" (arXiv 2603.03150).
_LEAST_TARGET = _LEAST_VALUE = _TINY_STEP = 1e-6
_LARGEST_SHIFT = 1e-4
_MOST_RETRIES = 8  # of a warm start's first step, each time further from the bounds

_TO_BOUNDARY = 0.995  # the part of the distance to the boundary that a step may cover
_REGULARIZATIONS = 1e-12, 1e-10, 1e-8, 1e-6  # the next is taken when a solve is inaccurate
_ACCURATE = 1e-5


class Iterate(NamedTuple):
    """An interior point in the variables of `BarrierForm`, or a direction from one."""

    v: Vector
    w: Vector  # by bound: its slack, which equals v's distance from it only at convergence
    y: Vector
    z: Vector  # by bound: its multiplier


def centred(w: Vector, z: Vector) -> tuple[Vector, Vector]:
    """Move each slack w and its multiplier z a little, so that their product nears the mean.

    The smaller of the two moves first. Both results are positive.
    """
    target = max(_mean_product(w, z), _LEAST_TARGET)
    w, z = np.maximum(w, _LEAST_VALUE), np.maximum(z, _LEAST_VALUE)
    small, large = np.minimum(w, z), np.maximum(w, z)
    small = (target / large).clip(small - _LARGEST_SHIFT, small + _LARGEST_SHIFT)
    large = (target / small).clip(large - _LARGEST_SHIFT, large + _LARGEST_SHIFT)
    return np.where(w < z, small, large), np.where(w < z, large, small)


class InteriorPoint:
    """Mehrotra's predictor-corrector method on a problem in `BarrierForm`."""

    def __init__(self, form: BarrierForm, *first_regularizations: float) -> None:
        self._form = form
        self._system = NewtonSystem(form.A, form.Q)
        self._regularizations = (*first_regularizations, *_REGULARIZATIONS)

    def points(self, start: Point | None) -> Iterator[Point]:
        """Yield the point after each iteration from `start` (cold if None), until a step fails."""
        current = self.cold_start() if start is None else self._warm_start(start)
        floor, retries = _LEAST_VALUE, 0 if start is None else _MOST_RETRIES
        while True:
            following, length = self.step(current)
            if length >= _TINY_STEP:
                current, retries = following, 0
            elif retries:
                floor, retries = 10 * floor, retries - 1
                current = current._replace(
                    w=np.maximum(current.w, floor), z=np.maximum(current.z, floor)
                )
            else:
                return
            yield self._form.point(current.v, current.y)

    def cold_start(self) -> Iterate:
        """Compute Mehrotra's starting point: least-squares solutions, shifted into the interior."""
        form = self._form
        self._system.factorize(np.ones(len(form.c)), _REGULARIZATIONS[-1])
        v, _, _ = self._system.solve(np.zeros_like(form.c), form.b)
        _, y, _ = self._system.solve(form.c + form.Q @ v, np.zeros_like(form.b))
        w, z = form.distances(v), form.sign * form.gradient(v, y)[form.at]
        w, z = (values + max(-1.5 * values.min(initial=0.0), 1e-2) for values in (w, z))
        if product := np.sum(w * z):
            w, z = w + 0.5 * product / z.sum(), z + 0.5 * product / w.sum()
        return Iterate(v, w, y, z)

    def step(self, current: Iterate) -> tuple[Iterate, float]:
        """Take one predictor-corrector step from `current`.

        Returns the new iterate, and the shorter of the primal and the dual step length. That is
        zero if the Newton system could not be solved.
        """
        form, (v, w, y, z) = self._form, current
        primal_residual, bound_residual = form.b - form.A @ v, w - form.distances(v)
        dual_residual = form.gradient(v, y) - form.by_column(form.sign * z)

        def direction(products: Vector) -> tuple[Iterate, float]:
            """Solve for the direction that changes w·z by `products`. Returns it and its error."""
            bound_terms = form.by_column(form.sign * (products + z * bound_residual) / w)
            dv, dy, error = self._system.solve(dual_residual - bound_terms, primal_residual)
            dw = form.sign * dv[form.at] - bound_residual
            return Iterate(dv, dw, dy, (products - z * dw) / w), error

        error = np.inf
        for regularization in self._regularizations:
            if not self._system.factorize(form.by_column(z / w), regularization):
                continue
            affine, _ = direction(-w * z)
            primal, dual = self._lengths(w, z, affine)
            mean = _mean_product(w, z)
            reached = _mean_product(w + primal * affine.w, z + dual * affine.z)
            target = mean * (reached / mean) ** 3 if mean else 0.0
            move, error = direction(target - w * z - affine.w * affine.z)
            if error <= _ACCURATE:
                break
        if not error < 1.0:
            return current, 0.0
        primal, dual = self._lengths(_TO_BOUNDARY * w, _TO_BOUNDARY * z, move)
        moved = v + primal * move.v, w + primal * move.w, y + dual * move.y, z + dual * move.z
        return Iterate(*moved), min(primal, dual)

    def _lengths(self, w: Vector, z: Vector, move: Iterate) -> tuple[float, float]:
        """The longest primal and dual steps, which are equal if Q ties the two together."""
        primal, dual = _longest_step(w, move.w), _longest_step(z, move.z)
        return (min(primal, dual),) * 2 if self._form.Q.nnz else (primal, dual)

    def _warm_start(self, start: Point) -> Iterate:
        form = self._form
        v, y = form.scaled(start)
        gradient = form.gradient(v, y)
        w, z = centred(form.distances(v).clip(0.0), (form.sign * gradient[form.at]).clip(0.0))
        return Iterate(v, w, y, z)


def _mean_product(w: Vector, z: Vector) -> float:
    return float(np.mean(w * z)) if len(w) else 0.0


def _longest_step(values: Vector, changes: Vector) -> float:
    """The longest step up to 1 that keeps `values` from turning negative."""
    return 1.0 / np.max(-changes / values, initial=1.0)
