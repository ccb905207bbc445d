"""From a problem's global pieces to this rank's."""

from __future__ import annotations

from typing import Any

import numpy as np
from pylops_mpi import DistributedArray, MPIStackedBlockDiag, Partition, StackedDistributedArray

from splitting._core.pieces import walk
from splitting._problem._consistency import fitted
from splitting._problem._mpi._foreign import between_shards
from splitting._problem._mpi._layout import Ranks, all_or_abort
from splitting._problem._mpi._operator import DistributedOperator
from splitting._problem._mpi._spaces import Components, Product, Space, space_of
from splitting.functions import ProxFunction, SeparableSum, as_function
from splitting.functions._calculus.addition import Raised


def distribute(
    K: Any, G: ProxFunction, F: ProxFunction, E: ProxFunction | None
) -> tuple[DistributedOperator, ProxFunction, ProxFunction, ProxFunction | None]:
    """K, G, F and E for this rank's shards, which are cut as the data are, or else as K cuts."""
    comm = K.base_comm
    with all_or_abort(comm):
        y = K.matvec(_origin(K))
        shaped = E if G.shape is None and E and E.shape else G
        primal = space_of(K.rmatvec(y), shaped, K.dims)
        dual = space_of(y, F, K.dimsd if len(K.dimsd) > 1 else K.dims, primal)
        return (
            between_shards(K, Ranks(comm, primal, dual)),
            on_shards("G", G, primal),
            on_shards("F", F, dual),
            E and on_shards("E", E, primal),
        )


def _origin(K: Any) -> Any:
    """A zero that K accepts: only a refusal tells that it needs a broadcast one."""
    if isinstance(K, MPIStackedBlockDiag):
        return StackedDistributedArray([_origin(part) for part in K.ops])

    def zero(partition: Any) -> Any:
        x = DistributedArray(int(K.shape[1]), K.base_comm, partition=partition, dtype=K.dtype)
        x.local_array[...] = 0
        return x

    try:
        K.matvec(zero(Partition.SCATTER))
    except ValueError:
        return zero(Partition.BROADCAST)
    return zero(Partition.SCATTER)


def on_shards(name: str, f: ProxFunction, space: Space) -> ProxFunction:
    """f, once it is known to be a sum over the ranks, with the γ and L that hold on them all."""
    f, comm = fitted(f, space.shape), space.comm
    if space.replicated:
        return f
    if type(space) is Product and isinstance(f, SeparableSum):
        pairs = zip(f.parts, space.parts, strict=True)
        return SeparableSum(on_shards(name, part, inner) for part, inner in pairs)
    cut = 1 if isinstance(space, Components) else 0
    axes = None if type(space) is Product else f.coupled_axes
    if (
        axes is None
        and type(space) is not Product
        and all(comm.allgather(_is_still_entrywise(f, space)))
    ):
        axes = ()
    if axes is None or cut in (axis % len(space.shape) for axis in axes):
        raise ValueError(
            f"{name} = {f!r} does not separate over the ranks' shards: it couples entries along "
            f"the axis that is cut. If a function of your own does separate, set its coupled_axes"
        )
    if any(isinstance(piece, Raised) for piece in walk(f)):
        raise ValueError(f"{name} = {f!r} has a constant that every rank would add: leave it out")
    gammas, factors = zip(*comm.allgather((f.strong_convexity, f.smoothness)), strict=True)
    if len(set(gammas)) == len(set(factors)) == 1:
        return f
    return as_function(f, strong_convexity=min(gammas), smoothness=max(factors))


def _is_still_entrywise(f: ProxFunction, space: Space) -> bool:
    """Whether f comes from a sum over entries, and its own prox still keeps the entries apart."""
    if not any(getattr(super(kind, f), "coupled_axes", None) == () for kind in type(f).__mro__):
        return False
    x = np.random.default_rng(0).standard_normal(space.shape)
    for size in (1e-3, 1.0, 1e3):
        moved = size * x
        moved.flat[0] *= 100
        if np.any(f.prox(size * x, 1.0).flat[1:] != f.prox(moved, 1.0).flat[1:]):
            return False
    return True
