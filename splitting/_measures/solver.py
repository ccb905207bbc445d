"""The linear solves of the measures, at a cost in proportion to the steps that were taken."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from splitting._core.blocks import Vector, size
from splitting._linalg import Method, System, method_for
from splitting._linalg.iterative import IterativeMethod
from splitting._linalg.method import system_cost
from splitting.engine._linear_step import PROBES
from splitting.operators import LinearOperator
from splitting.operators._block import blocks_of
from splitting.operators._stencil import uniform_stencil

_FACTORISED_GRID = 2000  # unknowns, up to which even a stencil's system is worth factorising
_ITERATION_OVERHEAD = 1e-4  # nominal seconds, as `_linalg` estimates them

Methods = dict[tuple[LinearOperator, ...], Method]
"""The method for each list of operators, which is costly to choose and does not change."""


class Solver(NamedTuple):
    """Iterates for so many products with the system, or factorises for ten times their cost."""

    methods: Methods
    products: int

    def __call__(self, system: System, template: Vector) -> Callable[[Vector], Vector]:
        method = self.direct(system, template) or IterativeMethod(system, template)
        return method.solver(system, max_iter=self.products)

    def direct(self, system: System, template: Vector) -> Method | None:
        operators = (*(A for A, _ in system.grams if A), *system.forms)
        if operators not in self.methods:
            blocks = [B for A in operators for B in blocks_of(A)]
            is_on_a_grid = any(uniform_stencil(B) and B.as_matrix() is None for B in blocks)
            if is_on_a_grid and size(system.shape) > _FACTORISED_GRID:
                return None
            self.methods.clear()
            self.methods[operators] = method_for(system, template, probes=PROBES)
        method = self.methods[operators]
        budget = 10 * self.products * (_ITERATION_OVERHEAD + system_cost(system, template))
        return method if method.is_direct and method.setup_cost <= budget else None
