"""An upper bound on the norm of an operator that states none."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from splitting._core.arrays import (
    as_float,
    epsilon,
    inner,
    is_complex,
    namespace,
    norm,
    number,
    random_like,
    widen,
    zeros,
)
from splitting._core.blocks import Vector, size
from splitting._core.pieces import arrays_in
from splitting.operators._casts import conjugated
from splitting.operators._matrices import is_sparse, matrix_of
from splitting.operators._stencil import schur_bound

if TYPE_CHECKING:
    from splitting.operators._base import LinearOperator

MARGIN = 0.04
"""The relative error in ‖K‖² that an estimate allows for."""
_FAILURE_PROBABILITY = 1e-6
_EXHAUSTIVE_UP_TO = 100  # dimensions; the whole Krylov basis is then kept, and the norm is exact
_EXACT_UP_TO = 400  # rows or columns of a matrix; beyond that the estimate is much the cheaper
SMALL_MATRIX_ENTRIES = 4 * _EXACT_UP_TO**2
"""A matrix with up to so many entries may be made dense for the sake of its norm."""


def estimate_norm(
    K: LinearOperator,
    template: Vector | None,
    *,
    ceiling: float = math.inf,
    use_matrix: bool = True,
) -> float:
    """Bound ‖K‖ by the structure that it states, or else by Lanczos on K*K.

    Args:
        K: The operator. Its `_norm_is_estimate` is set, unless the ceiling is the answer.
        template: An array of the kind to try K on; by default, like K's own data.
        ceiling: A bound that is known already.
        use_matrix: Whether `K.as_matrix()` is worth asking for.
    """
    if gram := K.gram_structure() or K.cogram_structure():
        K._norm_is_estimate = False
        return math.sqrt(gram.highest)
    A = matrix_of(K, cast=False) if use_matrix else None
    if A is not None:
        if min(A.shape) <= _EXACT_UP_TO and not is_sparse(A):
            K._norm_is_estimate = False
            return _dense_norm(A)
        if is_sparse(A) and math.prod(A.shape) <= SMALL_MATRIX_ENTRIES:
            K._norm_is_estimate = False
            return _dense_norm(A.toarray())
        if is_sparse(A):  # ‖A‖² ≤ ‖A‖₁‖A‖∞
            moduli = abs(A.astype(np.result_type(A.dtype, float)))
            sums = (float(moduli.sum(axis=axis).max()) for axis in (0, 1))
            ceiling = min(ceiling, math.sqrt(math.prod(sums)))
    if stencil := K.stencil():
        ceiling = min(ceiling, schur_bound(stencil))
    start, scale = _probe(K, template)
    dimension = size(K.in_shape) * (2 if is_complex(start) else 1)
    bound, is_estimate = lanczos_bound(K, start, dimension, inner, ceiling=ceiling, scale=scale)
    if bound < ceiling:
        K._norm_is_estimate = is_estimate
    return min(bound, ceiling)


def _dense_norm(A: Any) -> float:
    A = widen(as_float(A))
    xp = namespace(A)
    largest = number(xp.max(abs(A)))
    if not largest:
        return 0.0
    # Squaring loses the small singular values only, and is far quicker than an SVD.
    A = (A if A.shape[0] <= A.shape[1] else A.T) / largest
    return largest * math.sqrt(number(xp.linalg.eigvalsh(A @ conjugated(A).T)[-1]))


def _probe(K: LinearOperator, template: Vector | None) -> tuple[Vector, float]:
    """A seeded random vector in the field of K*K's results, and the rough size of K."""
    generator = np.random.default_rng(0)
    like = as_float(next(iter(arrays_in(K)), np.zeros(()))) if template is None else template
    x = random_like(zeros(K.in_shape, like), generator)
    x = x * ((1 + 0j if template is not None and is_complex(template) else 1.0) / norm(x))
    image = K.apply(x)
    scale = norm(image)
    if not math.isfinite(scale):
        raise ValueError(f"{K!r} returns NaN or infinity for a finite argument")
    scale = 2.0 ** math.frexp(scale)[1]
    return random_like(K.adjoint(image / scale), generator), scale


def lanczos_bound(
    K: LinearOperator,
    start: Vector,
    dimension: int,
    dot: Callable[[Vector, Vector], float],
    *,
    ceiling: float = math.inf,
    scale: float = 1.0,
) -> tuple[float, bool]:
    """A bound on ‖K‖ from a standard normal start, and whether it may be loose by the margin.

    It fails for about one start in a million. The steps end once the bound is within the margin of
    the largest Ritz value, or that is within the margin of the `ceiling`, a known bound.
    They are taken on K/scale, since ‖K‖² can overflow single precision where ‖K‖ does not.
    """
    exhaustive = dimension <= _EXHAUSTIVE_UP_TO
    # Kuczyński and Woźniakowski (1992) bound the chance that k steps miss by more than the margin.
    exponent = math.log(1.648 * math.sqrt(dimension) / _FAILURE_PROBABILITY)
    steps = dimension if exhaustive else math.ceil((exponent / math.sqrt(MARGIN) + 1) / 2)
    rounding = 64 * epsilon(start)
    margin = rounding if exhaustive else MARGIN
    # The start's component along the top eigenvector is this small only with that probability.
    log_component = math.log(_FAILURE_PROBABILITY / math.sqrt(dimension))
    basis = [start / math.sqrt(dot(start, start))]
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    for _ in range(steps):
        image = K.apply(basis[-1])
        v = K.adjoint(image) if scale == 1 else K.adjoint(image / scale) / scale
        diagonal.append(dot(v, basis[-1]))
        # Gram-Schmidt: twice against the whole basis, or once against the last two vectors.
        for q in 2 * basis[::-1] if exhaustive else basis[::-1]:
            v = v - dot(v, q) * q
        length = math.sqrt(dot(v, v))
        if not math.isfinite(length):
            raise ValueError(f"{K!r} returns NaN or infinity for a finite argument")
        ritz = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(off_diagonal, -1))
        largest = max(float(ritz[-1]), 0.0)
        if scale * math.sqrt(largest / (1 - margin)) >= ceiling:
            return ceiling, False
        off_diagonal.append(length)
        if length <= epsilon(start) ** 2 * largest:  # the space is invariant
            return scale * math.sqrt(largest / (1 - rounding)), False
        # The next Lanczos vector is p(K*K)·start with p(t) = Π(t − ritz)/Π off_diagonal. Its length
        # is 1, so p(‖K‖²) ≤ 1/component; and p increases beyond its roots (Hochstenbach, 2013).
        log_limit = float(np.log(off_diagonal).sum()) - log_component
        for excess in _trial_margins(rounding, margin):
            if largest and np.log(largest / (1 - excess) - ritz).sum() >= log_limit:
                return scale * math.sqrt(largest / (1 - excess)), excess > rounding
        basis = [*(basis if exhaustive else basis[-1:]), v / length]
    return scale * math.sqrt(largest / (1 - margin)), not exhaustive


def _trial_margins(least: float, greatest: float) -> list[float]:
    """Margins in increasing order, each four times the last."""
    count = math.ceil(math.log(greatest / least, 4))
    return [least, *(greatest / 4**k for k in reversed(range(count)))]
