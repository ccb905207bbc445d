"""The function of our catalogue that each class of PyProximal is, on flat vectors."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitting import functions as ours
from splitting._core.arrays import as_array
from splitting._core.validation import checked_shape
from splitting.functions._base import ProxFunction
from splitting.functions._pyproximal.singular_values import OfSingularValues
from splitting.functions._pyproximal.views import Reshaped
from splitting.operators import LinearOperator
from splitting.operators._pylops.foreign import ForeignOperator

_NAME = "an array of the PyProximal function"


def equal_function(name: str, f: Any) -> ProxFunction | None:
    """The function of our catalogue that f is. Several of theirs have a faulty or a rough prox."""
    match name:
        case "L1" if not callable(f.sigma):
            return ours.L1(center=flat_data(f.g), weight=number_or_flat(f.sigma))
        case "L2":
            return _squares(f) if f.q is None else _squares(f) + _linear(f)
        case "L21" if np.size(f.sigma) == 1:
            return Reshaped(ours.L21() * number_or_flat(f.sigma), (int(f.ndim), -1))
        case "Euclidean":
            return ours.L2() * float(number_or_flat(f.sigma))
        case "Huber":
            return ours.Huber(f.alpha)
        case "HuberCircular":
            return ours.L2().envelope(f.alpha)
        case "Nuclear" if np.ptp(f.sigma) == 0:
            return Reshaped(ours.Nuclear() * np.max(f.sigma), _shape(f.dim))
        case "Quadratic":
            linear = flat_data(f.b)
            g = (
                ours.Linear(linear)
                if f.Op is None
                else ours.Quadratic(_flat_operator(f.Op), linear)
            )
            return g + f.c if f.c else g
        case "Box":
            return ours.Box(number_or_flat(f.lower), number_or_flat(f.upper))
        case "EuclideanBall":
            return _shifted(ours.L2Ball(f.radius), f.center)
        case "L1Ball":
            return Reshaped(ours.L1Ball(f.radius), _shape(f.n))
        case "NuclearBall":
            return Reshaped(OfSingularValues(ours.L1Ball(f.radius)), _shape(f.dims))
        case "HalfSpace":
            return ours.HalfSpace(flat_data(f.w), f.b)
        case "AffineSet":
            return ours.AffineSet(_flat_operator(f.Op), flat_data(f.b))
        case "_Simplex" | "_Simplex_numba" if f.dims is None:
            return Reshaped(ours.Simplex(f.radius), _shape(f.n))
        case "_Simplex" | "_Simplex_numba":
            return Reshaped(ours.Simplex(f.radius, axis=0 if f.axis == 0 else 1), _shape(f.dims))
    return None


def _squares(f: Any) -> ProxFunction:
    if f.Op is None:
        return ours.SquaredL2(center=flat_data(f.b), weight=number_or_flat(f.sigma))
    b = (
        np.zeros(f.Op.shape[0], bool)
        if f.b is None
        else flat_data(np.atleast_1d(f.b) if np.isscalar(f.b) else f.b)
    )  # bool sets no precision
    return ours.LeastSquares(_flat_operator(f.Op), b) * float(number_or_flat(f.sigma))


def _linear(f: Any) -> ProxFunction:
    return ours.Linear(flat_data(f.q) if f.alpha == 1 else float(f.alpha) * flat_data(f.q))


def flat_data(data: Any) -> Any:
    """A parameter as a number or a flat array. PyProximal leaves out a zero as None."""
    if data is None:
        return 0.0
    return as_array(_NAME, data).reshape(-1) if np.ndim(data) else data


def number_or_flat(data: Any) -> Any:
    """`flat_data`, for a weight or a bound, where an array of one entry stands for a number."""
    return flat_data(data) if np.size(data) > 1 else as_array(_NAME, data).item()


def _shape(dims: Any) -> tuple[int, ...]:
    return checked_shape("dims", dims)


def _shifted(f: ProxFunction, center: Any) -> ProxFunction:
    return f.shifted(number_or_flat(center)) if np.ndim(center) or center else f


def _flat_operator(operator: Any) -> LinearOperator:
    return ForeignOperator(operator, operator.shape[1], operator.shape[0])
