"""From a problem's global pieces to this rank's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pylops_mpi import (
    DistributedArray,
    MPIBlockDiag,
    MPIStackedBlockDiag,
    Partition,
    StackedDistributedArray,
)

from splitting._core.blocks import Shape
from splitting._core.pieces import all_tested, walk
from splitting._problem.consistency import fitted
from splitting._problem.mpi.foreign import between_shards, dtype_of
from splitting._problem.mpi.layout import Ranks, all_or_abort
from splitting._problem.mpi.operator import DistributedOperator, Local, Repeated, Stacked
from splitting._problem.mpi.spaces import Components, Product, Space, shard_of, space_of
from splitting.functions import ProxFunction, SeparableSum, as_function
from splitting.functions._calculus.addition import Raised
from splitting.functions._calculus.forwarding import Forwarding
from splitting.operators import Identity, LinearOperator


def distribute(
    K: Any, G: ProxFunction, F: ProxFunction, E: ProxFunction | None
) -> tuple[DistributedOperator, ProxFunction, ProxFunction, ProxFunction | None]:
    """K, G, F and E for this rank's shards, which are cut as the data are, or else as K cuts."""
    comm = K.base_comm
    with all_or_abort(comm):
        y = K.matvec(_zero_argument(K))
        shaped = E if G.shape is None and E and E.shape else G
        primal = space_of(K.rmatvec(y), shaped, K.dims)
        dual = space_of(y, F, K.dimsd if len(K.dimsd) > 1 else K.dims, primal)
        return (
            between_shards(K, Ranks(comm, primal, dual)),
            on_shards("G", G, primal),
            on_shards("F", F, dual),
            E and on_shards("E", E, primal),
        )


def distribute_sum(
    terms: Sequence[tuple[ProxFunction, Any]],
    local_terms: Sequence[tuple[ProxFunction, LinearOperator | None]],
    G: ProxFunction,
    E: ProxFunction | None,
    shape: Shape | None,
) -> tuple[DistributedOperator, ProxFunction, ProxFunction, ProxFunction | None]:
    """`distribute` for an F of terms h(Ax), with operators of pylops-mpi or of one process.

    `shape` is that of this rank's x, if the data tell it.
    """
    operators = [A for _, A in terms]
    comm = operators[0].base_comm
    with all_or_abort(comm):
        if len(set(comm.allgather((len(local_terms), E is None)))) > 1:
            raise ValueError("the ranks' data have led to different splits: state a Problem")
        images = [A.matvec(_zero_argument(A)) for A in operators]
        examples = [A.rmatvec(y) for A, y in zip(operators, images, strict=True)]
        if len({(A.shape[1], x.partition) for A, x in zip(operators, examples, strict=True)}) > 1:
            raise ValueError("the terms' operators must agree on the size and the partition of x")
        # Diagonal blocks send no message if x is cut as they are.
        first = max(range(len(terms)), key=lambda k: type(operators[k]) is MPIBlockDiag)
        primal = shard_of(examples[first], shape, max((A.dims for A in operators), key=len), None)
        rows = []
        for (h, A), y in zip(terms, images, strict=True):
            dual = space_of(y, h, A.dimsd if len(A.dimsd) > 1 else A.dims, primal)
            rows.append((h, between_shards(A, Ranks(comm, primal, dual))))
        rows += [_row_of(h, A, primal) for h, A in local_terms]
        functions = [on_shards("a term", h, A._layout.dual) for h, A in rows]
        K = Stacked([A for _, A in rows]) if rows[1:] else rows[0][1]
        F = SeparableSum(functions) if rows[1:] else functions[0]
        return K, on_shards("a term", G, primal), F, E and on_shards("a term", E, primal)


def _row_of(
    h: ProxFunction, A: LinearOperator | None, primal: Space
) -> tuple[ProxFunction, DistributedOperator]:
    """A term of one process as a row of F. If all ranks hold x, each takes a share of it."""
    if primal.replicated:
        return h * (1 / primal.comm.size), Repeated(A or Identity(primal.shape), primal)
    if A is not None:
        raise ValueError(
            f"{A!r} would act on each rank's shard alone: put it in an MPIBlockDiag if that is "
            "meant, and else use an operator of pylops-mpi"
        )
    return h, Local(Identity(primal.shape), Ranks(primal.comm, primal, primal))


def _zero_argument(K: Any) -> Any:
    """A zero that K accepts. Only its error on a scattered one tells that it needs a broadcast."""
    if isinstance(K, MPIStackedBlockDiag):
        return StackedDistributedArray([_zero_argument(part) for part in K.ops])

    def zero(partition: Any) -> Any:
        x = DistributedArray(int(K.shape[1]), K.base_comm, partition=partition, dtype=dtype_of(K))
        x.local_array[...] = 0
        return x

    try:
        K.matvec(zero(Partition.SCATTER))
    except ValueError as error:
        if "partition" not in str(error):  # another fault must not be hidden behind a second one
            raise
        return zero(Partition.BROADCAST)
    return zero(Partition.SCATTER)


def on_shards(name: str, f: ProxFunction, space: Space) -> ProxFunction:
    """f, once it is known to be a sum over the ranks, with the traits that hold on them all."""
    f, comm = fitted(f, space.shape), space.comm
    if space.replicated:
        return f
    if type(space) is Product and f._by_block():
        pairs = zip(f._by_block(), space.parts, strict=True)
        return SeparableSum(on_shards(name, part, inner) for part, inner in pairs)
    cut = 1 if isinstance(space, Components) else 0
    axes = None if type(space) is Product else _coupled_axes(f, space)
    if axes is None or cut in (axis % len(space.shape) for axis in axes):
        raise ValueError(
            f"{name} = {f!r} does not separate over the ranks' shards: it couples entries along "
            f"the axis that is cut. If a function of your own does separate, set its coupled_axes"
        )
    if any(isinstance(piece, Raised) for piece in walk(f)):
        raise ValueError(f"{name} = {f!r} has a constant that every rank would add: leave it out")
    traits = comm.allgather((f.strong_convexity, f.smoothness, all_tested(f)))
    gammas, factors, tested = zip(*traits, strict=True)
    if len(set(tested)) > 1:  # the ranks must make the same checks
        f = Forwarding(f)
        f.is_tested = False
    if len(set(gammas)) == len(set(factors)) == 1:
        return f
    return as_function(f, strong_convexity=min(gammas), smoothness=max(factors))


def _coupled_axes(f: ProxFunction, space: Space) -> tuple[int, ...] | None:
    """The axes along which f couples entries; None if they are not known."""
    if f.coupled_axes is None and all(space.comm.allgather(_is_still_entrywise(f, space))):
        return ()
    return f.coupled_axes


def _is_still_entrywise(f: ProxFunction, space: Space) -> bool:
    """Whether f subclasses a sum over entries, and its own prox still keeps the entries apart."""
    if not any(getattr(super(kind, f), "coupled_axes", None) == () for kind in type(f).__mro__):
        return False
    x = np.random.default_rng(0).standard_normal(space.shape)
    for size in (1e-3, 1.0, 1e3):
        moved = size * x
        moved.flat[0] *= 100
        if np.any(f.prox(size * x, 1.0).flat[1:] != f.prox(moved, 1.0).flat[1:]):
            return False
    return True
