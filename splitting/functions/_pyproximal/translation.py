"""What each class of PyProximal is, in our terms. All functions here take flat vectors."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from splitting import functions as ours
from splitting._core.blocks import size
from splitting._core.validation import checked_shape
from splitting.functions._base import ProxFunction
from splitting.functions._pyproximal.matrices import OfSingularValues, Simplices
from splitting.functions._pyproximal.opaque import Convolving, Opaque, is_pyproximal
from splitting.functions._pyproximal.views import Dilated, Partitioned, Reshaped
from splitting.operators import LinearOperator
from splitting.operators._pylops.conversion import ForeignOperator

_NOT_CONVEX = {
    "ETP",
    "Geman",
    "L0",
    "L0Ball",
    "L10Ball",
    "Log",
    "Log1",
    "RelaxedMumfordShah",
    "SCAD",
}
_INEXACT = {
    "AffineSet",
    "GenericIntersectionProx",
    "Intersection",
    "L1Ball",
    "L2Convolve",
    "Nonlinear",
    "NuclearBall",
    "RED",
    "Sum",
    "TV",
    "_ChainOperator",
    "_Simplex",
}


def require_convex(f: Any) -> None:
    """Refuse a function that is, or holds, one of a class that is known not to be convex."""
    for part in _nested(f, set()):
        names = _lineage(part)
        known = names & _NOT_CONVEX or any(n.startswith("QuadraticEnvelope") for n in names)
        # A weighted nuclear norm is convex only if larger singular values weigh more.
        if known or ("Nuclear" in names and np.any(np.diff(np.ravel(part.sigma)) > 0)):
            raise ValueError(
                f"PyProximal's {type(part).__name__} is not convex, so no algorithm here is sure "
                "to converge with it: to try anyway, pass as_function(f, assume_convex=True)"
            )


def _nested(f: Any, seen: set[int]) -> Iterator[Any]:
    if id(f) in seen:
        return
    seen.add(id(f))
    if is_pyproximal(f):
        yield f
    held = vars(f).values() if is_pyproximal(f) else f if isinstance(f, list | tuple) else ()
    for part in held:
        yield from _nested(part, seen)


def _lineage(f: Any) -> set[str]:
    """The names of PyProximal's classes of which f is an instance."""
    return {c.__name__ for c in type(f).__mro__ if c.__module__.startswith("pyproximal.")}


def _writer(f: Any, method: str) -> str:
    """The class of PyProximal whose method f runs; empty if it is someone else's."""
    owner = next(c for c in type(f).__mro__ if method in vars(c))
    upstream = owner.__module__.startswith("pyproximal.") and method not in vars(f)
    return owner.__name__ if upstream else ""


def translate(f: Any, *, smooth: bool = False) -> ProxFunction:
    """f as a function of ours. With `smooth`, the user vouches for any `grad` that f writes."""
    if type(f).__module__ == "splitting.functions._pyproximal.export":
        original: ProxFunction = f.original
        return original if f.shape is None else Reshaped(original, f.shape)
    plain = all(_writer(f, method) for method in ("__call__", "prox", "proxdual"))
    name = _writer(f, "prox") if plain else ""
    return _combination(name, f, smooth) or _equal(name, f) or _opaque(f, smooth)


def _combination(name: str, f: Any, smooth: bool) -> ProxFunction | None:
    """PyProximal's calculus in ours, which neither counts with bools nor takes f for f*."""

    def part(g: Any) -> ProxFunction:
        return translate(g, smooth=smooth)

    match name:
        case "_PostcompositionOperator":
            return part(f.f) * float(f.sigma)
        case "_PrecompositionOperator":
            return Dilated(_shifted(part(f.f), -f.b), float(f.a))
        case "_SumOperator":
            return part(f.f) + ours.Linear(_flat(f.v))
        case "_AdjointOperator":
            return part(f.f).conjugate
        case "VStack":
            blocks = f.nn if hasattr(f, "nn") else [np.ravel(r.iava) for r in f.restr]
            return Partitioned(ours.SeparableSum([part(g) for g in f.ops]), blocks)
        case "SingularValuePenalty":
            return Reshaped(OfSingularValues(part(f.penalty)), _shape(f.dim))
        case "Orthogonal":
            g = part(f.f)
            return Opaque(_with(f, f=g), length=f.Q.shape[1], exact=g.has_exact_prox)
        case "Sum":
            total = _with(f, ops=[part(g) for g in f.ops])
            total._prox = getattr(total, f._prox.__name__)
            return Opaque(total, exact=False, has_value=not f.use_original_tau)
        case "_ChainOperator":
            return Opaque(_with(f, f=part(f.f), g=part(f.g)), exact=False, has_value=False)
    return None


def _with(f: Any, /, **parts: Any) -> Any:
    """A copy of f that holds translated parts, which answer to the same `prox(x, tau)`."""
    twin = copy.copy(f)
    vars(twin).update(parts)
    return twin


