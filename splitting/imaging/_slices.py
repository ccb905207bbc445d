"""A stack whose slices are shared out among the ranks. Importing this module loads mpi4py."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np
from pylops_mpi import DistributedArray, MPIBlockDiag, Partition

from splitting._core.blocks import Array, Shape
from splitting._core.distributed import mpi_classes, shared_errors
from splitting._problem import Problem
from splitting._problem.mpi.differences import sharded_gradient
from splitting._problem.mpi.distribute import on_shards
from splitting._problem.mpi.foreign import own_blocks
from splitting._problem.mpi.layout import Ranks
from splitting._problem.mpi.operator import Local, Stacked
from splitting._problem.mpi.spaces import Shard
from splitting.functions import NonNegative, ProxFunction, SeparableSum
from splitting.operators import ConeBeam, Gradient, LinearOperator, XRay, as_operator
from splitting.operators._axes import array_shape


class Slices:
    """The cut of a distributed sinogram, and this rank's part of what goes with it."""

    _first: int
    _count: int
    _total: int

    def __init__(self, sinogram: Any) -> None:
        if not isinstance(sinogram, DistributedArray):
            raise TypeError(
                "under MPI, sinogram must be one DistributedArray that is cut by slices, got "
                f"{type(sinogram).__name__}"
            )
        _require_cut_by_slices("sinogram", sinogram)
        self._sinogram, self._comm = sinogram, sinogram.base_comm
        self._sizes = self._comm.allgather(sinogram.local_array.size)

    def checking(self) -> contextlib.AbstractContextManager[None]:
        """A context for `own_scan` and `own`, whose errors are raised on all ranks."""
        return shared_errors(self._comm)

    def on_any(self, holds: bool) -> bool:
        return any(self._comm.allgather(holds))

    def own_scan(self, operator: Any, shape: Any) -> tuple[Array, LinearOperator, Shape | None]:
        """This rank's sinograms, their projector, and the shape of its slices if one is given."""
        A, whole = _as_projector(operator), self._sinogram.global_shape
        frame = self._count_slices(A)
        own = (self._count, *frame)
        if isinstance(A, XRay | ConeBeam) and A.out_shape[0] != self._count:
            A._refuse_known_mistakes("sinogram", whole)
        if len(A.out_shape) > 2 and A.out_shape[0] != self._count:
            if A.out_shape[0] != self._total:
                raise ValueError(
                    f"the operator has {A.out_shape[0]} slices, but sinogram has {self._total}, "
                    f"of which {self._count} are the rank's own"
                )
            A = self._own_slices(A)
        if shape is not None:
            shape = array_shape(shape)
            shape = (self._count, *shape[1:]) if shape[0] == self._total else shape
        return self._sinogram.local_array.reshape(own), A, shape

    def own(self, name: str, data: Any, shape: Shape) -> Any:
        """This rank's part of data for the whole stack. Other data are its own already."""
        if isinstance(data, DistributedArray):
            if data.partition is Partition.SCATTER:
                _require_cut_by_slices(name, data)
                shard = data.local_array
                is_flat = shard.ndim == 1 and shard.size == math.prod(shape)
                if not is_flat and (shard.ndim, len(shard)) != (len(shape), self._count):
                    raise ValueError(
                        f"{name} must be cut as sinogram is, but has {shard.shape} for {shape}"
                    )
                return shard.reshape(shape) if is_flat else shard
            data = data.local_array
        if np.ndim(data) == len(shape) and len(data) == self._total:
            return data[self._first : self._first + self._count]
        return data

    def problem(
        self, loss: ProxFunction, A: LinearOperator, prior: ProxFunction, D: Gradient
    ) -> Problem:
        """min loss(Ax) + prior(Dx) over x ≥ 0, with D's differences taken across the cuts too."""
        comm, dtype = self._comm, self._sinogram.local_array.dtype
        settings = comm.allgather((A.in_shape[1:], D.axes, D.spacing, dtype.name))
        if len(set(settings)) > 1:
            raise ValueError(
                "the ranks must agree on a slice's shape, the axes and spacing of TV, and the "
                f"sinogram's dtype, but have {settings}"
            )
        images, sinograms = Shard(comm, A.in_shape), Shard(comm, A.out_shape)
        K = Stacked([Local(A, Ranks(comm, images, sinograms)), sharded_gradient(D, images)])
        return Problem(
            NonNegative(), on_shards("F", SeparableSum([loss, prior]), K._layout.dual), K
        )

    def _count_slices(self, A: LinearOperator) -> Shape:
        """Count the slices, and give the shape of one's sinogram. A flat array takes A's."""
        frame = tuple(self._sinogram.global_shape[1:]) or A.out_shape[1:]
        if len(frame) < 2:
            raise ValueError(
                f"sinogram has shape {self._sinogram.global_shape}, but under MPI it must be a "
                "stack (slices, angles, detectors)"
            )
        counts, rests = np.divmod(self._sizes, math.prod(frame))
        if rests.any() or not counts.all():
            raise ValueError(
                f"each rank needs one whole slice of sinogram or more, of shape {frame}, but they "
                f"have {self._sizes} entries"
            )
        rank = self._comm.rank
        self._first, self._count = int(counts[:rank].sum()), int(counts[rank])
        self._total = int(counts.sum())
        return frame

    def _own_slices(self, A: LinearOperator) -> XRay:
        if isinstance(A, ConeBeam):
            raise TypeError("a ConeBeam's rays cross the slices, so it cannot be cut among ranks")
        if type(A) is not XRay:
            raise TypeError(
                f"only a plain XRay is known to act slice by slice, so {A!r} cannot be cut: "
                "give each rank the operator of its own slices"
            )
        centers = A._geometry.centers
        if len(centers) > 1:
            centers = centers.reshape(self._total, -1)[self._first :][: self._count].ravel()
        own = A._with(A._geometry._replace(centers=centers))
        own.in_shape, own.out_shape = ((self._count, *s[1:]) for s in (A.in_shape, A.out_shape))
        own._sources = A._sources
        return own


def _as_projector(operator: Any) -> LinearOperator:
    """An operator of one process. The blocks of an `MPIBlockDiag` are stacks, or single slices."""
    if not mpi_classes(operator):
        return as_operator(operator)
    if type(operator) is not MPIBlockDiag:
        raise TypeError(
            f"pylops-mpi's {type(operator).__name__} is not known to act slice by slice: give an "
            "MPIBlockDiag, or write the objective as a sum"
        )
    in_shape, out_shape = (
        _joined([tuple(getattr(block, side)) for block in operator.ops])
        for side in ("dims", "dimsd")
    )
    return as_operator(own_blocks(operator), in_shape=in_shape, out_shape=out_shape)


def _joined(shapes: list[Shape]) -> Shape:
    """The shape of slices or stacks that are laid end to end; flat if they are not alike."""
    stacks = [(1, *shape) if len(shape) == 2 else shape for shape in shapes]
    if len({stack[1:] for stack in stacks}) > 1:
        return (sum(map(math.prod, stacks)),)
    return (sum(stack[0] for stack in stacks), *stacks[0][1:])


def _require_cut_by_slices(name: str, data: Any) -> None:
    if data.partition is not Partition.SCATTER:
        raise ValueError(f"{name} has {data.partition}, but must be cut by slices: scatter it")
    if data.axis != 0:
        raise ValueError(
            f"{name} is cut along axis {data.axis}, but must be cut by slices, along axis 0"
        )
