"""The proxes of q = ½⟨·,H·⟩ − ⟨r,·⟩ and of its conjugate, called again and again with any step."""

from __future__ import annotations

import math
import threading
import warnings
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import (
    epsilon,
    is_array,
    is_complex,
    like,
    namespace,
    norm,
    number,
    random_like,
    widen,
    zeros,
)
from splitting._core.blocks import Array, Vector, blockwise, leaves
from splitting._core.caching import is_traced
from splitting._linalg import Method, System, method_for
from splitting._linalg.iterative import IterativeMethod, conjugate_gradients
from splitting._linalg.method import Map
from splitting._linalg.spectra import Spectrum
from splitting.operators._casts import as_complex

_EXACT_RESIDUAL = 1e-13  # the relative residual of a solve that needs no iteration after it


def worthwhile_method(system: System, template: Vector) -> Method | None:
    """A direct method, if it clearly beats conjugate gradients over a run."""
    if namespace(template) is not np:  # factors would be cut off from an autograd graph
        return None
    method, rival = method_for(system, template), IterativeMethod(system, template)
    # The setup is shared by some 50 proxes, each of which may take several solves.
    cost = method.setup_cost / 50 + 4 * method.solve_cost
    return method if method.is_direct and cost <= max(rival.solve_cost, 1e-3) else None


def plus_identity(system: System, step: float) -> System:
    """H + I/step."""
    return system._replace(grams=[*system.grams, (None, 1 / step)])


class _Factor(NamedTuple):
    method: Method
    step: float
    inverse: Map
    is_exact: bool


class History(threading.local):
    """Linear solves that reuse the thread's last solution or factors. A copy starts empty.

    Attributes:
        memory: The last solution, or the step that was factorised. It may come from a checkpoint
            of another solver, so it is checked at use.
    """

    memory: Any = None
    _factor: _Factor | None = None

    def __init__(self, owner: str, tol: float, max_iter: int) -> None:
        self._owner, self._tol, self._max_iter = owner, tol, max_iter

    def __reduce__(self) -> tuple[Any, ...]:
        return History, (self._owner, self._tol, self._max_iter)

    def iterate(
        self, M: Map, rhs: Vector, scale: float, precondition: Map | None = None, tol: float = 0.0
    ) -> Vector:
        """M⁻¹rhs to a residual of tol·scale, from the previous solution."""
        target, start = max(tol, self._tol, 2 * epsilon(rhs)) * scale, self.memory
        # A start that is already good enough would cut the result off from an autograd graph.
        if is_traced(rhs) or _kind(start) != _kind(rhs):
            start = None
        x, residual, _ = conjugate_gradients(M, rhs, target, self._max_iter, start, precondition)
        self._warn_if_short(residual, target, scale)
        is_usable = math.isfinite(residual) and not is_traced(x)
        self.memory = x * 1.0 if is_usable else None  # the caller may write into x
        return x

    def factorised(self, method: Method, system: System, rhs: Vector, step: float) -> Vector:
        """(I + step·H)⁻¹rhs, to rounding error.

        Within a factor of two of their own step, factors are a preconditioner that leaves a
        condition number of at most 2, so a changing step seldom needs new ones.
        """
        factor, wide = self._factor_near(method, system, step), blockwise(widen, rhs) / step
        if step == factor.step and factor.is_exact:
            return blockwise(like, factor.inverse(wide), rhs)
        M, scale = plus_identity(system, step).apply, norm(wide)
        target = 4 * epsilon(wide) * scale
        x, residual, _ = conjugate_gradients(M, wide, target, self._max_iter, None, factor.inverse)
        self._warn_if_short(residual, max(target, self._tol * scale), scale)
        return blockwise(like, x, rhs)

    def _factor_near(self, method: Method, system: System, step: float) -> _Factor:
        own, factor = self.memory, self._factor
        if not (isinstance(own, float) and step / 2 <= own <= 2 * step):
            own = self.memory = step
        if factor is None or factor.method is not method or factor.step != own:
            system = plus_identity(system, own)
            inverse = method.solver(system)
            probe = random_like(zeros(system.shape, np.zeros(())), np.random.default_rng(0))
            is_exact = norm(system.apply(inverse(probe)) - probe) <= _EXACT_RESIDUAL * norm(probe)
            factor = self._factor = _Factor(method, own, inverse, is_exact)
        return factor

    def _warn_if_short(self, residual: float, target: float, scale: float) -> None:
        if target < residual < math.inf:
            warnings.warn(
                f"{self._owner}: conjugate gradients stopped at a relative residual of "
                f"{residual / scale:.1e}, above tol={self._tol:g}. Raise max_iter={self._max_iter} "
                "or tol, and check the operator's adjoint",
                RuntimeWarning,
                stacklevel=7,
            )


def _kind(x: Any) -> list[Any]:
    return [
        is_array(leaf) and (type(leaf), tuple(leaf.shape), str(leaf.dtype), str(leaf.device))
        for leaf in leaves(x)
    ]


class Resolvent(NamedTuple):
    """The two proxes by a method's factors or, with no method, by conjugate gradients."""

    method: Method | None
    H: System
    r: Vector
    history: History

    def prox(self, x: Vector, step: Any) -> Vector:
        rhs = x + self.r * step
        if self.method:
            return self.history.factorised(self.method, self.H, rhs, number(step))
        return self.history.iterate(lambda v: v + self.H.apply(v) * step, rhs, norm(rhs))

    def conjugate_prox(self, y: Vector, step: Any) -> Vector:
        return y - self.prox(y / step, 1 / step) * step


class SpectralResolvent:
    """The two proxes in closed form, for arrays like x."""

    def __init__(self, spectrum: Spectrum, r: Array, x: Array) -> None:
        wide = spectrum.modes(widen(x))
        r = wide.analyse(as_complex(r) if is_complex(x) else r)
        # If r is in the range of H, the rest is rounding error, which a long step would magnify.
        self.r = like(r if spectrum.root else r * wide.active, x)
        self.modes = spectrum.modes(x)
        self._last: tuple[Any, Array, Array] = (None, None, None)

    def prox(self, x: Array, step: Any) -> Array:
        """(I + step·H)⁻¹(x + step·r)."""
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
        """(H + step·I)⁻¹(Hy − step·r). Unlike Moreau's formula, it lands in the domain of q*."""
        modes, d = self.modes, self.modes.eigenvalues
        return modes.synthesise((d * modes.analyse(y) - step * self.r) / (d + step))
