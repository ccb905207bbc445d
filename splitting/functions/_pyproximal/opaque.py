"""A PyProximal function of which nothing is known but what it answers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import is_complex, norm, slack
from splitting._core.blocks import Array, size
from splitting._core.caching import trait
from splitting._core.validation import checked_shape
from splitting.functions._base import ProxFunction, StepLength, Summand
from splitting.functions._calculus.forwarding import Forwarding
from splitting.functions._checked import checked
from splitting.functions._kernel import Kernel
from splitting.functions._pyproximal.convexity import is_convex
from splitting.functions._pyproximal.lineage import depth, lineage, writer
from splitting.functions._pyproximal.probe import data_in
from splitting.operators._pylops.foreign import in_precision
from splitting.operators._pylops.holdings import Contents

_ITERATIVE_ERROR = 1e-5
"""How far, relative to its length, an iterative projection may leave a point from the set."""

_ITERATIVE = {
    *("AffineSet", "GenericIntersectionProx", "Intersection", "L1Ball", "L2Convolve", "Nonlinear"),
    *("NuclearBall", "RED", "Sum", "TV", "_ChainOperator", "_Simplex"),
}
_SMOOTH = {"Huber", "HuberCircular", "L2", "L2Convolve", "Quadratic"}


def called_as_it_is(f: Any, *, smooth: bool, convex: bool, has_value: bool = True) -> Opaque:
    """f by its own methods, except inherited ones that its overrides may have made false.

    With `smooth` the user vouches for its `grad`, and with `convex` for its convexity.
    """
    names = lineage(f)
    # Of a prox and its dual, the one that is written nearer to the object gives the other.
    prox_at, dual_at = depth(f, "prox"), depth(f, "proxdual")
    prox = writer(f, "prox") if prox_at <= dual_at else ""
    if prox == "Huber" or (prox == "L2" and f.Op is not None and f.b is None):
        raise TypeError(
            f"{type(f).__name__} inherits the prox of PyProximal's {prox}, which is wrong here: "
            "write its prox, or use the class of splitting.functions"
        )
    if prox == writer(f, "grad") == writer(f, "__call__") == "L2Convolve":
        return Convolving(f, _length(f, prox))
    iterative = bool(names & {"L2", "Quadratic"}) and f.Op is not None and not f.Op.explicit
    weighted = "Nuclear" in names and np.ptp(f.sigma) > 0
    g = Opaque(
        f,
        length=_length(f, prox),
        exact=not (names & _ITERATIVE or iterative or weighted),
        convex=is_convex(f, assumed=convex),
        has_value=has_value and "RED" not in names,
        has_gradient=_has_gradient(f, smooth),
        has_prox=prox_at <= dual_at,
        # The dual prox of `L1` loses the phase.
        has_dual=dual_at <= prox_at and writer(f, "proxdual") not in ("L1", "ProxOperator"),
    )
    if "L2" in names and f.Op is not None:  # its constructor formed the normal equations
        g._watch("b or the operator's data", Contents([f.b, f.Op]))
    if "HalfSpace" in names:
        g._watch("w", f.w)
    return g


def _has_gradient(f: Any, vouched: bool) -> bool:
    names, author = lineage(f), writer(f, "grad")
    if "Nonlinear" in names:  # it makes its subclasses write `grad`
        return True
    # The base's `grad` is the Moreau envelope's, and a parent's belongs to the parent's value.
    if author == "ProxOperator" or (author and depth(f, "grad") > depth(f, "__call__")):
        return False
    return vouched or (not author and bool(names & _SMOOTH))


def _length(f: Any, prox: str) -> int | None:
    """The length of the argument, where the data that the class's prox reads tell it."""
    match prox:
        case "TV" | "L2Convolve" if f.dims is not None:
            return math.prod(f.dims) or None
        case "Hankel" | "Nuclear" | "SingularValuePenalty":
            return size(checked_shape("dim", f.dim))
        case "Intersection":
            return int(f.k * f.n)
        case "L2" if f.Op is not None:
            return int(f.Op.shape[1])
        case "L1" | "L2" | "Box" | "EuclideanBall" | "HalfSpace" | "Quadratic":
            return max((data.size for data in data_in(f) if data.size > 1), default=None)
        case "Nonlinear" if np.ndim(getattr(f, "x0", 0)) == 1:
            return len(f.x0)
    return None


