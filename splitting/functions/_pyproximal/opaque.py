"""A PyProximal function of which nothing is known but what it answers."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from splitting._core.arrays import is_complex, norm, slack
from splitting._core.blocks import Array
from splitting.functions._base import ProxFunction, StepLength, checked
from splitting.functions._pyproximal.views import View
from splitting.operators._pylops.conversion import in_precision

_INEXACT = 1e-5
"""How far, relative to its length, an iterative projection may leave a point from the set."""


def is_pyproximal(obj: Any) -> bool:
    """Whether obj is a `ProxOperator`. If PyProximal is not loaded there are none."""
    return isinstance(obj, getattr(sys.modules.get("pyproximal"), "ProxOperator", ()))


class Opaque(ProxFunction):
    """The object's own methods, on flat vectors.

    They get copies and their results are copied, since some write into their argument and some
    return their warm start.

    Args:
        source: The PyProximal object.
        length: The length of its argument, if known.
        exact: Whether its prox is exact.
        has_value: Whether its `__call__` means anything.
        has_gradient: Whether its `grad` is its gradient.
        has_dual: Whether to call its `proxdual`, rather than use Moreau's identity.
    """

    is_tested = False
    _needs_numpy = True

    def __init__(
        self,
        source: Any,
        *,
        length: int | None = None,
        exact: bool = True,
        has_value: bool = True,
        has_gradient: bool = False,
        has_dual: bool = True,
    ) -> None:
        self.source = source
        self.shape = None if length is None else (int(length),)
        self.has_exact_prox = exact
        self._trusts_value, self._trusts_dual = has_value, has_dual
        self._trusts_gradient = has_gradient

    @checked
    def __call__(self, x: Array) -> float:
        try:
            value = self.source(x.copy()) if self._trusts_value else None
        except NotImplementedError:
            return math.nan
        if not isinstance(value, bool | np.bool_):
            return math.nan if value is None else float(np.real(value))
        # PyProximal's own indicators accept by absolute tolerances, so they too are asked again.
        upstream = type(self.source).__call__.__module__.startswith("pyproximal.")
        return 0.0 if value and not upstream else self._indicator(x)

    def _indicator(self, x: Array) -> float:
        """Decide by the distance to the set, since indicators reject their own projections."""
        tolerance = max(16 * slack(x), 0.0 if self.has_exact_prox else _INEXACT)
        nearest = self.prox(x, 1.0)
        if norm(x - nearest) <= tolerance * norm(x):
            return 0.0
        # False also stands for "no value"; the prox is then no projection, and moves on.
        moves_on = norm(nearest - self.prox(nearest, 1.0)) > tolerance * norm(x)
        return math.nan if moves_on else math.inf

    @checked
    def prox(self, x: Array, step: StepLength) -> Array:
        return self._ask(self.source.prox, x, float(step))

    @checked
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        if not self._trusts_dual:
            return super().conjugate_prox(y, step)
        return self._ask(self.source.proxdual, y, float(step))

    @checked
    def gradient(self, x: Array) -> Array:
        if not self._trusts_gradient:
            raise NotImplementedError(
                f"{self!r} has no gradient that can be trusted: if its class writes grad(x), "
                "state as_function(f, smoothness=L)"
            )
        return self._ask(self.source.grad, x)

    def _ask(self, method: Callable[..., Any], x: Array, *step: float) -> Array:
        result = np.asarray(method(x.copy(), *step))
        if result.size != x.size:
            raise ValueError(f"{self!r} returns {result.size} entries for an argument of {x.size}")
        return in_precision(result, x, copy=True).reshape(x.shape)

    @property
    def has_gradient(self) -> bool:
        return self._trusts_gradient

    def __repr__(self) -> str:
        return type(self.source).__name__


class Convolving(Opaque):
    """`L2Convolve`, which answers in complex numbers, and whose prox is off if it pads."""

    def __init__(self, source: Any, length: int | None) -> None:
        exact = source.dims is not None and source.dims[source.dir] == source.nfft
        super().__init__(source, length=length, exact=exact, has_gradient=True, has_dual=False)
        self.smoothness = float(source.sigma * np.max(source.h2f))
        signals = (np.fft.ifft(spectrum, axis=source.dir) for spectrum in (source.h2f, source.hbf))
        self._is_real = all(norm(s.imag) <= slack(s) * norm(s) for s in signals)

    def _ask(self, method: Callable[..., Any], x: Array, *step: float) -> Array:
        result = super()._ask(method, x, *step)
        return result.real if self._is_real and not is_complex(x) else result


class Unmended(View, keep_facts=True):
    """A translated function with the proxes of its source, faults and all, for testing them."""

    def __init__(self, inner: ProxFunction, source: Any) -> None:
        super().__init__(inner)
        self.shape, self.own = inner.shape, Opaque(source)

    def prox(self, x: Array, step: StepLength) -> Array:
        return self.own.prox(x, step)

    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return self.own.conjugate_prox(y, step)
