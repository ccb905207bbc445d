"""The sums of a check, each in one pass that stores nothing."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import epsilon, is_compact_zero
from splitting._core.blocks import Array, Vector, assemble, is_product, leaf_shapes, leaves
from splitting._core.pieces import all_tested
from splitting.engine._compiled import summands
from splitting.engine._compiled.stage import aligned_like, offered_kernel, offered_stencil
from splitting.engine._compiled.sum_loops import (
    Build,
    Form,
    Outline,
    Values,
    loop_for,
    outlined,
    without_arrays,
)
from splitting.engine._compiled.sweep import Resources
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

_KEPT_PIECES = 64
_SWEPT_COPY_BYTES = 2 << 20


class CompiledSums(Sums):
    """Fuses each leaf's sums where it can, and leaves the other leaves to the array API.

    Only the kernels and stencils of pieces that say `is_tested` are used. Others drive the steps,
    but are judged by their `prox` and `apply`, so that a wrong kernel cannot certify itself.
    """

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._kernels: dict[Any, tuple[object, tuple[Outline, Values] | None]] = {}
        self._stencil = functools.lru_cache(_KEPT_PIECES)(_tested_stencil)

    def forget(self) -> None:
        """Let go of the kernels' parameters."""
        self._kernels.clear()

    def copy(self, target: Array, source: Array) -> None:
        """A restart copies the whole state, so a large copy is a sweep on all threads."""
        is_alike = (source.shape, source.dtype) == (target.shape, target.dtype)
        is_plain = is_alike and (source.flags.c_contiguous or is_compact_zero(source))
        is_large = target.nbytes >= _SWEPT_COPY_BYTES
        may_sweep = is_large and is_plain and not np.may_share_memory(source, target)
        if (
            not may_sweep
            or self._fused(summands.itself, None, [whole(source)], target=target) is None
        ):
            np.copyto(target, source)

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
        target = self._image_of(summands.itself, None, mix)
        return super().stored(a) if target is None else target

    def prox(self, f: ProxFunction, a: Mix, step: float) -> Vector:
        def of_leaf(g: ProxFunction, p: Mix, _: Mix) -> Vector:
            is_an_array = not is_product(_shape(p[0]))
            target = self._image_of(summands.prox, g, p, [step]) if is_an_array else None
            return Sums.prox(self, g, p, step) if target is None else target

        parts = [leaf for row in _split(f, a, a) for leaf in leaves(of_leaf(*row))]
        return assemble(tuple(_shape(a[0])), parts)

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

    def _image_of(
        self, build: Build, f: ProxFunction | None, a: Mix, numbers: Sequence[float] = ()
    ) -> Array | None:
        """What `build` returns on one leaf, in a new array; None if that does not fit in a loop."""
        target = aligned_like(np.broadcast_to(a[0].vector.dtype.type(0), _shape(a[0])))
        return None if self._fused(build, f, [a], numbers, target) is None else target

    def _fused(
        self,
        build: Build,
        f: ProxFunction | None,
        mixes: list[Mix],
        numbers: Sequence[float] = (),
        target: Array | None = None,
    ) -> list[float] | None:
        """The sums that `build` asks for on one leaf; None if they do not fit in one loop."""
        distinct = list({id(mix): mix for mix in mixes}.values())
        parts = [part for mix in distinct for part in mix]
        read = {id(v): v for _, v, _ in parts if not is_compact_zero(v)}
        arrays = [*read.values(), *([] if target is None else [target])]
        first = arrays[0] if arrays else parts[0].vector
        if not all(isinstance(v, np.ndarray) and v.dtype == first.dtype for v in [first, *arrays]):
            return None
        shape, dtype, resources = tuple(_shape(parts[0])), first.dtype, self._resources
        offered = self._kernel(f, shape, dtype) if f else (None, Values([], []))
        if offered is None:
            return None
        kernel, values = offered
        places = {key: k for k, key in enumerate(read)}
        arrays = [*map(np.ascontiguousarray, arrays), *(buffer.array for buffer in values.buffers)]

        def outline(part: Part) -> tuple[int | None, Stencil | None]:
            stencil, weights = (part.link and self._stencil(part.link)) or (None, [])
            for w in weights:
                arrays.append(resources.casts.spread(w, w.shape, dtype).array)
            return places.get(id(part.vector)), stencil

        forms = tuple(tuple(map(outline, mix)) for mix in distinct)
        order = tuple(next(k for k, mix in enumerate(distinct) if mix is m) for m in mixes)
        form = Form(build, kernel, shape, dtype, forms, order, len(numbers), target is not None)
        if (loop := loop_for(form, resources.compiler)) is None:
            return None
        return loop(resources.crew, [*numbers, *values.numbers, *(p.factor for p in parts)], arrays)

    def _kernel(self, f: ProxFunction, shape: Any, dtype: Any) -> tuple[Outline, Values] | None:
        key = id(f), shape, dtype  # a user's function need not be hashable
        if key not in self._kernels:
            if len(self._kernels) >= _KEPT_PIECES:
                self._kernels.clear()
            leaf, resources = np.broadcast_to(np.zeros((), dtype), shape), self._resources
            kernel = offered_kernel(f, leaf) if all_tested(f) else None
            found = outlined(kernel, leaf, resources.compiler, resources.casts) if kernel else None
            self._kernels[key] = f, found
        return self._kernels[key][1]


def _tested_stencil(link: Link) -> tuple[Stencil, list[Array]] | None:
    stencil = offered_stencil(link) if all_tested(link.operator) else None
    return stencil and without_arrays(stencil)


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
