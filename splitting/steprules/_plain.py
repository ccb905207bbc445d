"""Rules without inertia (λ = μ = 1), for PDPS and forward-backward splitting."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from splitting.steprules._base import Condition, ConfiguredRule, Constants, Step
from splitting.steprules._lengths import (
    convexity_conditions,
    first_lengths,
    growing,
    lengths_condition,
)


@dataclass(frozen=True, kw_only=True, repr=False)
class ConstantSteps(ConfiguredRule):
    """Constant τ and σ, with τL/2 + τσ‖K‖² ≤ 1 and τL < 2.

    Derived steps keep τL + τσ‖K‖² ≤ 1, which the rate O(1/N) needs. For PD3O, τσ‖K‖² ≤ 1 and
    τL < 2 are enough.

    >>> next(ConstantSteps(tau=0.5).steps(Constants(norm=1.0))).sigma
    1.98
    """

    tau: float | None = None
    sigma: float | None = None

    def steps(self, constants: Constants) -> Iterator[Step]:
        tau, sigma = first_lengths(self.tau, self.sigma, constants)
        return itertools.repeat(Step(tau, sigma, phi=1 / tau, psi=1 / sigma))

    def conditions(self, constants: Constants) -> Iterable[Condition]:
        c = constants
        tau, sigma = first_lengths(self.tau, self.sigma, c)
        yield Condition("τL < 2", tau * c.L, 1.9999)
        if c.three_operator:
            yield Condition("τσ‖K‖² ≤ 1", tau * sigma * c.norm**2, 1.0)
        else:
            yield Condition("τL/2 + τσ‖K‖² ≤ 1", tau * c.L / 2 + tau * sigma * c.norm**2, 1.0)


@dataclass(frozen=True, kw_only=True, repr=False)
class AcceleratedSteps(ConfiguredRule):
    """Steps that use strong convexity: O(1/N²) with γ > 0 or ρ > 0, a linear rate with both.

    With γ, τ shrinks and σ grows by ω = 1/√(1 + 2γτ) a step. With ρ they change places. With both
    they are constant, and ω = 1/(1 + 2·min(γτ, ρσ)). It needs τ₀L + τ₀σ₀‖K‖² ≤ 1.

    If neither factor is given, the problem's are taken, and halved if only one is positive: the
    gap's rate is proven up to that half. If one is given, the other is 0.

    >>> round(next(AcceleratedSteps(tau=3.0, gamma=0.5).steps(Constants(norm=1.0))).omega, 3)
    0.5
    """

    tau: float | None = None
    sigma: float | None = None
    gamma: float | None = None
    rho: float | None = None

    def _start(self, c: Constants) -> tuple[float, float, float, float]:
        gamma, rho = self._factors(c)
        if gamma > 0 and rho > 0:
            c = dataclasses.replace(c, weight=math.sqrt(gamma / rho))
        return *first_lengths(self.tau, self.sigma, c), gamma, rho

    def _factors(self, c: Constants) -> tuple[float, float]:
        if self.gamma is not None or self.rho is not None:
            return self.gamma or 0.0, self.rho or 0.0
        share = 1.0 if c.gamma > 0 and c.rho > 0 else 0.5
        return share * c.gamma, share * c.rho

    def steps(self, constants: Constants) -> Iterator[Step]:
        tau, sigma, gamma, rho = self._start(constants)
        if gamma > 0 and rho > 0:
            return _both(tau, sigma, gamma, rho)
        return _dual(tau, sigma, rho, constants) if rho > 0 else _primal(tau, sigma, gamma)

    def conditions(self, constants: Constants) -> Iterable[Condition]:
        tau, sigma, gamma, rho = self._start(constants)
        yield from convexity_conditions(gamma, rho, constants)
        yield lengths_condition(tau, sigma, constants)


def _primal(tau: float, sigma: float, gamma: float) -> Iterator[Step]:
    psi = 1 / (tau * sigma)
    while True:
        omega = 1 / math.sqrt(1 + 2 * gamma * tau)
        sigma /= omega
        yield Step(tau, sigma, omega=omega, phi=tau**-2, psi=psi, gamma=gamma)
        tau *= omega


def _dual(tau: float, sigma: float, rho: float, c: Constants) -> Iterator[Step]:
    phi = 1 / (tau * sigma)
    # τ grows here, and must stop where the smooth term would forbid it.
    longest = max(tau, (1 - tau * sigma * c.norm**2) / c.L) if c.L > 0 else math.inf
    while True:
        omega = max(1 / math.sqrt(1 + 2 * rho * sigma), tau / longest)
        sigma *= omega
        yield Step(tau, sigma, omega=omega, phi=phi, psi=sigma**-2, rho=rho)
        tau /= omega


def _both(tau: float, sigma: float, gamma: float, rho: float) -> Iterator[Step]:
    c = 1 + 2 * min(gamma * tau, rho * sigma)
    step = Step(tau, sigma, omega=1 / c, phi=1 / tau, psi=c / sigma, gamma=gamma, rho=rho)
    return growing(step, c)
