"""The checks of a non-linear sum and of its start."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from splitting._core.arrays import all_finite, like
from splitting._core.blocks import Vector, blockwise, leaves
from splitting._core.distributed import mpi_classes
from splitting._core.pieces import pieces_in, refresh
from splitting._core.validation import checked_vector
from splitting._solving.result import Result, State
from splitting.functions import ProxFunction
from splitting.functions._calculus.distributed import AcrossRanks
from splitting.functions._calculus.nonlinear import NonlinearSum
from splitting.operators._nonlinear import derivative_at, value_at

_REFUSED = {
    "y0": "it has no dual variable",
    "radius": "it has no duality gap",
    "check_every": "it is checked after every outer step",
    "checkpoint": "to go on from a saved x, pass that as x0",
}


def prepare(objective: NonlinearSum, x0: Any, **refused: Any) -> tuple[NonlinearSum, Vector]:
    """The sum for its shape, and a copy of x0, which fixes the precision and what is real."""
    for name, value in refused.items():
        if value is not None:
            raise TypeError(f"a sum with a non-linear operator takes no {name}: {_REFUSED[name]}")
    if x0 is None:
        raise TypeError(
            "a sum with a non-linear operator needs x0: it is not convex, so the start decides "
            "which stationary point is found"
        )
    if mpi_classes(x0) or any(isinstance(piece, AcrossRanks) for piece in pieces_in(objective)):
        raise TypeError("a sum with a non-linear operator is solved in one process, not under MPI")
    refresh(objective)
    x = checked_vector("x0", x0.x if isinstance(x0, Result | State) else x0, objective.shape)
    if not all_finite(x):
        raise ValueError("x0 contains NaN or infinity")
    first = leaves(x)[0]
    x = 1.0 * blockwise(lambda leaf: like(leaf, first), x)
    for f in (objective.rest, *(f for f, _ in objective.terms)):
        if not f.is_convex:
            raise ValueError(f"beside a non-linear operator all must be convex, but {f!r} is not")
    for f, N in objective.terms:
        if _holds_a_constraint(f):
            raise ValueError(
                f"{f!r} @ {N!r} is a hard constraint through a non-linear operator, which solve "
                "does not take: penalise its violation instead, as by L1 or an envelope"
            )
        with np.errstate(all="ignore"):
            image = value_at(N, x)
            if not (all_finite(image) and math.isfinite(f(image))):
                raise ValueError(f"{f!r} @ {N!r} is not finite at x0: give a start where it is")
    return NonlinearSum(objective.terms, _kept_real(objective.rest, x)), x


def _holds_a_constraint(f: ProxFunction) -> bool:
    return any(
        (h.is_indicator and not h.is_finite) or any(map(_holds_a_constraint, h._by_block() or ()))
        for h, _ in f.summands()
    )


def _kept_real(g: ProxFunction, x: Vector) -> ProxFunction:
    """g, with its operators restricted to real vectors where x is one, as under a Fourier prior."""
    g = g.for_shape(tuple(x.shape))
    stated = g.summands()
    restricted = [(h, A and derivative_at(A, x)) for h, A in stated]
    if all(A is B for (_, A), (_, B) in zip(stated, restricted, strict=True)):
        return g
    first, *others = (h if A is None else h @ A for h, A in restricted)
    return sum(others, first)
