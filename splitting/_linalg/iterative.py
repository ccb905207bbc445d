"""Conjugate gradients, for systems that are known by their products alone."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import (
    epsilon,
    from_numpy,
    inner,
    like,
    namespace,
    norm,
    widen,
    zeros_like,
)
from splitting._core.blocks import Vector, blockwise, leaves, size
from splitting._core.caching import is_traced
from splitting._linalg.matrices import wide_zeros
from splitting._linalg.method import PER_CALL, PER_ENTRY, Map, Method, system_cost
from splitting._linalg.system import System, host_diagonal
from splitting._linalg.transform import TransformMethod

_LEAST_RIDGE = 1e-14  # below it, rounding may make a product's curvature negative
_TYPICAL_ITERATIONS = 50


class Outcome(NamedTuple):
    """The last iterate of conjugate gradients, its residual, and whether M proved indefinite."""

    x: Vector
    residual: float
    is_indefinite: bool = False


def conjugate_gradients(
    M: Map,
    rhs: Vector,
    target: float,
    max_iter: int,
    start: Vector | None = None,
    precondition: Map | None = None,
) -> Outcome:
    """Solve Mx = rhs, for a positive definite M, until ‖Mx − rhs‖ ≤ target."""
    x, r = zeros_like(rhs), rhs
    if start is not None and norm(defect := rhs - M(start)) < norm(rhs):
        x, r = start, defect
    direction, previous = zeros_like(r), math.inf
    for _ in range(max_iter):
        residual = norm(r)
        if not math.isfinite(residual):
            return Outcome(x + r, residual)  # pass the NaN on
        if residual <= target:
            return Outcome(x, residual)
        z = precondition(r) if precondition else r
        current = residual**2 if z is r and not is_traced(r) else _dot(r, z)
        direction = z + direction * (current / previous)
        image = M(direction)
        curvature = _dot(direction, image)
        if curvature <= 0:
            return Outcome(x, residual, is_indefinite=True)
        length, previous = current / curvature, current
        x, r = x + direction * length, r - image * length
    return Outcome(x, norm(r))


def _dot(x: Vector, y: Vector) -> Any:
    """Re⟨x, y⟩. It stays in an autograd graph, or the derivative of a solution would be wrong."""
    if not is_traced((x, y)):
        return inner(x, y)
    xp = namespace(x)
    return sum(xp.sum(xp.real(xp.conj(a) * b)) for a, b in zip(leaves(x), leaves(y), strict=True))


class IterativeMethod(Method):
    """Conjugate gradients from zero, preconditioned by the nearest transform or the diagonal."""

    name, is_direct = "iterative", False

    def __init__(self, system: System, template: Vector) -> None:
        super().__init__(template)
        self._nearest = TransformMethod.of(system, template, "nearest")
        product = system_cost(system, template)
        iteration = product + 12 * (PER_CALL + PER_ENTRY * size(system.shape))
        iteration += self._nearest.solve_cost if self._nearest else 0.0
        self.setup_cost = 100 * PER_CALL + 10 * product
        self.solve_cost = min(_TYPICAL_ITERATIONS, size(system.shape)) * iteration

    def _inverse(self, system: System, ridge: float, tol: float, max_iter: int) -> Map:
        ridge, wide = max(ridge, _LEAST_RIDGE), wide_zeros((), self._template)
        # With a unit diagonal, the stopping test does not depend on the units of x.
        roots = blockwise(np.sqrt, host_diagonal(system, self._template))
        scale = blockwise(lambda d: from_numpy((d > 0) / np.where(d > 0, d, 1), wide), roots)
        roots = blockwise(lambda d: from_numpy(d, wide), roots)
        has_transform = self._nearest and self._nearest.name == "transform"
        nearest = has_transform and TransformMethod.of(system, self._template, "nearest")
        inverse = nearest.solver(system, ridge=max(ridge, 1e-8)) if nearest else None

        def product(v: Vector) -> Vector:
            return scale * system.apply(scale * v) + v * ridge

        def precondition(v: Vector) -> Vector:
            return roots * inverse(roots * v) if inverse else v

        def solve(r: Vector) -> Vector:
            rhs = scale * blockwise(widen, r)
            target = max(tol, 2 * epsilon(r)) * norm(rhs)
            x = conjugate_gradients(product, rhs, target, max_iter, None, precondition).x
            return blockwise(like, scale * x, r)

        return solve
