"""The alternating direction method of multipliers: PDPS with an operator for its primal step."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from splitting._core.validation import checked_number
from splitting._problem import Problem
from splitting.algorithms._base import Algorithm
from splitting.algorithms._methods.lifting import Lifting
from splitting.algorithms._recipe import Recipe
from splitting.engine import Block, Scheme, Symbol
from splitting.steprules import Constants, Step, StepRule


@dataclass(frozen=True, repr=False)
class ADMM(Algorithm):
    """x⁺ = x − (Q + σK*K)⁻¹(∇q(x) + K*y), then y⁺ = prox_σF*(y + σK(2x⁺ − x)).

    Here q, with the Hessian Q, is the sum of the quadratic terms of G and E. Their other terms
    join F, each with its operator, so the conditioning of the operators stops mattering. The
    result's x comes from G's prox, and its y is still the dual of F. The linear system is solved by
    a transform, by dense or sparse factors, or by conjugate gradients.

    Attributes:
        penalty: σ, for which any positive value converges. By default it comes from the problem's
            scale, and `Halpern` or `Restarted` adapts it.

    >>> from splitting import solve
    >>> from splitting.functions import L1, LeastSquares
    >>> problem = Problem(G=L1(), E=LeastSquares([[1.0, 0.0], [0.0, 1.0]], [3.0, 0.5]))
    >>> solve(problem, ADMM(penalty=1.0), tol=1e-10).x.round(3)
    array([2., 0.])
    """

    rule: StepRule | None = field(default=None, init=False)
    check: bool = field(default=True, init=False)
    penalty: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.penalty is not None:
            vars(self)["penalty"] = checked_number("penalty", self.penalty, positive=True)

    def scheme(self, problem: Problem, step: Step) -> Scheme:
        assert problem.F is not None
        K, tau, sigma = Symbol(problem.K), step.tau, step.sigma
        # A smooth term without a prox stays linearised, and τ = 1/L then keeps the step short.
        proximity = 1 if problem.E else 0
        return Scheme(
            blocks=[
                Block("x", problem.G, smooth=problem.E, dual=False),
                Block("y", problem.F.conjugate, dual=True),
            ],
            W=[tau, sigma],
            B=[[0, tau * K.H], [-sigma * K, 0]],
            M=[[tau * sigma * K.H @ K + proximity, -tau * K.H], [-sigma * K, 1]],
            Lambda=[1, 1],
            Z=[1 / tau, 1 / sigma],
        )

    def default_rule(self, constants: Constants) -> StepRule:
        return _PenaltySteps(self.penalty)

    def recipe(self, problem: Problem) -> Recipe:
        lifting = Lifting(problem)
        recipe = replace(super().recipe(problem), start=lifting.start, solution=lifting.solution)
        return replace(recipe, problem=lifting.lifted, applies_K=False)


@dataclass(frozen=True)
class _PenaltySteps(StepRule):
    penalty: float | None

    def steps(self, constants: Constants) -> Iterator[Step]:
        return itertools.repeat(Step(1 / (constants.L or 1.0), self.penalty or constants.weight))
