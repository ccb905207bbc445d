"""A stage: one loop over the pixels of one array, built up from loads, stencils and kernels."""

from __future__ import annotations

import functools
import itertools
import math
import weakref
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from splitting.engine._compiled._expression import Code, Node, Stream, added, node
from splitting.engine._compiled._grid import Grid, Window, choose_grid
from splitting.engine._scheme import Link
from splitting.functions import Kernel
from splitting.operators import Stencil, Tap
from splitting.operators._stencil import transposed

Pixel = list[Node]
"""A value for each of the grid's components."""

_PAGE, _STAGGER = 4096, 7 * 64
_allocations = itertools.count()


class Casts(dict[Any, Any]):
    """Parameters that had to be copied into a stage's layout and precision."""


class Buffer:
    """A C-contiguous array that loops point into. It can be exchanged for one of the same kind."""

    def __init__(self, array: np.ndarray[Any, Any]) -> None:
        self.array = array
        self.address: int = array.ctypes.data

    def point_at(self, array: Any, source: object) -> None:
        """Hold what `source` returned, which the loops will read without bounds checks."""
        if np.shape(array) != self.array.shape:
            shapes = f"{np.shape(array)}, but {self.array.shape} is expected"
            raise ValueError(f"{source!r} returned an array of shape {shapes}")
        self.array = np.asarray(array).astype(self.array.dtype, "C", "same_kind", copy=False)
        self.address = self.array.ctypes.data


