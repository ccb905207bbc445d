"""Our functions as functions of PyProximal. Importing this module imports PyProximal."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyproximal

from splitting._core.arrays import as_float
from splitting._core.blocks import Array, Shape, Vector, size
from splitting._core.flat import flatten, unflatten
from splitting._core.validation import checked_number, checked_shape
from splitting.functions import SeparableSum
from splitting.functions._base import ProxFunction, StepLength


def to_pyproximal(f: ProxFunction, shape: Any = None) -> Any:
    """f as a `pyproximal.ProxOperator`, whose flat vectors stand for vectors of the given shape.

    The shape is needed if f acts along axes or on blocks, and its data do not fix it. As with
    PyProximal's indicators, the value is `False` where it is infinite or unknown.

    >>> from splitting.functions import L21
    >>> to_pyproximal(L21(), (2, 2))(np.array([3.0, 0.0, 4.0, 1.0]))
    6.0
    """
    shape = f.shape if shape is None else checked_shape("shape", shape)
    if f.shape not in (None, shape):
        raise ValueError(f"shape is {shape}, but {f!r} takes the shape {f.shape}")
    if shape is None and (f.coupled_axes or isinstance(f, SeparableSum)):
        raise ValueError(
            f"{f!r} cannot tell its axes or blocks in PyProximal's flat vectors: "
            "give their shape, as in f.to_pyproximal(K.out_shape)"
        )
    return ExportedFunction(f, shape)


class ExportedFunction(pyproximal.ProxOperator):  # type: ignore[misc]
    def __init__(self, original: ProxFunction, shape: Shape | None) -> None:
        super().__init__(None, original.has_gradient)
        self.original, self.shape = original, shape

    def __call__(self, x: Array) -> float:
        # Their solvers ask for the value at set-up, and stop when it is not finite.
        try:
            value = self.original(self._shaped(x))
        except NotImplementedError:
            return False
        return value if math.isfinite(value) or not np.all(np.isfinite(x)) else False

    def prox(self, x: Array, tau: Any) -> Array:
        return self._run(self.original.prox, x, self._step(tau))

    def proxdual(self, x: Array, tau: Any) -> Array:
        return self._run(self.original.conjugate_prox, x, self._step(tau))

    def grad(self, x: Array) -> Array:
        return self._run(self.original.gradient, x) if self.hasgrad else super().grad(x)

    def _run(self, method: Callable[..., Vector], x: Array, *step: StepLength) -> Array:
        # A copy, since they write into results, and ours may be the argument or a function's data.
        return np.array(flatten(method(self._shaped(x), *step))).reshape(np.shape(x))

    def _shaped(self, x: Array) -> Vector:
        x = as_float(x)
        if self.shape is None:
            return x
        if x.size != size(self.shape):
            raise ValueError(
                f"{self.original!r} takes the shape {self.shape}, not {x.size} entries"
            )
        return unflatten(x, self.shape)

    def _step(self, tau: Any) -> StepLength:
        if np.size(tau) == 1:
            return checked_number("tau", np.asarray(tau).item(), positive=True)
        return self._shaped(tau)
