"""PD3O and Davis-Yin splitting, whose steps on the smooth term are not limited by K."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from splitting._problem import Problem
from splitting.algorithms._methods.primal_dual import PrimalDual, require_constant
from splitting.engine import Scheme, Symbol
from splitting.steprules import ConstantSteps, Step, StepRule


@dataclass(frozen=True, repr=False)
class PD3O(PrimalDual):
    """Yan's primal-dual three-operator splitting. It takes one gradient a step.

        x⁺ = prox_τG(x − τ∇E(x) − τK*y)
        y⁺ = prox_σF*(y + σK(2x⁺ − x + τ∇E(x) − τ∇E(x⁺)))

    It converges for constant steps with τL < 2 and τσ‖K‖² ≤ 1.

    >>> from splitting import solve
    >>> from splitting.functions import L1, NonNegative, SquaredL2
    >>> problem = Problem(G=NonNegative(), F=L1(), E=SquaredL2(center=[3.0, -2.0]))
    >>> solve(problem, PD3O(), tol=1e-10).x.round(3)
    array([2., 0.])
    """

    def scheme(self, problem: Problem, step: Step) -> Scheme:
        require_constant(self, step)
        pdps = super().scheme(problem, step)
        return replace(pdps, C=[[0, 0], [step.tau * step.sigma * Symbol(problem.K), 0]])


@dataclass(frozen=True, repr=False)
class DavisYin(PD3O):
    """Davis-Yin splitting for `Problem(G, F, E=E)`: PD3O with K = I and σ = 1/τ, for τ < 2/L.

    >>> DavisYin(tau=0.5)
    DavisYin(tau=0.5)
    """

    rule: StepRule | None = field(default=None, init=False)
    check: bool = field(default=True, init=False)
    tau: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        vars(self)["rule"] = ConstantSteps(tau=self.tau)

    def scheme(self, problem: Problem, step: Step) -> Scheme:
        if problem.F is not None and not problem._has_no_operator:
            raise ValueError(f"{self!r} solves Problem(G, F, E=E), with no K: use PD3O")
        return super().scheme(problem, step)
