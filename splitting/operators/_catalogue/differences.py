"""Finite differences: the gradient and the symmetrised gradient."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from splitting._core.arrays import namespace
from splitting._core.blocks import Array, Vector
from splitting._core.validation import checked_number
from splitting.operators._axes import along, array_shape, checked_axes
from splitting.operators._checked import CheckedOperator
from splitting.operators._gram import Gram, difference_eigenvalues
from splitting.operators._norm import estimate_norm
from splitting.operators._stencil import Stencil, Tap

_HEAD, _TAIL, _FIRST, _LAST = slice(None, -1), slice(1, None), slice(None, 1), slice(-1, None)


class _Term(NamedTuple):
    """Component `target` of the output gains weight·∂(component `source` of the input)."""

    target: int
    source: int
    axis: int
    weight: float


class _Differences(CheckedOperator):
    """A sum of forward differences, each zero at the last pixel of its axis unless it wraps."""

    _terms: tuple[_Term, ...]
    _wraps = False

    def _set_grid(self, shape: Any, axes: Any, spacing: Any) -> int:
        """Check and keep the grid, and count its directions."""
        self.grid = array_shape(shape)
        self.axes = checked_axes(axes, self.grid)
        lengths = list(spacing) if np.ndim(spacing) else [spacing] * len(self.axes)
        if len(lengths) != len(self.axes):
            raise ValueError(f"spacing must be one number or {len(self.axes)}, got {spacing!r}")
        self.spacing = tuple(checked_number("spacing", h, positive=True) for h in lengths)
        return len(self.axes)

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        xp = namespace(x)
        x = x if self.in_shape != self.grid else x[None, ...]
        if xp is np:
            return self._apply_in_place(x)
        out: dict[int, Array] = {}
        for target, source, axis, weight in self._terms:
            term = weight * _difference(x[source, ...], axis, wraps=self._wraps)
            out[target] = out[target] + term if target in out else term
        return xp.stack(list(out.values()))

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        xp = namespace(y)
        if xp is np:
            return self._adjoint_in_place(y)
        out: dict[int, Array] = {}
        for target, source, axis, weight in self._terms:
            term = weight * _difference_adjoint(y[target, ...], axis, wraps=self._wraps)
            out[source] = out[source] + term if source in out else term
        return out[0] if self.in_shape == self.grid else xp.stack(list(out.values()))

    def _apply_in_place(self, x: Array) -> Array:
        out = np.empty(self.out_shape, x.dtype)
        previous = None
        for target, source, axis, weight in self._terms:
            term = np.empty(self.grid, x.dtype) if target == previous else out[target]
            head = along(axis, _HEAD)
            np.subtract(x[source][along(axis, _TAIL)], x[source][head], out=term[head])
            last = along(axis, _LAST)
            term[last] = x[source][along(axis, _FIRST)] - x[source][last] if self._wraps else 0
            if weight != 1:
                term *= weight
            if target == previous:
                out[target] += term
            previous = target
        return out

    def _adjoint_in_place(self, y: Array) -> Array:
        out = np.zeros(self.in_shape, y.dtype)
        for target, source, axis, weight in self._terms:
            component = out if self.in_shape == self.grid else out[source]
            head = along(axis, _HEAD)
            flux = y[target][head] if weight == 1 else weight * y[target][head]
            component[along(axis, _TAIL)] += flux
            component[head] -= flux
            if self._wraps:
                flux = weight * y[target][along(axis, _LAST)]
                component[along(axis, _FIRST)] += flux
                component[along(axis, _LAST)] -= flux
        return out

    def stencil(self) -> Stencil:
        taps = []
        for target, source, axis, weight in self._terms:
            taps.append(Tap(weight, target, source, axis, shift=1, stop=1))
            taps.append(Tap(-weight, target, source, axis, stop=0 if self._wraps else 1))
            if self._wraps:
                last = self.grid[axis] - 1
                taps.append(Tap(weight, target, source, axis, shift=-last, start=last))
        return Stencil(self.grid, tuple(taps))

    def _gradient_norm(self) -> float:
        # The Laplacian is a Kronecker sum, so the largest eigenvalues of its axes add up.
        lengths = (self.grid[axis] for axis in self.axes)
        top_frequencies = ((n // 2) / n if self._wraps else (n - 1) / (2 * n) for n in lengths)
        norms = (2 * math.sin(math.pi * frequency) for frequency in top_frequencies)
        return math.hypot(*(norm / h for norm, h in zip(norms, self.spacing, strict=True)))


def _difference(x: Array, axis: int, *, wraps: bool) -> Array:
    xp = namespace(x)
    if wraps:
        return xp.roll(x, -1, axis=axis) - x
    steps = x[along(axis, _TAIL)] - x[along(axis, _HEAD)]
    return xp.concat([steps, xp.zeros_like(x[along(axis, _FIRST)])], axis=axis)


def _difference_adjoint(y: Array, axis: int, *, wraps: bool) -> Array:
    xp = namespace(y)
    if wraps:
        return xp.roll(y, 1, axis=axis) - y
    flux, zero = y[along(axis, _HEAD)], xp.zeros_like(y[along(axis, _FIRST)])
    return xp.concat([zero, flux], axis=axis) - xp.concat([flux, zero], axis=axis)


class Gradient(_Differences):
    """Forward differences: (∇x)ₐ[i] = (x[i + eₐ] − x[i])/hₐ, of shape `(len(axes), *shape)`.

    The norm is exact: with Neumann boundary, ‖∇‖² = Σₐ 4cos²(π/2nₐ)/hₐ².

    Args:
        shape: The shape of x.
        axes: The axes to take differences along; all by default.
        spacing: h, one number or one for each of `axes`.
        boundary: With "neumann", also called "reflect", the last difference on an axis is 0. With
            "circular" it wraps around to the first pixel.

    >>> Gradient(3) @ [1, 2, 4], Gradient(3, boundary="circular") @ [1, 2, 4]
    (array([[1., 2., 0.]]), array([[ 1.,  2., -3.]]))
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        axes: int | Sequence[int] | None = None,
        spacing: float | Sequence[float] = 1,
        *,
        boundary: Literal["neumann", "reflect", "circular"] = "neumann",
    ) -> None:
        if boundary not in ("neumann", "reflect", "circular"):
            raise ValueError(
                f"boundary must be 'neumann' (or 'reflect') or 'circular', got {boundary!r}"
            )
        self.boundary, self._wraps = boundary, boundary == "circular"
        d = self._set_grid(shape, axes, spacing)
        super().__init__(self.grid, (d, *self.grid))
        self._terms = tuple(_Term(a, 0, self.axes[a], 1 / self.spacing[a]) for a in range(d))

    def _norm(self, template: Vector | None) -> float:
        return self._gradient_norm()

    def gram_structure(self) -> Gram | None:
        ndim = len(self.grid)
        eigenvalues = sum(
            difference_eigenvalues(self.grid[axis], axis, ndim, periodic=self._wraps) / h**2
            for axis, h in zip(self.axes, self.spacing, strict=True)
        )
        return Gram(eigenvalues, self.axes, transform="fft" if self._wraps else "dct")


