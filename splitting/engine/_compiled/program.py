"""From a plan to a program: stages where pieces offer kernels and stencils, and else calls."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from splitting._core.blocks import Array, Shape, Vector, assemble, leaves
from splitting.engine._compiled.stage import (
    Buffer,
    Casts,
    Pixel,
    Stage,
    aligned_like,
    offered_kernel,
    offered_stencil,
    plain_stage,
    stage_for,
)
from splitting.engine._leaves import leaf_functions, leaf_links
from splitting.engine._linear_step import LinearStep
from splitting.engine._plan import Combination, Plan, Slot, Solve, Update
from splitting.engine._scaling import Scaling
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction
from splitting.operators import Stencil


class Column(NamedTuple):
    """A scalar that is found in the plan's table."""

    number: int


class Scale(NamedTuple):
    """A scalar that is found in a block's metric."""

    block: int
    leaf: int


class _Input(NamedTuple):
    """coefficient · stencil(buffer), where None stands for 1 and for I."""

    coefficient: Column | None
    buffer: Buffer
    stencil: Stencil | None = None


Call: TypeAlias = Callable[[Sequence[float], Mapping[int, Scaling]], None]
"""A piece of a step that runs in Python, given the table's row and the metrics."""


class Shared:
    """What a plan's programs have in common. A schedule has a program for each turn.

    Attributes:
        scratch: The buffers that hold nothing between steps.
        operations: Those of each block whose update is the same in every turn, once it is built.
    """

    def __init__(self, same_in_every_turn: Iterable[int] = ()) -> None:
        self.scratch: dict[Any, Buffer] = {}
        self.operations: dict[int, list[Stage | Call]] = {i: [] for i in same_in_every_turn}


_Sum: TypeAlias = list[tuple[Column | None, list[Buffer]]]


