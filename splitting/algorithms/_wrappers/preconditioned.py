"""A step length for each block of a product space, and for each entry beside a matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from splitting._core.arrays import namespace, number
from splitting._core.blocks import Array, is_product, leaves
from splitting._problem import Problem
from splitting.algorithms._balance import Balance
from splitting.algorithms._base import Wrapper
from splitting.algorithms._methods.forward_backward import ProximalGradient
from splitting.algorithms._methods.primal_dual import PrimalDual
from splitting.algorithms._run import Run
from splitting.algorithms._wrappers.equilibration import equilibrated, scaled_norm
from splitting.engine._leaves import leaf_functions
from splitting.engine._runner import Metric
from splitting.functions import ProxFunction
from splitting.functions._calculus.forwarding import is_finite
from splitting.operators import LinearOperator
from splitting.operators._base import norm_bound
from splitting.steprules import Constants


@dataclass(frozen=True, repr=False)
class Preconditioned(Wrapper):
    """Give each block its own step length, and each entry where the operator is a matrix.

    With sizes dⱼ of the primal blocks and eᵢ of the dual ones, τⱼ = dⱼ/Σᵢ‖Kᵢⱼ‖eᵢ and
    σᵢ = eᵢ/Σⱼ‖Kᵢⱼ‖dⱼ. Rows and columns of matrices are equilibrated first, if their functions are
    elementwise; so are the columns of A in FISTA's E = h(Ax). This is the same algorithm in
    another inner product, so its theorem holds. Steps that a rule gives multiply these.

    >>> from splitting.algorithms import PDPS, Halpern
    >>> Halpern(Preconditioned(PDPS()))
    Halpern(Preconditioned(PDPS()))
    """

    def _configure(self, run: Run) -> None:
        super()._configure(run)
        if isinstance(run.algorithm, PrimalDual):
            run.balance = _Leaves(run.balance) if _separates(run.problem) else run.balance
        elif not isinstance(run.algorithm, ProximalGradient):
            raise ValueError(f"{self!r}: only primal-dual methods and FISTA take a step per block")
        elif A := _matrix_in_E(run.problem):
            run.balance = _Columns(run.balance, A)


def has_unlike_parts(problem: Problem) -> bool:
    """Whether `Preconditioned` would give the problem more than one τ or σ."""
    G, F, K = problem.G, problem.F, problem.K
    if F is None or K is None:
        return _matrix_in_E(problem) is not None
    if is_product(K.in_shape) or is_product(K.out_shape):
        return _separates(problem)
    return K.as_matrix() is not None and bool(_column_power(G) or _row_power(F))


def _separates(problem: Problem) -> bool:
    G, F, K = problem.G, problem.F, problem.K
    if F is None or K is None or not K.block_entries() or problem._layout.ranks > 1:
        return False
    return bool(leaf_functions(G, K.in_shape) and leaf_functions(F, K.out_shape))


def _matrix_in_E(problem: Problem) -> LinearOperator | None:
    A = problem.E._inner_operator() if problem.E and _column_power(problem.G) else None
    return A if A and A.as_matrix() is not None and not is_product(A.in_shape) else None


# The steps that minimise the theorem's constant are |the entry's solution|/‖its row or column‖.
# A power p below stands for the norm to the −2p.


def _column_power(g: ProxFunction) -> float:
    """A long column needs a small x to have the same effect."""
    return 1.0 if g.coupled_axes == () else 0.0


def _row_power(f: ProxFunction) -> float:
    """A constraint's multiplier shrinks as its row grows, but a loss's slope does not.

    A smooth loss ties each y to its own entry of Kx, and shorter steps would only make it lag.
    """
    if f.coupled_axes != () or f.smoothness < math.inf:
        return 0.0
    return 0.5 if is_finite(f) else 1.0


def _convexity(f: ProxFunction, scalar: float, diagonal: Array | None) -> float:
    """f's strong convexity in a metric."""
    return f.strong_convexity * scalar * _extreme("min", diagonal)


