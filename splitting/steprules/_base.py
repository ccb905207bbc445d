"""The abstract step rule, what it is given and what it gives. Scalars only."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from splitting._core.validation import checked_number

_RELATIVE_ROUNDING = 1e-6  # a step may have passed through single precision


@dataclass(frozen=True, kw_only=True)
class Constants:
    """What a step rule may know of a problem.

    Attributes:
        gamma: G's factor of strong convexity.
        rho: F*'s factor of strong convexity.
        L: The Lipschitz factor of ∇E.
        norm: An upper bound on ‖K‖, or 0 where the algorithm applies no K.
        weight: An estimate of ‖ŷ − y⁰‖/‖x̂ − x⁰‖, which is the best value of √(σ/τ).
        three_operator: Whether the scheme corrects for ∇E, as PD3O does. Then τL < 2 and
            τσ‖K‖² ≤ 1 are separate limits.
    """

    gamma: float = 0.0
    rho: float = 0.0
    L: float = 0.0
    norm: float = 0.0
    weight: float = 1.0
    three_operator: bool = False


class Step(NamedTuple):
    """The scalars of step i: τᵢ, σᵢ₊₁, λᵢ, μᵢ₊₁, ωᵢ and the testing parameters φᵢ, ψᵢ₊₁.

    Attributes:
        gamma: How much of G's strong convexity the step relies on.
        rho: How much of F*'s strong convexity the step relies on.
        log_scale: The testing parameters are `exp(log_scale)` times `phi` and `psi`. A rule with
            a linear rate puts their growth here, where it cannot overflow.
    """

    tau: Any
    sigma: Any = 1.0
    lam: Any = 1.0
    mu: Any = 1.0
    omega: Any = 1.0
    phi: Any = 1.0
    psi: Any = 1.0
    gamma: Any = 0.0
    rho: Any = 0.0
    log_scale: Any = 0.0


class Condition(NamedTuple):
    """An inequality `left ≤ right` that a rule needs, with the formula to show if it fails."""

    formula: str
    left: float
    right: float

    @property
    def holds(self) -> bool:
        """Whether the inequality is true, up to rounding."""
        return self.left <= self.right + _RELATIVE_ROUNDING * abs(self.right)


class StepRule(ABC):
    """A sequence of step lengths and inertial parameters.

    A subclass writes `steps`, and may state its `conditions`. `splitting.testing.check_step_rule`
    holds it to the convergence theorem.

    >>> import itertools
    >>> class Balanced(StepRule):
    ...     def steps(self, constants):
    ...         tau = sigma = 0.9 / (constants.norm + constants.L)
    ...         return itertools.repeat(Step(tau, sigma, phi=1 / tau, psi=1 / sigma))
    >>> next(Balanced().steps(Constants(norm=2.0))).tau
    0.45
    """

    @abstractmethod
    def steps(self, constants: Constants) -> Iterator[Step]:
        """Each step's scalars, without end. Equal constants must give equal steps."""

    def conditions(self, constants: Constants) -> Iterable[Condition]:
        """The inequalities under which the steps converge. An algorithm refuses any that fails."""
        return ()

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class ConfiguredRule(StepRule):
    """A rule of ours: a frozen dataclass of optional numbers."""

    def __post_init__(self) -> None:
        for name, value in self._given().items():
            number = checked_number(name, value, positive=name in ("tau", "sigma", "lam"))
            if name in ("epsilon", "lam") and number >= 1:
                raise ValueError(f"{name} must be less than 1, got {number}")
            object.__setattr__(self, name, number)

    def _given(self) -> dict[str, Any]:
        values = dataclasses.asdict(self)  # type: ignore[call-overload]
        return {name: value for name, value in values.items() if value is not None}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value:.6g}" for name, value in self._given().items())
        return f"{type(self).__name__}({arguments})"