def aligned_like(array: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """An empty array that starts on a cache line, at a place in its page that few others share.

    Large allocations all start at one offset, and streams that do so evict each other from L1.
    """
    memory = np.empty(array.nbytes + _PAGE, np.uint8)
    start = (_STAGGER * next(_allocations) - memory.ctypes.data) % _PAGE
    return np.ndarray(array.shape, array.dtype, memory, start)


class Stage:
    """Collects what to do at each pixel. A complex array counts as real, with a last axis of 2."""

    def __init__(self, leaf: np.ndarray[Any, Any], grid: Grid) -> None:
        self.leaf_shape, self.is_complex = leaf.shape, leaf.dtype.kind == "c"
        self.dtype, self.grid = np.finfo(leaf.dtype).dtype, grid
        self.streams: dict[tuple[Buffer, int, int | None], int] = {}
        self.windows: list[Window] = []
        self.scalars: list[Hashable] = []
        self.stores: list[tuple[Node, Node]] = []
        self.sums: list[Node] = []
        self.minima: list[Node] = []
        self.casts = Casts()  # which the stages of a run share
        self.ahead = self.behind = 0  # how many rows away it reads

    def code(self) -> Code:
        streams = tuple(Stream(self.grid.lanes, window) for _, _, window in self.streams)
        return Code(self.dtype.name, streams, *map(tuple, (self.stores, self.sums, self.minima)))  # type: ignore[arg-type]

    def scalar(self, value: Hashable) -> Node:
        """A float, or a key for one that is looked up at run time."""
        self.scalars.append(value)
        return node("scalar", len(self.scalars) - 1)

    def scaled(self, factor: Node, pixel: Pixel) -> Pixel:
        return [node("*", factor, entry) for entry in pixel]

    def product(self, a: Pixel, b: Pixel) -> Pixel:
        return [node("*", p, q) for p, q in zip(a, b, strict=True)]

    def sum(self, pixels: Sequence[Pixel]) -> Pixel:
        if not pixels:
            return [self.scalar(0.0)] * len(self.grid.components)
        return [added(entries) for entries in zip(*pixels, strict=True)]

    def load(self, buffer: Buffer) -> Pixel:
        return [self._load(buffer, plane, lane) for plane, lane in self.grid.components]

    def store(self, buffer: Buffer, pixel: Pixel) -> None:
        self.stores += zip(self.load(buffer), pixel, strict=True)

    def parameter(self, values: Any, axes: tuple[int, ...] = ()) -> Pixel:
        """A real number, or an array with one entry for each group along the axes."""
        if np.ndim(values) == 0:
            return [self.scalar(float(values))] * len(self.grid.components)
        key = id(values), self.dtype, self.grid.shape, axes
        if key not in self.casts:
            spread = values
            if np.ndim(values) < len(self.leaf_shape):
                spread = np.expand_dims(values, tuple(a for a in axes if a < len(self.leaf_shape)))
            spread = np.broadcast_to(
                spread[..., None] if self.is_complex else spread, self.grid.shape
            )
            buffer = Buffer(np.ascontiguousarray(spread, self.dtype))
            if np.may_share_memory(buffer.array, values):
                return self.load(buffer)
            # The entry goes when the array does, since another may then take its identity.
            self.casts[key] = (
                buffer,
                weakref.ref(values, functools.partial(_drop, weakref.ref(self.casts), key)),
            )
        return self.load(self.casts[key][0])

    def apply(self, stencil: Stencil, buffer: Buffer) -> Pixel:
        """The stencil's image of the array in the buffer."""
        offset = len(self.leaf_shape) - len(stencil.grid)
        channels = math.prod(self.grid.shape[offset : self.grid.first])
        weights = {size: self.scalar(size) for t in stencil.taps if (size := abs(t.weight)) != 1}
        pixel = []
        for plane, lane in self.grid.components:
            target, channel = divmod(plane, channels)
            terms: dict[bool, list[Node]] = {True: [], False: []}
            for tap in (tap for tap in stencil.taps if tap.target == target):
                source = tap.source * channels + channel
                entry = self._load(buffer, source, lane, tap._replace(axis=tap.axis + offset))
                weight = weights.get(abs(tap.weight))
                terms[tap.weight > 0].append(node("*", weight, entry) if weight else entry)
            plus = added(terms[True] or [self.scalar(0.0)])
            pixel.append(node("-", plus, added(terms[False])) if terms[False] else plus)
        return pixel

    def prox(self, kernel: Kernel, v: Pixel, step: Pixel) -> Pixel:
        kernels, result = self._kernels(kernel, kernel.scalar, lambda n: n), list(v)
        if not kernel.axes:
            return [node(_prox, *arguments) for arguments in zip(kernels, v, step, strict=True)]
        for group in self.grid.groups(kernel.axes):
            square = added(node("*", v[k], v[k]) for k in group)
            shrinkage = node(_shrinkage, kernels[group[0]], square, step[group[0]])
            for k in group:
                result[k] = node("*", shrinkage, v[k])
        return result

    def evaluate(self, method: Callable[..., Any], kernel: Kernel, v: Pixel) -> list[Node]:
        """`method(kernel, entry or length, slack)` for each group, in double precision."""
        kernels, v = self._kernels(kernel, kernel.scalar, _widen), list(map(_widen, v))
        slack = _widen(self.scalar(16.0 * float(np.finfo(self.dtype).eps)))
        if not kernel.axes:
            return [node(method, f, entry, slack) for f, entry in zip(kernels, v, strict=True)]
        groups = self.grid.groups(kernel.axes)
        lengths = [node(_root, added(node("*", v[k], v[k]) for k in group)) for group in groups]
        return [node(method, kernels[g[0]], n, slack) for g, n in zip(groups, lengths, strict=True)]

    def add_product(self, a: Pixel, b: Pixel) -> None:
        self.sums.append(added(self.product([*map(_widen, a)], [*map(_widen, b)])))

    def _kernels(self, kernel: Kernel, field: Any, cast: Callable[[Node], Node]) -> Pixel:
        """The kernel as each component sees it: with that component's entries for its arrays."""
        if not isinstance(field, tuple):
            return list(map(cast, self.parameter(field, kernel.axes)))
        fields = [self._kernels(kernel, inner, cast) for inner in field]
        return [
            node(type(field), *(f[k] for f in fields)) for k in range(len(self.grid.components))
        ]

    def _load(self, buffer: Buffer, plane: int, lane: int, tap: Tap | None = None) -> Node:
        grid, window = self.grid, None
        offset = plane * grid.pixels * grid.lanes
        if tap and (tap.start or tap.stop):
            if Window(tap.axis, tap.start, tap.stop) not in self.windows:
                self.windows.append(Window(tap.axis, tap.start, tap.stop))
            window = self.windows.index(Window(tap.axis, tap.start, tap.stop))
            offset += tap.shift * grid.stride(tap.axis)
            reach = grid.reach(tap.axis, tap.shift)
            self.ahead = max(self.ahead, reach * (tap.shift > 0))
            self.behind = max(self.behind, reach * (tap.shift < 0))
        key = buffer, offset * self.dtype.itemsize, window
        return node("load", self.streams.setdefault(key, len(self.streams)), lane)


def stage_for(
    leaf: np.ndarray[Any, Any], stencils: Sequence[Stencil] = (), kernel: Kernel | None = None
) -> Stage | None:
    """An empty stage that can apply these stencils and this kernel; None if no one loop can."""
    unrolled, walked = set(kernel.axes if kernel else ()), set[int]()
    for stencil in stencils:
        offset = leaf.ndim - len(stencil.grid)
        unrolled.update(range(offset))
        walked.update(offset + tap.axis for tap in stencil.taps if tap.start or tap.stop)
    grid = choose_grid((*leaf.shape, 2) if leaf.dtype.kind == "c" else leaf.shape, unrolled, walked)
    return Stage(leaf, grid) if grid else None


def plain_stage(leaf: np.ndarray[Any, Any], stencils: Sequence[Stencil] = ()) -> Stage:
    """A stage for stencils that are known to fit together."""
    flat = Grid((leaf.nbytes // leaf.real.itemsize,), 0, 0, 1)
    return stage_for(leaf, stencils) or Stage(leaf, flat)


def offered_kernel(function: Any, leaf: np.ndarray[Any, Any]) -> Kernel | None:
    """The function's kernel, with its axes as a stage over this leaf counts them."""
    kernel = function.kernel()
    if kernel is None or (leaf.dtype.kind == "c" and not kernel.axes):
        return None
    parts = (leaf.ndim,) if leaf.dtype.kind == "c" else ()
    return Kernel(kernel.scalar, (*(axis % leaf.ndim for axis in kernel.axes), *parts))


def offered_stencil(link: Link) -> Stencil | None:
    """The link's stencil, once it is certain to read inside its array."""
    K, stencil = link.operator, link.operator.stencil()
    if stencil is None:
        return None
    grid = tuple(stencil.grid)
    sources, targets = (math.prod(s[: len(s) - len(grid)]) for s in (K.in_shape, K.out_shape))
    if (K.in_shape[len(K.in_shape) - len(grid) :], K.out_shape[-len(grid) :]) != (grid, grid):
        raise ValueError(
            f"the stencil of {K!r} has the grid {grid}, but its shapes must end in that"
        )
    for tap in stencil.taps:
        inside = tap.start >= max(0, -tap.shift) and tap.stop >= max(0, tap.shift)
        known = (
            0 <= tap.source < sources and 0 <= tap.target < targets and 0 <= tap.axis < len(grid)
        )
        if not (inside and known):
            raise ValueError(f"the stencil of {K!r} reaches outside its arrays: {tap}")
    return transposed(stencil) if link.adjoint else stencil


def _drop(casts: Callable[[], Casts | None], key: Any, _: object) -> None:
    if (alive := casts()) is not None:
        alive.pop(key, None)


def _widen(value: Node) -> Node:
    return node("widen", value)


# What follows is compiled.


def _prox(kernel: Any, v: float, step: float) -> Any:
    return kernel.prox(v, step)


def _shrinkage(kernel: Any, square: float, step: float) -> Any:
    """The factor by which a radial function's prox multiplies a group."""
    length = math.sqrt(square)
    return kernel.prox(length, step) / length if length != 0 else length


def _root(square: float) -> float:
    return math.sqrt(square)