class Opaque(ProxFunction):
    """The object's own methods, on flat vectors.

    They get copies and their results are copied, since some write into their argument and some
    return their warm start.

    Args:
        source: The PyProximal object.
        length: The length of its argument, if known.
        exact: Whether its prox is exact.
        convex: Whether it is convex.
        has_value: Whether its `__call__` means anything.
        has_gradient: Whether its `grad` is its gradient.
        has_prox: Whether to call its `prox`, rather than use Moreau's identity.
        has_dual: The same for its `proxdual`.
        parts: Functions of ours that it holds, so that a solve sees their data.
    """

    _needs_numpy = True

    def __init__(
        self,
        source: Any,
        *,
        length: int | None = None,
        exact: bool = True,
        convex: bool = True,
        has_value: bool = True,
        has_gradient: bool = False,
        has_prox: bool = True,
        has_dual: bool = True,
        parts: Sequence[ProxFunction] = (),
    ) -> None:
        self.source, self.parts = source, tuple(parts)
        self.shape = None if length is None else (int(length),)
        self.has_exact_prox = exact and all(part.has_exact_prox for part in parts)
        self.is_convex = convex and all(part.is_convex for part in parts)
        self._trusts_value, self._trusts_gradient = has_value, has_gradient
        self._trusts_prox, self._trusts_dual = has_prox, has_dual

    @checked
    def __call__(self, x: Array) -> float:
        try:
            value = self.source(x.copy()) if self._trusts_value else None
        except NotImplementedError:
            return math.nan
        if not isinstance(value, bool | np.bool_):
            return math.nan if value is None else float(np.real(value))
        # PyProximal's own indicators use absolute tolerances, so even their True is checked.
        believed = not self.is_convex or not writer(self.source, "__call__")
        return 0.0 if value and believed else self._indicator(x)

    def _indicator(self, x: Array) -> float:
        """Decide by the distance to the set, since indicators reject their own projections."""
        tolerance = max(16 * slack(x), 0.0 if self.has_exact_prox else _ITERATIVE_ERROR)
        nearest = self.prox(x, 1.0)
        if norm(x - nearest) <= tolerance * norm(x):
            return 0.0
        # False also stands for "no value". Then the prox is no projection: it moves its own result.
        moves_again = norm(nearest - self.prox(nearest, 1.0)) > tolerance * norm(x)
        return math.nan if moves_again else math.inf

    @checked
    def prox(self, x: Array, step: StepLength) -> Array:
        if not self._trusts_prox:
            return super().prox(x, step)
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
        with np.errstate(divide="ignore", invalid="ignore"):  # some divide by 0, and then mend it
            result = np.asarray(method(x.copy(), *step))
        if result.size != x.size:
            raise ValueError(f"{self!r} returns {result.size} entries for an argument of {x.size}")
        return in_precision(result, x, copy=True).reshape(x.shape)

    # The search behind these takes the prox with vanishing steps, and presumes convexity.
    def domain_scale(self, x: Array) -> float:
        return super().domain_scale(x) if self.is_convex else 1.0

    def conjugate_scale(self, y: Array) -> float:
        return super().conjugate_scale(y) if self.is_convex else 1.0

    @trait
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


class WithOwnGradient(Forwarding, keep_facts=True):
    """A translated function whose source writes its own `grad`, which no structure may bypass."""

    def __init__(self, inner: ProxFunction, source: Any) -> None:
        super().__init__(inner)
        self.own = Opaque(source, has_gradient=True)

    @checked
    def gradient(self, x: Array) -> Array:
        return self.own.gradient(x)

    def kernel(self) -> Kernel | None:
        return None

    def quadratic_form(self) -> Any:
        return None

    def summands(self) -> Sequence[Summand]:
        return [(self, None)]


class SumOfTerms(Forwarding):
    """An object with an iterative prox, whose value is that of some terms with exact ones."""

    def __init__(self, inner: ProxFunction, terms: Sequence[Summand]) -> None:
        super().__init__(inner)
        self.terms = tuple(terms)

    def summands(self) -> Sequence[Summand]:
        return self.terms

    @trait
    def is_finite(self) -> bool:
        return all(h.is_finite for h, _ in self.terms)
