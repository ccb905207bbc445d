"""What the class of a PyLops or SciPy operator makes certain. A subclass makes nothing certain."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from splitting.operators._catalogue.differences import Gradient
from splitting.operators._stencil import Stencil

_PURE = {"Diagonal", "FirstDerivative", "Gradient", "MatrixMult", "Restriction"}
_COMPOSITE = {
    "_AdjointLinearOperator",
    "_ProductLinearOperator",
    "_ScaledLinearOperator",
    "_SumLinearOperator",
}


def _pylops_class(operator: Any) -> str:
    kind = type(operator)
    return kind.__name__ if kind.__module__.startswith(("pylops.", "pylops_mpi.")) else ""


def is_pure(operator: Any) -> bool:
    """Whether the operator only reads its argument and returns a new array, so needs no copies."""
    name = _pylops_class(operator)
    if name in _COMPOSITE:
        return all(np.isscalar(part) or is_pure(part) for part in operator.args)
    return name in _PURE


def explicit_matrix(operator: Any) -> Any:
    """The dense or sparse matrix that the operator multiplies by, or None."""
    kind = type(operator)
    of_scipy = kind.__name__ == "MatrixLinearOperator" and kind.__module__.startswith("scipy.")
    if of_scipy or (_pylops_class(operator) == "MatrixMult" and operator.explicit):
        return np.asarray(operator.A) if isinstance(operator.A, np.ndarray) else operator.A
    return None


def certain_stencil(operator: Any) -> Stencil | None:
    """The stencil of PyLops's forward gradient, which is the same operator as ours."""
    if _pylops_class(operator) != "Gradient" or operator.kind != "forward":
        return None
    if np.dtype(operator.dtype).kind == "c" or min(operator.sampling) <= 0:
        return None
    return Gradient(operator.dims, spacing=operator.sampling).stencil()


def certain_norm(operator: Any) -> float | None:
    """A tight upper bound on the norm, or None."""
    match _pylops_class(operator):
        case "Identity":
            return 1.0
        case "Diagonal":
            return float(np.max(np.abs(operator.diag * 1.0)))
        case "Restriction":
            indices = np.asarray(operator.iava) % operator.dims[operator.axis]
            return math.sqrt(np.bincount(indices).max())
        case "FirstDerivative" if operator.kind != "centered" or operator.order == 3:
            return _difference_norm(operator, operator.dims[operator.axis], operator.sampling)
        case "Gradient" | "MPIGradient":
            axes = zip(operator.dims, operator.sampling, strict=True)
            norms = [_difference_norm(operator, length, spacing) for length, spacing in axes]
            return None if None in norms else math.hypot(*filter(None, norms))
        case "MPIFirstDerivative" if operator.kind != "centered" or operator.order == 3:
            return _difference_norm(operator, operator.dims[0], operator.sampling)
        case "_AdjointLinearOperator":
            return certain_norm(operator.args[0])
        case "_ScaledLinearOperator":
            norm = certain_norm(operator.args[0])
            return None if norm is None else float(abs(operator.args[1])) * norm
        case name if name.startswith("_FFT") and operator.norm.name == "ORTHO":
            return 1.0
    return None


def _difference_norm(operator: Any, length: int, spacing: float) -> float | None:
    if operator.kind != "centered":
        return _path_norm(length) / abs(float(spacing))
    # Without its edges, a centred difference is half a forward one on the even and the odd samples.
    return None if operator.edge else _path_norm((length + 1) // 2) / abs(2 * float(spacing))


def _path_norm(length: int) -> float:
    """The norm of the differences between `length` consecutive samples."""
    return 2 * math.sin(math.pi * (length - 1) / (2 * length))
