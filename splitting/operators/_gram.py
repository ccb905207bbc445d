"""K*K in a basis that diagonalises it, which gives exact norms and direct solvers."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from splitting._core.arrays import as_float, is_complex, namespace, number, slack, to_numpy
from splitting._core.blocks import Array, Shape
from splitting.operators._axes import along
from splitting.operators._casts import table_like
from splitting.operators._transforms import even_part, half_of


class _Fields(NamedTuple):
    eigenvalues: Any
    axes: tuple[int, ...] = ()
    half: bool = False
    rounding: float = 0.0
    transform: Literal["fft", "dct"] = "fft"


class Gram(_Fields):
    """K*K = U* diag(eigenvalues) U: what an operator's `gram_structure()` returns.

    `Gram(c)` is c·I, `Gram(d)` is diagonal, and `Gram(d, axes)` is diagonal after the transform U.

    Attributes:
        eigenvalues: A number, or a non-negative array that broadcasts against Ux. With `axes`, it
            has as many axes as x.
        axes: The axes of the transform. With none, U is the identity.
        half: Whether K takes real arrays alone, and the eigenvalues cover only the non-negative
            frequencies of the last of `axes`, as `numpy.fft.rfftn` gives them.
        rounding: Singular values below this fraction of ‖K‖ cannot be told from zero.
        transform: "fft" for the unitary DFT, or "dct" for the orthonormal DCT-II.

    >>> Gram([0, 2, 4, 2], axes=(0,)).highest  # of periodic differences on four points
    4.0
    """

    __slots__ = ()

    def __new__(
        cls,
        eigenvalues: Any,
        axes: Sequence[int] = (),
        half: bool = False,
        rounding: float = 0.0,
        transform: Literal["fft", "dct"] = "fft",
    ) -> Gram:
        if transform not in ("fft", "dct"):
            raise ValueError(f"transform must be 'fft' or 'dct', got {transform!r}")
        if half and transform == "dct":
            raise ValueError("half is for the transform 'fft': the DCT has no half spectrum")
        if not isinstance(eigenvalues, numbers.Real):
            eigenvalues = as_float(eigenvalues, "eigenvalues")
            if is_complex(eigenvalues):
                raise TypeError("eigenvalues must be real, as those of K*K are")
        ndim = getattr(eigenvalues, "ndim", 0)
        if not ndim:  # a multiple of I is the same in every basis
            value = number(eigenvalues)
            if not 0 <= value < math.inf:
                raise ValueError(f"eigenvalues must be finite and non-negative, got {value}")
            return super().__new__(cls, value, (), False, rounding)
        if not all(-ndim <= axis < ndim for axis in axes):
            raise ValueError(f"eigenvalues has {ndim} axes, too few for the axes {tuple(axes)}")
        return super().__new__(cls, eigenvalues, tuple(axes), half, rounding, transform)

    @property
    def is_scalar(self) -> bool:
        """Whether it is stated as a multiple of I."""
        return isinstance(self.eigenvalues, float)

    @property
    def lowest(self) -> float:
        """The least eigenvalue."""
        d = self.eigenvalues
        return d if isinstance(d, float) else number(namespace(d).min(d))

    @property
    def highest(self) -> float:
        """The greatest eigenvalue, ‖K‖²."""
        d = self.eigenvalues
        return d if isinstance(d, float) else number(namespace(d).max(d))

    def times(self, factor: float) -> Gram:
        """The product with a non-negative number."""
        return self._replace(eigenvalues=float(factor) * self.eigenvalues)

    def periodic_majorant(self) -> Gram | None:
        """A Gram M ≥ K*K that the FFT diagonalises, or None if none is known.

        It is the Gram itself if the FFT diagonalises that. For a Laplacian with Neumann boundary,
        plus any multiple of I, it is the periodic one, which has the edges that wrap around too.
        """
        if self.is_scalar or (self.axes and self.transform == "fft"):
            return self
        if not self.axes:
            return None
        d = to_numpy(self.eigenvalues)
        corner = _lowest_frequency(d, self.axes)
        neumann = periodic = corner
        for axis in self.axes:
            if (n := d.shape[axis]) > 1:
                line = _lowest_frequency(d, [other for other in self.axes if other != axis])
                steps = difference_eigenvalues(n, axis, d.ndim, periodic=False)
                weight = np.maximum(line[along(axis, slice(-1, None))] - corner, 0) / steps.max()
                neumann = neumann + weight * steps
                periodic = periodic + weight * difference_eigenvalues(
                    n, axis, d.ndim, periodic=True
                )
        if abs(d - neumann).max() > slack(d) * d.max():
            return None
        return Gram(table_like(periodic, self.eigenvalues), self.axes, rounding=self.rounding)


def _lowest_frequency(d: Array, axes: Sequence[int]) -> Array:
    for axis in axes:
        d = d[along(axis, slice(1))]
    return d


def difference_eigenvalues(n: int, axis: int, ndim: int, *, periodic: bool) -> Array:
    """The eigenvalues of ∂*∂ on n points, in the order of the FFT or the DCT, along an axis."""
    k = np.arange(n)
    angles = np.pi * np.minimum(k, n - k) / n if periodic else np.pi * k / (2 * n)
    return (4 * np.sin(angles) ** 2).reshape([n if a == axis % ndim else 1 for a in range(ndim)])


def diagonal_of(gram: Gram, shape: Shape) -> Array:
    """The entries of a diagonal Gram, in the full shape of x."""
    return namespace(gram.eigenvalues).broadcast_to(gram.eigenvalues, shape)


def on_real_arrays(gram: Gram) -> Gram:
    """Re(K*K), which is the Gram of K restricted to real x."""
    if gram.half or not gram.axes or gram.transform == "dct":
        return gram
    # A real x has |x̂[k]| = |x̂[−k]|, so only the even part of the eigenvalues counts.
    even = half_of(even_part(gram.eigenvalues, gram.axes), gram.axes[-1])
    return gram._replace(eigenvalues=even, half=True)


def gram_sum(grams: Iterable[Gram | None]) -> Gram | None:
    """The sum, if one basis diagonalises all the terms. It reads no further than it has to."""
    total: Gram | None = Gram(0.0)
    for gram in grams:
        if gram is None or total is None or (total := _added(total, gram)) is None:
            return None
    return total


def _added(a: Gram, b: Gram) -> Gram | None:
    if a.is_scalar or (b.half and not a.half) or not (a.axes or b.is_scalar):
        a, b = b, a  # a now has the transform, and the half spectrum, if either has
    rounding = max(a.rounding, b.rounding)
    if b.is_scalar:
        return a._replace(eigenvalues=a.eigenvalues + b.eigenvalues, rounding=rounding)
    if b.axes and a.transform != b.transform:
        return None
    ndim = max(a.eigenvalues.ndim, b.eigenvalues.ndim)
    ours, theirs = (tuple(axis % ndim for axis in gram.axes) for gram in (a, b))
    axes = (*(axis for axis in theirs if axis not in ours), *ours)
    if b.half and ours[-1] != theirs[-1]:
        return None
    # A term may be transformed along further axes if it is constant along them.
    terms = []
    for gram, own in ((a, ours), (b, theirs)):
        d = gram.eigenvalues[(*[None] * (ndim - gram.eigenvalues.ndim), ...)]
        if any(d.shape[axis] > 1 for axis in axes if axis not in own):
            return None
        term = Gram(d, axes, gram.half, rounding, a.transform)
        terms.append(on_real_arrays(term) if a.half else term)
    d, e = sorted((term.eigenvalues for term in terms), key=lambda d: namespace(d) is np)
    return terms[0]._replace(eigenvalues=d + (e if namespace(d) is np else table_like(e, d)))
