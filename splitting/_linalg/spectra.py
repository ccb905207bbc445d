"""Positive semidefinite operators in a basis that diagonalises them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import epsilon, is_complex, like, namespace, number, slack, widen
from splitting._core.blocks import Array
from splitting._core.caching import Memo
from splitting._linalg.bases import basis
from splitting.operators._casts import as_complex, table_like
from splitting.operators._gram import Gram

_MOST_UNCERTAINTY = 0.25


class Modes(NamedTuple):
    """Q = U* diag(eigenvalues) U, for arrays of one dtype. The rows of U are orthonormal.

    Attributes:
        analyse: x ↦ Ux, as a new array.
        synthesise: c ↦ U*c, which may overwrite c.
        eigenvalues: Exactly zero where they are rounding error.
        active: One where the eigenvalue is positive, and zero elsewhere.
        complete: Whether U is square. If not, Q vanishes on what U leaves out.
    """

    analyse: Callable[[Array], Array]
    synthesise: Callable[[Array], Array]
    eigenvalues: Array
    active: Array
    complete: bool

    @property
    def reciprocals(self) -> Array:
        return self.active / (self.eigenvalues + (1 - self.active))

    def pseudo_inverse(self, y: Array) -> Array:
        """Q⁺y."""
        return self.synthesise(self.reciprocals * self.analyse(y))

    def null_part(self, y: Array) -> Array:
        """The projection of y onto the null space of Q."""
        if self.complete:
            return self.synthesise((1 - self.active) * self.analyse(y))
        return y - self.synthesise(self.active * self.analyse(y))


class Balanced(NamedTuple):
    """The modes of S·Q·S, for the diagonal S that takes the units out of x."""

    modes: Modes
    scale: Any = 1.0

    @property
    def highest(self) -> float:
        return number(namespace(self.modes.eigenvalues).max(self.modes.eigenvalues))

    def solve(self, y: Array) -> Array:
        """An x with Qx = y, if there is one."""
        return self.scale * self.modes.pseudo_inverse(self.scale * y)

    def energy(self, y: Array) -> float:
        """⟨y, Q⁺y⟩ for y in the range of Q, from terms that do not cancel."""
        xp, z = namespace(y), self.scale * y
        coordinates = self.modes.analyse(z) * self.modes.reciprocals**0.5
        root = self.modes.synthesise(coordinates)
        return number(xp.sum(abs(root) ** 2))

    def null_part(self, y: Array) -> Array:
        """What keeps y out of the range of Q, in balanced units."""
        return self.modes.null_part(self.scale * y)


class Spectrum(ABC):
    """The eigenvalues and eigenvectors of Q. Nothing is computed until it is asked for.

    Q is K*K or, with `root`, its square root: that is K itself, if K is positive semidefinite.

    Attributes:
        rounding: Singular values of K below this fraction of the largest are taken as zero.
    """

    rounding: float

    def __init__(self, data: Any, *, root: bool) -> None:
        self.root = root
        self._modes, self._uncertainties = Memo(data), Memo(data)

    def modes(self, x: Array) -> Modes:
        """The modes for arrays like x."""
        return self._modes.get(x, self._make_modes)

    def balanced(self, x: Array) -> Balanced:
        """The modes that tell the range of Q and solve with it, for arrays like x."""
        return Balanced(self.modes(x))

    def uncertainty(self, x: Array) -> float:
        """The relative error to allow for in solving a system in K, on arrays like x.

        It is infinite if a singular value that was taken as zero may not be so.
        """
        error = self._uncertainties.get(x, self._uncertainty)
        return error if error <= _MOST_UNCERTAINTY else math.inf

    @abstractmethod
    def lower_bound(self) -> float:
        """A lower bound on the eigenvalues of Q, which is 0 if the least is at rounding level."""

    @abstractmethod
    def _make_modes(self, x: Array) -> Modes: ...

    def _uncertainty(self, x: Array) -> float:
        balanced = self.balanced(x)
        condition = balanced.highest * number(namespace(x).max(balanced.modes.reciprocals))
        return 8 * epsilon(x) * (condition if self.root else math.sqrt(condition))

    def _eigenvalues(self, singular_values: Array, x: Array, floor: float) -> tuple[Array, Array]:
        """The eigenvalues of Q, and which are active, in x's library and precision."""
        xp = namespace(singular_values)
        is_active = singular_values > floor * xp.max(singular_values)
        active = xp.astype(is_active, singular_values.dtype)
        eigenvalues = active * (singular_values if self.root else singular_values**2)
        return table_like(eigenvalues, x), table_like(active, x)


