"""The systems of a prox, which come again and again with a new right-hand side or step."""

from __future__ import annotations

import math
import threading
import warnings
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import epsilon, is_array, like, namespace, norm, random_like, widen
from splitting._core.blocks import Vector, blockwise, leaves
from splitting._core.caching import is_traced
from splitting._linalg.choice import method_for
from splitting._linalg.iterative import IterativeMethod, conjugate_gradients
from splitting._linalg.matrices import wide_zeros
from splitting._linalg.method import Map, Method
from splitting._linalg.system import System

_EXACT = 1e-13  # the relative residual of a solve that needs no iteration after it


class _Factor(NamedTuple):
    method: Method
    step: float
    inverse: Map
    is_exact: bool


class History(threading.local):
    """What one thread remembers from its earlier calls. A copy of it starts blank.

    Attributes:
        memory: The last solution, or the step that was factorised. It may come from a checkpoint
            of another solver, so it is checked at use.
    """

    memory: Any = None
    factor: _Factor | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return History, ()


def worthwhile_method(system: System, template: Vector) -> Method | None:
    """A direct method, if it clearly beats conjugate gradients over a run."""
    if namespace(template) is not np:  # factors would be cut off from an autograd graph
        return None
    method, rival = method_for(system, template), IterativeMethod(system, template)
    cost = method.setup_cost / 50 + 4 * method.solve_cost
    return method if method.is_direct and cost <= max(rival.solve_cost, 1e-3) else None


def shifted(system: System, step: float) -> System:
    """H + I/step."""
    return system._replace(grams=[*system.grams, (None, 1 / step)])


class RepeatedSolver(NamedTuple):
    """Solves to a relative residual of `tol`, or else warns in the name of its owner."""

    tol: float
    max_iter: int
    history: History
    owner: object

    def iterate(self, M: Map, rhs: Vector, scale: float, precondition: Map | None = None) -> Vector:
        """M⁻¹rhs to a residual of `tol`·scale, from the same thread's previous solution."""
        target, start = max(self.tol, 2 * epsilon(rhs)) * scale, self.history.memory
        # A start that is already good enough would cut the result off from an autograd graph.
        if is_traced(rhs) or _kind(start) != _kind(rhs):
            start = None
        x, residual, _ = conjugate_gradients(M, rhs, target, self.max_iter, start, precondition)
        self._warn_if_short(residual, target, scale)
        is_usable = math.isfinite(residual) and not is_traced(x)
        self.history.memory = x * 1.0 if is_usable else None  # the caller may write into x
        return x

    def factorised(self, method: Method, system: System, rhs: Vector, step: float) -> Vector:
        """(I + step·H)⁻¹rhs, to rounding error.

        Within a factor of two of their own step, factors are a preconditioner that leaves a
        condition number of at most 2, so a changing step seldom needs new ones.
        """
        factor = self._factor(method, system, step)
        wide = blockwise(widen, rhs) / step
        if step == factor.step and factor.is_exact:
            return blockwise(like, factor.inverse(wide), rhs)
        M, scale = shifted(system, step).apply, norm(wide)
        target = 4 * epsilon(wide) * scale
        x, residual, _ = conjugate_gradients(M, wide, target, self.max_iter, None, factor.inverse)
        self._warn_if_short(residual, max(target, self.tol * scale), scale)
        return blockwise(like, x, rhs)

    def _factor(self, method: Method, system: System, step: float) -> _Factor:
        own, factor = self.history.memory, self.history.factor
        if not (isinstance(own, float) and step / 2 <= own <= 2 * step):
            own = self.history.memory = step
        if factor is None or factor.method is not method or factor.step != own:
            system = shifted(system, own)
            inverse = method.solver(system)
            probe = random_like(wide_zeros(system.shape, np.zeros(())), np.random.default_rng(0))
            is_exact = norm(system.apply(inverse(probe)) - probe) <= _EXACT * norm(probe)
            factor = self.history.factor = _Factor(method, own, inverse, is_exact)
        return factor

    def _warn_if_short(self, residual: float, target: float, scale: float) -> None:
        if target < residual < math.inf:
            warnings.warn(
                f"{self.owner!r}: conjugate gradients stopped at a relative residual of "
                f"{residual / scale:.1e}, above tol={self.tol:g}. Raise max_iter={self.max_iter} "
                "or tol, and check the operator's adjoint",
                RuntimeWarning,
                stacklevel=6,
            )


def _kind(x: Any) -> list[Any]:
    return [
        is_array(leaf) and (type(leaf), tuple(leaf.shape), str(leaf.dtype), str(leaf.device))
        for leaf in leaves(x)
    ]
