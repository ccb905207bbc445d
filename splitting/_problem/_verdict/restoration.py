"""A true dual point from an approximate one, where G is flat in some directions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from splitting._core.arrays import epsilon, zeros_like
from splitting._core.blocks import Vector, blockwise, size
from splitting._linalg import Method, System, method_for
from splitting._linalg.iterative import IterativeMethod
from splitting._linalg.method import system_cost
from splitting._problem._verdict.entries import largest, moduli, quotient
from splitting._problem._verdict.terms import Term
from splitting.engine._linear_step import PROBES
from splitting.engine._reductions import value
from splitting.operators import LinearOperator
from splitting.operators._block import blocks_of
from splitting.operators._stencil import uniform_stencil

_SMALL = 2000  # unknowns, up to which even a stencil's system is worth factorising
_PETTY_SECONDS = 0.05
_SHARE_OF_THE_RUN = 0.1


class Solver:
    """Solves a run's certifying systems, at a cost in proportion to the steps taken."""

    def __init__(self) -> None:
        self.steps, self.is_patient, self.is_direct = 0, False, False
        self._known: tuple[list[LinearOperator], Method] | None = None

    def __call__(
        self, system: System, template: Vector, *, ridge: float = 0.0
    ) -> Callable[[Vector], Vector]:
        products = 1000 if self.is_patient else max(8, int(_SHARE_OF_THE_RUN * self.steps / 3))
        method = self._method(system, template)
        budget = _PETTY_SECONDS + 10 * products * system_cost(system, template)
        if method.is_direct and method.setup_cost > budget:
            method = IterativeMethod(system, template)
        self.is_direct = method.is_direct
        return method.solver(system, ridge=ridge, tol=1e-10, max_iter=products)

    def _method(self, system: System, template: Vector) -> Method:
        operators = [A for A, _ in system.grams if A] + list(system.forms)
        if self._known is None or self._known[0] != operators:
            blocks = [B for A in operators for B in blocks_of(A)]
            is_on_a_grid = any(uniform_stencil(B) and B.as_matrix() is None for B in blocks)
            if is_on_a_grid and size(system.shape) > _SMALL:
                self._known = operators, IterativeMethod(system, template)
            else:
                self._known = operators, method_for(system, template, probes=PROBES)
        return self._known[1]


def restored_gap(
    own: Term,
    terms: Sequence[Term],
    system: System,
    g: Vector,
    r: Vector,
    solver: Solver,
    sizes: Vector,
) -> float:
    """The gap at dual variables that are moved until Σ A*y = 0, then shrunk into their domains.

    Args:
        own: The function of x itself.
        terms: The others.
        system: The weights of `own` and of the terms, in that order.
        g: The dual variable of `own`.
        r: −g − Σ A*y.
        solver: For the system.
        sizes: The size of the terms of each entry of r.
    """
    forms = [t.function.quadratic_form() if t.is_smooth else None for t in terms]
    forms = [None, *(Q if isinstance(Q, LinearOperator) else None for Q in forms)]
    if sum(Q is not None for Q in forms) < len(system.forms):
        return math.inf  # a Hessian that is only local proves nothing
    every, duals = [own, *terms], [g, *(term.dual for term in terms)]
    inverse, shift = solver(system, r), zeros_like(r)
    if not solver.is_direct:  # an iteration resolves a small entry only beside the others
        sizes = sizes + 1e-4 * largest(sizes if isinstance(sizes, tuple) else own.typical(sizes))
    for _ in range(3):
        z = inverse(r)
        shift = shift + z
        for k, (term, (_, w), Q) in enumerate(zip(every, system.grams, forms, strict=True)):
            image = term.apply(z)
            duals[k] = duals[k] + (image * w if Q is None else Q.apply(image))
        r = -sum((t.adjoint(y) for t, y in zip(terms, duals[1:], strict=True)), duals[0])
        if largest(blockwise(quotient, moduli(r), sizes)) <= 1e3 * epsilon(r):
            break
        if not (solver.is_direct or solver.is_patient):
            return math.inf
    else:
        return math.inf
    rows = list(zip(every, duals, forms, strict=True))
    scale = min(t.function.conjugate_scale(y) for t, y, Q in rows if Q is None)
    gap = own.dot(moduli(r), moduli(own.argument))
    for term, y, Q in rows:
        if Q is None:
            y = y * scale
            gap += abs(term.value + value(term.function.conjugate, y) - term.dot(term.point, y))
        else:
            image = term.apply(shift)
            gap += term.dot(image, Q.apply(image)) / 2
            if scale < 1:  # by convexity, h*(sy) ≤ s·h*(y) + (1 − s)·h*(0), and h*(0) = −inf h
                gap += (1 - scale) * (term.value - term.function.infimum(term.argument))
    return gap if gap < math.inf else math.inf
