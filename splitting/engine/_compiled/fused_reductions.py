"""The sums of a check, each in one pass that stores nothing."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import epsilon, is_compact_zero
from splitting._core.blocks import Array, Shape, Vector, leaf_shapes, leaves
from splitting._core.pieces import all_tested
from splitting.engine._compiled import summands
from splitting.engine._compiled.stage import (
    Buffer,
    Pixel,
    aligned_like,
    offered_kernel,
    offered_stencil,
    stage_for,
)
from splitting.engine._compiled.sweep import Resources, Sweep
from splitting.engine._leaves import leaf_functions, leaf_links, some_entries
from splitting.engine._reductions import (
    LEAST_TRAVEL,
    Mix,
    Pairing,
    Part,
    Stationarity,
    Sums,
    joined,
    whole,
)
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction
from splitting.operators import Stencil

_Build = Callable[..., Pixel | None]
"""Adds sums to a stage, given it, the kernel, a pixel of each mix and a node for each number.
It may return a pixel to store."""

_KEPT_LOOPS = 64


class _Form(NamedTuple):
    """All that decides the loop of some sums.

    Attributes:
        mixes: For each part of each mix, which array it reads, if that is not zero, and its link.
        order: Which mix each pixel is that `build` is given.
    """

    build: _Build
    function: int  # its identity, since a user's function need not be hashable
    shape: Shape
    dtype: Any
    mixes: tuple[tuple[tuple[int | None, Link | None], ...], ...]
    order: tuple[int, ...]
    numbers: int
    stores: bool


class _Number(NamedTuple):
    """A scalar that each call gives anew: one of its numbers, or after those a part's factor."""

    place: int


class _Loop(NamedTuple):
    """A sweep, and buffers that hold no memory: each call gives them the addresses of its own."""

    sweep: Sweep
    buffers: list[Buffer]


