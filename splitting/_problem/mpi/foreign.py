"""An operator of pylops-mpi, as a map between this rank's shards."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
from pylops_mpi import MPIBlockDiag

from splitting._core.arrays import is_complex
from splitting._core.blocks import Vector, blockwise, leaves, size
from splitting._problem.mpi.differences import sharded_differences
from splitting._problem.mpi.layout import Ranks
from splitting._problem.mpi.operator import DistributedOperator, Local
from splitting._problem.mpi.spaces import Space
from splitting.operators import LinearOperator, as_operator
from splitting.operators._pylops.facts import certain_norm
from splitting.operators._pylops.foreign import in_precision


def between_shards(K: Any, layout: Ranks) -> DistributedOperator:
    """K for these spaces. Diagonal blocks that fit the shards need no message."""
    shapes = layout.primal.shape, layout.dual.shape
    if type(K) is MPIBlockDiag:
        fits = (K.mops, K.nops) == tuple(map(size, shapes))
        if all(K.base_comm.allgather(fits)):
            return Local(
                as_operator(own_blocks(K), in_shape=shapes[0], out_shape=shapes[1]), layout
            )
    return Foreign(K, layout)


def dtype_of(K: Any) -> np.dtype[Any]:
    """Under NumPy 2.5, a stack whose parts name their dtype in a string claims to be of text."""
    dtype: np.dtype[Any] = np.dtype(K.dtype)
    return np.result_type(*map(dtype_of, K.ops)) if dtype.kind == "U" else dtype


def own_blocks(K: Any) -> Any:
    """This rank's part of an `MPIBlockDiag`, as one operator of PyLops."""
    return K.ops[0] if len(K.ops) == 1 else pylops.BlockDiag(K.ops)


class Foreign(DistributedOperator, keep_facts=True):
    """Calls the operator, or our own differences in its place if a probe finds them equal."""

    _derived = ("_translation",)

    def __init__(self, operator: Any, layout: Ranks) -> None:
        super().__init__(layout)
        self.operator = operator
        self._translation: LinearOperator | None = None
        if (candidate := sharded_differences(operator, layout)) and self._agrees_with(candidate):
            self._translation = candidate

    def _agrees_with(self, other: LinearOperator) -> bool:
        generator = np.random.default_rng(self._layout.rank)
        x, y = (generator.standard_normal(shape) for shape in (self.in_shape, self.out_shape))
        pairs = (self.apply(x), other.apply(x)), (self.adjoint(y), other.adjoint(y))
        allowance = 100 * np.finfo(np.result_type(dtype_of(self.operator), np.float32)).eps
        differs = any(not abs(a - b).max() <= allowance * abs(a).max() for a, b in pairs)
        return not self._layout.largest([float(differs)])[0]

    def _summands(self) -> tuple[LinearOperator, ...]:
        return self._translation._summands() if self._translation else (self,)

    def apply(self, x: Vector) -> Vector:
        if self._translation:
            return self._translation.apply(x)
        return self._run(self.operator.matvec, x, self._layout.primal, self._layout.dual)

    def adjoint(self, y: Vector) -> Vector:
        if self._translation:
            return self._translation.adjoint(y)
        return self._run(self.operator.rmatvec, y, self._layout.dual, self._layout.primal)

    def _run(self, method: Callable[[Any], Any], x: Vector, source: Space, target: Space) -> Vector:
        def call(v: Vector) -> Vector:
            if not type(self.operator).__module__.startswith("pylops_mpi."):
                v = 1.0 * v  # a user's operator may write into its argument, or return it
            result = target.local(method(source.distributed(v, flat=True)))
            return blockwise(lambda leaf: in_precision(leaf, leaves(x)[0], copy=False), result)

        if dtype_of(self.operator).kind == "c":
            return call(x * (1 + 0j))
        if is_complex(x):  # a real operator would cast the imaginary part away
            return call(blockwise(np.real, x)) + 1j * call(blockwise(np.imag, x))
        return call(x)

    def _norm(self, template: Vector | None) -> float:
        known = certain_norm(self.operator)
        return super()._norm(template) if known is None else known

    def __repr__(self) -> str:
        return f"pylops_mpi.{type(self.operator).__name__}({self.operator.shape})"
