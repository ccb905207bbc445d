"""Arithmetic on quadratic forms: each a number, a diagonal, an operator, or None if unknown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import as_float, widen
from splitting._core.blocks import Array, Shape
from splitting._core.pieces import arrays_in
from splitting.operators import BlockOperator, Diagonal, Identity, LinearOperator


def template(*pieces: Any) -> Array:
    """An array of the library and device on which the pieces work, in double precision."""
    arrays = arrays_in(*pieces)
    return widen(as_float(arrays[0])) if arrays else np.zeros(())


def is_diagonal(form: Any) -> bool:
    return form is not None and not isinstance(form, LinearOperator)


def is_scalar(form: Any) -> bool:
    return is_diagonal(form) and getattr(form, "ndim", 0) == 0


def is_flat(form: Any) -> bool:
    """Whether the form is that of an affine function."""
    return isinstance(form, int | float) and form == 0


def scaled_form(form: Any, factor: float) -> Any:
    return None if form is None else factor * _floating(form)


def added(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return None
    if is_flat(first) or is_flat(second):
        return second if is_flat(first) else first
    if is_diagonal(first) and is_diagonal(second):
        return _floating(first) + _floating(second)
    shape = (second if is_diagonal(first) else first).in_shape
    return _operator(first, shape) + _operator(second, shape)


def pulled_back(form: Any, A: LinearOperator) -> Any:
    """A*QA, the form of f∘A."""
    if form is None or is_flat(form):
        return form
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
