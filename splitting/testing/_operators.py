"""The laws of a linear operator."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from hypothesis import strategies as st

from splitting._core.arrays import inner, like, norm
from splitting._core.blocks import Vector, blockwise
from splitting._core.validation import checked_vector
from splitting.operators._base import LinearOperator
from splitting.operators._nonlinear import NonlinearOperator
from splitting.operators._pylops.conversion import as_operator
from splitting.testing._operator_derivative import points_in_the_domain, true_derivative
from splitting.testing._operator_structure import structure_agrees
from splitting.testing._search import REAL, CheckedCalls, at_most, hold, rounding, search, templates
from splitting.testing._strategies import sample, vectors_like

_POWER_STEPS = 100  # enough to come within 1 % of the norm, whatever the spectrum


def check_operator(
    K: Any, *, dtypes: Iterable[Any] = REAL, examples: int = 30, seed: int = 0, at: Any = None
) -> None:
    """Raise `AssertionError`, with the law and a counterexample, unless K is a sound operator.

    The laws are linearity, the adjoint identity Re⟨Kx, y⟩ = Re⟨x, K*y⟩ and the norm bound; and that
    K and K* keep the precision, return finite arrays of the declared shapes, and write neither into
    their argument nor into an earlier result. A stencil, a matrix, block entries, subsets,
    `apply_gram` or a Gram structure that K states must agree with `apply` and `adjoint`.

    A `NonlinearOperator` is held to the same laws of arrays. At a few points, its derivative must
    agree with differences of `apply`, and be linear, with a true adjoint and norm bound.

    Args:
        K: An operator, linear or not, or anything that `as_operator` takes.
        dtypes: The dtypes of x. Where K or K* makes real vectors complex, complex ones are drawn.
        examples: How many cases to draw for each dtype.
        seed: Another seed draws other cases.
        at: For a non-linear K, the point to test at, where entries of order 1 do not suit it.

    >>> from splitting.operators import Gradient
    >>> check_operator(Gradient((3, 4)), dtypes=[np.float32, np.complex128])
    """
    if not isinstance(K, NonlinearOperator):
        if at is not None:
            raise TypeError("at is for a NonlinearOperator: a linear one is the same everywhere")
        K = as_operator(K)
    for template in templates(K.in_shape, dtypes):
        if isinstance(K, NonlinearOperator):
            _check_nonlinear(K, template, at, examples, seed)
        else:
            _check_linear(K, template, examples, seed)


def _check_nonlinear(
    N: NonlinearOperator, template: Vector, at: Any, examples: int, seed: int
) -> None:
    if at is None:
        points = points_in_the_domain(N, template, seed)
    else:
        given = checked_vector("at", at, N.in_shape)
        points = [blockwise(lambda a, zero: like(a, zero) + zero, given, template)]
    for x in points:
        case = {"x": x, "h": sample(x, seed=seed + 100)}
        J = hold(N, functools.partial(true_derivative, N), case)
    try:
        _check_linear(J, x, examples, seed)
    except AssertionError as failure:
        raise AssertionError(f"the derivative of {N!r}: {failure}") from None


def _check_linear(K: LinearOperator, template: Vector, examples: int, seed: int) -> None:
    domain, codomain = hold(K, functools.partial(_spaces, K), {"x": sample(template)})
    longest = hold(K, functools.partial(_most_stretched, K), {"x": sample(domain)})
    gain = norm(K.apply(longest))
    cases = {"x": vectors_like(domain), "z": vectors_like(domain), "y": vectors_like(codomain)}
    laws = functools.partial(_linear_with_adjoint, K, gain)
    search(K, laws, st.fixed_dictionaries(cases), examples, seed)
    case = {"x": sample(domain, seed=seed), "y": sample(codomain, seed=seed + 1)}
    hold(K, functools.partial(structure_agrees, K, gain), case)
    # Last, since a wrong statement of structure would also spoil the norm that it gives.
    hold(K, functools.partial(_bounded, K), {"x": longest})
    for part, _ in (K.subsets(2) or ())[:1]:
        hold(K, functools.partial(_bounded, part), {"x": _most_stretched(part, sample(domain))})


def _spaces(K: LinearOperator, x: Vector) -> tuple[Vector, Vector]:
    """Vectors whose blocks are real or complex as those of K's domain and codomain are."""
    calls = CheckedCalls()
    y = calls.vector("apply", K.apply, K.out_shape, x)
    x = blockwise(np.add, x, calls.vector("adjoint", K.adjoint, K.in_shape, y))
    return x, calls.vector("apply", K.apply, K.out_shape, x)


def _most_stretched(K: LinearOperator, x: Vector) -> Vector:
    """A unit vector at which ‖Kx‖ is nearly ‖K‖, by the power method."""
    x = x / norm(x)
    for _ in range(_POWER_STEPS):
        y = K.apply(x)
        back = K.adjoint(y / (norm(y) or 1.0))
        if not 0 < norm(back) < np.inf:
            break
        x, previous = back / norm(back), x
        if norm(x - previous) <= rounding(x):
            break
    return x


def _linear_with_adjoint(K: LinearOperator, gain: float, x: Vector, z: Vector, y: Vector) -> None:
    calls, unit = CheckedCalls(), rounding(x) * gain
    Kx, Kz, mixed = (calls.vector("apply", K.apply, K.out_shape, v) for v in (x, z, 2 * x - 3 * z))
    error, allowance = norm(mixed - (2 * Kx - 3 * Kz)), unit * (2 * norm(x) + 3 * norm(z))
    at_most(error, 0.0, allowance, "linearity", "‖K(2x − 3z) − (2Kx − 3Kz)‖ = 0")

    # At y = Kx the two sides are as large as they can be, so no error hides in a cancellation.
    for name, v in ("y", y), ("Kx", Kx / (gain or 1.0)):
        back = calls.vector("adjoint", K.adjoint, K.in_shape, v)
        error = abs(inner(Kx, v) - inner(x, back))
        formula = f"Re⟨Kx, v⟩ − Re⟨x, K*v⟩ = 0, for v along {name},"
        at_most(error, 0.0, unit * norm(x) * norm(v), "adjoint identity", formula)


def _bounded(K: LinearOperator, x: Vector) -> None:
    bound = K.norm_bound() * norm(x)
    at_most(norm(K.apply(x)), bound, rounding(x) * bound, "norm bound", "‖Kx‖ ≤ norm_bound()·‖x‖")