class SymmetrizedGradient(_Differences):
    """v ↦ ½(∇v + ∇vᵀ), with the differences of `Gradient`, for a field v of shape `(d, *shape)`.

    Here d = len(axes). The output has d(d + 1)/2 components: the ∂ₐvₐ, then (∂ₐv_b + ∂_bvₐ)/√2 for
    a < b, so that their Euclidean norm is the Frobenius norm of the symmetric matrix.

    Args:
        shape: The shape of each component of v.
        axes: The axes to take differences along; all by default.
        spacing: The grid's spacing, one number or one for each of `axes`.

    >>> E = SymmetrizedGradient((4, 5))
    >>> E.in_shape, E.out_shape
    ((2, 4, 5), (3, 4, 5))
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        axes: int | Sequence[int] | None = None,
        spacing: float | Sequence[float] = 1,
    ) -> None:
        d = self._set_grid(shape, axes, spacing)
        super().__init__((d, *self.grid), (d * (d + 1) // 2, *self.grid))
        terms = [_Term(a, a, self.axes[a], 1 / self.spacing[a]) for a in range(d)]
        for target, pair in enumerate(itertools.combinations(range(d), 2), start=d):
            for a, b in (pair, pair[::-1]):
                terms.append(_Term(target, a, self.axes[b], math.sqrt(0.5) / self.spacing[b]))
        self._terms = tuple(terms)

    def _norm(self, template: Vector | None) -> float:
        # Symmetrising is a projection, so ‖∇‖ is a bound; only on a small grid is it a loose one.
        bound = self._gradient_norm()
        if min(self.grid[axis] for axis in self.axes) >= 16:
            return bound
        return estimate_norm(self, template, ceiling=bound)
