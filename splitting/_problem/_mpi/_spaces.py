"""How pylops-mpi's distributed arrays stand for the local vectors that the engine works on."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pylops
from pylops_mpi import DistributedArray, MPIBlockDiag, Partition, StackedDistributedArray

from splitting._core.blocks import Array, Blocks, Shape, Vector
from splitting.functions import ProxFunction, SeparableSum


class Space(ABC):
    shape: Shape
    """The shape of this rank's vector."""
    replicated: bool
    """Whether every rank holds all of it."""

    @abstractmethod
    def local(self, vector: Any) -> Vector:
        """This rank's part of a distributed vector."""

    @abstractmethod
    def distributed(self, vector: Vector, *, flat: bool) -> Any:
        """The inverse of `local`, without a copy. Operators take flat arrays."""


class Shard(Space):
    """One array, of which each rank holds the next run of entries, or all."""

    def __init__(self, example: Any, shape: tuple[int, ...]) -> None:
        self._comm, self._partition = example.base_comm, example.partition
        self.shape, self.replicated = shape, example.partition is not Partition.SCATTER
        self._shapes = self._comm.allgather(shape)
        self._sizes = [(math.prod(shape),) for shape in self._shapes]

    def local(self, vector: Any) -> Array:
        if not isinstance(vector, DistributedArray):
            raise TypeError(f"expected a DistributedArray, got {type(vector).__name__}")
        if (vector.partition is not Partition.SCATTER) != self.replicated or vector.axis != 0:
            raise ValueError(
                f"expected a DistributedArray with {self._partition} and axis 0, but it has "
                f"{vector.partition} and axis {vector.axis}"
            )
        sizes = [(math.prod(shape),) for shape in vector.local_shapes]
        if sizes != self._sizes:
            if self.replicated or np.sum(sizes) != np.sum(self._sizes):
                raise ValueError(f"expected shards of shapes {self._shapes}, got sizes {sizes}")
            # A block-diagonal operator first moves its argument's entries to the blocks' ranks.
            same = pylops.Identity(math.prod(self.shape), dtype=vector.dtype)
            vector = MPIBlockDiag([same], self._comm).matvec(vector.ravel())
        return vector.local_array.reshape(self.shape)

    def distributed(self, vector: Array, *, flat: bool) -> Any:
        shapes = self._sizes if flat else self._shapes
        rows = shapes[0][0] if self.replicated else sum(shape[0] for shape in shapes)
        return DistributedArray(
            (rows, *shapes[0][1:]),
            self._comm,
            partition=self._partition,
            local_array=vector.reshape(shapes[self._comm.rank]),
            local_shapes=shapes,
        )


class Product(Space):
    """A stacked array as `Blocks`."""

    def __init__(self, parts: Sequence[Space]) -> None:
        if len({part.replicated for part in parts}) > 1:
            raise ValueError("a stack that mixes scattered and broadcast arrays is not supported")
        self.parts, self.replicated = parts, parts[0].replicated
        self.shape = tuple(part.shape for part in parts)

    def local(self, vector: Any) -> Vector:
        if not isinstance(vector, StackedDistributedArray) or vector.narrays != len(self.parts):
            raise TypeError(f"expected a StackedDistributedArray of {len(self.parts)} arrays")
        return Blocks(part.local(a) for part, a in zip(self.parts, vector.distarrays, strict=True))

    def distributed(self, vector: Vector, *, flat: bool) -> Any:
        pairs = zip(self.parts, vector, strict=True)
        return StackedDistributedArray([part.distributed(v, flat=flat) for part, v in pairs])


class Components(Product):
    """A stack of like arrays as one array with the components first, as `L21` takes a gradient."""

    def __init__(self, parts: Sequence[Space]) -> None:
        super().__init__(parts)
        self.shape = (len(parts), *parts[0].shape)

    def local(self, vector: Any) -> Array:
        return np.stack(super().local(vector))


def space_of(example: Any, f: ProxFunction | None, hint: Sequence[int]) -> Space:
    """The space of an operator's argument or result, shaped as its function or the hint asks."""
    shape = f.shape if f else None
    if isinstance(example, DistributedArray):
        return _shard(example, shape, hint)
    arrays = example.distarrays
    if isinstance(f, SeparableSum) and len(f.parts) == len(arrays):
        return Product([space_of(a, g, hint) for a, g in zip(arrays, f.parts, strict=True)])
    flat = all(isinstance(a, DistributedArray) for a in arrays)
    if flat and all(a.local_shapes == arrays[0].local_shapes for a in arrays):
        return Components([_shard(a, shape and shape[1:], hint) for a in arrays])
    return Product([space_of(a, None, hint) for a in arrays])


def _shard(example: Any, shape: Shape | None, hint: Sequence[int]) -> Shard:
    comm, (total,), (own,) = example.base_comm, example.global_shape, example.local_shape
    if shape is None:
        plane = math.prod(hint[1:])
        fits = all(comm.allgather(math.prod(hint) == total and own % plane == 0))
        return Shard(example, (own // plane, *hint[1:]) if fits else (own,))
    shapes = comm.allgather(shape)
    sizes = [math.prod(shape) for shape in shapes]
    scattered = example.partition is Partition.SCATTER
    if len({s[1:] for s in shapes}) > 1 or (sum(sizes) if scattered else max(sizes)) != total:
        raise ValueError(
            f"the ranks' data have the shapes {shapes}, but K needs {total} entries with "
            f"{example.partition}: give the data as a DistributedArray of that kind"
        )
    return Shard(example, shape)