def _extreme(which: str, diagonal: Array | None) -> float:
    return 1.0 if diagonal is None else number(getattr(namespace(diagonal), which)(diagonal))


class _Leaves(Balance):
    """A size for each leaf of x and of y."""

    def __init__(self, plain: Balance) -> None:
        vars(self).update(vars(plain))
        G, F, K = self.problem.G, self.problem.F, self.problem.K
        assert F is not None and K is not None  # noqa: PT018
        primal, dual = leaf_functions(G, K.in_shape) or [], leaf_functions(F, K.out_shape) or []
        self._functions = primal, [f.conjugate for f in dual]
        x, y = (leaves(vector) for vector in self.start)
        entries = K.block_entries() or {}
        powers = list(map(_column_power, primal)), list(map(_row_power, dual))
        T, S = self._diagonals = equilibrated(entries, x, y, *powers)
        self._norms = np.zeros((len(y), len(x)))
        for (i, j), entry in entries.items():
            self._norms[i, j] = scaled_norm(entry, T[j], S[i], x[j])

    def weight(self) -> float:
        return 1.0

    def constants(self, L: float, *, applies_K: bool, convex: bool) -> Constants:
        primal, dual = self.metrics().values()
        gamma, rho = (
            min(map(_convexity, functions, *metric)) if convex else 0.0
            for functions, metric in zip(self._functions, (primal, dual), strict=True)
        )
        longest = max(s * _extreme("max", d) for s, d in zip(*primal, strict=True)) if L else 0.0
        return Constants(gamma=gamma, rho=rho, L=L * longest, norm=1.0)

    def metrics(self) -> dict[int, Metric]:
        d, e = np.split(np.array(self.sizes()), [self._norms.shape[1]])
        # By Schur's test these make the norm of K at most 1. A leaf that K ignores needs no limit.
        pull, push = self._norms.T @ e, self._norms @ d
        steps = d / np.where(pull > 0, pull, e.max()), e / np.where(push > 0, push, d.max())
        return {i: Metric(tuple(s.tolist()), self._diagonals[i]) for i, s in enumerate(steps)}

    def diagonals(self, block: int) -> Sequence[Array | None]:
        return self._diagonals[block]

    def _first_sizes(self) -> list[float]:
        sizes, slopes = self.estimate
        rows, columns = self._norms.shape
        # Each dual leaf is to supply the force, unless its own slope says that it cannot.
        reach = np.linalg.norm(self._norms, axis=1)
        needed = sizes.force / np.where(reach > 0, reach, sizes.norm)
        if rows == 1:
            return [sizes.x] * columns + [float(needed[0])]
        e = [math.sqrt(n * (slope or n)) for n, slope in zip(needed, slopes, strict=True)]
        return [sizes.x] * columns + e

    def _grouped(self, primal: list[float], dual: list[float]) -> list[float]:
        return primal + dual


class _Columns(Balance):
    """For min G(x) + h(Ax): steps in inverse proportion to the squared norms of A's columns."""

    def __init__(self, plain: Balance, A: LinearOperator) -> None:
        vars(self).update(vars(plain))
        x = self.start[0]
        (self._diagonal,), _ = equilibrated({(0, 0): A}, [x], [None], [1.0], [0.0])
        norm = norm_bound(A, x)
        self._shrinkage = (scaled_norm(A, self._diagonal, None, x) / norm) ** 2 if norm else 1.0

    def constants(self, L: float, *, applies_K: bool, convex: bool) -> Constants:
        G, E = self.problem.G, self.problem.E
        # Only the stated L is known to be h's times ‖A‖²; one from backtracking is not.
        L *= self._shrinkage if E and E.smoothness == L else _extreme("max", self._diagonal)
        return Constants(gamma=_convexity(G, 1.0, self._diagonal) if convex else 0.0, L=L)

    def metrics(self) -> dict[int, Metric]:
        return {0: Metric((1.0,), (self._diagonal,))}

    def diagonals(self, block: int) -> Sequence[Array | None]:
        return (self._diagonal,)
