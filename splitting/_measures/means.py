"""The means of a residual on a grid. No difference reaches them, so the other terms take them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from splitting._core.arrays import (
    epsilon,
    inner,
    like,
    namespace,
    number,
    to_numpy,
    widen,
    zeros_like,
)
from splitting._core.blocks import Array
from splitting._core.slabs import updated
from splitting._linalg.system import weighted
from splitting._measures.entries import count
from splitting.functions import ProxFunction
from splitting.operators import Gram, LinearOperator
from splitting.operators._axes import along
from splitting.operators._casts import table_like

_MOST_ITERATIONS = 30  # there is a mean for each channel, or for each image of a batch


class Curvature(NamedTuple):
    """A term h(Ax) that counts as if its Hessian were A* diag(weight) A."""

    function: ProxFunction
    operator: LinearOperator | None
    weight: Any


def without_means(
    r: Array, axes: tuple[int, ...], terms: Sequence[Curvature], pull: float
) -> tuple[Array, float] | None:
    """r with means that are rounding errors beside the pull, and Σδ²/w for the terms' changes."""
    xp, dtype = namespace(r), widen(r[(slice(1),) * r.ndim]).dtype
    pixels = math.prod(r.shape[axis] for axis in axes)
    terms = [term for term in terms if not (isinstance(term.weight, float) and term.weight == 0)]
    terms = [_on_constants(term, axes, r) for term in terms]
    direction, previous, cost = 0.0, math.inf, 0.0
    for _ in range(_MOST_ITERATIONS):  # conjugate gradients, among constants
        mean = xp.sum(r, axis=axes, dtype=dtype, keepdims=True) / pixels
        size = math.sqrt((current := inner(mean, mean)) / count(mean)) / (4 * epsilon(r))
        if size <= pull:
            return r, cost
        direction, previous = mean + direction * (current / previous), current
        image = curved(terms, xp.broadcast_to(like(direction, r), r.shape))
        curvature = inner(direction, xp.sum(image, axis=axes, dtype=dtype, keepdims=True))
        if not curvature > 0:
            return None
        length = current * pixels / curvature
        image *= length
        r -= image
        cost += length**2 * curvature
        del image
    return None


def _on_constants(term: Curvature, axes: tuple[int, ...], r: Array) -> Curvature:
    """The term without its operator, if that only scales what is constant along the axes."""
    h, A, w = term
    gram = A.gram_structure() if A and isinstance(w, float) else None
    if gram and gram.axes and {a % r.ndim for a in gram.axes} <= {a % r.ndim for a in axes}:
        return Curvature(h, None, table_like(w * at_frequency_zero(gram), r))
    return term


def at_frequency_zero(gram: Gram) -> Array:
    """The eigenvalues there, in NumPy."""
    d = to_numpy(gram.eigenvalues)
    for axis in gram.axes:
        d = d[along(axis % d.ndim, slice(1))]
    return d


def cost_of_flattening(r: Array, x: Array, axes: tuple[int, ...]) -> float:
    """Σ|⟨r, x − its mean⟩| over the images of a batch, since each may lose its edges to another."""
    xp, dtype = namespace(r), widen(r[(slice(1),) * r.ndim]).dtype
    lines = xp.expand_dims(xp.vecdot(r, x, axis=axes[-1] % r.ndim - r.ndim), axis=axes[-1])
    product, of_r, of_x = (xp.sum(a, axis=axes, dtype=dtype) for a in (lines, r, x))
    return number(xp.sum(abs(xp.real(product - xp.conj(of_r) * of_x * (count(of_x) / count(x))))))


def curved(terms: Sequence[Curvature], v: Array) -> Array:
    """Σ A* diag(w) Av, in a new array."""
    result = None
    for _, A, w in terms:
        if A is None and not isinstance(w, LinearOperator):
            result = zeros_like(v) if result is None else result
            result = updated(lambda t, a, b: t + a * like(b, a), result, v, w)
            continue
        # An operator may need an array of its own, and may return one that it keeps.
        if A is not None and isinstance(w, float):
            image = A.apply_gram(1.0 * v) * w
        else:
            image = 1.0 * v if A is None else A.apply(1.0 * v)
            image = w.apply(image) if isinstance(w, LinearOperator) else weighted(image, w)
            image = 1.0 * (image if A is None else A.adjoint(image))
        result = image if result is None else result + image
        del image
    return zeros_like(v) if result is None else result
