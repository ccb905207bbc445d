"""Eliminating some entries of x from a system, by minimising over them."""

from __future__ import annotations

import numpy as np

from splitting._core.arrays import like, random_like, widen
from splitting._core.blocks import Array, blockwise
from splitting._linalg.choice import method_for
from splitting._linalg.system import System, weighted
from splitting.operators import Sampling

_PROBES = 16


class Elimination:
    """The factorised block of a system on the `free` entries, such as a regression's intercept."""

    def __init__(self, system: System, free: Array, template: Array, probes: int) -> None:
        self._system, self._select, self._template = system, Sampling(free), widen(template)
        embed = self._select.H
        grams = [(embed if A is None else A @ embed, w) for A, w in system.grams]
        own = System(embed.in_shape, grams, [self._select @ Q @ embed for Q in system.forms])
        example = self._select.apply(self._template)
        self._solve = method_for(own, example, probes=probes).solver(own, max_iter=50)

    def offset(self, move: Array) -> Array:
        """The change of the free entries that undoes most of a move, in the norm of the system."""
        return like(-self._solve_for_free(self._system.apply(widen(move))), move)

    def diagonal(self) -> Array:
        """The diagonal of the Schur complement, from probes, and the forms' own diagonal."""
        system, generator = self._system, np.random.default_rng(0)
        total = system._replace(grams=[]).diagonal(self._template).real
        for _ in range(_PROBES):
            rhs = 0.0 * self._template
            for A, w in system.grams:
                noise = random_like(self._template if A is None else A.apply(rhs), generator)
                noise = weighted(noise, blockwise(np.sqrt, w))
                rhs = rhs + (noise if A is None else A.adjoint(noise))
            total = total + abs(rhs - system.apply(self._solve_for_free(rhs))) ** 2 / _PROBES
        return total

    def _solve_for_free(self, rhs: Array) -> Array:
        """Solve the free entries' block of the system. The other entries are zero."""
        return self._select.adjoint(self._solve(self._select.apply(rhs)))
