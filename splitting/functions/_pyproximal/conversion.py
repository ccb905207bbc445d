"""Functions of PyProximal as functions of ours."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

from splitting._core.blocks import Vector
from splitting._core.caching import trait
from splitting._core.distributed import mpi_classes
from splitting._core.flat import flatten
from splitting._core.validation import checked_number
from splitting.functions._base import ProxFunction
from splitting.functions._calculus.forwarding import Forwarding
from splitting.functions._calculus.nonlinear import NonlinearSum
from splitting.functions._catalogue.penalties.norms import L21
from splitting.functions._catalogue.quadratics.polynomials import SquaredL2
from splitting.functions._checked import checked
from splitting.functions._pyproximal.lineage import is_pyproximal
from splitting.functions._pyproximal.translation import Vouched, for_any_shape


def as_function(
    obj: Any,
    *,
    strong_convexity: float | None = None,
    smoothness: float | None = None,
    conjugate: Callable[[Any], Any] | None = None,
    assume_convex: bool = False,
) -> ProxFunction:
    """A function of PyProximal as a `ProxFunction`.

    Ours pass through, and what `to_pyproximal()` made is unwrapped. The result takes NumPy arrays
    of any shape, and `Blocks` of them, as if they were flat. Its value is infinite outside a
    constraint set, and NaN where the object has none. Where the object's class and parameters make
    it equal to a function of our catalogue, and a probe of a copy bears that out, that function
    does the work. A penalty that is not convex has `is_convex = False`.

    Args:
        obj: The function. Its counters and warm starts are not moved here.
        strong_convexity: Its factor γ.
        smoothness: The Lipschitz factor of its gradient. It also vouches for the object's `grad`.
        conjugate: Its conjugate, of which only the value is used, to make the duality gap exact:
            a function of ours or of PyProximal, or a callable of a flat vector.
        assume_convex: Take for convex what is only suspected not to be, such as your own subclass
            of a non-convex class. PyProximal's own non-convex penalties stay as they are.

    >>> import numpy as np, pyproximal
    >>> box = as_function(2.0 * pyproximal.Box(0.0, 1.0))
    >>> box(np.array([0.5])), box(np.array([1.5]))
    (0.0, inf)
    >>> as_function(pyproximal.Huber(0.25)).smoothness
    4.0
    """
    if isinstance(obj, ProxFunction):
        f = obj
    elif isinstance(obj, NonlinearSum):
        raise TypeError(
            f"{obj!r} holds a non-linear operator, and so is not convex: add it to the other "
            "terms, and give the sum itself to solve, with x0"
        )
    elif mpi_classes(obj):
        f = _of_shards(obj, assume_convex)
    elif is_pyproximal(obj):
        f = _unwrapped(obj) or for_any_shape(obj, Vouched(smoothness is not None, assume_convex))
    else:
        raise TypeError(
            "expected a function (a splitting.ProxFunction or a pyproximal.ProxOperator), "
            f"got {obj if isinstance(obj, type) else type(obj).__name__}"
        )
    if strong_convexity is None and smoothness is None and conjugate is None:
        return f
    return Stated(f, strong_convexity, smoothness, conjugate)


def _of_shards(obj: Any, assume_convex: bool) -> ProxFunction:
    """A function of pylops-mpi, as the function that each rank applies to its shard."""
    match type(obj).__name__:
        case "MPIProxOperator":
            return as_function(obj.proxop, assume_convex=assume_convex)
        case "_PostcompositionOperator":
            return float(obj.sigma) * _of_shards(obj.f, assume_convex)
        case "MPIL21":
            return float(obj.sigma) * L21()
        case "MPIL2" if obj.Op is None and obj.q is None:
            return SquaredL2(center=0.0 if obj.b is None else obj.b, weight=obj.sigma)
    raise TypeError(
        f"pylops-mpi's {type(obj).__name__} is not known to separate over the shards: use a "
        "function of splitting.functions, with any operator moved into K"
    )


def _unwrapped(obj: Any) -> ProxFunction | None:
    """The original of an export, unless the export was told a shape that the original lacks."""
    export = sys.modules.get("splitting.functions._pyproximal.export")
    if export and type(obj) is export.ExportedFunction and obj.shape == obj.original.shape:
        return as_function(obj.original)
    return None


class Stated(Forwarding, keep_facts=True):
    """A function, with what the user knows of it."""

    def __init__(self, inner: ProxFunction, gamma: Any, L: Any, conjugate: Any) -> None:
        super().__init__(inner)
        if gamma is not None:
            self.strong_convexity = checked_number("strong_convexity", gamma)
        if L is not None:
            self.smoothness = math.inf if math.inf == L else checked_number("smoothness", L)
        if gamma is not None and self.strong_convexity > self.smoothness:
            raise ValueError(f"strong_convexity = {gamma} exceeds smoothness = {self.smoothness}")
        if conjugate is not None and not callable(conjugate):
            raise TypeError(f"conjugate must be a function, got {type(conjugate).__name__}")
        self.dual = as_function(conjugate) if is_pyproximal(conjugate) else conjugate

    @checked
    def conjugate_value(self, y: Vector) -> float:
        if self.dual is None:
            return self.inner.conjugate_value(y)
        value = float(self.dual(y if isinstance(self.dual, ProxFunction) else flatten(y)))
        if math.isnan(value):
            raise NotImplementedError(f"the stated conjugate of {self!r} has no value")
        return value

    def conjugate_scale(self, y: Vector) -> float:
        stated = self.dual.domain_scale(y) if isinstance(self.dual, ProxFunction) else 1.0
        return min(stated, self.inner.conjugate_scale(y))

    @trait
    def is_finite(self) -> bool:
        return self.smoothness < math.inf or self.inner.is_finite
