"""The runner that keeps the state in place and takes it through compiled sweeps."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import is_
from typing import Any, cast

import numpy as np

from splitting._core.blocks import Array, Vector, blockwise, leaves
from splitting.engine._compiled.fused_reductions import CompiledSums
from splitting.engine._compiled.program import Call, Column, Program, Scale, Shared
from splitting.engine._compiled.stage import Buffer, Stage, aligned_like
from splitting.engine._compiled.sweep import Resources, Sweep
from splitting.engine._plan import Plan, Slot, Update
from splitting.engine._runner import Runner
from splitting.engine._scaling import Scaling


class CompiledRunner(Runner):
    """Fuses what the problem's pieces offer, and calls the rest."""

    name = "compiled"
    sums: CompiledSums

    def __init__(self, start: Sequence[Vector], resources: Resources | None = None) -> None:
        self._buffers: dict[tuple[Slot, int], list[Buffer]] = {}
        self._resources = resources or Resources()
        self._diagonals: list[Array | None] = []
        self._updates: tuple[Update, ...] = ()
        self._programs: dict[int | None, list[Sweep | Call]] = {}
        self._shared = Shared()
        self.sums = CompiledSums(self._resources)
        super().__init__(start)

    def sibling(self) -> Callable[[Sequence[Vector]], Runner]:
        return partial(CompiledRunner, resources=self._resources)

    def assign(self, slot: Slot, block: int, vector: Vector) -> None:
        known = (slot, block) in self.state
        self.state[slot, block] = self.keep(vector, self.state.get((slot, block)))
        if not known:
            self._buffers[slot, block] = list(map(Buffer, leaves(self.state[slot, block])))

    def keep(self, vector: Vector, reuse: Vector | None = None) -> Vector:
        reuse = blockwise(aligned_like, vector) if reuse is None else reuse
        blockwise(self.sums.copy, reuse, vector)
        return reuse

    def widen(self) -> None:
        self._programs, self._shared, self._updates = {}, Shared(), ()
        self._resources.casts.clear()
        self.sums.forget()
        for place in list(self.state):  # one at a time, so that both are never held whole
            del self._buffers[place]
            self.state[place] = self.keep(self.state[place], blockwise(_double, self.state[place]))
            self._buffers[place] = list(map(Buffer, leaves(self.state[place])))

    def prepare(self, plan: Plan) -> None:
        super().prepare(plan)
        diagonals = [d for metric in self.metrics.values() for d in metric.diagonals]
        same = len(diagonals) == len(self._diagonals) and all(map(is_, diagonals, self._diagonals))
        if plan.updates != self._updates or not same:
            self._diagonals, self._updates = diagonals, plan.updates
            self._programs, self._shared = {}, Shared(plan.same_in_every_turn())

    def _run(self, plan: Plan, table: Array, leaf: int | None) -> None:
        metrics = self._metrics_for(plan, leaf)
        if leaf not in self._programs:
            self._programs[leaf] = self._program(plan, leaf, metrics)
            self._resources.scratch.update(self._shared.scratch.values())
        for (*_, is_written_by_loops), buffer in self._shared.scratch.items():
            if is_written_by_loops and not buffer.address:
                buffer.point_at(aligned_like(buffer.array), self)
        work: list[tuple[Sweep | Call, Any]] = [
            (o, _scalars(o, table, metrics) if isinstance(o, Sweep) else None)
            for o in self._programs[leaf]
        ]
        if len(work) == 1 and isinstance(sweep := work[0][0], Sweep):
            sweep.run(self._resources.crew, work[0][1])
            return
        for k, row in enumerate(table.tolist()):
            for operation, scalars in work:
                if isinstance(operation, Sweep):
                    operation.run(self._resources.crew, scalars[k : k + 1])
                else:
                    operation(row, metrics)

    def _program(
        self, plan: Plan, leaf: int | None, metrics: Mapping[int, Scaling]
    ) -> list[Sweep | Call]:
        buffers, casts = dict(self._buffers), self._resources.casts
        shapes = [self.state["u", i].shape for i in range(len(plan.blocks))]
        if leaf is not None and (i := plan.scheduled) is not None:
            buffers |= {place: [own[leaf]] for place, own in buffers.items() if place[1] == i}
            plan, shapes[i] = plan.for_leaf(leaf), shapes[i][leaf]
        program = Program(plan, buffers, shapes, metrics, self.linear_steps, casts, self._shared)
        return self._joined(program.operations)

    def _joined(self, operations: list[Stage | Call]) -> list[Sweep | Call]:
        """Join neighbouring stages whose rows correspond into sweeps."""
        groups: list[list[Stage] | Call] = []
        for operation in operations:
            last = groups[-1] if groups else None
            if not isinstance(operation, Stage):
                groups.append(operation)
            elif isinstance(last, list) and last[0].grid.layout == operation.grid.layout:
                last.append(operation)
            else:
                groups.append([operation])
        compiler = self._resources.compiler
        return [Sweep(g, compiler) if isinstance(g, list) else g for g in groups]


def _scalars(sweep: Sweep, table: Array, metrics: Mapping[int, Scaling]) -> Array:
    values = np.empty((len(table), len(sweep.scalars)))
    for k, scalar in enumerate(sweep.scalars):
        if isinstance(scalar, Column):
            values[:, k] = table[:, scalar.number]
        elif isinstance(scalar, Scale):
            values[:, k] = metrics[scalar.block].scalars[scalar.leaf]
        else:
            values[:, k] = cast(float, scalar)
    return values


def _double(array: Array) -> Array:
    zero = np.zeros((), np.promote_types(array.dtype, float))
    return aligned_like(np.broadcast_to(zero, array.shape))
