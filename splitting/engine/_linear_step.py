"""The step of a block whose step length is an operator: one linear solve."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import epsilon, widen
from splitting._core.blocks import Vector, blockwise, leaves
from splitting._core.flat import flatten
from splitting._linalg import System, method_for
from splitting._linalg.assembly import MatrixMethod
from splitting.engine._plan import Solve
from splitting.engine._scaling import Scaling
from splitting.engine._scheme import Block
from splitting.functions import ProxFunction
from splitting.operators import LinearOperator

PROBES = 128
"""An operator that states no matrix is taken for one if so many applications reveal it."""

_ACCURACY = 1e-5  # of conjugate gradients, relative to the step: the error dies out with the steps
_MOST_ITERATIONS = 200


class LinearStep:
    """Holds the factorisation, and renews it when the step lengths change."""

    def __init__(self, block: Block, K: LinearOperator, template: Vector) -> None:
        self._function, self._K, self._template = block.function, K, template
        self._own = hessian(block.function, K) if block.function else System(K.in_shape, [])
        sample = self._system(1.0, 1.0 if block.smooth else 0.0)
        self.method = method_for(sample, template, probes=PROBES, majorise=True)
        self._made_for: tuple[float, float, Scaling | None] = (-1.0, -1.0, None)
        self._inverse: Callable[[Vector], Vector]
        self._scale = 1.0

    def __call__(
        self,
        point: Vector,
        v: Vector,
        solve: Solve,
        row: Sequence[float],
        metrics: Mapping[int, Scaling],
    ) -> Vector:
        a, b = row[solve.gram], row[solve.identity]
        metric = None if solve.target is None else metrics.get(solve.target)
        if (a, b) != self._made_for[:2] or metric is not self._made_for[2]:
            self._factorise(a, b, metric)
            self._made_for = a, b, metric
        step = self._inverse(v - self._function.gradient(point) if self._function else v)
        return point + (step if self._scale == 1 else step / self._scale)

    def _factorise(self, a: float, b: float, metric: Scaling | None) -> None:
        """Leave out what does not matter to the factors, so that the method finds its last ones."""
        self._scale = 1.0
        if not (self._own.grams or self._own.forms):
            top = max(metric.scalars) if metric else 1.0
            metric = metric and metric._replace(scalars=tuple(s / top for s in metric.scalars))
            self._scale, a, b = a * top, 1.0, b / (a * top)
        weights = a if metric is None else metric.vector(self._K.out_shape) * a
        if self._negligible and max(map(np.max, leaves(weights))) <= self._negligible:
            weights = 0.0
        system = self._system(weights, b)
        self._inverse = self.method.solver(system, tol=_ACCURACY, max_iter=_MOST_ITERATIONS)

    @functools.cached_property
    def _negligible(self) -> float:
        """The weight on K below which factors lose its term in the rounding of the function's."""
        if not (isinstance(self.method, MatrixMethod) and (self._own.grams or self._own.forms)):
            return 0.0
        x, penalty = blockwise(widen, self._template), System(self._K.in_shape, [(self._K, 1.0)])
        own, added = (flatten(system.diagonal(x)).real for system in (self._own, penalty))
        return epsilon(x) ** 2 * float(np.min(own[added > 0] / added[added > 0], initial=np.inf))

    def _system(self, weights: Any, identity: float) -> System:
        grams = [*self._own.grams, (self._K, weights), *([(None, identity)] if identity else [])]
        return self._own._replace(grams=grams)


def hessian(f: ProxFunction, K: LinearOperator) -> System:
    """The Hessian of a quadratic function on K's domain, with the summands' operators apart."""
    grams, forms = [], []
    for h, A in f.summands():
        Q = h.quadratic_form()
        if Q is None:
            raise ValueError(f"a block with K*K in M needs a quadratic function, but has {f!r}")
        if isinstance(Q, LinearOperator):
            forms.append(Q if A is None else A.H @ Q @ A)
        elif not isinstance(Q, int | float):
            grams.append((A, Q))
        elif Q:
            grams.append((A, float(Q)))
    return System(K.in_shape, grams, forms)
