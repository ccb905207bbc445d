"""Douglas-Rachford splitting, plain and inertial, for min G(x) + F(x)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from splitting._core.blocks import Vector
from splitting._problem import Problem
from splitting.algorithms._base import Algorithm
from splitting.engine import Block, Scheme
from splitting.steprules import ConstantSteps, Step, StepRule
from splitting.steprules._inertial import HarmonicSteps


@dataclass(frozen=True, repr=False)
class DouglasRachford(Algorithm):
    """x⁺ = prox_τF(v), y⁺ = prox_τG(2x⁺ − v), v⁺ = v + y⁺ − x⁺, for any τ > 0.

    `x0` is v⁰. A state's `x` comes from F's prox, and its `y` is the problem's dual variable.

    >>> import numpy as np
    >>> from splitting import solve
    >>> from splitting.functions import L1, SquaredL2
    >>> problem = Problem(G=SquaredL2(center=np.array([3.0, 0.5])), F=L1())
    >>> solve(problem, DouglasRachford(tau=1.0), tol=1e-8).x.round(3)
    array([2., 0.])
    """

    rule: StepRule | None = field(default=None, init=False)
    check: bool = field(default=True, init=False)
    tau: float | None = field(default=None, kw_only=True)

    _applies_K = False

    def __post_init__(self) -> None:
        vars(self)["rule"] = ConstantSteps(tau=self.tau)

    def scheme(self, problem: Problem, step: Step) -> Scheme:
        if problem.E is not None or not problem._has_no_operator:
            raise ValueError(f"{self!r} solves Problem(G, F), with no K and no E: use PDPS")
        B = [[0, 1, -1], [-1, 0, 1], [1, -1, 0]]
        return Scheme(
            blocks=[Block("x", problem.F), Block("y", problem.G), Block("v")],
            W=[step.tau] * 3,
            B=B,
            Lambda=[step.lam] * 3,
            M=[[0, 0, 0], [0, 0, 0], [0, 0, 1 / step.lam]],
            Gamma=B,
            Z=[1 / step.lam] * 3,
        )

    def start(self, problem: Problem, x0: Vector, y0: Vector | None) -> Sequence[Vector]:
        return x0, x0, x0

    def solution(self, problem: Problem, u: Sequence[Vector], step: Step) -> tuple[Vector, Vector]:
        assert problem.F is not None
        x, _, v = u
        return x, problem.F.conjugate_prox(v / step.tau, 1 / step.tau)


@dataclass(frozen=True, repr=False)
class InertialDouglasRachford(DouglasRachford):
    """Douglas-Rachford with inertia and a corrector: λ₀ = 1 and λ₊ = λ/(1 + (1 − ε)λ).

    The gap at the iterates falls as O(1/N), for any τ > 0 and 0 ≤ ε < 1.

    >>> InertialDouglasRachford(tau=2.0, epsilon=0.5)
    InertialDouglasRachford(tau=2.0, epsilon=0.5)
    """

    epsilon: float = field(default=0.7, kw_only=True)

    def __post_init__(self) -> None:
        vars(self)["rule"] = HarmonicSteps(tau=self.tau, epsilon=self.epsilon)
