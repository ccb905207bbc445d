"""Catching a smooth term that is not convex, whose tangent would give a false gap."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from splitting._core.arrays import epsilon, random_like
from splitting._core.blocks import Vector
from splitting._core.pieces import pieces_in
from splitting._measures.entries import moduli, wide
from splitting._measures.terms import Term
from splitting._problem import Problem
from splitting.engine._reductions import Sums
from splitting.functions import ProxFunction
from splitting.functions._domain import nearest

_REACHES = 2.0 ** np.arange(-3, 5)


def dips_below_a_tangent(problem: Problem, x: Vector, visited: Sequence[Vector]) -> bool:
    """Whether an untested E lies below a tangent, along lines through x and the points visited."""
    if all(f.is_tested for f in pieces_in(problem.E) if isinstance(f, ProxFunction)):
        return False
    assert problem.E
    sums, rounding = problem._layout.sums(Sums())[0], 1e3 * epsilon(x)
    here = Term(problem.E, None, wide(x), sums)
    for point in _points(here, visited):
        # A user's function may refuse a point that no step would have reached.
        with contextlib.suppress(ArithmeticError, ValueError):
            there = Term(problem.E, None, nearest(problem.G, point), sums)
            if _dips(here, there, rounding) or _dips(there, here, rounding):
                return True
    return False


def _points(here: Term, visited: Sequence[Vector]) -> Iterator[Vector]:
    x = here.argument
    noise = random_like(x, np.random.default_rng(0))
    size = math.sqrt(here.dot(x, x) / here.dot(noise, noise)) or 1.0
    lines = [wide(point) - x for point in visited]
    for line in [line for line in lines if here.dot(line, line)] + [noise * size]:
        for reach in _REACHES:
            yield from (x + line * float(reach), x - line * float(reach))


def _dips(base: Term, other: Term, rounding: float) -> bool:
    way = other.argument - base.argument
    excess = other.value - base.value - base.dot(base.dual, way)
    reach = moduli(base.argument) + moduli(other.argument)
    slopes = moduli(base.dual) + moduli(other.dual)
    terms = abs(other.value) + abs(base.value) + base.dot(slopes, reach)
    # A function may work in single precision without saying so.
    return -math.inf < excess < -max(rounding, 1e-5) * terms
