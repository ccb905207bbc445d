"""The sums of a check, each in one pass that stores nothing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import epsilon, is_compact_zero
from splitting._core.blocks import Array, Vector, leaf_shapes, leaves
from splitting._core.pieces import all_tested
from splitting.engine._compiled._expression import added, node
from splitting.engine._compiled._stage import (
    Buffer,
    Pixel,
    Stage,
    aligned_like,
    offered_kernel,
    offered_stencil,
    stage_for,
)
from splitting.engine._compiled._sweep import Sweep, Workshop
from splitting.engine._leaves import leaf_functions, leaf_links
from splitting.engine._reductions import (
    LEAST_TRAVEL,
    REACH,
    Mix,
    Pairing,
    Part,
    Stationarity,
    Sums,
    joined,
    whole,
)
from splitting.engine._scheme import Link
from splitting.functions import Kernel, ProxFunction

_Build = Callable[..., None]
"""Adds sums to a stage, given it, the kernel and a pixel of each mix."""


class CompiledSums(Sums):
    """Fuses each leaf's sums where it can, and leaves the other leaves to the array API.

    Only the kernels and stencils of pieces that say `is_tested` are used. Others drive the steps,
    but are judged by their `prox` and `apply`, so that a wrong kernel cannot certify itself.
    """

    def __init__(self, workshop: Workshop) -> None:
        self._workshop = workshop

    def image(self, link: Link, a: Mix) -> Mix:
        entries = leaf_links(link) if all_tested(link.operator) else None
        if entries and all(map(offered_stencil, entries.values())):
            return [part._replace(link=link) for part in a]
        return super().image(link, a)

    def products(self, a: Mix, b: Mix, divisors: Sequence[Array | None] = ()) -> list[float]:
        def build(stage: Stage, kernel: None, p: Pixel, q: Pixel) -> None:
            stage.add_product(p, q)

        sums = []
        for k, (p, q) in enumerate(_by_leaf(a, b)):
            divisor = divisors[k] if divisors else None
            fused = self._fused(build, None, p, q) if divisor is None else None
            sums += fused or super().products(p, q, [divisor])
        return sums

    def pairing(self, f: ProxFunction, a: Mix, b: Mix) -> Pairing:
        def build(stage: Stage, kernel: Kernel, p: Pixel, q: Pixel) -> None:
            stage.sums.append(added(stage.evaluate(_value, kernel, p)))
            stage.sums.append(added(stage.evaluate(_conjugate_value, kernel, q)))
            stage.add_product(p, q)
            stage.add_sum(node(_modulus, entry) for entry in stage.product(p, q))

        pairings = [
            self._fused(build, g, p, q) or Sums.pairing(self, g, p, q)
            for g, p, q in _split(f, a, b)
        ]
        return Pairing(*map(sum, zip(*pairings, strict=True)))

    def value(self, f: ProxFunction, a: Mix) -> float:
        def build(stage: Stage, kernel: Kernel, p: Pixel) -> None:
            stage.sums.append(added(stage.evaluate(_value, kernel, p)))

        return sum(
            (self._fused(build, g, p) or [Sums.value(self, g, p)])[0] for g, p, _ in _split(f, a, a)
        )

    def weighted_square(self, a: Mix, b: Mix) -> float:
        def build(stage: Stage, kernel: None, p: Pixel, q: Pixel) -> None:
            terms = stage.product(stage.product(p, p), q)
            stage.add_sum(node(_modulus, entry) for entry in terms)

        return sum(
            (self._fused(build, None, p, q) or [Sums.weighted_square(self, p, q)])[0]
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
        kernel = offered_kernel(f, x)
        if kernel is None or kernel.axes:
            return super().stationarity(f, x, force, earlier, keep=keep)
        residual = Buffer(aligned_like(x)) if keep else None

        def build(stage: Stage, kernel: Kernel, here: Pixel, pull: Pixel, there: Pixel) -> None:
            here, pull, there = map(stage.widened, (here, pull, there))
            (least,) = stage.widened([stage.scalar(LEAST_TRAVEL * epsilon(x))])
            travel = [node(_modulus, node("-", a, b)) for a, b in zip(here, there, strict=True)]
            step = [node(_step, *row, least) for row in zip(here, pull, travel, strict=True)]
            p = stage.prox(kernel, stage.sum([here, stage.product(step, pull)]), step, wide=True)
            move = stage.difference(p, here)
            r = [node("/", a, t) for a, t in zip(move, step, strict=True)]
            fall = stage.difference(*(stage.evaluate(_value, kernel, v) for v in (here, p)))
            stage.add_sum(stage.sum([fall, stage.product(stage.difference(pull, r), move)]))
            stage.add_sum(node(_modulus, entry) for entry in stage.product(r, travel))
            if residual:
                stage.store(residual, r)

        if (sums := self._fused(build, f, whole(x), force, whole(earlier))) is None:
            return super().stationarity(f, x, force, earlier, keep=keep)
        return Stationarity(abs(sums[0]), sums[1], residual and residual.array)

    def conjugate_scale(self, f: ProxFunction, b: Mix) -> float:
        def build(stage: Stage, kernel: Kernel, p: Pixel, q: Pixel) -> None:
            stage.minima += stage.evaluate(_conjugate_scale, kernel, q)

        scales = []
        for g, p, q in _split(f, b, b):
            offered = _scales((kernel := g.kernel()) and kernel.scalar)
            fused = self._fused(build, g, p, q) if offered else None
            scales += fused or [Sums.conjugate_scale(self, g, q)]
        return min(scales)

    def displacement(self, f: ProxFunction, a: Mix, b: Mix, step: float) -> list[float]:
        def build(stage: Stage, kernel: Kernel, p: Pixel, q: Pixel) -> None:
            t = stage.scalar(step)
            new = stage.prox(kernel, stage.sum([p, stage.scaled(t, q)]), [t] * len(p))
            moved = stage.difference(p, new)
            stage.add_product(moved, moved)

        return [
            square
            for g, p, q in _split(f, a, b)
            for square in self._fused(build, g, p, q) or Sums.displacement(self, g, p, q, step)
        ]

    def _fused(self, build: _Build, f: ProxFunction | None, *mixes: Mix) -> list[float] | None:
        """The sums that `build` asks for on one leaf; None if they do not fit in one loop."""
        parts = [part for mix in mixes for part in mix]
        arrays = [part.vector for part in parts]
        if not all(isinstance(v, np.ndarray) and v.dtype == arrays[0].dtype for v in arrays):
            return None
        leaf = np.broadcast_to(np.zeros((), arrays[0].dtype), _shape(parts[0]))
        kernel = offered_kernel(f, leaf) if f and all_tested(f) else None
        stencils = {part.link: offered_stencil(part.link) for part in parts if part.link}
        stage = stage_for(leaf, [s for s in stencils.values() if s], kernel)
        if stage is None or (f and not kernel):
            return None
        stage.casts = self._workshop.casts
        buffers = {id(v): Buffer(np.ascontiguousarray(v)) for v in arrays if not is_compact_zero(v)}

        def pixel(mix: Mix) -> Pixel:
            pixels = []
            for factor, vector, link in (part for part in mix if id(part.vector) in buffers):
                stencil, buffer = link and stencils[link], buffers[id(vector)]
                value = stage.apply(stencil, buffer) if stencil else stage.load(buffer)
                pixels.append(stage.scaled(stage.scalar(factor), value))
            return stage.sum(pixels)

        pixels = {id(mix): pixel(mix) for mix in {id(mix): mix for mix in mixes}.values()}
        build(stage, kernel, *(pixels[id(mix)] for mix in mixes))
        return Sweep([stage], self._workshop).reduce()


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


# What follows is compiled.


def _value(kernel: Any, v: float, slack: float) -> Any:
    return kernel.value(v, slack)


def _modulus(v: float) -> float:
    return abs(v)


def _step(x: float, force: float, travel: float, least: float) -> float:
    return (REACH * (travel + least * abs(x)) + 1e-100) / (abs(force) + 1e-100)


def _conjugate_value(kernel: Any, v: float, slack: float) -> Any:
    return kernel.conjugate_value(v, slack)


def _conjugate_scale(kernel: Any, v: float, slack: float) -> Any:
    return kernel.conjugate_scale(v)
