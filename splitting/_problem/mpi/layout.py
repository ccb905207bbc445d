"""Sums, decisions and errors that all ranks share."""

from __future__ import annotations

import contextlib
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from splitting._core.blocks import Array, Vector
from splitting._problem.layout import Layout
from splitting._problem.mpi.spaces import Space
from splitting.engine._reductions import Mix, Pairing, Stationarity, Sums
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction
from splitting.operators import LinearOperator

_PATIENCE_SECONDS = 5.0  # how long a rank with an error waits for the others to have one too
_SIDE_CHANNEL = MPI.Comm.Create_keyval()


class Ranks(Layout):
    """The layout of x and y over the ranks of a communicator."""

    def __init__(self, comm: Any, primal: Space, dual: Space) -> None:
        self._comm, self.primal, self.dual = comm, primal, dual
        self.rank, self.ranks = comm.rank, comm.size

    def sums(self, local: Sums) -> tuple[Sums, Sums]:
        reduced = _Reduced(local, self._comm)
        primal, dual = (local if s.replicated else reduced for s in (self.primal, self.dual))
        return primal, dual

    def largest(self, values: Sequence[float]) -> list[float]:
        return list(map(float, _gathered(self._comm, values).max(axis=0)))

    def local(self, vector: Any, *, dual: bool = False) -> Vector:
        return None if vector is None else (self.dual if dual else self.primal).local(vector)

    def exported(self, vector: Vector, *, dual: bool = False) -> Any:
        return (self.dual if dual else self.primal).distributed(vector, flat=False)

    def within(self, K: LinearOperator) -> LinearOperator | None:
        return getattr(K, "_within", None)

    def guard(self) -> contextlib.AbstractContextManager[None]:
        return all_or_abort(self._comm)


def side_channel(comm: Any) -> Any:
    """A copy of the communicator, on which our messages cannot meet the user's."""
    if comm.Get_attr(_SIDE_CHANNEL) is None:
        comm.Set_attr(_SIDE_CHANNEL, comm.Dup())
    return comm.Get_attr(_SIDE_CHANNEL)


@contextlib.contextmanager
def all_or_abort(comm: Any) -> Iterator[None]:
    """Let an error through if every rank has one. Else the others are waiting, so end the job."""
    channel = side_channel(comm)
    try:
        yield
    except BaseException:
        barrier = channel.Ibarrier()
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not barrier.Test():
            if time.monotonic() > deadline:
                heading = f"splitting: rank {comm.rank} failed, so all ranks are ended"
                print(heading, traceback.format_exc(), sep="\n", file=sys.stderr, flush=True)
                time.sleep(0.1)  # or the launcher may drop the message
                comm.Abort(1)
            time.sleep(0.005)
        raise


def _gathered(comm: Any, values: Sequence[float]) -> np.ndarray[Any, Any]:
    """Every rank's values. Reducing these here gives all ranks the same bits, NaN included."""
    table = np.empty((comm.size, len(values)))
    comm.Allgather(np.array(values, dtype=float), table)
    return table


class _Reduced(Sums):
    """Sums over scattered vectors, for functions that separate over the shards."""

    def __init__(self, local: Sums, comm: Any) -> None:
        self._local, self._comm = local, comm

    def totals(self, values: Sequence[float]) -> list[float]:
        return [sum(column) for column in _gathered(self._comm, values).T.tolist()]

    def image(self, link: Link, a: Mix) -> Mix:
        return self._local.image(link, a)

    def products(self, a: Mix, b: Mix, divisors: Sequence[Array | None] = ()) -> list[float]:
        return self.totals(self._local.products(a, b, divisors))

    def value(self, f: ProxFunction, a: Mix) -> float:
        return self.totals([self._local.value(f, a)])[0]

    def pairing(self, f: ProxFunction, a: Mix, b: Mix) -> Pairing:
        return Pairing(*self.totals(self._local.pairing(f, a, b)))

    def weighted_square(self, a: Mix, b: Mix) -> float:
        return self.totals([self._local.weighted_square(a, b)])[0]

    def stationarity(
        self, f: ProxFunction, x: Vector, force: Mix, earlier: Vector, *, keep: bool = False
    ) -> Stationarity:
        *sums, residual = self._local.stationarity(f, x, force, earlier, keep=keep)
        fenchel_young, travel_cost = self.totals(sums)
        return Stationarity(fenchel_young, travel_cost, residual)

    def infimum(self, f: ProxFunction, x: Vector) -> float:
        return self.totals([self._local.infimum(f, x)])[0]

    def conjugate_scale(self, f: ProxFunction, b: Mix) -> float:
        return float(_gathered(self._comm, [self._local.conjugate_scale(f, b)]).min())

    def displacement(self, f: ProxFunction, a: Mix, b: Mix, step: float) -> list[float]:
        return self.totals(self._local.displacement(f, a, b, step))
