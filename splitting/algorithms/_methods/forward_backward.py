"""Forward-backward splitting and FISTA, for min G(x) + E(x)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from splitting._problem import Problem
from splitting.algorithms._base import Algorithm
from splitting.engine import Block, Scheme
from splitting.steprules import Constants, NesterovSteps, Step, StepRule


class ProximalGradient(Algorithm):
    """The scheme on u = x that the algorithms below share."""

    _applies_K = False

    def scheme(self, problem: Problem, step: Step) -> Scheme:
        if problem.F is not None:
            raise ValueError(f"{self!r} solves Problem(G, E=...), and would ignore F: use PDPS")
        return Scheme(
            blocks=[Block("x", problem.G, smooth=problem.E)],
            W=[step.tau],
            B=[[0]],
            Lambda=[step.lam],
            M=[[1]],
            Gamma=[[step.gamma * step.tau]],
            Z=[step.phi],
        )


@dataclass(frozen=True, repr=False)
class FISTA(ProximalGradient):
    """x⁺ = prox(x̄ − τ∇E(x̄)) with Nesterov's inertia, corrected for G's strong convexity.

    >>> from splitting import solve
    >>> from splitting.functions import L1, SquaredL2
    >>> solve(Problem(G=L1(), E=SquaredL2(center=np.array([3.0, 0.5]))), FISTA()).x
    array([2., 0.])
    """

    def default_rule(self, constants: Constants) -> StepRule:
        return NesterovSteps()


@dataclass(frozen=True, repr=False)
class ForwardBackward(ProximalGradient):
    """x⁺ = prox(x − τ∇E(x)), with τ = 1/L by default and any τ < 2/L allowed.

    >>> ForwardBackward()
    ForwardBackward()
    """

    def scheme(self, problem: Problem, step: Step) -> Scheme:
        if np.any(step.lam != 1):
            raise ValueError(f"{self!r} has no inertia, but its rule gives λ ≠ 1: use FISTA")
        return super().scheme(problem, step)
