"""Rules with inertia: the four of IC-PDPS, FISTA's and inertial Douglas-Rachford's."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from splitting.steprules._base import Condition, ConfiguredRule, Constants, Step
from splitting.steprules._lengths import (
    SAFETY,
    convexity_conditions,
    convexity_used,
    first_lengths,
    growing,
    lengths_condition,
    require_positive,
)


@dataclass(frozen=True, kw_only=True, repr=False)
class InertialSteps(ConfiguredRule):
    """IC-PDPS for γ ≥ 0: the gap falls as O(1/N), or as O(1/N²) if γ > 0.

    With λ₀ = 1 and r = √(λ² + 2γλτ), each step takes λ₊ = r/(1 − ελ + r),
    ω = (1/λ₊ − 1)/(1/λ − ε), τ₊ = τωλ₊/λ and σ₊ = σλ₊/(λω). It needs τ₀L + τ₀σ₀‖K‖² ≤ 1.
    `gamma` defaults to half the problem's, which is faster in practice than all of it.

    >>> next(InertialSteps(epsilon=0.0).steps(Constants(norm=1.0))).mu
    0.5
    """

    tau: float | None = None
    sigma: float | None = None
    gamma: float | None = None
    epsilon: float = 0.7

    def steps(self, constants: Constants) -> Iterator[Step]:
        tau, sigma = first_lengths(self.tau, self.sigma, constants)
        gamma, epsilon = convexity_used(self.gamma, constants.gamma, 0.5), self.epsilon
        lam, product = 1.0, tau * sigma
        while True:
            r = math.sqrt(lam**2 + 2 * gamma * lam * tau)
            mu, omega = r / (1 - epsilon * lam + r), lam / r
            sigma *= mu / (lam * omega)
            yield Step(tau, sigma, lam, mu, omega, tau**-2, 1 / (mu**2 * product), gamma)
            tau, lam = tau * omega * mu / lam, mu

    def conditions(self, constants: Constants) -> Iterable[Condition]:
        yield from convexity_conditions(self.gamma or 0.0, 0.0, constants)
        yield lengths_condition(*first_lengths(self.tau, self.sigma, constants), constants)


@dataclass(frozen=True, kw_only=True, repr=False)
class DualInertialSteps(ConfiguredRule):
    """IC-PDPS for ρ > 0: the gap falls as O(1/N²).

    τ is constant, λ follows FISTA's recurrence, σ₊ = λ²/(2ρ) and ω = λ₊/λ. It needs ε ≤ ½ and
    √(τ/2ρ)‖K‖ + τL ≤ 1. `rho` defaults to half the problem's.

    >>> next(DualInertialSteps(rho=0.5).steps(Constants(rho=1.0, norm=1.0))).sigma
    1.0
    """

    tau: float | None = None
    rho: float | None = None
    epsilon: float = 0.5

    def _start(self, c: Constants) -> tuple[float, float]:
        rho = convexity_used(self.rho, c.rho, 0.5)
        require_positive(self, "ρ", rho, "F*")
        # The condition is a quadratic in √τ.
        b, bound = c.norm / math.sqrt(2 * rho), math.sqrt(SAFETY)
        denominator = b + math.sqrt(b**2 + 4 * c.L * bound)
        return self.tau or ((2 * bound / denominator) ** 2 if denominator else 1.0), rho

    def steps(self, constants: Constants) -> Iterator[Step]:
        tau, rho = self._start(constants)
        for lam, mu in itertools.pairwise(_nesterov(self.epsilon)):
            psi = 2 * rho * tau / (lam * mu) ** 2
            yield Step(tau, lam**2 / (2 * rho), lam, mu, mu / lam, lam**-2, psi, rho=rho)

    def conditions(self, constants: Constants) -> Iterable[Condition]:
        c = constants
        tau, rho = self._start(c)
        yield from convexity_conditions(0.0, rho, c)
        yield Condition("ε ≤ ½", self.epsilon, 0.5)
        yield Condition("√(τ/2ρ)‖K‖ + τL ≤ 1", math.sqrt(tau / (2 * rho)) * c.norm + tau * c.L, 1.0)


@dataclass(frozen=True, kw_only=True, repr=False)
class LinearRateSteps(ConfiguredRule):
    """IC-PDPS for γ, ρ > 0: the gap falls by c = (1 − ελ)/(1 − λ) a step.

    λ, τ = λ²/(2γ(1 − λ)), σ = γτ/ρ and ω = 1/c are constant. It needs
    ‖K‖/√(4γρ(1/λ − ε)(1/λ − 1)) + τL ≤ 1, and `lam` defaults to nearly the largest such λ.

    >>> next(LinearRateSteps(lam=0.5).steps(Constants(gamma=1.0, rho=1.0, norm=1.0))).tau
    0.25
    """

    gamma: float | None = None
    rho: float | None = None
    epsilon: float = 0.0
    lam: float | None = None

    def _left_side(self, lam: float, gamma: float, rho: float, c: Constants) -> float:
        """The condition's left side, which grows with λ."""
        room = 4 * gamma * rho * (1 / lam - self.epsilon) * (1 / lam - 1)
        return c.norm / math.sqrt(room) + c.L * lam**2 / (2 * gamma * (1 - lam))

    def _start(self, c: Constants) -> tuple[float, float, float]:
        gamma, rho = convexity_used(self.gamma, c.gamma), convexity_used(self.rho, c.rho)
        require_positive(self, "γ", gamma, "G")
        require_positive(self, "ρ", rho, "F*")
        # Bisect log λ for the largest λ that meets the condition.
        low, high = 1e-100, 1 - 1e-6
        for _ in range(0 if self.lam else 60):
            middle = math.sqrt(low * high)
            fits = self._left_side(middle, gamma, rho, c) <= SAFETY
            low, high = (middle, high) if fits else (low, middle)
        return self.lam or low, gamma, rho

    def steps(self, constants: Constants) -> Iterator[Step]:
        lam, gamma, rho = self._start(constants)
        tau, c = lam**2 / (2 * gamma * (1 - lam)), (1 - self.epsilon * lam) / (1 - lam)
        step = Step(tau, gamma * tau / rho, lam, lam, 1 / c, 1.0, c * rho / gamma, gamma, rho)
        return growing(step, c)

    def conditions(self, constants: Constants) -> Iterable[Condition]:
        lam, gamma, rho = self._start(constants)
        yield from convexity_conditions(gamma, rho, constants)
        left = self._left_side(lam, gamma, rho, constants)
        yield Condition("‖K‖/√(4γρ(1/λ − ε)(1/λ − 1)) + τL ≤ 1", left, 1.0)


