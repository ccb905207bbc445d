"""Sums and compositions that are quadratic, whose prox is that of one linear system."""

from __future__ import annotations

from typing import Any, NamedTuple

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
    """A quadratic function without a prox, which takes its standard form's prox and conjugate.

    The standard form is a `LeastSquares` or a `Quadratic` that differs from it by a constant. It is
    built at the first use, so a function that serves as E, or is split, never pays for it.
    """

    has_prox = True

    def __init__(self, inner: ProxFunction) -> None:
        super().__init__(inner)
        if library(template(self)) != "numpy" and _as_squares(inner):
            _ = self._standard  # its first use may be in traced code, which cannot check data

    @property
    def _standard(self) -> ProxFunction:
        return _standard_form(self.inner) if self._carries_derivatives else self._kept_standard

    @cached
    def _carries_derivatives(self) -> bool:
        return is_traced(arrays_in(self))

    @cached
    def _kept_standard(self) -> ProxFunction:
        return _standard_form(self.inner)

    def prox(self, x: Vector, step: StepLength) -> Vector:
        return self._standard.prox(x, step)

    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        return self._standard.conjugate_prox(y, step)

    def conjugate_value(self, y: Vector) -> float:
        return self._standard.conjugate_value(y) - self._excess

    @cached
    def _excess(self) -> float:
        """The constant by which the function exceeds its standard form."""
        assert self.shape is not None
        origin = zeros(self.shape, template(self))
        if (squares := _as_squares(self.inner)) is None:
            return self.inner(origin)
        return sum(h(zeros(A.out_shape, origin) + center) for h, A, _, center in squares)

    def conjugate_gradient(self, y: Vector) -> Vector:
        return self._standard.conjugate_gradient(y)

    def conjugate_scale(self, y: Vector) -> float:
        return self._standard.conjugate_scale(y)

    @trait
    def strong_convexity(self) -> float:
        return self._standard.strong_convexity

    @trait
    def has_exact_prox(self) -> bool:
        return self._standard.has_exact_prox

    @trait
    def _has_conjugate_gradient(self) -> bool:
        return self._standard.conjugate.has_gradient

    @property
    def prox_memory(self) -> Any:
        solver = self._solver()
        return None if solver is None else solver.prox_memory

    @prox_memory.setter
    def prox_memory(self, value: Any) -> None:
        standard = self._standard
        (standard.inner if isinstance(standard, Scaled) else standard).prox_memory = value

    def _solver(self) -> ProxFunction | None:
        """The standard form without its factor, if it has been built."""
        standard = vars(self).get("_cache", {}).get("Solved._kept_standard")
        return standard.inner if isinstance(standard, Scaled) else standard


class _Square(NamedTuple):
    """x ↦ h(Ax), where h = ½ Σ weight·|· − center|² + a constant."""

    h: ProxFunction
    A: LinearOperator
    weight: Any
    center: Any


def _as_squares(f: ProxFunction) -> list[_Square] | None:
    """f as a sum of squares, if it is one."""
    assert f.shape is not None
    squares = []
    for h, A in f.summands():
        if not is_diagonal(h.quadratic_form()):
            return None
        operator = Identity(f.shape) if A is None else A
        q = parabola(h, zeros(operator.out_shape, template(f)))
        if not is_number(compact(q.slope), 0):
            return None
        if not is_number(q.weight, 0):
            squares.append(_Square(h, operator, q.weight, q.center))
        elif h(zeros(operator.out_shape, template(f))) != 0:
            return None
    return squares or None


def _standard_form(f: ProxFunction) -> ProxFunction:
    assert f.shape is not None
    if (squares := _as_squares(f)) is None:
        form, slope = f.quadratic_form(), compact(f.gradient(zeros(f.shape, template(f))))
        if is_diagonal(form):
            form = float(form) * Identity(f.shape) if is_scalar(form) else Diagonal(form)
        return Quadratic(form, slope)
    if len(squares) == 1 and is_scalar((only := squares[0]).weight):
        return Scaled(LeastSquares(only.A, only.center), only.weight)
    rows, targets = [], []
    for _, A, weight, center in squares:
        r = float(weight) ** 0.5 if is_scalar(weight) else root(weight)
        rows.append(r * A if is_scalar(r) else Diagonal(r) @ A)
        targets.append(center * r)
    if len(squares) == 1:
        return LeastSquares(rows[0], targets[0])
    return LeastSquares(Stack(rows), Blocks(targets))
