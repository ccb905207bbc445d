"""An upper bound on the norm of an operator that states none."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from splitting._core.arrays import (
    as_float,
    epsilon,
    inner,
    is_complex,
    random_like,
    zeros,
)
from splitting._core.blocks import Vector, size
from splitting._core.pieces import arrays_in

if TYPE_CHECKING:
    from splitting.operators._base import LinearOperator

MARGIN = 0.04
"""The relative error in ‖K‖² that an estimate allows for."""
_FAILURE_PROBABILITY = 1e-6
_SMALL = 100  # up to this dimension the whole Krylov space is kept, and the norm is exact


def estimate_norm(K: LinearOperator, template: Vector | None) -> float:
    """Bound ‖K‖ by Lanczos on K*K, from a seeded random start."""
    if template is None:
        template = as_float(next(iter(arrays_in(K)), np.zeros(())))
        start = zeros(K.in_shape, template)
    else:
        start = zeros(K.in_shape, template) * (1 + 0j if is_complex(template) else 1.0)
    start = random_like(K.adjoint(K.apply(start)), np.random.default_rng(0))
    dimension = size(K.in_shape) * (2 if is_complex(start) else 1)
    bound, K._norm_is_estimate = lanczos_bound(K, start, dimension, inner)
    return bound


def lanczos_bound(
    K: LinearOperator, start: Vector, dimension: int, dot: Callable[[Vector, Vector], float]
) -> tuple[float, bool]:
    """The bound on ‖K‖, and whether it carries the margin."""
    exhaustive = dimension <= _SMALL
    # Kuczyński and Woźniakowski (1992) bound the chance that k steps miss by more than the margin.
    exponent = math.log(1.648 * math.sqrt(dimension) / _FAILURE_PROBABILITY)
    steps = dimension if exhaustive else math.ceil((exponent / math.sqrt(MARGIN) + 1) / 2)
    rounding = 64 * epsilon(start)
    basis = [start / math.sqrt(dot(start, start))]
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    for _ in range(steps):
        v = K.adjoint(K.apply(basis[-1]))
        diagonal.append(dot(v, basis[-1]))
        for q in 2 * basis[::-1] if exhaustive else basis[::-1]:
            v = v - dot(v, q) * q
        length = math.sqrt(dot(v, v))
        if not math.isfinite(length):
            raise ValueError(f"{K!r} returns NaN or infinity for a finite argument")
        if length <= rounding * max(map(abs, diagonal)):
            exhaustive = True  # the space is invariant, so its Ritz values are eigenvalues
            break
        off_diagonal.append(length)
        basis = [*(basis if exhaustive else basis[-1:]), v / length]
    tridiagonal = np.diag(diagonal) + np.diag(off_diagonal[: len(diagonal) - 1], -1)
    largest = max(float(np.linalg.eigvalsh(tridiagonal)[-1]), 0.0)
    return math.sqrt(largest / (1 - (rounding if exhaustive else MARGIN))), not exhaustive
