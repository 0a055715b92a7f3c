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
_MOST_ESCAPES = 8

_TO_BOUNDARY = 0.995
_REGULARIZATIONS = 1e-12, 1e-10, 1e-8, 1e-6  # the next is taken when a solve is inaccurate
_ACCURATE = 1e-5


class Iterate(NamedTuple):
    v: Vector
    w: Vector  # by bound: the distance from it, which agrees with v only in the end
    y: Vector
    z: Vector  # by bound: its multiplier


def centred(w: Vector, z: Vector) -> tuple[Vector, Vector]:
    """Move each pair a little towards the same product, the smaller of the two first."""
    target = max(_mean_product(w, z), _LEAST_TARGET)
    w, z = np.maximum(w, _LEAST_VALUE), np.maximum(z, _LEAST_VALUE)
    small, large = np.minimum(w, z), np.maximum(w, z)
    small = (target / large).clip(small - _LARGEST_SHIFT, small + _LARGEST_SHIFT)
    large = (target / small).clip(large - _LARGEST_SHIFT, large + _LARGEST_SHIFT)
    return np.where(w < z, small, large), np.where(w < z, large, small)


class InteriorPoint:
    def __init__(self, form: BarrierForm) -> None:
        self._form = form
        self._system = NewtonSystem(form.A)

    def points(self, start: Point | None) -> Iterator[Point]:
        """One for each factorisation, until a step fails."""
        now = self.cold_start() if start is None else self._warm_start(start)
        floor, escapes = _LEAST_VALUE, 0 if start is None else _MOST_ESCAPES
        while True:
            following, length = self.step(now)
            if length >= _TINY_STEP:
                now, escapes = following, 0
            elif escapes:
                floor, escapes = 10 * floor, escapes - 1
                now = now._replace(w=np.maximum(now.w, floor), z=np.maximum(now.z, floor))
            else:
                return
            yield self._form.point(now.v, now.y)

    def cold_start(self) -> Iterate:
        """Mehrotra's: least squares, shifted into the interior."""
        form = self._form
        self._system.factorize(np.ones(len(form.c)), _REGULARIZATIONS[-1])
        v, _, _ = self._system.solve(np.zeros_like(form.c), form.b)
        _, y, _ = self._system.solve(form.c, np.zeros_like(form.b))
        w, z = form.distances(v), form.sign * (form.c - form.A.T @ y)[form.at]
        w, z = (own + max(-1.5 * own.min(initial=0.0), 1e-2) for own in (w, z))
        if product := np.sum(w * z):
            w, z = w + 0.5 * product / z.sum(), z + 0.5 * product / w.sum()
        return Iterate(v, w, y, z)

    def step(self, now: Iterate) -> tuple[Iterate, float]:
        """Also returns the shorter of the primal and the dual step length."""
        form, (v, w, y, z) = self._form, now
        rows, distances = form.b - form.A @ v, w - form.distances(v)
        columns = form.c - form.A.T @ y - form.by_column(form.sign * z)

        def direction(products: Vector) -> tuple[Iterate, float]:
            pull = form.by_column(form.sign * (products + z * distances) / w)
            dv, dy, error = self._system.solve(columns - pull, rows)
            dw = form.sign * dv[form.at] - distances
            return Iterate(dv, dw, dy, (products - z * dw) / w), error

        error = np.inf
        for regularization in _REGULARIZATIONS:
            if not self._system.factorize(form.by_column(z / w), regularization):
                continue
            affine, _ = direction(-w * z)
            primal, dual = _longest(w, affine.w), _longest(z, affine.z)
            mean = _mean_product(w, z)
            reached = _mean_product(w + primal * affine.w, z + dual * affine.z)
            target = mean * (reached / mean) ** 3 if mean else 0.0
            move, error = direction(target - w * z - affine.w * affine.z)
            if error <= _ACCURATE:
                break
        if not error < 1.0:
            return now, 0.0
        primal, dual = _longest(_TO_BOUNDARY * w, move.w), _longest(_TO_BOUNDARY * z, move.z)
        moved = v + primal * move.v, w + primal * move.w, y + dual * move.y, z + dual * move.z
        return Iterate(*moved), min(primal, dual)

    def _warm_start(self, start: Point) -> Iterate:
        form = self._form
        v, y = form.scaled(start)
        slopes = form.c - form.A.T @ y
        w, z = centred(form.distances(v).clip(0.0), (form.sign * slopes[form.at]).clip(0.0))
        return Iterate(v, w, y, z)


def _mean_product(w: Vector, z: Vector) -> float:
    return float(np.mean(w * z)) if len(w) else 0.0


def _longest(values: Vector, changes: Vector) -> float:
    """The longest step up to 1 that keeps `values` from turning negative."""
    return 1.0 / np.max(-changes / values, initial=1.0)
