"""The loops of the fused sums. They hold no data, so later solves use them again.

To build a loop takes several times as long as to run it on a picture.
"""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from splitting._core.blocks import Array, Shape
from splitting.engine._compiled.crew import Crew
from splitting.engine._compiled.machine_code import Compiler
from splitting.engine._compiled.stage import Buffer, Casts, Pixel, Stage, stage_for
from splitting.engine._compiled.sweep import Sweep
from splitting.functions import Kernel
from splitting.operators import Stencil

Build = Callable[..., Pixel | None]
"""Adds sums to a stage, given it, the kernel, a pixel of each mix and a node for each number.
It may return a pixel to store."""

_KEPT_LOOPS = 256  # for each thread, since a call writes its addresses into the loop
_of_this_thread = threading.local()


class Outline(NamedTuple):
    """A kernel without its values.

    Attributes:
        scalar: For a tuple, its class, that class's version and its fields; else the field's kind.
    """

    scalar: Any
    axes: tuple[int, ...]


class Form(NamedTuple):
    """All that decides the loop of some sums.

    Attributes:
        mixes: For each part of each mix: which array it reads, if that is not zero, and its
            stencil, with None for each weight that is an array.
        order: Which mix each pixel is that `build` is given.
    """

    build: Build
    kernel: Outline | None
    shape: Shape
    dtype: Any
    mixes: tuple[tuple[tuple[int | None, Stencil | None], ...], ...]
    order: tuple[int, ...]
    numbers: int
    stores: bool


class Values(NamedTuple):
    """What an outline leaves out, in the order of its fields, in a loop's precision and layout."""

    numbers: list[float]
    buffers: list[Buffer]


class _Number(NamedTuple):
    """A scalar that each call gives anew."""

    place: int


class SumLoop(NamedTuple):
    """A sweep, and buffers that hold no memory: each call gives them the addresses of its own."""

    sweep: Sweep
    buffers: list[Buffer]

    def __call__(
        self, crew: Crew, numbers: Sequence[float], arrays: Sequence[Array]
    ) -> list[float]:
        """The sums.

        Args:
            crew: The threads.
            numbers: Those for `build`, the kernel's, and each part's factor.
            arrays: The parts', the target, the kernel's, and each part's weights.
        """
        for buffer, array in zip(self.buffers, arrays, strict=True):
            buffer.address = array.ctypes.data
        scalars = [numbers[s.place] if type(s) is _Number else s for s in self.sweep.scalars]
        return self.sweep.reduce(crew, scalars)


def loop_for(form: Form, compiler: Compiler) -> SumLoop | None:
    """None if the sums do not fit in one loop."""
    loops: dict[Form, SumLoop | None] = vars(_of_this_thread).setdefault("loops", {})
    try:
        return loops[form]
    except KeyError:
        if len(loops) >= _KEPT_LOOPS:
            loops.clear()
    return loops.setdefault(form, _built(form, compiler))


def outlined(
    kernel: Kernel, leaf: Array, compiler: Compiler, casts: Casts
) -> tuple[Outline, Values]:
    values = Values([], [])

    def outline(field: Any) -> Any:
        if isinstance(field, tuple):
            return type(field), compiler.version(type(field)), *map(outline, field)
        if np.ndim(field):
            values.buffers.append(casts.spread(field, leaf.shape, leaf.dtype, kernel.axes))
            return "array"
        parts = [field.real, field.imag] if np.iscomplexobj(field) else [field]
        values.numbers.extend(map(float, parts))
        return "complex" if parts[1:] else "real"

    return Outline(outline(kernel.scalar), kernel.axes), values


def without_arrays(stencil: Stencil) -> tuple[Stencil, list[Array]]:
    """The stencil as a `Form` holds it, and the weights that it then lacks."""
    taps = (t._replace(weight=None if np.ndim(t.weight) else float(t.weight)) for t in stencil.taps)
    arrays = [tap.weight for tap in stencil.taps if np.ndim(tap.weight)]
    return Stencil(tuple(stencil.grid), tuple(taps)), arrays


def _built(form: Form, compiler: Compiler) -> SumLoop | None:
    leaf = np.broadcast_to(np.zeros((), form.dtype), form.shape)
    parts = [part for mix in form.mixes for part in mix]
    stage = stage_for(leaf, [s for _, s in parts if s], form.kernel.axes if form.kernel else ())
    if stage is None:
        return None
    buffers = [Buffer(leaf) for _ in range(len({place for place, _ in parts} - {None}))]
    target = [Buffer(leaf)] * form.stores
    buffers += target

    def further_buffer() -> Buffer:
        buffers.append(Buffer(leaf))
        return buffers[-1]

    numbers = map(_Number, itertools.count())
    scalars = [stage.scalar(next(numbers)) for _ in range(form.numbers)]
    filled = functools.partial(_filled, stage, numbers, further_buffer)
    kernel = form.kernel and Kernel(filled(form.kernel.scalar), form.kernel.axes)

    def pixel(place: int | None, stencil: Stencil | None) -> list[Pixel]:
        factor = next(numbers)
        if stencil:
            taps = (
                t if t.weight is not None else t._replace(weight=further_buffer())
                for t in stencil.taps
            )
            stencil = stencil._replace(taps=tuple(taps))
        if place is None:
            return []
        value = stage.apply(stencil, buffers[place]) if stencil else stage.load(buffers[place])
        return [stage.scaled(stage.scalar(factor), value)]

    pixels = [stage.sum([p for part in mix for p in pixel(*part)]) for mix in form.mixes]
    result = form.build(stage, kernel, *(pixels[k] for k in form.order), *scalars)
    if target and result:
        stage.store(target[0], result)
    return SumLoop(Sweep([stage], compiler), buffers)


def _filled(
    stage: Stage, numbers: Iterator[_Number], buffer: Callable[[], Buffer], field: Any
) -> Any:
    """An outline's field, with a pixel for each value that the calls will give."""
    if isinstance(field, tuple):
        kind, _, *fields = field
        return kind(*(_filled(stage, numbers, buffer, inner) for inner in fields))
    if field == "array":
        return stage.load(buffer())
    return stage.uniform(*itertools.islice(numbers, 1 if field == "real" else 2))
