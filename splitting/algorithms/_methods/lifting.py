"""A problem restated so that its G is quadratic: every other term joins F, with its operator."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Sequence

import numpy as np

from splitting._core.arrays import zeros_like
from splitting._core.blocks import Blocks, Vector
from splitting._linalg import Elimination
from splitting._problem import Problem
from splitting._problem.domains import flat_entries
from splitting.engine._linear_step import PROBES, hessian
from splitting.functions import ProxFunction, SeparableSum, Zero
from splitting.functions._base import Summand
from splitting.operators import Identity, Stack
from splitting.steprules import Step

_SHORT_STEP = 1e-20  # at which a prox is the projection onto the domain


class Lifting:
    """The lifted problem, and the ways there and back.

    Its F holds the original F, then the terms of E, then what is not quadratic of G.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem._shape is not None
        self._original = problem
        quadratic, self._rest_of_G = _apart(problem.G)
        smooth, self._losses = list[Summand](), list[Summand]()
        rest = self._rest_of_G.summands() if self._rest_of_G else []
        # A term with a matrix is better split at that matrix, whose rows can then be balanced.
        self._is_unfolded = bool(rest) and all(
            A and A.as_matrix() is not None and h.has_prox and h.is_convex for h, A in rest
        )
        if self._is_unfolded:
            self._losses, self._rest_of_G = list(rest), None
        for h, A in problem.E.summands() if problem.E else ():
            has_exact_prox = h.has_prox and h.has_exact_prox
            is_quadratic = h.quadratic_form() is not None
            (quadratic if is_quadratic else self._losses if has_exact_prox else smooth).append(
                (h, A)
            )
        rows = [(problem.F, problem.K)] * bool(problem.F) + self._losses
        if self._rest_of_G is None and not rows:
            self._rest_of_G = Zero()  # the scheme needs a dual block
        rows += [(self._rest_of_G, None)] * bool(self._rest_of_G)
        functions, operators = (
            [h for h, _ in rows],
            [A or Identity(problem._shape) for _, A in rows],
        )
        self._others, self._has_looked = operators[:-1], False
        self._free: Elimination | None = None
        self._is_stacked = len(rows) > 1
        F, K = (SeparableSum(functions), Stack(operators)) if rows[1:] else (*functions, *operators)
        self.lifted = Problem(_total(quadratic) or Zero(), F, K, _total(smooth))

    def start(self, lifted: Problem, x: Vector, y: Vector | None) -> Sequence[Vector]:
        """The new dual variables start where they would be if (x, y) were a solution."""
        duals = [] if y is None else [y]
        for h, A in self._losses:
            image = A.apply(x) if A else x
            duals.append(h.gradient(image) if h.has_gradient else zeros_like(image))
        if self._rest_of_G and not self._rest_of_G.is_convex:
            duals.append(zeros_like(x))
        elif self._rest_of_G:
            assert lifted.K
            force = lifted.G.gradient(x) + lifted.K.adjoint(self._joined([*duals, zeros_like(x)]))
            force = force + lifted.E.gradient(x) if lifted.E else force
            duals.append(self._rest_of_G.conjugate_prox(-force, _SHORT_STEP))
        return x, self._joined(duals)

    def solution(
        self, lifted: Problem, u: Sequence[Vector], step: Step
    ) -> tuple[Vector, Vector | None]:
        """x from G's prox, so that it is in G's domain and has exact zeros, and the dual of F."""
        x, duals, sigma = u[0], u[1] if self._is_stacked else [u[1]], step.sigma
        if self._rest_of_G:
            sigma = sigma[-1] if self._is_stacked and isinstance(sigma, Blocks) else sigma
            x = self._rest_of_G.prox(x + duals[-1] / sigma, _reciprocal(sigma))
            if free := self._free_entries(x):
                # The prox has moved x a little, which an uncentred feature would magnify.
                x = x + free.offset(x - u[0])
        elif self._is_unfolded and not self._original.G.is_finite:
            x = self._original.G.prox(x, _SHORT_STEP)
        return x, duals[0] if self._original.F else None

    def _free_entries(self, x: Vector) -> Elimination | None:
        """The entries that the rest of G leaves free, if it holds others."""
        G, K = self._rest_of_G, self.lifted.K
        if not self._has_looked and G and K:
            self._has_looked = True
            is_plain = isinstance(x, np.ndarray) and G.coupled_axes == () and G.is_convex
            if is_plain and (flat := flat_entries(G, x)).any() and not flat.all():
                system = hessian(self.lifted.G, K)
                system = system._replace(grams=[*system.grams, *((A, 1.0) for A in self._others)])
                self._free = Elimination(system, flat, x, PROBES) if system.grams else None
        return self._free

    def _joined(self, duals: list[Vector]) -> Vector:
        return Blocks(duals) if self._is_stacked else duals[0]


def _apart(G: ProxFunction) -> tuple[list[Summand], ProxFunction | None]:
    """G's quadratic summands and the rest, unless the rest would have no prox."""
    quadratic, rest = list[Summand](), list[Summand]()
    for h, A in G.summands():
        (rest if h.quadratic_form() is None else quadratic).append((h, A))
    if not quadratic or any(A for _, A in rest):
        return [], G
    total = _total(rest)
    return (
        (quadratic, total)
        if total is None or (total.has_prox and total.has_exact_prox)
        else ([], G)
    )


def _total(summands: Iterable[Summand]) -> ProxFunction | None:
    terms = [h if A is None else h @ A for h, A in summands]
    return functools.reduce(operator.add, terms) if terms else None


def _reciprocal(step: Vector) -> Vector:
    return Blocks(map(_reciprocal, step)) if isinstance(step, Blocks) else 1 / step