@dataclass(frozen=True, kw_only=True, repr=False)
class NesterovSteps(ConfiguredRule):
    """FISTA: the objective's error falls as O(1/N²), or at a linear rate if γ > 0.

    With γ = 0, λ₀ = 1 and λ₊⁻² − λ₊⁻¹ = λ⁻² − ελ⁻¹. With γ > 0, λ is the constant for which
    λ² = 2γτ(1 − λ). It needs τL ≤ 1.

    >>> next(NesterovSteps().steps(Constants(L=4.0))).tau
    0.25
    """

    tau: float | None = None
    gamma: float | None = None
    epsilon: float = 0.0

    def steps(self, constants: Constants) -> Iterator[Step]:
        tau, _ = first_lengths(self.tau, None, constants)
        gamma = convexity_used(self.gamma, constants.gamma)
        if gamma == 0:
            return (Step(tau, lam=lam, phi=lam**-2) for lam in _nesterov(self.epsilon))
        lam = min(2 / (1 + math.sqrt(1 + 2 / (gamma * tau))), 1 - 1e-12)
        return growing(Step(tau, lam=lam, gamma=gamma), (1 - self.epsilon * lam) / (1 - lam))

    def conditions(self, constants: Constants) -> Iterable[Condition]:
        yield from convexity_conditions(self.gamma or 0.0, 0.0, constants)
        yield Condition("τL ≤ 1", (self.tau or 0.0) * constants.L, 1.0)
        yield Condition("‖K‖ = 0: this rule is FISTA's, and has no dual step", constants.norm, 0.0)


@dataclass(frozen=True, kw_only=True, repr=False)
class HarmonicSteps(ConfiguredRule):
    """Inertial Douglas-Rachford: any constant τ, λ₀ = 1 and 1/λ₊ = 1/λ + 1 − ε."""

    tau: float | None = None
    epsilon: float

    def steps(self, constants: Constants) -> Iterator[Step]:
        tau, _ = first_lengths(self.tau, None, constants)
        return (Step(tau, lam=1 / (1 + (1 - self.epsilon) * i)) for i in itertools.count())


def _nesterov(epsilon: float) -> Iterator[float]:
    """λ₀ = 1 and λ₊⁻² − λ₊⁻¹ = λ⁻² − ελ⁻¹."""
    lam = 1.0
    while True:
        yield lam
        lam = 2 / (1 + math.sqrt(1 + 4 * (lam**-2 - epsilon / lam)))
