"""Primal-dual proximal splitting, and its inertial, corrected and relaxed forms."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from splitting._core.validation import checked_number
from splitting._problem import Problem
from splitting.algorithms._base import Algorithm
from splitting.algorithms._recipe import Recipe
from splitting.engine import Block, Scheme, Symbol
from splitting.steprules import (
    AcceleratedSteps,
    Constants,
    ConstantSteps,
    DualInertialSteps,
    InertialSteps,
    LinearRateSteps,
    Step,
    StepRule,
)


class PrimalDual(Algorithm):
    """The scheme on u = (x, y) that the algorithms below share."""

    def scheme(self, problem: Problem, step: Step) -> Scheme:
        if problem.F is None:
            raise ValueError(f"{self!r} needs a problem with an F; without one, use FISTA")
        tau, sigma, lam, mu, omega, phi, psi, gamma, rho, _ = step
        K = Symbol(problem.K)
        return Scheme(
            blocks=[
                Block("x", problem.G, smooth=problem.E, dual=False),
                Block("y", problem.F.conjugate, dual=True),
            ],
            W=[tau, sigma],
            B=[[0, tau * K.H], [-sigma * K, 0]],
            Lambda=[lam, mu],
            M=[[1, -tau / mu * K.H], [-sigma * omega / lam * K, 1]],
            Gamma=[[gamma * tau, tau * K.H], [-sigma * K, rho * sigma]],
            Z=[phi, psi],
        )


@dataclass(frozen=True, repr=False)
class ICPDPS(PrimalDual):
    """Inertial, corrected, primal-dual proximal splitting (Valkonen, 2020).

    Its rates hold for the iterates themselves, not for their averages. By default the rule is
    `LinearRateSteps` if γ, ρ > 0, `DualInertialSteps` if only ρ > 0, and else `InertialSteps`.

    >>> from splitting import solve
    >>> from splitting.functions import L1, SquaredL2
    >>> problem = Problem(G=SquaredL2(center=np.array([3.0, 0.5])), F=L1())
    >>> solve(problem, ICPDPS(), tol=1e-8).x.round(3)
    array([2., 0.])
    """

    def default_rule(self, constants: Constants) -> StepRule:
        if constants.rho > 0:
            return LinearRateSteps() if constants.gamma > 0 else DualInertialSteps()
        return InertialSteps()


@dataclass(frozen=True, repr=False)
class PDPS(PrimalDual):
    """Primal-dual proximal splitting (Chambolle and Pock; with E, Condat and Vũ): λ = μ = 1.

    By default the rule is `AcceleratedSteps` if γ > 0 or ρ > 0, and else `ConstantSteps`.

    >>> PDPS(ConstantSteps(tau=0.5))
    PDPS(ConstantSteps(tau=0.5))
    """

    def scheme(self, problem: Problem, step: Step) -> Scheme:
        if np.count_nonzero((step.lam != 1) | (step.mu != 1)):
            raise ValueError(f"{self!r} has no inertia, but its rule gives λ ≠ 1: use ICPDPS")
        return super().scheme(problem, step)

    def default_rule(self, constants: Constants) -> StepRule:
        return AcceleratedSteps() if constants.gamma + constants.rho > 0 else ConstantSteps()


@dataclass(frozen=True, repr=False)
class InertialPDPS(PrimalDual):
    """PDPS with constant steps, taken from u + α(u − u₋): Λ = 1 − α and no corrector.

    It converges for α < ⅓ if L is counted (1 − α)²/(1 − 3α) times. No rate is claimed.

    >>> InertialPDPS(alpha=0.25)
    InertialPDPS(alpha=0.25)
    """

    alpha: float = field(default=0.3, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["alpha"] = alpha = checked_number("alpha", self.alpha)
        if alpha >= (1 / 3 if self.check else 1):
            raise ValueError(
                f"inertial PDPS needs α < {'1/3' if self.check else 1}, but α = {alpha}"
            )

    def scheme(self, problem: Problem, step: Step) -> Scheme:
        require_constant(self, step)
        return replace(super().scheme(problem, step), Lambda=[1 - self.alpha] * 2, Gamma=None)

    def recipe(self, problem: Problem) -> Recipe:
        factor = (1 - self.alpha) ** 2 / (1 - 3 * self.alpha) if self.alpha < 1 / 3 else 1.0
        return replace(super().recipe(problem), smoothness_factor=factor)


@dataclass(frozen=True, repr=False)
class RelaxedPDPS(PrimalDual):
    """u ← u + r(Tu − u), where T is a constant step of PDPS. It reports Tu, which is feasible.

    It converges for 0 < r < 2 if L is counted 1/(2 − r) times.

    >>> RelaxedPDPS(relaxation=1.9)
    RelaxedPDPS(relaxation=1.9)
    """

    relaxation: float = field(default=1.5, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["relaxation"] = r = checked_number("relaxation", self.relaxation, positive=True)
        if r >= 2 and self.check:
            raise ValueError(f"relaxed PDPS needs relaxation < 2, but relaxation = {r}")

    def scheme(self, problem: Problem, step: Step) -> Scheme:
        require_constant(self, step)
        return super().scheme(problem, step)

    def recipe(self, problem: Problem) -> Recipe:
        r = self.relaxation
        return replace(
            super().recipe(problem),
            averaging=lambda run, steps: (r, 1 - r, None),
            smoothness_factor=1 / (2 - r) if 1 < r < 2 else 1.0,
        )


def require_constant(algorithm: Algorithm, step: Step) -> None:
    if algorithm.check and any(np.any(scalar != 1) for scalar in (step.lam, step.mu, step.omega)):
        raise ValueError(f"{algorithm!r} converges only with λ = μ = ω = 1: use ConstantSteps")
