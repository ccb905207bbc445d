"""min G(x) + E(x) + F(Kx)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from splitting._core.blocks import Shape, Vector, leaf_shapes, size
from splitting._core.distributed import mpi_classes
from splitting._core.pieces import refresh
from splitting._core.validation import checked_number, checked_vector
from splitting._problem.consistency import agreed_shape, fitted, require_one_library
from splitting._problem.evaluation import Evaluation
from splitting._problem.layout import Layout
from splitting.engine._leaves import leaf_functions
from splitting.engine._reductions import Part, Sums
from splitting.functions import ProxFunction, Zero, as_function
from splitting.functions._base import Summand
from splitting.functions._calculus.composition import Composed
from splitting.functions._calculus.sums import Sum
from splitting.functions._labels import require_aligned
from splitting.operators import Identity, LinearOperator, as_operator
from splitting.operators._stencil import uniform_stencil


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """The convex problem min G(x) + E(x) + F(Kx).

    G and F are taken by their proxes, and E by its gradient. Without K, F acts on x itself. The
    pieces may also come from PyProximal, PyLops, pylops-mpi or SciPy, and K may be a matrix. G or
    F may be a sum that has no prox, which `solve` then splits. Printing a problem shows its terms.

    >>> import numpy as np
    >>> from splitting.functions import L1, SquaredL2
    >>> problem = Problem(G=SquaredL2(center=np.array([3.0, 0.5])), F=L1())
    >>> problem.objective([2.0, 0.0]), problem.gap([2.0, 0.0], [1.0, 0.5])
    (2.625, 0.0)
    """

    G: ProxFunction
    F: ProxFunction | None
    K: LinearOperator | None
    E: ProxFunction | None
    _shape: Shape | None = field(repr=False)
    _layout: Layout = field(repr=False)

    def __init__(self, G: Any, F: Any = None, K: Any = None, E: Any = None) -> None:
        if K is not None and F is None:
            raise TypeError("K is given without an F to apply to Kx")
        G, F, E = (
            f if f is None else _function(n, f) for n, f in zip("GFE", (G, F, E), strict=True)
        )
        G = G or Zero()
        if mpi_classes(K):
            from splitting._problem.mpi import distribute

            K, G, F, E = distribute(K, G, F, E)
        K = None if K is None else as_operator(K)
        require_one_library(G=G, F=F, K=K, E=E)
        shape = agreed_shape(G, F, K, E)
        G, E = fitted(G, shape), E and fitted(E, shape)
        F = F and fitted(F, K.out_shape if K else shape)
        require_aligned([G, E], F, K)
        layout = getattr(K, "_layout", Layout())
        vars(self).update(G=G, F=F, K=K, E=E, _shape=shape, _layout=layout)

    def objective(self, x: Vector) -> float:
        """G(x) + E(x) + F(Kx), which is infinite if x breaks a constraint."""
        with self._layout.guard():
            return self._at(x, None).objective

    def gap(self, x: Vector, y: Vector | None = None) -> float:
        """The duality gap G(x) + F(Kx) + G*(−K*y) + F*(y), a bound on the objective's error at x.

        E enters by its tangent at x. The gap is infinite if x or y is infeasible, or if the value
        of a conjugate is not known. A problem without F has no y.
        """
        with self._layout.guard():
            return self._at(x, y, dual=True).gap if self._is_convex else math.inf

    def lagrangian_gap(
        self,
        x: Vector,
        y: Vector | None,
        x_hat: Vector,
        y_hat: Vector | None,
        *,
        gamma: float = 0.0,
        rho: float = 0.0,
    ) -> float:
        """ℒ(x, ŷ) − ℒ(x̂, y) − ½γ‖x − x̂‖² − ½ρ‖y − ŷ‖², with ℒ = G + E + ⟨K·, ·⟩ − F*.

        At a solution (x̂, ŷ) this is the gap whose rate the convergence theorems state.
        """
        here, there = self._at(x, y_hat, dual=True), self._at(x_hat, y, dual=True)
        gamma, rho = checked_number("gamma", gamma), checked_number("rho", rho)
        distance = gamma * here.primal.norm([Part(1.0, here.x), Part(-1.0, there.x)]) ** 2
        if self.F:
            distance += rho * here.dual.norm([Part(1.0, here.y), Part(-1.0, there.y)]) ** 2
        return here.lagrangian - there.lagrangian - distance / 2

    def dual(self) -> Problem:
        """min F*(y) + G*(−K*y), whose x is this problem's y and whose y is this problem's x."""
        if self.F is None or self.E is not None:
            raise ValueError(
                "only a problem with an F and without an E has a dual of the same form"
            )
        if type(self._layout) is not Layout:
            raise ValueError("the dual of a distributed problem is not available")
        if self._shape is None:
            raise ValueError("the dual needs the shape of x: give K=Identity(shape)")
        return Problem(self.F.conjugate, self.G.conjugate, -(self.K or Identity(self._shape)).H)

    @property
    def _is_convex(self) -> bool:
        return all(f.is_convex for f in (self.G, self.F, self.E) if f)

    @property
    def _has_no_operator(self) -> bool:
        """Whether F acts on x itself."""
        entries = self.K.block_entries() if self.K else None
        return (
            entries is not None
            and all(
                i == j
                and A.in_shape == A.out_shape
                and uniform_stencil(A) == Identity(A.in_shape).stencil()
                for (i, j), A in entries.items()
            )
            and len(entries) == len(leaf_shapes(self._shape or ()))
        )

    def _entries(self, x: Vector) -> int:
        """How many entries x and y have, on the rank that has most."""
        own = size(tuple(x.shape)) + (size(self.K.out_shape) if self.K else 0)
        return int(self._layout.largest([own])[0])

    def _with(
        self,
        G: ProxFunction,
        F: ProxFunction | None,
        K: LinearOperator | None,
        smooth: Sequence[Summand] = (),
    ) -> Problem:
        """A problem on the same x, from pieces that need no checks, with E as Σ h(Ax)."""
        terms = [h if A is None else Composed(h, A) for h, A in smooth]
        E = Sum(terms) if len(terms) > 1 else next(iter(terms), None)
        twin = object.__new__(Problem)
        vars(twin).update(vars(self), G=fitted(G, self._shape), F=F, K=K, E=E)
        return twin

    def _for(self, shape: Shape) -> Problem:
        """This problem with the shape of x settled, and with a K if it has an F."""
        if self.K is not None:
            return self
        if self.F is None:
            return Problem(fitted(self.G, shape), E=self.E and fitted(self.E, shape))
        return Problem(self.G, self.F, Identity(shape), self.E)

    def _at(self, x: Vector, y: Vector | None, *, dual: bool = False) -> Evaluation:
        refresh(self.G, self.F, self.K, self.E)
        require_aligned([self.G, self.E], self.F, self.K, x=x, y=y)
        x = checked_vector("x", self._layout.local(x), self._shape)
        problem = self._for(tuple(x.shape))
        if dual and problem.K:
            if y is None:
                raise TypeError("y is needed, since the problem has an F")
            y = checked_vector("y", self._layout.local(y, dual=True), problem.K.out_shape)
        return Evaluation(problem, x, y, Sums())

    def __str__(self) -> str:
        lines = [f"G: {self.G!r}", *([f"E: {self.E!r}"] if self.E else [])]
        entries = self.K.block_entries() if self.K else None
        parts = leaf_functions(self.F, self.K.out_shape) if self.F and self.K else None
        if parts and entries and len(parts) > 1:
            lines += [f"F[{i}]: {f!r}" for i, f in enumerate(parts)]
            is_stack = not any(j for _, j in entries)
            lines += [
                f"K[{i if is_stack else f'{i}, {j}'}]: {A!r}" for (i, j), A in entries.items()
            ]
        elif self.F:
            lines += [f"F: {self.F!r}", f"K: {self.K or 'the identity'}"]
        return "\n  ".join(
            ["min G(x)" + " + E(x)" * bool(self.E) + " + F(Kx)" * bool(self.F), *lines]
        )

    def __repr__(self) -> str:
        pieces = {"G": self.G, "F": self.F, "K": self.K, "E": self.E}
        return f"Problem({', '.join(f'{n}={p!r}' for n, p in pieces.items() if p is not None)})"


def _function(name: str, obj: Any) -> ProxFunction:
    try:
        f = as_function(obj)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name}: {error}") from None
    if name == "E" and not f.has_gradient:
        raise TypeError(f"E = {f!r} has no gradient: write its gradient(x), or make it G or F")
    if name != "E" and not f.has_prox and [h for h, _ in f.summands()] == [f]:
        raise TypeError(f"{name} = {f!r} has no prox: make it E, which needs only a gradient")
    return f
