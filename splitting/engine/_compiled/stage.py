"""A stage: one loop over the pixels of one array, built up from loads, stencils and kernels."""

from __future__ import annotations

import functools
import itertools
import math
import weakref
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from splitting.engine._compiled.expression import Code, Node, Stream, added, node
from splitting.engine._compiled.grid import Grid, Window, choose_grid
from splitting.engine._scheme import Link
from splitting.functions import Kernel
from splitting.functions._kernel import has_complex_field
from splitting.operators import Stencil
from splitting.operators._stencil import moves, stays_inside, transposed

Pixel = list[Node]
"""A value for each of the grid's components."""

_MOST_WINDOWS = 62  # each is a bit of one integer
_PAGE, _STAGGER = 4096, 7 * 64
_allocations = itertools.count()


class Buffer:
    """A C-contiguous array that loops point into. It can be exchanged for one of the same kind."""

    def __init__(self, array: np.ndarray[Any, Any]) -> None:
        self.array = array
        self.address: int = array.ctypes.data

    def release(self) -> None:
        """Give up the memory. No loop may run until `point_at` has given it some again."""
        self.array = np.broadcast_to(np.zeros((), self.array.dtype), self.array.shape)
        self.address = 0

    def point_at(self, array: Any, source: object) -> None:
        """Hold what `source` returned, which the loops will read without bounds checks."""
        if np.shape(array) != self.array.shape:
            shapes = f"{np.shape(array)}, but {self.array.shape} is expected"
            raise ValueError(f"{source!r} returned an array of shape {shapes}")
        self.array = np.asarray(array).astype(self.array.dtype, "C", "same_kind", copy=False)
        self.address = self.array.ctypes.data


class Casts(dict[Any, tuple[Buffer, Any]]):
    """Parameters that had to be copied into a stage's layout and precision."""

    def spread(
        self, values: Any, shape: tuple[int, ...], dtype: Any, axes: tuple[int, ...] = ()
    ) -> Buffer:
        """The values over a shape, for a stage whose leaf has this dtype."""
        key = id(values), dtype, shape, axes
        if key not in self:
            spread = values
            if np.ndim(values) < len(shape):
                spread = np.expand_dims(values, tuple(a for a in axes if a < len(shape)))
            spread = np.broadcast_to(spread, shape)
            if np.iscomplexobj(values):
                spread = np.ascontiguousarray(spread).view(spread.real.dtype)
            elif dtype.kind == "c":
                spread = np.broadcast_to(spread[..., None], (*shape, 2))
            buffer = Buffer(np.ascontiguousarray(spread, np.finfo(dtype).dtype))
            if np.may_share_memory(buffer.array, values):
                return buffer
            # The entry goes when the array does, since another may then take its identity.
            drop = functools.partial(_drop, weakref.ref(self), key)
            self[key] = buffer, weakref.ref(values, drop)
        return self[key][0]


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
        self.leaf_shape, self.leaf_dtype = leaf.shape, leaf.dtype
        self.dtype, self.grid = np.finfo(leaf.dtype).dtype, grid
        self.streams: dict[tuple[Buffer, int, int], int] = {}
        self.windows: list[Window] = []
        self.scalars: list[Hashable] = []
        self.stores: list[tuple[Node, Node]] = []
        self.sums: list[Node] = []
        self.minima: list[Node] = []
        self.casts = Casts()  # which the stages of a run share
        self.ahead = self.behind = 0  # how many rows away it reads

    def code(self) -> Code:
        streams = tuple(Stream(self.grid.lanes, mask) for _, _, mask in self.streams)
        return Code(self.dtype.name, streams, *map(tuple, (self.stores, self.sums, self.minima)))  # type: ignore[arg-type]

    def scalar(self, value: Hashable) -> Node:
        """A float, or a key for one that is looked up at run time."""
        self.scalars.append(value)
        return node("scalar", len(self.scalars) - 1)

    def scaled(self, factor: Node, pixel: Pixel) -> Pixel:
        return [node("*", factor, entry) for entry in pixel]

    def product(self, a: Pixel, b: Pixel) -> Pixel:
        return [node("*", p, q) for p, q in zip(a, b, strict=True)]

    def difference(self, a: Pixel, b: Pixel) -> Pixel:
        return [node("-", p, q) for p, q in zip(a, b, strict=True)]

    def widened(self, pixel: Pixel) -> Pixel:
        return list(map(_widen, pixel))

    def sum(self, pixels: Sequence[Pixel]) -> Pixel:
        if not pixels:
            return [self.scalar(0.0)] * len(self.grid.components)
        return [added(entries) for entries in zip(*pixels, strict=True)]

    def load(self, buffer: Buffer) -> Pixel:
        return [self._load(buffer, plane, lane) for plane, lane in self.grid.components]

    def store(self, buffer: Buffer, pixel: Pixel) -> None:
        self.stores += zip(self.load(buffer), pixel, strict=True)

    def uniform(self, *parts: Hashable) -> Pixel:
        """The same `scalar` in each entry, or one for the real and one for the imaginary parts."""
        nodes = list(map(self.scalar, parts))
        return [nodes[lane % len(nodes)] for _, lane in self.grid.components]

    def parameter(self, values: Any, axes: tuple[int, ...] = ()) -> Pixel:
        """A number, or an array with one entry for each group along the axes."""
        if np.ndim(values):
            return self.load(self.casts.spread(values, self.leaf_shape, self.leaf_dtype, axes))
        parts = (values.real, values.imag) if np.iscomplexobj(values) else (values,)
        return self.uniform(*map(float, parts))

    def apply(self, stencil: Stencil, buffer: Buffer) -> Pixel:
        """The stencil's image of the array in the buffer. A weight may be a buffer too."""
        offset, grid = len(self.leaf_shape) - len(stencil.grid), tuple(stencil.grid)
        channels = math.prod(self.grid.shape[offset : self.grid.first])
        arrays = {id(tap): tap.weight for tap in stencil.taps if isinstance(tap.weight, Buffer)}
        for tap in (tap for tap in stencil.taps if np.ndim(tap.weight)):
            arrays[id(tap)] = self.casts.spread(tap.weight, grid, self.leaf_dtype)
        sizes = [abs(tap.weight) for tap in stencil.taps if id(tap) not in arrays]
        numbers = {size: self.scalar(size) for size in dict.fromkeys(sizes) if size != 1}
        pixel = []
        for plane, lane in self.grid.components:
            target, channel = divmod(plane, channels)
            terms: dict[bool, list[Node]] = {True: [], False: []}
            for tap in (tap for tap in stencil.taps if tap.target == target):
                ways = [(axis + offset, *rest) for axis, *rest in moves(tap)]
                entry = self._load(buffer, tap.source * channels + channel, lane, ways)
                if id(tap) in arrays:
                    terms[True].append(node("*", self._load(arrays[id(tap)], channel, lane), entry))
                else:
                    weight = numbers.get(abs(tap.weight))
                    terms[tap.weight > 0].append(node("*", weight, entry) if weight else entry)
            plus = added(terms[True] or [self.scalar(0.0)])
            pixel.append(node("-", plus, added(terms[False])) if terms[False] else plus)
        return pixel

    def prox(self, kernel: Kernel, v: Pixel, step: Pixel, *, wide: bool = False) -> Pixel:
        kernels = self._kernels(kernel, kernel.scalar, _widen if wide else lambda n: n)
        result = list(v)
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
        self.add_sum(self.product(self.widened(a), self.widened(b)))

    def add_sum(self, entries: Iterable[Node]) -> None:
        self.sums.append(added(entries))

    def _kernels(self, kernel: Kernel, field: Any, cast: Callable[[Node], Node]) -> Pixel:
        """The kernel as each component sees it: with that component's entries for its arrays."""
        if not isinstance(field, tuple):
            is_a_pixel = isinstance(field, list) and isinstance(field[0], Node)
            return list(map(cast, field if is_a_pixel else self.parameter(field, kernel.axes)))
        fields = [self._kernels(kernel, inner, cast) for inner in field]
        return [
            node(type(field), *(f[k] for f in fields)) for k in range(len(self.grid.components))
        ]

    def _load(
        self, buffer: Buffer, plane: int, lane: int, ways: Sequence[tuple[int, ...]] = ()
    ) -> Node:
        grid, mask, rows = self.grid, 0, [0, 0]
        offset = plane * grid.pixels * grid.lanes
        for axis, shift, start, stop in ways:
            if (window := Window(axis, start, stop)) not in self.windows:
                self.windows.append(window)
            mask |= 1 << self.windows.index(window)
            offset += shift * grid.stride(axis)
            rows[shift > 0] += grid.reach(axis, shift)
        self.behind, self.ahead = max(self.behind, rows[0]), max(self.ahead, rows[1])
        key = buffer, offset * self.dtype.itemsize, mask
        return node("load", self.streams.setdefault(key, len(self.streams)), lane)


