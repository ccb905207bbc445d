"""What the class of a PyLops or SciPy operator makes certain. A subclass makes nothing certain."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from splitting.operators._catalogue.differences import Gradient

_PURE = {"Diagonal", "FirstDerivative", "Gradient", "MatrixMult", "Restriction"}
_COMPOSITE = {
    "_AdjointLinearOperator",
    "_ProductLinearOperator",
    "_ScaledLinearOperator",
    "_SumLinearOperator",
}
_METHODS = {"matvec", "rmatvec", "_matvec", "_rmatvec"}


def exact_class(operator: Any, libraries: tuple[str, ...] = ("pylops.", "pylops_mpi.")) -> str:
    """The name of the library's class; empty for a subclass, or if a method was replaced."""
    kind = type(operator)
    is_plain = kind.__module__.startswith(libraries) and not _METHODS & vars(operator).keys()
    return kind.__name__ if is_plain else ""


def is_pure(operator: Any) -> bool:
    """Whether the operator only reads its argument and returns a new array, so needs no copies."""
    name = exact_class(operator)
    if name in _COMPOSITE:
        return all(np.isscalar(part) or is_pure(part) for part in operator.args)
    return name in _PURE


def equal_gradient(operator: Any) -> Gradient | None:
    """Our `Gradient`, if the operator is PyLops's forward one."""
    if exact_class(operator) != "Gradient" or np.dtype(operator.dtype).kind == "c":
        return None
    parts = operator.Op.ops  # they keep the grid, whereas users set `dims` flat
    if any(not exact_class(D) or D.kind != "forward" or D.sampling <= 0 for D in parts):
        return None
    return Gradient(parts[0].dims, spacing=[D.sampling for D in parts])


def certain_norm(operator: Any) -> float | None:
    """A tight upper bound on the norm, or None."""
    match exact_class(operator):
        case "Identity":
            return 1.0
        case "Diagonal":
            return float(np.max(np.abs(operator.diag * 1.0)))
        case "Restriction":
            indices = np.asarray(operator.iava, np.intp) % operator.dims[operator.axis]
            return math.sqrt(np.bincount(indices).max())
        case "FirstDerivative" if operator.kind != "centered" or operator.order == 3:
            return _difference_norm(operator, operator.dims[operator.axis], operator.sampling)
        case "Gradient":
            return _across_axes([certain_norm(D) for D in operator.Op.ops])
        case "MPIGradient":
            axes = zip(operator.dims, operator.sampling, strict=True)
            return _across_axes([_difference_norm(operator, n, spacing) for n, spacing in axes])
        case "MPIFirstDerivative" if operator.kind != "centered" or operator.order == 3:
            return _difference_norm(operator, operator.dims[0], operator.sampling)
        case "_AdjointLinearOperator":
            return certain_norm(operator.args[0])
        case "_ScaledLinearOperator":
            norm = certain_norm(operator.args[0])
            return None if norm is None else abs(complex(operator.args[1])) * norm
        case name if name.startswith("_FFT") and operator.norm.name == "ORTHO":
            return 1.0
    return None


def _across_axes(norms: list[float | None]) -> float | None:
    return None if None in norms else math.hypot(*filter(None, norms))


def _difference_norm(operator: Any, length: int, spacing: float) -> float | None:
    if operator.kind != "centered":
        return _path_norm(length) / abs(float(spacing))
    # Without its edges, a centred difference is half a forward one on the even and the odd samples.
    return None if operator.edge else _path_norm((length + 1) // 2) / abs(2 * float(spacing))


def _path_norm(length: int) -> float:
    """The norm of the differences between `length` consecutive samples."""
    return 2 * math.sin(math.pi * (length - 1) / (2 * length))
