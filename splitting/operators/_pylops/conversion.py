"""Matrices, and operators of PyLops, SciPy and SigPy, as operators of ours."""

from __future__ import annotations

import copy
import functools
from collections.abc import Sequence
from typing import Any

from splitting._core.arrays import is_array
from splitting._core.blocks import Shape, is_product, size
from splitting._core.caching import Memo
from splitting._core.distributed import mpi_classes
from splitting._core.validation import checked_number, checked_shape
from splitting.operators._base import LinearOperator
from splitting.operators._catalogue.elementary import Reshape
from splitting.operators._catalogue.matrix import Matrix
from splitting.operators._nonlinear import NonlinearOperator
from splitting.operators._pylops.fields import FlatLinop
from splitting.operators._pylops.foreign import ForeignOperator
from splitting.operators._pylops.holdings import is_a, is_scipy_sparse


def as_operator(
    obj: Any,
    *,
    norm: float | None = None,
    in_shape: int | Sequence[Any] | None = None,
    out_shape: int | Sequence[Any] | None = None,
) -> LinearOperator:
    """A matrix, or an operator of PyLops, SciPy or SigPy, as a `LinearOperator`.

    Ours pass through, and what `to_pylops()` made is unwrapped. A matrix may be sparse, a nested
    list, a DataFrame or anything with `__array__`. A foreign operator keeps its own shapes, and
    answers in the precision of its argument.

    Args:
        obj: The operator, which is never changed.
        norm: An upper bound on its norm, which saves the estimate.
        in_shape: Another shape for its argument, with the same entries in C order.
        out_shape: The same for its result.

    >>> import pylops
    >>> K = as_operator(pylops.Gradient((4, 6), kind="forward"))
    >>> K.in_shape, K.out_shape
    ((4, 6), (2, 4, 6))
    >>> as_operator(K, norm=3).norm_bound()
    3.0
    >>> as_operator([[1, 1, 0, 0]], in_shape=(2, 2)) @ [[1, 2], [3, 4]]
    array([3.])
    """
    K = _converted(obj, in_shape, out_shape)
    return K if norm is None else _with_norm(K, checked_number("norm", norm))


def _converted(obj: Any, in_shape: Any, out_shape: Any) -> LinearOperator:
    def shapes(own_in: Any, own_out: Any) -> tuple[Shape, Shape]:
        return _fitting("in_shape", in_shape, own_in), _fitting("out_shape", out_shape, own_out)

    if is_a(obj, "splitting.operators._pylops.export", "ExportedOperator"):
        sides = obj.original.in_shape, obj.original.out_shape
        # Only the export lays the blocks of a product space end to end.
        if (in_shape is None and out_shape is None) or not any(map(is_product, sides)):
            obj = obj.original
    if isinstance(obj, LinearOperator):
        return _reshaped(obj, *shapes(obj.in_shape, obj.out_shape))
    if is_a(obj, "pylops", "LinearOperator"):
        return ForeignOperator(obj, *shapes(obj.dims, obj.dimsd))
    if is_a(obj, "scipy.sparse.linalg", "LinearOperator"):
        return ForeignOperator(obj, *shapes(obj.shape[1], obj.shape[0]))
    if is_a(obj, "sigpy.linop", "Linop"):
        return ForeignOperator(FlatLinop(obj), *shapes(obj.ishape, obj.oshape))
    if isinstance(obj, NonlinearOperator):
        raise TypeError(
            f"{obj!r} is not linear: make f @ N a term of a sum, and give the sum itself to solve, "
            "with x0"
        )
    if mpi_classes(obj):
        raise TypeError(
            f"pylops-mpi's {type(obj).__name__} can only be a problem's whole K, or the A of "
            "a term f @ A, such as SquaredL2(center=b) @ A"
        )
    is_dense = is_array(obj) or isinstance(obj, list | tuple) or hasattr(type(obj), "__array__")
    if is_dense or is_scipy_sparse(obj):
        return Matrix(obj, in_shape=in_shape, out_shape=out_shape)
    raise TypeError(
        "expected a linear operator (one of splitting, PyLops, SciPy or SigPy, or a dense or "
        f"sparse matrix), got {type(obj).__name__}"
    )


def _fitting(name: str, wanted: Any, own: Any) -> Shape:
    """The wanted shape, which must have as many entries as the operator's own."""
    own = checked_shape(name, own)
    shape = own if wanted is None else checked_shape(name, wanted)
    if size(shape) != size(own):
        raise ValueError(f"{name} is {shape}, but the operator has {size(own)} entries there")
    return shape


def _reshaped(K: LinearOperator, in_shape: Shape, out_shape: Shape) -> LinearOperator:
    shaped = K if in_shape == K.in_shape else K @ Reshape(in_shape, K.in_shape)
    if out_shape != K.out_shape:
        shaped = Reshape(K.out_shape, out_shape) @ shaped
    if shaped is not K:  # a matrix acts on flat vectors, so it stays the same
        vars(shaped)["as_matrix"] = K.as_matrix
    return shaped


def _with_norm(K: LinearOperator, bound: float) -> LinearOperator:
    """A copy of K that states its norm, and shares no cache with K."""
    twin = copy.copy(K)
    state = vars(twin)
    state.update({name: copy.copy(v) for name, v in state.items() if isinstance(v, Memo)})
    state["norm_bound"] = functools.partial(_stated_norm, twin, bound, twin._changes_seen)
    twin._norm_is_estimate = False
    return twin


def _stated_norm(K: LinearOperator, bound: float, changes: int) -> float:
    """The bound, which holds until K's data are changed in place."""
    return bound if K._changes_seen == changes else type(K).norm_bound(K)
