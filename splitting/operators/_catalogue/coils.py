"""One image, seen through several coils."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from splitting._core.arrays import as_float, like, namespace, widen
from splitting._core.blocks import Array, Vector, size
from splitting._core.caching import Memo
from splitting._core.threads import run_in_parallel, thread_count
from splitting.operators._algebra import Composite
from splitting.operators._base import LinearOperator
from splitting.operators._casts import as_complex
from splitting.operators._gram import Gram
from splitting.operators._transforms import on_one_thread

_THREADED_FROM_PIXELS = 1 << 13  # below, to wake a thread takes as long as a coil's transforms
_PIXELS_A_THREAD = 1 << 18  # of the coils that it takes before the threads wait for each other


class Coils(Composite):
    """x ↦ A(sᶜx) for each coil c, where A measures one complex image.

    Each coil is finished before the next begins, so that its data stay in the cache, and large
    images are never held for all coils. The threads share the coils, and the sum is in their order.

    Args:
        A: The operator that the coils share.
        sensitivities: The maps s, with the coils first and then A's input shape.
        out_shape: A shape for the coils' outputs, laid end to end.
    """

    def __init__(self, A: LinearOperator, sensitivities: Array, out_shape: Sequence[int]) -> None:
        super().__init__(A.in_shape, out_shape)
        self.A, self.sensitivities = A, self._take("sensitivities", sensitivities, live=True)
        self._casts = Memo(self.sensitivities)

    def apply(self, x: Vector) -> Vector:
        x = as_complex(self._input(x))
        xp, maps = namespace(x), self._maps(x)
        parts = self._in_order(lambda coil: self.A.apply(maps[coil, ...] * x), x)
        return xp.reshape(xp.stack(list(parts)), self.out_shape)

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        y = namespace(y).reshape(y, (-1, *self.A.out_shape))
        return self._combined(lambda coil: self.A.adjoint(y[coil, ...]), y)

    def apply_gram(self, x: Vector) -> Vector:
        x = as_complex(self._input(x))
        maps = self._maps(x)
        return self._combined(lambda coil: self.A.apply_gram(maps[coil, ...] * x), x)

    def _maps(self, x: Array) -> Array:
        return self._casts.get(x, self._cast)

    def _cast(self, x: Array) -> Array:
        maps = as_complex(like(self.sensitivities, x))
        # ESPIRiT's maps come with the coils interleaved, which would slow every product.
        return np.ascontiguousarray(maps) if namespace(maps) is np else maps

    def _combined(self, image: Callable[[int], Array], template: Array) -> Array:
        """Σ conj(sᶜ)·image(c)."""
        xp, maps = namespace(template), self._maps(template)
        # Autograd needs the factors of a product as they were, so only NumPy works in place.
        times: Callable[[Array, Array], Array] = operator.imul if xp is np else operator.mul
        plus = operator.iadd if xp is np else operator.add

        def term(coil: int) -> Array:
            coil_image = image(coil)
            return times(xp.conj(maps[coil, ...]), coil_image)

        return functools.reduce(plus, self._in_order(term, template))

    def _in_order(self, work: Callable[[int], Array], template: Array) -> Iterator[Array]:
        """work(c) for each coil in order, computed in groups of at least one for each thread."""
        coils, threads = self.sensitivities.shape[0], thread_count()
        is_large = namespace(template) is np and size(self.in_shape) >= _THREADED_FROM_PIXELS
        if not (is_large and 2 * coils > threads > 1):  # the transforms may then use the threads
            yield from map(work, range(coils))
            return
        done: dict[int, Array] = {}

        def keep(coil: int) -> None:
            done[coil] = work(coil)

        at_once = threads * max(_PIXELS_A_THREAD // size(self.in_shape), 1)
        for first in range(0, coils, at_once):
            group = range(first, min(first + at_once, coils))
            run_in_parallel(on_one_thread, [(keep, coil) for coil in group])
            yield from map(done.pop, group)

    def _norm(self, template: Vector | None) -> float:
        maps = as_float(self.sensitivities)
        power = sum(abs(widen(maps[coil, ...])) ** 2 for coil in range(maps.shape[0]))
        return self._norm_of(self.A, template) * math.sqrt(Gram(power).highest)
