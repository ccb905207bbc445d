"""Letting some entries of x take whatever values suit the others best."""

from __future__ import annotations

import numpy as np

from splitting._core.arrays import like, random_like, widen
from splitting._core.blocks import Array, blockwise
from splitting._linalg.choice import method_for
from splitting._linalg.system import System, weighted
from splitting.operators import Sampling

_PROBES = 16


class Elimination:
    """The free entries' part of a system, factorised. A regression's intercept is such an entry."""

    def __init__(self, system: System, free: Array, template: Array, probes: int) -> None:
        self._system, self._pick, self._template = system, Sampling(free), widen(template)
        embed = self._pick.H
        grams = [(embed if A is None else A @ embed, w) for A, w in system.grams]
        own = System(embed.in_shape, grams, [self._pick @ Q @ embed for Q in system.forms])
        example = self._pick.apply(self._template)
        self._solve = method_for(own, example, probes=probes).solver(own, max_iter=50)

    def offset(self, move: Array) -> Array:
        """The change of the free entries that undoes most of a move, in the norm of the system."""
        return like(-self._through_the_free(self._system.apply(widen(move))), move)

    def diagonal(self) -> Array:
        """The diagonal of the Schur complement, from probes, and the forms' own diagonal."""
        system, generator = self._system, np.random.default_rng(0)
        total = system._replace(grams=[]).diagonal(self._template).real
        for _ in range(_PROBES):
            force = 0.0 * self._template
            for A, w in system.grams:
                noise = random_like(self._template if A is None else A.apply(force), generator)
                noise = weighted(noise, blockwise(np.sqrt, w))
                force = force + (noise if A is None else A.adjoint(noise))
            total = total + abs(force - system.apply(self._through_the_free(force))) ** 2 / _PROBES
        return total

    def _through_the_free(self, force: Array) -> Array:
        return self._pick.adjoint(self._solve(self._pick.apply(force)))
