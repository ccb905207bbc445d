"""Sums and compositions that are quadratic, whose prox is that of one linear system."""

from __future__ import annotations

from typing import Any

from splitting._core.arrays import library, zeros
from splitting._core.blocks import Blocks, Vector
from splitting._core.caching import cached, is_traced, trait
from splitting._core.pieces import arrays_in
from splitting.functions._base import ProxFunction, StepLength
from splitting.functions._calculus.forms import is_diagonal, is_scalar, parabola
from splitting.functions._calculus.forwarding import Forwarding
from splitting.functions._calculus.scaling import Scaled
from splitting.functions._calculus.templates import compact, template
from splitting.functions._catalogue.quadratics.least_squares import LeastSquares
from splitting.functions._catalogue.quadratics.quadratic import Quadratic
from splitting.functions._catalogue.shared.entries import is_number, root
from splitting.operators import Diagonal, Identity, LinearOperator, Stack


class Solved(Forwarding, keep_facts=True):
    """A quadratic function without a prox, which takes the prox and the conjugate of a twin.

    The twin is a `LeastSquares` or a `Quadratic` that differs from it by a constant. It is built
    at the first use, so a function that serves as E, or is split, never pays for it.
    """

    has_prox = True

    def __init__(self, inner: ProxFunction) -> None:
        super().__init__(inner)
        if library(template(self)) != "numpy" and _fits(inner):
            _ = self._twin  # its first use may be in traced code, which cannot check data

    @property
    def _twin(self) -> ProxFunction:
        return _twin_of(self.inner) if self._carries_derivatives else self._kept_twin

    @cached
    def _carries_derivatives(self) -> bool:
        return is_traced(arrays_in(self))

    @cached
    def _kept_twin(self) -> ProxFunction:
        return _twin_of(self.inner)

    def prox(self, x: Vector, step: StepLength) -> Vector:
        return self._twin.prox(x, step)

    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        return self._twin.conjugate_prox(y, step)

    def conjugate_value(self, y: Vector) -> float:
        return self._twin.conjugate_value(y) - self._excess

    @cached
    def _excess(self) -> float:
        """The constant by which the function exceeds its twin."""
        assert self.shape is not None
        origin = zeros(self.shape, template(self))
        if (fits := _fits(self.inner)) is None:
            return self.inner(origin)
        return sum(h(zeros(A.out_shape, origin) + center) for h, A, _, center in fits)

    def conjugate_gradient(self, y: Vector) -> Vector:
        return self._twin.conjugate_gradient(y)

    def conjugate_scale(self, y: Vector) -> float:
        return self._twin.conjugate_scale(y)

    @trait
    def strong_convexity(self) -> float:
        return self._twin.strong_convexity

    @trait
    def has_exact_prox(self) -> bool:
        return self._twin.has_exact_prox

    @trait
    def _has_conjugate_gradient(self) -> bool:
        return self._twin.conjugate.has_gradient

    @property
    def prox_memory(self) -> Any:
        solver = self._solver()
        return None if solver is None else solver.prox_memory

    @prox_memory.setter
    def prox_memory(self, value: Any) -> None:
        twin = self._twin
        (twin.inner if isinstance(twin, Scaled) else twin).prox_memory = value

    def _solver(self) -> ProxFunction | None:
        """The twin without its factor, if it has been built."""
        twin = vars(self).get("_cache", {}).get("Solved._kept_twin")
        return twin.inner if isinstance(twin, Scaled) else twin


_Fit = tuple[ProxFunction, LinearOperator, Any, Any]


def _fits(f: ProxFunction) -> list[_Fit] | None:
    """f as Σ h(Ax) with h = ½ Σ w|· − c|² + a constant, in tuples (h, A, w, c), if it is one."""
    assert f.shape is not None
    fits = []
    for h, A in f.summands():
        if not is_diagonal(h.quadratic_form()):
            return None
        operator = Identity(f.shape) if A is None else A
        q = parabola(h, zeros(operator.out_shape, template(f)))
        if not is_number(compact(q.slope), 0):
            return None
        if not is_number(q.weight, 0):
            fits.append((h, operator, q.weight, q.center))
        elif h(zeros(operator.out_shape, template(f))) != 0:
            return None
    return fits or None


def _twin_of(f: ProxFunction) -> ProxFunction:
    assert f.shape is not None
    if (fits := _fits(f)) is None:
        form, slope = f.quadratic_form(), compact(f.gradient(zeros(f.shape, template(f))))
        if is_diagonal(form):
            form = float(form) * Identity(f.shape) if is_scalar(form) else Diagonal(form)
        return Quadratic(form, slope)
    if len(fits) == 1 and is_scalar(fits[0][2]):
        _, A, weight, center = fits[0]
        return Scaled(LeastSquares(A, center), weight)
    roots = [float(w) ** 0.5 if is_scalar(w) else root(w) for _, _, w, _ in fits]
    rows = [
        r * A if is_scalar(r) else Diagonal(r) @ A
        for r, (_, A, _, _) in zip(roots, fits, strict=True)
    ]
    targets = [center * r for r, (*_, center) in zip(roots, fits, strict=True)]
    if len(fits) == 1:
        return LeastSquares(rows[0], targets[0])
    return LeastSquares(Stack(rows), Blocks(targets))