def _equal(name: str, f: Any) -> ProxFunction | None:
    """The function of our catalogue that f is. Several of theirs have a faulty or a rough prox."""
    match name:
        case "L1" if not callable(f.sigma):
            return ours.L1(center=_flat(f.g), weight=_spread(f.sigma))
        case "L2":
            return _squares(f) if f.q is None else _squares(f) + ours.Linear(f.alpha * _flat(f.q))
        case "L21":
            return Reshaped(ours.L21() * f.sigma, (int(f.ndim), -1))
        case "Euclidean":
            return ours.L2() * float(_spread(f.sigma))
        case "Huber":
            return ours.Huber(f.alpha)
        case "HuberCircular":
            return ours.L2().envelope(f.alpha)
        case "Nuclear" if np.ptp(f.sigma) == 0:
            return Reshaped(ours.Nuclear() * np.max(f.sigma), _shape(f.dim))
        case "Quadratic":
            linear = _flat(f.b)
            g = (
                ours.Linear(linear)
                if f.Op is None
                else ours.Quadratic(_flat_operator(f.Op), linear)
            )
            return g + f.c if f.c else g
        case "Box":
            return ours.Box(_spread(f.lower), _spread(f.upper))
        case "EuclideanBall":
            return _shifted(ours.L2Ball(f.radius), f.center)
        case "L1Ball":
            return Reshaped(ours.L1Ball(f.radius), _shape(f.n))
        case "NuclearBall":
            return Reshaped(OfSingularValues(ours.L1Ball(f.radius)), _shape(f.dims))
        case "HalfSpace":
            return ours.HalfSpace(_flat(f.w), f.b)
        case "AffineSet":
            return ours.AffineSet(_flat_operator(f.Op), _flat(f.b))
        case "_Simplex" | "_Simplex_numba" if f.dims is None:
            return Reshaped(ours.Simplex(f.radius), _shape(f.n))
        case "_Simplex" | "_Simplex_numba":
            return Reshaped(Simplices(f.radius, axis=0 if f.axis == 0 else 1), _shape(f.dims))
    return None


def _squares(f: Any) -> ProxFunction:
    if f.Op is None:
        return ours.SquaredL2(center=_flat(f.b), weight=_spread(f.sigma))
    b = np.zeros(f.Op.shape[0], bool) if f.b is None else np.ravel(f.b)  # bool sets no precision
    return ours.LeastSquares(_flat_operator(f.Op), b) * float(_spread(f.sigma))


def _opaque(f: Any, smooth: bool) -> ProxFunction:
    names, prox = _lineage(f), _writer(f, "prox")
    if prox == "Huber" or (prox == "L2" and f.Op is not None and f.b is None):
        raise TypeError(
            f"{type(f).__name__} inherits the prox of PyProximal's {prox}, which is wrong here: "
            "write its prox, or use the class of splitting.functions"
        )
    iterative = bool(names & {"L2", "Quadratic"}) and f.Op is not None and not f.Op.explicit
    weighted = "Nuclear" in names and np.ptp(f.sigma) > 0
    # `Nonlinear` makes its subclasses write `grad`; the inherited one is the Moreau envelope's.
    grad = _writer(f, "grad")
    if grad == prox == "L2Convolve":
        return Convolving(f, _length(f, prox))
    return Opaque(
        f,
        length=_length(f, prox),
        exact=not (names & _INEXACT or iterative or weighted),
        has_value="RED" not in names,
        has_gradient="Nonlinear" in names or (smooth and grad != "ProxOperator"),
        has_dual=_writer(f, "proxdual") not in ("L1", "ProxOperator"),  # L1's loses the phase
    )


def _length(f: Any, name: str) -> int | None:
    match name:
        case "TV" | "L2Convolve" if f.dims is not None:
            return math.prod(f.dims) or None
        case "Hankel" | "Nuclear":
            return size(_shape(f.dim))
        case "Intersection":
            return int(f.k * f.n)
    return None


def _flat(data: Any) -> Any:
    """A parameter as a number or a flat array. PyProximal leaves out a zero as None."""
    if data is None:
        return 0.0
    return np.ravel(data) if np.ndim(data) else data


def _spread(data: Any) -> Any:
    """`_flat`, for a weight or a bound, where an array of one entry stands for a number."""
    return _flat(data) if np.size(data) > 1 else np.asarray(data).item()


def _shape(dims: Any) -> tuple[int, ...]:
    return checked_shape("dims", dims)


def _shifted(f: ProxFunction, center: Any) -> ProxFunction:
    return f.shifted(_spread(center)) if np.ndim(center) or center else f


def _flat_operator(operator: Any) -> LinearOperator:
    return ForeignOperator(operator, operator.shape[1], operator.shape[0])
