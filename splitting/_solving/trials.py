"""Trial calls of the operators that do not say that they are tested."""

from __future__ import annotations

import math

import numpy as np

from splitting._core.arrays import is_complex, random_like, zeros
from splitting._core.blocks import Vector
from splitting._core.pieces import note_change, refresh, walk
from splitting._problem import Problem
from splitting._problem.layout import Layout
from splitting.engine._reductions import Sums, whole
from splitting.operators import LinearOperator

_ADJOINT_TOLERANCE = 1e-4  # leaves room for an operator that works in single precision


def try_operators(problem: Problem, x: Vector, *, check_adjoint: bool) -> None:
    """Notice an operator that has changed since the last solve, and test ⟨Ax, y⟩ = ⟨x, A*y⟩."""
    pieces = problem.G, problem.F, problem.K, problem.E
    untested = [A for A in walk(*pieces) if isinstance(A, LinearOperator) and not A.is_tested]
    for A in untested:
        primal, dual = getattr(A, "_layout", Layout()).sums(Sums())
        example = zeros(A.in_shape, x) * (1 + 0j if is_complex(x) else 1.0)
        if check_adjoint:
            example = A.adjoint(A.apply(example))
        v = random_like(example, np.random.default_rng(1))
        image = 1.0 * A.apply(1.0 * v)
        noise = random_like(image, np.random.default_rng(2))
        length, product = dual.norm(whole(image)), sum(dual.products(whole(image), whole(noise)))
        _compare_with_last_time(A, length, product)
        if check_adjoint:
            # The part Av of y shows a wrong factor; the noise shows a wrong boundary or sign.
            back = A.adjoint(noise + image / (length or 1.0))
            backward = sum(primal.products(whole(v), whole(back)))
            _require_equal(A, product + length, backward, max(length, primal.norm(whole(back))))
    if untested:
        refresh(*pieces)


def _compare_with_last_time(A: LinearOperator, length: float, product: float) -> None:
    """Its data may be anywhere, as in a closure, so only its answers can show a change."""
    last = vars(A).get("_last_trial", (length, product))
    if abs(length - last[0]) + abs(product - last[1]) > 1e-12 * length:
        note_change(A)
    vars(A)["_last_trial"] = length, product


def _require_equal(A: LinearOperator, forward: float, backward: float, scale: float) -> None:
    if not math.isfinite(forward + backward):
        raise ValueError(f"{A!r} returns NaN or infinity for a finite argument")
    if abs(forward - backward) > _ADJOINT_TOLERANCE * scale:
        raise ValueError(
            f"the adjoint of {A!r} is wrong: for a random x and y, ⟨Kx, y⟩ = {forward:.6g} but "
            f"⟨x, K*y⟩ = {backward:.6g}. Mend it, or pass check_adjoint=False"
        )
