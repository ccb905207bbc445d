"""Maps between this rank's shards, whose norms are those of the whole."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from splitting._core.arrays import is_complex, random_like, zeros
from splitting._core.blocks import Array, Vector, blockwise, size
from splitting._core.pieces import all_tested
from splitting._problem.mpi.layout import Ranks, side_channel
from splitting._problem.mpi.spaces import Product, Space, space_with
from splitting.engine._reductions import Sums, whole
from splitting.operators import LinearOperator, Stack
from splitting.operators._norm import lanczos_bound


class DistributedOperator(LinearOperator):
    """All ranks must call each method together.

    It states no structure of a shard's own, such as a matrix or a Gram: ranks would act on it
    alone, and differently.
    """

    _needs_numpy = True

    def __init__(self, layout: Ranks) -> None:
        super().__init__(layout.primal.shape, layout.dual.shape)
        self._layout = layout

    @property
    def _within(self) -> LinearOperator | None:
        """The operator on this rank's shard, less the terms that cross a cut; None if unknown."""
        return None

    def _norm(self, template: Vector | None) -> float:
        layout, origin = self._layout, zeros(self.in_shape, np.zeros(()))
        generator = np.random.default_rng(0 if layout.primal.replicated else layout.rank)
        start = random_like(self.adjoint(self.apply(origin)), generator)
        sums, _ = layout.sums(Sums())
        bound, self._norm_is_estimate = lanczos_bound(
            self,
            start,
            int(sums.totals([size(self.in_shape)])[0]) * (2 if is_complex(start) else 1),
            lambda a, b: sum(sums.products(whole(a), whole(b))),
        )
        return bound


class Local(DistributedOperator):
    """Each rank applies an operator of its own to its shard."""

    def __init__(self, own: LinearOperator, layout: Ranks) -> None:
        super().__init__(layout)
        self.own = own
        # Ranks that disagreed on these would take different paths, and wait for each other.
        facts = layout.primal.comm.allgather((all_tested(own), own.stencil() is not None))
        tested, has_stencil = zip(*facts, strict=True)
        self.is_tested, self._is_of_one_kind = all(tested), len(set(has_stencil)) == 1

    def apply(self, x: Vector) -> Vector:
        return self.own.apply(x)

    def adjoint(self, y: Vector) -> Vector:
        return self.own.adjoint(y)

    @property
    def _within(self) -> LinearOperator:
        return self.own

    def norm_bound(self) -> float:
        # It is not cached, since a change in one rank's data would empty that rank's cache alone.
        own = [self.own.norm_bound(), float(self.own._norm_is_estimate)]
        bound, is_estimate = self._layout.largest(own)
        self._norm_is_estimate = bool(is_estimate)
        return bound

    def _summands(self) -> tuple[LinearOperator, ...]:
        return (self.own,) if self._is_of_one_kind else (self,)

    def __repr__(self) -> str:
        return f"OnEachRank({self.own!r})"


class Repeated(DistributedOperator):
    """x ↦ (Ax, …, Ax), with one copy on each rank, for an x that all ranks hold."""

    def __init__(self, own: LinearOperator, primal: Space) -> None:
        super().__init__(Ranks(primal.comm, primal, space_with(own.out_shape, primal.comm)))
        self.own = own

    def apply(self, x: Vector) -> Vector:
        return self.own.apply(x)

    def adjoint(self, y: Vector) -> Vector:
        return blockwise(self._total, self.own.adjoint(y))

    def _total(self, leaf: Array) -> Array:
        total = np.empty(leaf.shape, leaf.dtype)
        side_channel(self._layout.primal.comm).Allreduce(np.ascontiguousarray(leaf), total)
        return total

    def norm_bound(self) -> float:
        return math.sqrt(self._layout.ranks) * self.own.norm_bound()

    def __repr__(self) -> str:
        return f"Repeated({self.own!r})"


class Stacked(DistributedOperator, keep_facts=True):
    """A `Stack` that shows its rows, so that each is fused or called, and has its own step."""

    is_tested = True  # each row answers for itself

    def __init__(self, rows: Sequence[DistributedOperator]) -> None:
        primal, dual = rows[0]._layout.primal, Product([A._layout.dual for A in rows])
        super().__init__(Ranks(primal.comm, primal, dual))
        self.rows, self._stack = tuple(rows), Stack(list(rows))

    def apply(self, x: Vector) -> Vector:
        return self._stack.apply(x)

    def adjoint(self, y: Vector) -> Vector:
        return self._stack.adjoint(y)

    def norm_bound(self) -> float:
        # From the rows' bounds, since Lanczos's vectors would take more memory than the steps do.
        bound = math.hypot(*(A.norm_bound() for A in self.rows))
        self._norm_is_estimate = any(A._norm_is_estimate for A in self.rows)
        return bound

    @property
    def _within(self) -> LinearOperator | None:
        rows = [A._within for A in self.rows]
        return None if None in rows else Stack(rows)

    def block_entries(self) -> dict[tuple[int, int], LinearOperator] | None:
        return self._stack.block_entries()

    def __repr__(self) -> str:
        return repr(self._stack)
