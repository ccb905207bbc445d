"""The algorithm for a problem, from its structure alone."""

from __future__ import annotations

from splitting._blocks import Vector
from splitting._problem import Problem
from splitting.algorithms import FISTA, PDPS, Algorithm, Halpern, Restarted
from splitting.steprules import NesterovSteps


def choose_algorithm(problem: Problem, x: Vector) -> Algorithm:
    if problem.F is None:
        return Restarted(FISTA(NesterovSteps(gamma=0)))
    return Halpern(PDPS())