def stage_for(
    leaf: np.ndarray[Any, Any], stencils: Sequence[Stencil] = (), grouped: Sequence[int] = ()
) -> Stage | None:
    """An empty stage for these stencils and a kernel's axes; None if no one loop can take them."""
    unrolled, walked = set(grouped), set[int]()
    for stencil in stencils:
        offset = leaf.ndim - len(stencil.grid)
        unrolled.update(range(offset))
        walked.update(offset + axis for tap in stencil.taps for axis, *_ in moves(tap))
    grid = choose_grid((*leaf.shape, 2) if leaf.dtype.kind == "c" else leaf.shape, unrolled, walked)
    windows = {(len(s.grid), a, *w) for s in stencils for t in s.taps for a, _, *w in moves(t)}
    return Stage(leaf, grid) if grid and len(windows) <= _MOST_WINDOWS else None


def plain_stage(leaf: np.ndarray[Any, Any], stencils: Sequence[Stencil] = ()) -> Stage:
    """A stage for stencils that are known to fit together."""
    flat = Grid((leaf.nbytes // leaf.real.itemsize,), 0, 0, 1)
    return stage_for(leaf, stencils) or Stage(leaf, flat)


def offered_kernel(function: Any, leaf: np.ndarray[Any, Any]) -> Kernel | None:
    """The function's kernel, with its axes as a stage over this leaf counts them."""
    kernel: Kernel | None = function.kernel()
    if kernel is None:
        return None
    axes, by_parts = tuple(axis % leaf.ndim for axis in kernel.axes), kernel.on_complex == "parts"
    if leaf.dtype.kind != "c":
        return None if has_complex_field(kernel.scalar) else Kernel(kernel.scalar, axes)
    if by_parts and not axes:
        return kernel
    is_radial = bool(axes) or kernel.on_complex == "modulus"
    fits = is_radial and not has_complex_field(kernel.scalar)
    return Kernel(kernel.scalar, (*axes, leaf.ndim)) if fits else None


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
        if not (
            stays_inside(tap, grid) and 0 <= tap.source < sources and 0 <= tap.target < targets
        ):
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