class CompiledSums(Sums):
    """Fuses each leaf's sums where it can, and leaves the other leaves to the array API.

    Only the kernels and stencils of pieces that say `is_tested` are used. Others drive the steps,
    but are judged by their `prox` and `apply`, so that a wrong kernel cannot certify itself.
    """

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._loops: dict[_Form, tuple[object, _Loop | None]] = {}
        self._stencil = functools.lru_cache(_KEPT_LOOPS)(_tested_stencil)

    def forget(self) -> None:
        """Drop the loops that were kept, with the parameters that they hold."""
        self._loops.clear()

    def image(self, link: Link, a: Mix) -> Mix:
        entries = leaf_links(link) if link.operator.is_tested else None
        local = {place: e for place, e in (entries or {}).items() if self._stencil(e)}
        if not (entries and local):
            return super().image(link, a)
        if len(local) == len(entries):
            return [part._replace(link=link) for part in a]
        others = {place: e for place, e in entries.items() if place not in local}
        lazy = [part._replace(link=some_entries(link, local)) for part in a]
        return [*lazy, *super().image(some_entries(link, others), a)]

    def stored(self, a: Mix) -> Array:
        (mix,) = _leaf_mixes(a)
        target = aligned_like(np.broadcast_to(mix[0].vector.dtype.type(0), _shape(mix[0])))
        is_fused = self._fused(summands.itself, None, [mix], target=target) is not None
        return target if is_fused else super().stored(a)

    def make_room(self) -> None:
        for buffer in self._resources.scratch:
            buffer.release()

    def products(self, a: Mix, b: Mix, divisors: Sequence[Array | None] = ()) -> list[float]:
        sums = []
        for k, (p, q) in enumerate(_by_leaf(a, b)):
            divisor = divisors[k] if divisors else None
            fused = self._fused(summands.add_product, None, [p, q]) if divisor is None else None
            sums += fused or super().products(p, q, [divisor])
        return sums

    def pairing(self, f: ProxFunction, a: Mix, b: Mix) -> Pairing:
        pairings = [
            self._fused(summands.add_pairing, g, [p, q]) or Sums.pairing(self, g, p, q)
            for g, p, q in _split(f, a, b)
        ]
        return Pairing(*map(sum, zip(*pairings, strict=True)))

    def value(self, f: ProxFunction, a: Mix) -> float:
        return sum(
            (self._fused(summands.add_value, g, [p]) or [Sums.value(self, g, p)])[0]
            for g, p, _ in _split(f, a, a)
        )

    def weighted_square(self, a: Mix, b: Mix) -> float:
        return sum(
            (
                self._fused(summands.add_weighted_square, None, [p, q])
                or [Sums.weighted_square(self, p, q)]
            )[0]
            for p, q in _by_leaf(a, b)
        )

    def stationarity(
        self, f: ProxFunction, x: Vector, force: Mix, earlier: Vector, *, keep: bool = False
    ) -> Stationarity:
        parts = leaf_functions(f, tuple(x.shape))
        if parts is None:
            return super().stationarity(f, x, force, earlier, keep=keep)
        rows = zip(parts, leaves(x), _leaf_mixes(force), leaves(earlier), strict=True)
        return joined([self._stationarity(*row, keep) for row in rows], x)

    def _stationarity(
        self, f: ProxFunction, x: Array, force: Mix, earlier: Array, keep: bool
    ) -> Stationarity:
        if (kernel := offered_kernel(f, x)) and not kernel.axes:
            residual, mixes = aligned_like(x) if keep else None, [whole(x), force, whole(earlier)]
            least = LEAST_TRAVEL * epsilon(x)
            if sums := self._fused(summands.add_stationarity, f, mixes, [least], residual):
                return Stationarity(abs(sums[0]), sums[1], residual)
        return super().stationarity(f, x, force, earlier, keep=keep)

    def conjugate_scale(self, f: ProxFunction, b: Mix) -> float:
        scales = []
        for g, _, q in _split(f, b, b):
            offered = _scales((kernel := g.kernel()) and kernel.scalar)
            fused = self._fused(summands.add_conjugate_scale, g, [q]) if offered else None
            scales += fused or [Sums.conjugate_scale(self, g, q)]
        return min(scales)

    def displacement(self, f: ProxFunction, a: Mix, b: Mix, step: float) -> list[float]:
        return [
            square
            for g, p, q in _split(f, a, b)
            for square in self._fused(summands.add_displacement, g, [p, q], [step])
            or Sums.displacement(self, g, p, q, step)
        ]

    def _fused(
        self,
        build: _Build,
        f: ProxFunction | None,
        mixes: list[Mix],
        numbers: Sequence[float] = (),
        target: Array | None = None,
    ) -> list[float] | None:
        """The sums that `build` asks for on one leaf; None if they do not fit in one loop."""
        distinct = list({id(mix): mix for mix in mixes}.values())
        parts = [part for mix in distinct for part in mix]
        first = parts[0].vector
        if not all(isinstance(v, np.ndarray) and v.dtype == first.dtype for _, v, _ in parts):
            return None
        arrays = {id(v): v for _, v, _ in parts if not is_compact_zero(v)}
        places = {key: k for k, key in enumerate(arrays)}
        forms = tuple(tuple((places.get(id(v)), link) for _, v, link in mix) for mix in distinct)
        order = tuple(next(k for k, mix in enumerate(distinct) if mix is m) for m in mixes)
        form = _Form(
            build,
            id(f),
            _shape(parts[0]),
            first.dtype,
            forms,
            order,
            len(numbers),
            target is not None,
        )
        if (loop := self._loop(form, f)) is None:
            return None
        held = [*map(np.ascontiguousarray, arrays.values()), *([] if target is None else [target])]
        for buffer, array in zip(loop.buffers, held, strict=True):
            buffer.address = array.ctypes.data
        values = [*numbers, *(part.factor for part in parts)]
        scalars = [values[s.place] if isinstance(s, _Number) else s for s in loop.sweep.scalars]
        return loop.sweep.reduce(scalars)

    def _loop(self, form: _Form, f: ProxFunction | None) -> _Loop | None:
        """Building a loop takes as long as running it, and the checks ask for the same ones."""
        if form not in self._loops:
            if len(self._loops) >= _KEPT_LOOPS:
                self._loops.clear()
            self._loops[form] = f, self._built(form, f)
        return self._loops[form][1]

    def _built(self, form: _Form, f: ProxFunction | None) -> _Loop | None:
        resources = self._resources
        leaf = np.broadcast_to(np.zeros((), form.dtype), form.shape)
        kernel = offered_kernel(f, leaf) if f and all_tested(f) else None
        parts = [part for mix in form.mixes for part in mix]
        stencils = {link: self._stencil(link) for _, link in parts if link}
        stage = stage_for(leaf, [s for s in stencils.values() if s], kernel)
        if stage is None or (f and not kernel):
            return None
        stage.casts = resources.casts
        count = len({place for place, _ in parts} - {None}) + form.stores
        buffers, numbers = [Buffer(leaf) for _ in range(count)], map(_Number, itertools.count())
        scalars = [stage.scalar(next(numbers)) for _ in range(form.numbers)]

        def pixel(mix: Sequence[tuple[int | None, Link | None]]) -> Pixel:
            pixels = []
            for (place, link), factor in zip(mix, numbers, strict=False):
                if place is not None:
                    stencil, buffer = link and stencils[link], buffers[place]
                    value = stage.apply(stencil, buffer) if stencil else stage.load(buffer)
                    pixels.append(stage.scaled(stage.scalar(factor), value))
            return stage.sum(pixels)

        pixels = list(map(pixel, form.mixes))
        result = form.build(stage, kernel, *(pixels[k] for k in form.order), *scalars)
        if form.stores and result:
            stage.store(buffers[-1], result)
        return _Loop(Sweep([stage], resources), buffers)


def _tested_stencil(link: Link) -> Stencil | None:
    return offered_stencil(link) if all_tested(link.operator) else None


def _shape(part: Part) -> Any:
    if part.link is None:
        return part.vector.shape
    return part.link.operator.in_shape if part.link.adjoint else part.link.operator.out_shape


def _leaf_mixes(mix: Mix) -> list[Mix]:
    shapes = leaf_shapes(_shape(mix[0]))
    mixes: list[list[Part]] = [[] for _ in shapes]
    for factor, vector, link in mix:
        arrays = leaves(vector)
        entries = leaf_links(link) if link else {(k, k): None for k in range(len(arrays))}
        for (target, source), entry in (entries or {}).items():
            mixes[target].append(Part(factor, arrays[source], entry))
    dtype = leaves(mix[0].vector)[0].dtype
    return [
        m or [Part(1.0, np.zeros(shape, dtype))] for m, shape in zip(mixes, shapes, strict=True)
    ]


def _by_leaf(a: Mix, b: Mix) -> list[tuple[Mix, Mix]]:
    left = _leaf_mixes(a)
    return list(zip(left, left if b is a else _leaf_mixes(b), strict=True))


def _split(f: ProxFunction, a: Mix, b: Mix) -> list[tuple[ProxFunction, Mix, Mix]]:
    parts = leaf_functions(f, _shape(a[0]))
    if parts is None:
        return [(f, a, b)]
    return [(g, p, q) for g, (p, q) in zip(parts, _by_leaf(a, b), strict=True)]


def _scales(kernel: Any) -> bool:
    """Whether a kernel and those inside it have `conjugate_scale`, which a conjugate lacks."""
    nested = [field for field in kernel or () if isinstance(field, tuple)]
    return hasattr(kernel, "conjugate_scale") and all(map(_scales, nested))
