"""The abstract linear operator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from splitting._core.arrays import is_array
from splitting._core.blocks import Shape, Vector, is_product
from splitting._core.inheritance import settle_facts
from splitting._core.pieces import Piece
from splitting._core.validation import checked_shape, checked_vector
from splitting.operators._norm import estimate_norm
from splitting.operators._stencil import Stencil

if TYPE_CHECKING:
    from splitting.operators._gram import Gram

_FACTS = {
    **dict.fromkeys(
        [
            *("norm_bound", "_norm", "stencil", "_summands", "H", "block_entries", "as_matrix"),
            *("gram_structure", "cogram_structure", "weighted_gram_structure"),
            *("apply_gram", "subsets"),
        ],
        ("apply", "adjoint"),
    ),
    "is_tested": ("apply", "adjoint", "stencil"),
}


class LinearOperator(Piece, ABC):
    """A linear map K between arrays, or between `Blocks` of arrays.

    A subclass calls `super().__init__(in_shape, out_shape)` and writes `apply` and `adjoint`. It
    gets `K @ x`, `K.H`, `K @ L`, `K + L`, `c * K`, `norm_bound()` and `to_pylops()`. The other
    methods state structure, and are optional.

    A subclass that replaces its parent's `apply` or `adjoint` inherits neither its norm nor its
    structure. If it is still the same map, declare it as `class Mine(Gradient, keep_facts=True)`.

    >>> import numpy as np
    >>> class Reverse(LinearOperator):
    ...     def __init__(self, n):
    ...         super().__init__((n,), (n,))
    ...     def apply(self, x):
    ...         return x[::-1]
    ...     def adjoint(self, y):
    ...         return y[::-1]
    >>> (2 * Reverse(3)) @ np.array([1.0, 2.0, 3.0])
    array([6., 4., 2.])

    Attributes:
        is_tested: True once the adjoint and the stencil are known to agree with `apply`. `solve`
            then skips its test of the adjoint, and uses the stencil for the certificate too.
    """

    is_tested: bool = False
    _norm_is_estimate: bool = False

    def __init__(self, in_shape: int | Sequence[Any], out_shape: int | Sequence[Any]) -> None:
        self.in_shape: Shape = checked_shape("in_shape", in_shape)
        self.out_shape: Shape = checked_shape("out_shape", out_shape)

    def __init_subclass__(cls, *, keep_facts: bool = False, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        settle_facts(cls, LinearOperator, _FACTS, keep=keep_facts)

    @abstractmethod
    def apply(self, x: Vector) -> Vector:
        """Kx, in x's precision. It must not write into x."""

    @abstractmethod
    def adjoint(self, y: Vector) -> Vector:
        """K*y, the adjoint for the inner product Re⟨·,·⟩. It must not write into y."""

    def apply_gram(self, x: Vector) -> Vector:
        """K*Kx. Override it where one go saves work. It must not write into x."""
        return self.adjoint(self.apply(x))

    def subsets(self, count: int) -> Sequence[tuple[LinearOperator, Any]] | None:
        """The operator cut into like parts, or None if a part would cost as much as the whole.

        Each pair (A, place) has `A.apply(x) == self.apply(x)[place]`, and the places cover the
        output once. There are `count` pairs, or as many as there can be.
        """
        return None

    def norm_bound(self) -> float:
        """An upper bound on ‖K‖: exact where known, else a Lanczos estimate with a margin.

        Override it to state the norm and save the estimate.
        """
        return self._cached_norm(None)

    def stencil(self) -> Stencil | None:
        """The operator as a `Stencil`, if it is local, for the compiled runner to fuse."""
        return None

    def _summands(self) -> tuple[LinearOperator, ...]:
        """The terms of a sum, of which the compiled runner fuses those with a stencil."""
        return (self,)

    def to_pylops(self) -> Any:
        """This operator as a `pylops.LinearOperator`."""
        from splitting.operators._pylops.export import to_pylops

        return to_pylops(self)

    @property
    def H(self) -> LinearOperator:
        """The adjoint K*, as an operator."""
        from splitting.operators._algebra import adjoint

        return adjoint(self)

    def _norm(self, template: Vector | None) -> float:
        """Compute the bound, on arrays like the template where it takes arrays to do so."""
        return estimate_norm(self, template)

    def _cached_norm(self, template: Vector | None) -> float:
        cache = vars(self).setdefault("_cache", {})
        if "norm" not in cache:
            cache["norm"] = self._norm(template)
        return float(cache["norm"])

    def block_entries(self) -> dict[tuple[int, int], LinearOperator] | None:
        """The non-zero operators between leaves, by (output leaf, input leaf); None if unknown."""
        return None if is_product(self.in_shape) or is_product(self.out_shape) else {(0, 0): self}

    def as_matrix(self) -> Any:
        """The dense or sparse matrix that acts on the flattened input, if one is at hand."""
        return None

    def gram_structure(self) -> Gram | None:
        """K*K as a `Gram`, if it is a multiple of I, diagonal, or diagonal in a transform."""
        return None

    def cogram_structure(self) -> Gram | None:
        """The same for KK*."""
        return None

    def weighted_gram_structure(self, weights: Any) -> Gram | None:
        """The same for K* diag(weights) K, with real weights of the output's shape."""
        return None

    def __matmul__(self, other: Any) -> Any:
        from splitting.operators._algebra import product
        from splitting.operators._nonlinear import NonlinearOperator
        from splitting.operators._pylops.conversion import as_operator

        if isinstance(other, NonlinearOperator):
            return NotImplemented
        if is_array(other) or isinstance(other, list | tuple):
            return self.apply(checked_vector(f"the argument of {self!r}", other, self.in_shape))
        return product(self, as_operator(other))

    def __rmatmul__(self, other: Any) -> LinearOperator:
        from splitting.operators._algebra import product
        from splitting.operators._pylops.conversion import as_operator

        return product(as_operator(other), self)

    def __add__(self, other: Any) -> LinearOperator:
        from splitting.operators._algebra import add
        from splitting.operators._pylops.conversion import as_operator

        return add(self, as_operator(other))

    def __mul__(self, factor: complex) -> LinearOperator:
        from splitting.operators._algebra import scale

        return scale(self, factor)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> LinearOperator:
        return self * (1 / divisor)

    def __neg__(self) -> LinearOperator:
        return self * -1.0

    def __sub__(self, other: Any) -> LinearOperator:
        return self.__add__(-1.0 * other)

    def __rsub__(self, other: Any) -> LinearOperator:
        return (-self).__add__(other)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.in_shape} → {self.out_shape})"


def norm_bound(K: LinearOperator, template: Vector | None) -> float:
    """`K.norm_bound()`, with any estimate made on arrays like the template."""
    if getattr(K.norm_bound, "__func__", None) is LinearOperator.norm_bound:
        return K._cached_norm(template)
    return float(K.norm_bound())
