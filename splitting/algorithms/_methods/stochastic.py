"""Stochastic PDHG, whose dual variable moves one subset of the data at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import norm, zeros_like
from splitting._core.blocks import Array, Blocks, Vector, assemble, leaves
from splitting._core.validation import checked_count
from splitting._problem import Problem
from splitting.algorithms._balance.subsets import SubsetMetric
from splitting.algorithms._base import Algorithm
from splitting.algorithms._methods.rows import Row, rows_of, stacked
from splitting.algorithms._recipe import Recipe, Watcher
from splitting.algorithms._run import Run
from splitting.engine import Block, Scheme, Symbol
from splitting.functions import SeparableSum
from splitting.functions._calculus.restriction import Place, Restricted
from splitting.operators import Identity, LinearOperator, Stack
from splitting.steprules import Step, StepRule

_SHORTEST_EPOCH = 4
_MOST_PARTS = 600
_EXACT_EVERY = 16  # passes, after which z is cleared of its rounding errors
_identity = lru_cache(Identity)  # a new object in each epoch would have the programs built anew


@dataclass(frozen=True, repr=False)
class SPDHG(Algorithm):
    """Stochastic PDHG (Chambolle, Ehrhardt, Richtárik and Schönlieb, 2018). A step is a pass.

    The data terms' operators are cut into n subsets Aᵢ, which take their turns in a shuffled
    order. Terms made of stencils, such as TV, are K₀ and move in each turn. With z = Σ Aᵢ*yᵢ:

        yᵢ⁺ = prox_σFᵢ*(yᵢ + σAᵢx),    z⁺ = z + Aᵢ*(yᵢ⁺ − yᵢ),    y₀⁺ = prox_σ₀F₀*(y₀ + σ₀K₀x)
        x⁺ = prox_τG(x − τ(z⁺ + n(z⁺ − z) + K₀*(2y₀⁺ − y₀) + ∇E(x)))

    It balances its steps by itself. A data term is cut if its function is a sum over entries and
    its operator offers `subsets`; any other is one subset.

    Attributes:
        subsets: About how many. By default 1.3 times the root of the most there can be, up to 32.
        seed: Of the order.

    >>> from splitting import solve
    >>> from splitting.functions import L1, NonNegative
    >>> fit = L1(center=[1.0, 2.0, 6.0]) @ np.ones((3, 1)) + NonNegative()
    >>> solve(fit, SPDHG(subsets=3)).x.round(3)
    array([2.])
    """

    rule: StepRule | None = field(default=None, init=False)
    check: bool = field(default=True, init=False)
    subsets: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.subsets is not None:
            vars(self)["subsets"] = checked_count("subsets", self.subsets, least=1)
        vars(self)["seed"] = checked_count("seed", self.seed)

    def scheme(self, problem: Problem, step: Step) -> Scheme:
        """The scheme for F = (the subsets' functions, F₀), as `recipe` restates a problem."""
        F, K, tau, sigma = problem.F, problem.K, step.tau, step.sigma
        assert isinstance(F, SeparableSum) and isinstance(K, Stack)  # noqa: PT018
        n, A = len(K.out_shape[0]), Symbol(K.operators[0])
        K0, count = Symbol(K.operators[-1]), 2 + len(K.operators)
        I = Symbol(_identity(K.in_shape))  # as an operator, it is scaled by x's metric
        blocks = [
            Block("x", problem.G, smooth=problem.E, dual=False),
            Block("y", F.parts[0].conjugate, dual=True, schedule=partial(self._order, n)),
            Block("z", dual=False),
            Block("y₀", F.parts[-1].conjugate, dual=True),
        ]
        B = [
            [0, 0, tau * I, tau * K0.H],
            [-sigma * A, 0, 0, 0],
            [0, 0, 0, 0],
            [-sigma * K0, 0, 0, 0],
        ]
        M = [
            [1, 0, n * tau * I, tau * K0.H],
            [sigma * A, 1, 0, 0],
            [0, -A.H, 1, 0],
            [sigma * K0, 0, 0, 1],
        ]
        return Scheme(
            blocks=blocks[:count],
            W=[tau, sigma, 1, sigma][:count],
            B=[row[:count] for row in B[:count]],
            M=[row[:count] for row in M[:count]],
            Lambda=[1] * count,
            Z=[1 / tau, 1 / sigma, 1, 1 / sigma][:count],
        )

    def recipe(self, problem: Problem) -> Recipe:
        cut = _Cut(problem, self)
        return replace(
            super().recipe(problem),
            problem=cut.problem,
            start=cut.start,
            solution=cut.solution,
            metric=SubsetMetric(cut.uncut),
            restarts=True,
            watchers=(_Upkeep,),
        )

    def _order(self, count: int, step: int) -> list[int]:
        order: list[int] = np.random.default_rng([self.seed, step]).permutation(count).tolist()
        return order


def usual_count(rows: Sequence[Row]) -> int:
    """How many subsets to ask of each row.

    More of them save passes, but each turn sweeps over x. The seconds are flat around this count.
    """
    parts = sum(len(_parts(row, math.ceil(_MOST_PARTS / len(rows)))) for row in rows)
    return max(round(1.3 * math.sqrt(parts) / len(rows)), 1)


def _parts(row: Row, count: int) -> Sequence[tuple[LinearOperator, Any]]:
    """The subsets of the row's operator; empty if the row cannot be cut."""
    A, *others = row.entries.values()
    return () if others or row.function.coupled_axes != () else A.subsets(count) or ()


class _Subset(NamedTuple):
    part: Row
    row: int
    place: Place


class _Cut:
    """A problem with its data terms in subsets, and the ways there and back.

    Attributes:
        uncut: The same with the data terms whole, and first.
    """

    def __init__(self, stated: Problem, method: SPDHG) -> None:
        found, shape = rows_of(stated), stated._shape
        rows = [row for row in found.rows if row.function.has_prox] if found else []
        if found is None or shape is None or not rows or stated._layout.ranks > 1:
            raise ValueError(
                f"{method!r} needs one process, and data terms h(Ax) that are apart from each "
                "other and have a prox"
            )
        smooth = [(r.function, r.operator(shape)) for r in found.rows if not r.function.has_prox]
        self._stated = stated
        self._data = [row for row in rows if not row.is_local] or rows
        self._priors = [row for row in rows if row.is_local] if self._data is not rows else []
        asked = method.subsets and math.ceil(method.subsets / len(self._data))
        self._subsets = list(self._cut(asked or usual_count(self._data)))
        F = SeparableSum([subset.part.function for subset in self._subsets])
        K = Stack([subset.part.operator(shape) for subset in self._subsets])
        groups = [(F, K), *([stacked(self._priors, shape)] if self._priors else [])]
        F, K = SeparableSum([f for f, _ in groups]), Stack([A for _, A in groups])
        self.problem = stated._with(found.G, F, K, found.smooth + smooth)
        self.uncut = stated._with(
            found.G, *stacked(self._data + self._priors, shape), found.smooth + smooth
        )

    def _cut(self, count: int) -> Iterator[_Subset]:
        for k, row in enumerate(self._data):
            j, A = next(iter(row.entries.items()))
            if not (parts := _parts(row, count)):
                yield _Subset(row, k, Place(..., A.out_shape))
            for part, index in parts:
                place = Place(index, A.out_shape)
                yield _Subset(Row(Restricted(row.function, place), {j: part}), k, place)

    def start(self, problem: Problem, x: Vector, y: Vector | None) -> Sequence[Vector]:
        assert isinstance(problem.K, Stack)
        whole = [self._dual(row, x, y) for row in self._data]
        parts = Blocks(place.of(whole[k]) for _, k, place in self._subsets)
        z = problem.K.operators[0].adjoint(parts) if norm(parts) else zeros_like(x)
        priors = [Blocks(self._dual(row, x, y) for row in self._priors)] if self._priors else []
        return x, parts, z, *priors

    def _dual(self, row: Row, x: Vector, y: Vector | None) -> Array:
        """A term that had no dual variable starts at its gradient, if x is a guess at all."""
        if row.leaf is not None:
            return leaves(y)[row.leaf]
        image = row.operator(tuple(x.shape)).apply(x)  # which shows whether the dual is complex
        return row.function.gradient(image) if norm(x) else zeros_like(image)

    def solution(
        self, problem: Problem, u: Sequence[Vector], step: Step
    ) -> tuple[Vector, Vector | None]:
        if (K := self._stated.K) is None:
            return u[0], None
        duals = {row.leaf: y for row, y in zip(self._priors, u[-1], strict=False)}
        pairs = zip(self._subsets, u[1], strict=True)
        for k, group in itertools.groupby(pairs, lambda pair: pair[0].row):
            if (leaf := self._data[k].leaf) is not None:
                duals[leaf] = Place.joined([(subset.place, y) for subset, y in group])
        duals.pop(None, None)
        return u[0], assemble(K.out_shape, [duals[leaf] for leaf in range(len(duals))])


class _Upkeep(Watcher):
    """Rebalances the steps after ever longer epochs, and now and then sets z anew."""

    def due(self, run: Run) -> int:
        length = self._length(run)
        return min(length - run.epoch_step % length, _EXACT_EVERY - run.iteration % _EXACT_EVERY)

    def look(self, run: Run) -> None:
        if run.iteration % _EXACT_EVERY == 0:
            assert isinstance(run.problem.K, Stack)
            run.sums.make_room()
            run.store("u", 2, run.problem.K.operators[0].adjoint(run.state["u", 1]))
        if run.epoch_step % self._length(run) == 0:
            # The first epoch's travel is mostly that of finding the data.
            run.restart(rebalance=0.4 if run.iteration > _SHORTEST_EPOCH else 0.0)

    def _length(self, run: Run) -> int:
        return max(_SHORTEST_EPOCH, math.ceil(0.4 * (run.iteration - run.epoch_step)))
