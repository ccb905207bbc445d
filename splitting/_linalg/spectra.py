"""Solving a system of one operator by its eigendecomposition, which also gives its rank."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from splitting._core.arrays import epsilon, namespace, number, slack
from splitting._core.blocks import Array
from splitting._core.caching import Memo
from splitting._linalg.bases import basis
from splitting._linalg.method import Map, Method, StructureLost
from splitting._linalg.system import System
from splitting.operators._casts import table_like
from splitting.operators._gram import Gram

_MOST_UNCERTAINTY = 0.25


class Modes(NamedTuple):
    """S·Q·S = U* diag(eigenvalues) U, for arrays of one dtype. The rows of U are orthonormal.

    Attributes:
        analyse: x ↦ Ux, as a new array.
        synthesise: c ↦ U*c, which may overwrite c.
        eigenvalues: Exactly zero where they are rounding error.
        active: One where the eigenvalue is positive, and zero elsewhere.
        complete: Whether U is square. If not, Q vanishes on what U leaves out.
        scale: The diagonal S, which takes the units out of x.
    """

    analyse: Callable[[Array], Array]
    synthesise: Callable[[Array], Array]
    eigenvalues: Array
    active: Array
    complete: bool
    scale: Any = 1.0

    @property
    def highest(self) -> float:
        return number(namespace(self.eigenvalues).max(self.eigenvalues))

    @property
    def reciprocals(self) -> Array:
        return self.active / (self.eigenvalues + (1 - self.active))

    def solve(self, y: Array) -> Array:
        """An x with Qx = y, if there is one. Without a scale it is the shortest."""
        return self.scale * self.synthesise(self.reciprocals * self.analyse(self.scale * y))

    def energy(self, y: Array) -> float:
        """⟨y, Q⁺y⟩ for y in the range of Q, from terms that do not cancel."""
        root = self.synthesise(self.analyse(self.scale * y) * self.reciprocals**0.5)
        return number(namespace(y).sum(abs(root) ** 2))

    def null_part(self, y: Array) -> Array:
        """The projection of Sy on the null space of S·Q·S. It is zero if y is in the range of Q."""
        z = self.scale * y
        if self.complete:
            return self.synthesise((1 - self.active) * self.analyse(z))
        return z - self.synthesise(self.active * self.analyse(z))


class Spectrum(Method):
    """The method for one Q, by its eigenvalues and eigenvectors, which callers may read too.

    Q is K*K or, with `root`, its square root: that is K itself, if K is positive semidefinite.
    Nothing is computed until it is asked for, and all stays in the data's autograd graph.

    Attributes:
        rounding: Singular values of K below this fraction of the largest are taken as zero.
    """

    name = "spectrum"
    setup_cost = solve_cost = math.nan  # it is chosen for its eigenvalues, never by its cost
    rounding: float

    def __init__(self, data: Any, template: Array, *, root: bool) -> None:
        super().__init__(template)
        self.root = root
        self._modes, self._uncertainties = Memo(data), Memo(data)

    def _inverse(self, system: System, ridge: float, tol: float, max_iter: int) -> Map:
        if ridge or [w for _, w in system.grams] != ([] if self.root else [1.0]):
            raise StructureLost
        return lambda r: self.balanced(r).solve(r)

    def modes(self, x: Array) -> Modes:
        """The modes of Q itself, for arrays like x."""
        return self._modes.get(x, self._make_modes)

    def balanced(self, x: Array) -> Modes:
        """The modes of S·Q·S, for arrays like x. They are best for the rank and for solves."""
        return self.modes(x)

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
        condition = balanced.highest * number(namespace(x).max(balanced.reciprocals))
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

    def __init__(self, gram: Gram, template: Array, *, root: bool) -> None:
        super().__init__(gram.eigenvalues, template, root=root)
        self.gram = gram
        self.rounding = max(gram.rounding, slack(gram.eigenvalues)) if gram.axes else 0.0

    def lower_bound(self) -> float:
        lowest, highest = self.gram.lowest, self.gram.highest
        if self.root:
            lowest, highest = math.sqrt(lowest), math.sqrt(highest)
        return safe_lower_bound(lowest, highest, 2 * self.rounding, epsilon(self._template))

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


def safe_lower_bound(lowest: float, highest: float, error: float, data_epsilon: float) -> float:
    """A computed least eigenvalue, less its error; 0 if the data's rounding could explain it."""
    bound = lowest - error * highest
    return bound if bound > 16 * data_epsilon * highest else 0.0
