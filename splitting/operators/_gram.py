"""K*K in a basis that diagonalises it, which gives exact norms and direct solvers."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from splitting._core.arrays import namespace, number
from splitting.operators._base import LinearOperator
from splitting.operators._builtin import Builtin


class Gram(NamedTuple):
    """K*K = U* diag(eigenvalues) U, where U is the discrete Fourier transform along some axes.

    Attributes:
        eigenvalues: A float, or a real array that broadcasts against Ux.
        axes: The axes of the transform. With none, U is the identity.
        half: Whether K takes real arrays alone, and the eigenvalues cover the half spectrum.
        rounding: Singular values below this fraction of ‖K‖ cannot be told from zero.
    """

    eigenvalues: Any
    axes: tuple[int, ...] = ()
    half: bool = False
    rounding: float = 0.0

    @property
    def is_scalar(self) -> bool:
        return isinstance(self.eigenvalues, float)

    @property
    def lowest(self) -> float:
        d = self.eigenvalues
        return d if isinstance(d, float) else number(namespace(d).min(d))

    @property
    def highest(self) -> float:
        d = self.eigenvalues
        return d if isinstance(d, float) else number(namespace(d).max(d))

    def times(self, factor: float) -> Gram:
        return self._replace(eigenvalues=factor * self.eigenvalues)


def cogram(K: LinearOperator) -> Gram | None:
    """KK*, if it is diagonal in a known basis."""
    return K.cogram_structure() if isinstance(K, Builtin) else None


def isometry_factor(gram: Gram | None) -> float | None:
    """The c for which ‖Kx‖ = c‖x‖ for all x, if K*K shows that there is one."""
    return math.sqrt(gram.eigenvalues) if gram is not None and gram.is_scalar else None
