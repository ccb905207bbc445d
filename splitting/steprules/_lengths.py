"""First step lengths, and what else several rules share."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from splitting.steprules._base import Condition, Constants, Step

SAFETY = 0.99
"""The share of a strict bound that a derived step takes."""
_LONG_GRADIENT_STEP = 1.5  # τL; nearer to 2, the stiffest direction would hardly be damped


def first_lengths(tau: float | None, sigma: float | None, c: Constants) -> tuple[float, float]:
    """Fill in τ and σ so that τL + τσ‖K‖² is just under 1, in the ratio that the weight asks."""
    if c.norm == 0:
        tau = tau or 1 / (c.L or c.weight)
        return tau, sigma or tau * c.weight**2
    if c.three_operator:
        tau = tau or 1 / max(c.L / _LONG_GRADIENT_STEP, (sigma or c.weight / c.norm) * c.norm**2)
        return tau, sigma or 1 / (tau * c.norm**2)
    if tau is None:
        sigma = sigma or SAFETY * c.weight / c.norm
        return 1 / (c.L + sigma * c.norm**2 / SAFETY), sigma
    room = max(1 - tau * c.L, 1 - SAFETY)  # where there is none, the condition will say so
    return tau, sigma or SAFETY * room / (tau * c.norm**2)


def convexity_used(given: float | None, available: float, share: float = 1.0) -> float:
    """The factor of strong convexity to rely on."""
    return share * available if given is None else given


def lengths_condition(tau: float, sigma: float, c: Constants) -> Condition:
    return Condition("τL + τσ‖K‖² ≤ 1", tau * c.L + tau * sigma * c.norm**2, 1.0)


def convexity_conditions(gamma: float, rho: float, c: Constants) -> list[Condition]:
    return [
        Condition("gamma ≤ γ, the strong convexity of G", gamma, c.gamma),
        Condition("rho ≤ ρ, the strong convexity of F*", rho, c.rho),
    ]


def require_positive(rule: object, name: str, value: float, of: str) -> None:
    if value <= 0:
        raise ValueError(f"{rule!r} needs {name} > 0, a strongly convex {of}, but {name} = 0")


def growing(step: Step, c: float) -> Iterator[Step]:
    """The same step for ever, with testing parameters that grow by c."""
    return (step._replace(log_scale=i * math.log(c)) for i in itertools.count())
