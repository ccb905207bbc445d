"""Arithmetic on quadratic forms: each a number, a diagonal, an operator, or None if unknown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import as_float, namespace
from splitting._core.blocks import Shape, Vector, is_product
from splitting._core.pieces import arrays_in
from splitting.functions._base import ProxFunction
from splitting.functions._calculus.forwarding import cast_for
from splitting.functions._calculus.templates import compact, origin_like
from splitting.functions._catalogue.shared.entries import nonzero
from splitting.operators import BlockOperator, Diagonal, Gram, Identity, LinearOperator


class Parabola(NamedTuple):
    """½ Σ weight·|x − center|² + Re⟨slope, x⟩, with a slope only where the weight is 0.

    Attributes:
        rhs: weight·center − slope, so that the gradient is weight·x − rhs.
    """

    weight: Any
    center: Any
    slope: Any
    rhs: Any


def parabola(q: ProxFunction, x: Vector) -> Parabola:
    """A function with a diagonal form, for vectors like x and up to a constant."""
    origin = origin_like(x, q)
    rhs, weight = -q.gradient(origin), cast_for(q.quadratic_form(), origin)
    weight = float(weight) if isinstance(weight, int | float) else weight
    if is_flat(weight):
        return Parabola(0.0, 0.0, _compact_on_host(-rhs), _compact_on_host(rhs))
    divisor, slope = weight, 0.0
    if not isinstance(weight, float):
        xp, divisor = namespace(weight), nonzero(weight)
        slope = _compact_on_host(xp.where(weight == 0, -rhs, 0.0))
    center = (rhs + slope) / divisor
    # A Newton step takes back the rounding of weight·center, which a far center would magnify.
    center = center - (q.gradient(center) - slope) / divisor
    return Parabola(
        _compact_on_host(weight), _compact_on_host(center), slope, _compact_on_host(rhs)
    )


def _compact_on_host(value: Any) -> Any:
    """`compact`, but without reading another library's array, which may be on a device."""
    if isinstance(value, np.ndarray | np.generic):
        return compact(value)
    return value[0] if getattr(value, "shape", None) == (1,) else value


def is_diagonal(form: Any) -> bool:
    return form is not None and not isinstance(form, LinearOperator)


def is_scalar(form: Any) -> bool:
    return is_diagonal(form) and getattr(form, "ndim", 0) == 0


def is_flat(form: Any) -> bool:
    """Whether the form is that of an affine function."""
    return isinstance(form, int | float) and form == 0


def is_zero(f: ProxFunction) -> bool:
    """Whether f is 0, and holds nothing that could change or fix a shape."""
    return f.shape is None and not arrays_in(f) and f.is_indicator and f.is_finite


def scaled_form(form: Any, factor: Any) -> Any:
    return form if form is None or is_flat(form) else factor * _floating(form)


def added(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return None
    if is_flat(first) or is_flat(second):
        return second if is_flat(first) else first
    if is_diagonal(first) and is_diagonal(second):
        return _floating(first) + _floating(second)
    shape = (second if is_diagonal(first) else first).in_shape
    return _operator(first, shape) + _operator(second, shape)


def gram_under(form: Any, A: LinearOperator) -> Gram | None:
    """The structure of A*QA, up to Q's size if Q is a number."""
    if not is_diagonal(form) or is_product(A.in_shape):
        return None
    return A.gram_structure() if is_scalar(form) else A.weighted_gram_structure(_floating(form))


def pulled_back(form: Any, A: LinearOperator) -> Any:
    """A*QA, the form of f∘A."""
    if form is None or is_flat(form):
        return form
    if (gram := gram_under(form, A)) is not None and not gram.axes:
        d = gram.eigenvalues
        d = d if gram.is_scalar else namespace(d).broadcast_to(d, A.in_shape)
        return form * d if is_scalar(form) else d
    return float(form) * (A.H @ A) if is_scalar(form) else A.H @ _operator(form, A.out_shape) @ A


def on_blocks(forms: Sequence[Any], shape: Shape | None) -> Any:
    """The form of a sum over blocks."""
    if any(form is None for form in forms):
        return None
    if all(is_scalar(form) and form == forms[0] for form in forms):
        return forms[0]
    if shape is None:
        return None
    diagonal = [_operator(form, part) for form, part in zip(forms, shape, strict=True)]
    rows = range(len(forms))
    return BlockOperator([[diagonal[i] if i == j else None for j in rows] for i in rows])


def _floating(form: Any) -> Any:
    return as_float(form) if getattr(form, "ndim", 0) else form


def _operator(form: Any, shape: Shape) -> LinearOperator:
    if isinstance(form, LinearOperator):
        return form
    return float(form) * Identity(shape) if is_scalar(form) else Diagonal(form)
