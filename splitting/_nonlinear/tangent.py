"""The objective near a point: its value, its convex model, and the scales of both."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from splitting._core.arrays import (
    SINGLE_FROM,
    all_finite,
    epsilon,
    inner,
    namespace,
    random_like,
    total,
    zeros_like,
)
from splitting._core.blocks import Array, Blocks, Vector, blockwise
from splitting._nonlinear.blocks import with_blocks
from splitting._problem import Problem
from splitting._split import split
from splitting.functions import ProxFunction, SeparableSum, SquaredL2
from splitting.functions._calculus.nonlinear import NonlinearSum
from splitting.operators import LinearOperator, Stack
from splitting.operators._nonlinear import derivative_at, value_at

_PROBES = 8  # random vectors, which give each column's length to within a factor of about 2
_BISECTIONS = 24  # of the whole range of exponents, which leaves four digits


class Tangent:
    """Σ fᵢ(Nᵢ(x)) + g(x) at x, where g has the value `rest`."""

    def __init__(self, objective: NonlinearSum, x: Vector, rest: float) -> None:
        self.objective, self.x = objective, x
        # Copies, since an operator may use its output array again.
        self.images = [1.0 * value_at(N, x) for _, N in objective.terms]
        self.values = [f(u) for (f, _), u in zip(objective.terms, self.images, strict=True)]
        self.value = sum(self.values) + rest
        self._size = sum(abs(v) for v in (*self.values, rest) if math.isfinite(v)) or 1.0

    @cached_property
    def _terms(self) -> list[tuple[ProxFunction, Vector, LinearOperator]]:
        """Each f with N(x) and N′(x)."""
        pairs = zip(self.objective.terms, self.images, strict=True)
        return [(f, u, with_blocks(derivative_at(N, self.x), self.x, u)) for (f, N), u in pairs]

    def model(self, weights: Vector, *, in_the_dual: bool) -> Problem:
        """z ↦ Σ fᵢ(Nᵢ(x) + Nᵢ′(x)(z − x)) + g(z) + ½ Σ weights·|z − x|².

        `in_the_dual` puts even smooth fᵢ into F. Each block of x then gets a step length of its
        own, which unknowns in different units need.
        """
        rows = [(f.shifted(J.apply(self.x) - u), J) for f, u, J in self._terms]
        others = self.objective.rest + _proximity(self.x, weights)
        if not in_the_dual:
            return split(sum((f @ J for f, J in rows), others))
        rest = split(others)
        rows += [(rest.F, rest.K)] if rest.F and rest.K else []
        F, K = rows[0]
        if rows[1:]:
            F, K = SeparableSum([f for f, _ in rows]), Stack([J for _, J in rows])
        return Problem(rest.G, F, K, rest.E)

    @cached_property
    def curvatures(self) -> Vector:
        """For each entry of x, roughly the model's second derivative along it.

        As proximity weights, they follow the units of the objective and of each unknown.
        """
        generator, squares = np.random.default_rng(0), blockwise(abs, zeros_like(self.x))
        for (f, u, J), (_, N) in zip(self._terms, self.objective.terms, strict=True):
            factor = math.sqrt(self._size / _PROBES) / _distance_for(f, u, self._size)
            for _ in range(_PROBES):
                back = J.adjoint(random_like(u, generator)) * factor
                squares = squares + blockwise(lambda leaf: abs(leaf) ** 2, back)
            if not all_finite(squares):
                raise ValueError(
                    f"the derivative of {N!r} is not finite at a point that the run reached: "
                    "keep x away from it by a bound"
                )
        return blockwise(self._without_zeros, squares, self.x)

    def _without_zeros(self, squares: Array, x: Array) -> Array:
        """An entry on which no N depends just now is weighted as the rest of its block is."""
        usual = total(squares) / math.prod(x.shape) or self._size / (inner(x, x) or 1.0)
        return namespace(x).where(squares > 0, squares, squares + usual)

    @cached_property
    def rounding(self) -> float:
        """How much the last digits of x and of each N(x) change the objective."""
        generator, eps = np.random.default_rng(0), epsilon(self.x)

        def last_digits(v: Vector) -> Vector:
            return blockwise(abs, v) * random_like(v, generator) * (2 * eps)

        changes = [
            abs(f(u + last_digits(u) + J.apply(last_digits(self.x))) - f(u))
            for f, u, J in self._terms
        ]
        return sum(filter(math.isfinite, changes)) + eps * abs(self.value)


def _proximity(x: Vector, weights: Vector) -> ProxFunction:
    if isinstance(x, Blocks):
        return SeparableSum(map(_proximity, x, weights))
    return SquaredL2(center=x, weight=weights)


def _distance_for(f: ProxFunction, u: Vector, change: float) -> float:
    """How long a move from u changes f by so much. Values alone tell it, so f may have kinks."""
    # With entries of one sign, one of the two senses stays in a domain such as u ≥ 0.
    direction = blockwise(abs, random_like(u, np.random.default_rng(0)))
    direction, here = direction / math.sqrt(inner(direction, direction)), f(u)
    longest = 1e150 if epsilon(u) < SINGLE_FROM else 1e30
    short, long = 1 / longest, longest
    for _ in range(_BISECTIONS):
        length = math.sqrt(short * long)
        changes = [abs(f(u + sense * length * direction) - here) for sense in (1, -1)]
        if max(filter(math.isfinite, changes), default=math.inf) >= change:
            long = length
        else:
            short = length
    return long