class GramSpectrum(Spectrum):
    """The spectrum of an operator that is diagonal, as it is or after an FFT or a DCT."""

    def __init__(self, gram: Gram, data_epsilon: float, *, root: bool = False) -> None:
        super().__init__(gram.eigenvalues, root=root)
        self.gram, self.data_epsilon = gram, data_epsilon
        self.rounding = max(gram.rounding, slack(gram.eigenvalues)) if gram.axes else 0.0

    def lower_bound(self) -> float:
        lowest, highest = self.gram.lowest, self.gram.highest
        if self.root:
            lowest, highest = math.sqrt(lowest), math.sqrt(highest)
        return deflated(lowest, highest, 2 * self.rounding, self.data_epsilon)

    def _make_modes(self, x: Array) -> Modes:
        analyse, synthesise, values = basis(self.gram, x)
        eigenvalues, active = self._eigenvalues(values**0.5, x, self.rounding)
        return Modes(analyse, synthesise, eigenvalues, active, complete=True)

    def _uncertainty(self, x: Array) -> float:
        if not self.gram.axes:
            return 8 * epsilon(x)
        d, highest = self.gram.eigenvalues, self.gram.highest
        is_lost = (d > self.gram.rounding**2 * highest) & (d <= self.rounding**2 * highest)
        return math.inf if namespace(d).any(is_lost) else super()._uncertainty(x)


def deflated(lowest: float, highest: float, error: float, data_epsilon: float) -> float:
    """A computed least eigenvalue, less its error; 0 if the data's rounding could explain it."""
    bound = lowest - error * highest
    return bound if bound > 16 * data_epsilon * highest else 0.0


class Resolvent:
    """The proxes of q = ½⟨·,Q·⟩ − ⟨r,·⟩ and of its conjugate, for arrays of one dtype."""

    def __init__(self, spectrum: Spectrum, r: Array, x: Array, *, in_range: bool) -> None:
        wide = spectrum.modes(widen(x))
        r = wide.analyse(as_complex(r) if is_complex(x) else r)
        # If r is in the range of Q, the rest is rounding error, which a long step would magnify.
        self.r = like(r * wide.active if in_range else r, x)
        self.modes = spectrum.modes(x)
        self._last: tuple[Any, Array, Array] = (None, None, None)

    def prox(self, x: Array, step: Any) -> Array:
        """(I + step·Q)⁻¹(x + step·r)."""
        modes = self.modes
        c = modes.analyse(x)
        if not modes.complete:
            d = modes.eigenvalues
            return x + modes.synthesise((self.r - d * c) / (1 / step + d))
        shift, gain = self._coefficients(step)
        c += shift
        c *= gain
        return modes.synthesise(c)

    def _coefficients(self, step: Any) -> tuple[Array, Array]:
        reusable = type(step) is float and type(self.r) is np.ndarray
        last, shift, gain = self._last
        if not (reusable and step == last):
            shift, gain = step * self.r, 1 / (1 + step * self.modes.eigenvalues)
            if reusable:
                gain = gain.astype(shift.dtype)  # or NumPy would cast it in each product
                self._last = step, shift, gain
        return shift, gain

    def conjugate_prox(self, y: Array, step: Any) -> Array:
        """(Q + step·I)⁻¹(Qy − step·r). Unlike Moreau's formula, it lands in the domain of q*."""
        modes, d = self.modes, self.modes.eigenvalues
        return modes.synthesise((d * modes.analyse(y) - step * self.r) / (d + step))