class Program:
    """One step of a plan, in place, as a list of stages and calls."""

    def __init__(
        self,
        plan: Plan,
        buffers: Mapping[tuple[Slot, int], list[Buffer]],
        shapes: Sequence[Shape],
        metrics: Mapping[int, Scaling],
        linear_steps: Mapping[int, LinearStep],
        casts: Casts,
        shared: Shared,
    ) -> None:
        self._scratch, self._requests = shared.scratch, _numbered(None)
        self._linear_steps, self._casts = linear_steps, casts
        self.operations: list[Stage | Call] = []
        self._plan, self._buffers, self._shapes, self._metrics = plan, buffers, shapes, metrics
        done: set[int] = set()
        self._messages: dict[Combination, list[Buffer]] = {}
        # A block's old values are gone once it is updated, so what later blocks need of them is
        # summed then and there, into a message.
        for update in plan.updates:
            for terms in (update.direct, *(terms for _, terms in update.linked)):
                for block, part in _by_block(terms).items():
                    if block in done and any(term.slot != "new" for term in part):
                        self._messages[part] = self._fresh(buffers["u", block])
            done.add(update.block)
        for update in plan.updates:
            if built := shared.operations.get(update.block):
                self.operations += built
                continue
            first, self._requests = len(self.operations), _numbered(update.block)
            self._add_update(update)
            if built is not None:
                built += self.operations[first:]

    def _add_update(self, update: Update) -> None:
        i, block = update.block, self._plan.blocks[update.block]
        u = self._buffers["u", i]
        pulls: list[list[_Input]] = [[] for _ in u]
        for link, terms in update.linked:
            self._add_link(link, terms, i, pulls)
        if block.smooth:
            _, point = self._stored(self._sum(update.point), unscaled=True)
            gradient = self._call(block.smooth.gradient, block.smooth, self._shapes[i], point, u)
            for inputs, buffer in zip(pulls, gradient, strict=True):
                inputs.append(_Input(Column(update.gradient), buffer))

        parts = leaf_functions(block.function, self._shapes[i]) if block.function else None
        parts = None if update.solve else parts
        called: dict[int, Buffer] = {}
        for leaf, inputs in enumerate(pulls):
            array, stencils = u[leaf].array, [p.stencil for p in inputs if p.stencil]
            kernel = offered_kernel(parts[leaf], array) if parts else None
            fused = stage_for(array, stencils, kernel.axes) if kernel else None
            stage = fused or plain_stage(array, stencils)
            stage.casts = self._casts
            v, step = self._argument(stage, update, leaf, inputs)
            if fused and kernel:
                self._commit(stage, update, leaf, stage.prox(kernel, v, step))
            elif block.function is None and not update.solve:
                self._commit(stage, update, leaf, v)
            else:
                (called[leaf],) = self._fresh([u[leaf]])
                stage.store(called[leaf], v)
            self.operations.append(stage)
        if update.solve:
            self._add_solve(update, update.solve, called)
        elif block.function and parts is None:
            self._add_prox(block.function, self._shapes[i], update, called)
        for leaf in called if parts else ():
            self._add_prox(parts[leaf], u[leaf].array.shape, update, {leaf: called[leaf]})  # type: ignore[index]

    def _argument(
        self, stage: Stage, update: Update, leaf: int, inputs: list[_Input]
    ) -> tuple[Pixel, Pixel]:
        """The point at which the prox is taken, and its step."""
        direct = [_Input(c, buffers[leaf]) for c, buffers in self._sum(update.direct)]
        pull = _pixel(stage, inputs)
        step = [stage.scalar(Column(update.step))] * len(pull)
        if metric := self._metrics.get(update.block):
            scale = stage.scalar(Scale(update.block, leaf))
            pull, step = stage.scaled(scale, pull), stage.scaled(scale, step)
            if metric.diagonals[leaf] is not None:
                diagonal = stage.parameter(metric.diagonals[leaf])
                pull, step = stage.product(diagonal, pull), stage.product(diagonal, step)
        return stage.sum([_pixel(stage, direct), *([pull] if inputs else [])]), step

    def _commit(self, stage: Stage, update: Update, leaf: int, new: Pixel) -> None:
        """Store u⁺, z⁺ and the messages."""

        def combined(terms: Combination) -> Pixel:
            values = (
                new if s == "new" else stage.load(self._buffers[s, b][leaf]) for s, b, _ in terms
            )
            factors = (stage.scalar(Column(term.column)) for term in terms)
            return stage.sum([stage.scaled(c, v) for c, v in zip(factors, values, strict=True)])

        stage.store(self._buffers["u", update.block][leaf], new)
        if update.auxiliary:
            stage.store(self._buffers["z", update.block][leaf], combined(update.auxiliary))
        for terms, message in self._messages.items():
            if terms[0].block == update.block:
                stage.store(message[leaf], combined(terms))

    def _add_link(self, link: Link, terms: Combination, i: int, pulls: list[list[_Input]]) -> None:
        u, summands, entries = self._buffers["u", i], self._sum(terms), leaf_links(link)
        pieces = [
            (place, Link(K, entry.adjoint))
            for place, entry in (entries or {}).items()
            for K in ([entry.operator] if entry.operator.stencil() else entry.operator._summands())
        ]
        stencils = [offered_stencil(entry) for _, entry in pieces]
        reads_itself = any(term.block == i for term in terms)
        if reads_itself or not any(stencils):
            coefficient, source = self._stored(summands)
            image = self._call(link, link.operator, self._shapes[terms[0].block], source, u)
            for inputs, buffer in zip(pulls, image, strict=True):
                inputs.append(_Input(coefficient, buffer))
            return
        if not all(stencils):  # the sum is stored for the calls, so the stencils read that too
            summands = [self._stored(summands)]
        for ((target, leaf), entry), stencil in zip(pieces, stencils, strict=True):
            inputs = pulls[target]
            others = [p.stencil for p in inputs if p.stencil]
            alike = all(s[leaf].array.dtype == u[target].array.dtype for _, s in summands)
            if stencil and alike and stage_for(u[target].array, [*others, stencil]):
                inputs += [_Input(c, buffers[leaf], stencil) for c, buffers in summands]
            else:
                coefficient, source = self._stored([(c, [b[leaf]]) for c, b in summands])
                image = self._call(
                    entry, entry.operator, source[0].array.shape, source, [u[target]]
                )
                inputs.append(_Input(coefficient, image[0]))

    def _add_prox(
        self, f: ProxFunction, shape: Shape, update: Update, v: dict[int, Buffer]
    ) -> None:
        def prox(point: Vector, row: Sequence[float], metrics: Mapping[int, Scaling]) -> Vector:
            step = row[update.step]
            if update.block in metrics:
                scales = metrics[update.block].leaves()
                step = assemble(shape, (step * scales[leaf] for leaf in v))
            return f.prox(point, step)

        self._add_resolvent(prox, f, shape, update, v)

    def _add_solve(self, update: Update, solve: Solve, v: dict[int, Buffer]) -> None:
        shape, linear_step = self._shapes[update.block], self._linear_steps[update.block]
        ((slot, block, _),) = update.point
        point = assemble(shape, (buffer.array for buffer in self._buffers[slot, block]))

        def solved(right: Vector, row: Sequence[float], metrics: Mapping[int, Scaling]) -> Vector:
            return linear_step(point, right, solve, row, metrics)

        self._add_resolvent(solved, "the linear solve", shape, update, v)

    def _add_resolvent(
        self, resolvent: Any, name: object, shape: Shape, update: Update, v: dict[int, Buffer]
    ) -> None:
        """Call a prox or a linear solve on the leaves in v, and commit its result."""
        new = dict(zip(v, self._fresh(list(v.values()), lambda array: array), strict=True))

        def call(row: Sequence[float], metrics: Mapping[int, Scaling]) -> None:
            result = resolvent(assemble(shape, (b.array for b in v.values())), row, metrics)
            for buffer, array in zip(new.values(), leaves(result), strict=True):
                buffer.point_at(array, name)

        self.operations.append(call)
        for leaf, buffer in new.items():
            stage = plain_stage(buffer.array)
            self._commit(stage, update, leaf, stage.load(buffer))
            self.operations.append(stage)

    def _fresh(
        self, buffers: list[Buffer], make: Callable[[Array], Array] = aligned_like
    ) -> list[Buffer]:
        """Scratch buffers like these."""
        keys = [
            (next(self._requests), b.array.shape, b.array.dtype, make is aligned_like)
            for b in buffers
        ]
        for key, buffer in zip(keys, buffers, strict=True):
            if key not in self._scratch:
                self._scratch[key] = Buffer(make(buffer.array))
        return [self._scratch[key] for key in keys]

    def _sum(self, terms: Combination) -> _Sum:
        """Where the terms of a combination are to be found at this point of the step."""
        summands: _Sum = []
        for block, part in _by_block(terms).items():
            if part in self._messages:
                summands.append((None, self._messages[part]))
            else:
                for slot, _, column in part:
                    summands.append(
                        (Column(column), self._buffers["u" if slot == "new" else slot, block])
                    )
        return summands

    def _stored(
        self, summands: _Sum, *, unscaled: bool = False
    ) -> tuple[Column | None, list[Buffer]]:
        """A sum as one multiple of one stored vector; as that vector itself if `unscaled`."""
        if len(summands) == 1 and not unscaled:
            return summands[0]
        result = self._fresh(summands[0][1])
        for leaf, buffer in enumerate(result):
            stage = plain_stage(buffer.array)
            stage.store(buffer, _pixel(stage, [_Input(c, b[leaf]) for c, b in summands]))
            self.operations.append(stage)
        return None, result

    def _call(
        self, function: Any, name: object, shape: Shape, source: list[Buffer], target: list[Buffer]
    ) -> list[Buffer]:
        """Call an operator or a gradient, and give the buffers that will point at its result."""
        image = self._fresh(target, lambda array: array)

        def call(row: Sequence[float], metrics: Mapping[int, Scaling]) -> None:
            arrays = [buffer.array for buffer in source]
            for buffer in image:  # the last result goes before the next one comes
                buffer.release()
            for buffer, array in zip(image, leaves(function(assemble(shape, arrays))), strict=True):
                shared = any(np.may_share_memory(array, own) for own in arrays)
                buffer.point_at(array.copy() if shared else array, name)

        self.operations.append(call)
        return image


def _numbered(block: int | None) -> Iterator[tuple[int | None, int]]:
    """Names for the scratch buffers of one update, or of the messages."""
    return zip(itertools.repeat(block), itertools.count())


def _by_block(terms: Combination) -> dict[int, Combination]:
    blocks = dict.fromkeys(term.block for term in terms)
    return {block: tuple(term for term in terms if term.block == block) for block in blocks}


def _pixel(stage: Stage, inputs: list[_Input]) -> Pixel:
    pixels = []
    for coefficient, buffer, stencil in inputs:
        pixel = stage.apply(stencil, buffer) if stencil else stage.load(buffer)
        pixels.append(stage.scaled(stage.scalar(coefficient), pixel) if coefficient else pixel)
    return stage.sum(pixels)
