"""How pylops-mpi's distributed arrays stand for the local vectors that the engine works on."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pylops
from pylops_mpi import DistributedArray, MPIBlockDiag, Partition, StackedDistributedArray

from splitting._core.blocks import Array, Blocks, Shape, Vector, is_product
from splitting.functions import ProxFunction


class Space(ABC):
    comm: Any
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

    def __init__(self, comm: Any, shape: Shape, partition: Any = Partition.SCATTER) -> None:
        self.comm, self._partition = comm, partition
        self.shape, self.replicated = shape, partition is not Partition.SCATTER
        self._shapes = self.comm.allgather(shape)
        self._sizes = [(math.prod(shape),) for shape in self._shapes]
        rows = shape[0] if self.replicated else sum(own[0] for own in self._shapes)
        self.whole_shape = (rows, *shape[1:])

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
            vector = MPIBlockDiag([same], self.comm).matvec(vector.ravel())
        return vector.local_array.reshape(self.shape)

    def distributed(self, vector: Array, *, flat: bool) -> Any:
        shapes = self._sizes if flat else self._shapes
        return DistributedArray(
            (math.prod(self.whole_shape),) if flat else self.whole_shape,
            self.comm,
            partition=self._partition,
            local_array=vector.reshape(shapes[self.comm.rank]),
            local_shapes=shapes,
        )


class Product(Space):
    """A stacked array as `Blocks`."""

    def __init__(self, parts: Sequence[Space]) -> None:
        if len({part.replicated for part in parts}) > 1:
            raise ValueError("a stack that mixes scattered and broadcast arrays is not supported")
        self.parts, self.comm, self.replicated = parts, parts[0].comm, parts[0].replicated
        self.shape = tuple(part.shape for part in parts)

    def local(self, vector: Any) -> Vector:
        if not isinstance(vector, StackedDistributedArray) or vector.narrays != len(self.parts):
            raise TypeError(f"expected a StackedDistributedArray of {len(self.parts)} arrays")
        return Blocks(part.local(a) for part, a in zip(self.parts, vector.distarrays, strict=True))

    def distributed(self, vector: Vector, *, flat: bool) -> Any:
        pairs = zip(self.parts, vector, strict=True)
        arrays = [part.distributed(v, flat=flat) for part, v in pairs]
        return StackedDistributedArray(arrays, self.comm)


class Components(Product):
    """A stack of like arrays as one array with the components first, as `L21` takes a gradient."""

    def __init__(self, parts: Sequence[Space]) -> None:
        super().__init__(parts)
        self.shape = (len(parts), *parts[0].shape)

    def local(self, vector: Any) -> Array:
        return np.stack(super().local(vector))


def space_with(shape: Shape, comm: Any, partition: Any = Partition.SCATTER) -> Space:
    """The space in which each rank has a vector of the shape that it gives."""
    if is_product(shape):
        return Product([space_with(part, comm, partition) for part in shape])
    return Shard(comm, shape, partition)


def space_of(
    example: Any, f: ProxFunction | None, hint: Sequence[int], like: Space | None = None
) -> Space:
    """The space of an operator's argument or result, shaped as its function or the hint asks.

    An array of the hinted shape is cut as the space `like` is, if that has the shape too.
    """
    shape = f.shape if f else None
    if isinstance(example, DistributedArray):
        return shard_of(example, shape, hint, like)
    arrays = example.distarrays
    if f and len(parts := f._by_block()) == len(arrays):
        return Product([space_of(a, g, hint, like) for a, g in zip(arrays, parts, strict=True)])
    flat = all(isinstance(a, DistributedArray) for a in arrays)
    if flat and all(a.local_shapes == arrays[0].local_shapes for a in arrays):
        return Components([shard_of(a, shape and shape[1:], hint, like) for a in arrays])
    return Product([space_of(a, None, hint, like) for a in arrays])


def shard_of(example: Any, shape: Shape | None, hint: Sequence[int], like: Space | None) -> Shard:
    comm, (total,), (own,) = example.base_comm, example.global_shape, example.local_shape
    scattered = example.partition is Partition.SCATTER
    if shape is None:
        plane, is_hinted = math.prod(hint[1:]), math.prod(hint) == total
        is_alike = isinstance(like, Shard) and like.whole_shape == tuple(hint)
        if like and is_alike and is_hinted and len(hint) > 1 and like.replicated != scattered:
            return Shard(comm, like.shape, example.partition)
        fits = all(comm.allgather(is_hinted and own % plane == 0))
        return Shard(comm, (own // plane, *hint[1:]) if fits else (own,), example.partition)
    shapes = comm.allgather(shape)
    sizes = [math.prod(shape) for shape in shapes]
    if len({s[1:] for s in shapes}) > 1 or (sum(sizes) if scattered else max(sizes)) != total:
        raise ValueError(
            f"the ranks' data have the shapes {shapes}, but K needs {total} entries with "
            f"{example.partition}: give the data as a DistributedArray of that kind"
        )
    return Shard(comm, shape, example.partition)
