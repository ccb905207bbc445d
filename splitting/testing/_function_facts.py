"""The traits and bounds that a function declares, held to its value and its proxes."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitting._core.arrays import is_complex, norm
from splitting._core.blocks import Array, Blocks, Vector, blockwise
from splitting.functions._base import Bounds
from splitting.testing._function_structure import Statements
from splitting.testing._search import at_most, require

_FACTORS = 2.0**-20, 0.5, 4.0, 2.0**20  # powers of two, by which a product is exact
_SHORT_STEPS = 2.0**-24, 2.0**-36


class Facts(Statements):
    """The laws of `is_indicator`, `is_homogeneous`, `is_absolute` and the two kinds of bounds."""

    def __call__(self, x: Vector, z: Vector, step: float) -> None:
        f, laws = self.f, self.laws
        for point in [x, laws.prox(x, step)] if f.has_prox else [x]:
            if (value := laws.value(point)) is None:
                continue
            if f.is_indicator:
                require(value in (0, np.inf), "is_indicator", "f is {} at {}", value, point)
            for s in _FACTORS if f.is_homogeneous else ():
                found = laws.value(s * point) / s
                self.same(found, value, "is_homogeneous", f"f(sx)/s, for s = {s:g},", point)
            for factors in _unit_factors(point, z) if f.is_absolute else ():
                found = laws.value(blockwise(np.multiply, point, factors))
                self.same(found, value, "is_absolute", "with other signs, f", point)
        if not isinstance(x, Blocks) and not is_complex(x):
            self.bounds("domain_bounds", f.domain_bounds(x), laws.prox, x, step)
            self.bounds("conjugate_bounds", f.conjugate_bounds(x), laws.conjugate_prox, x, step)

    def same(self, found: float, value: float, law: str, name: str, point: Vector) -> None:
        seen = name + " is {}, but f is {} at {}"
        require(self.is_same(found, value), law, seen, found, value, point)

    def bounds(self, law: str, bounds: Bounds | None, prox: Any, x: Array, step: float) -> None:
        """Every prox lies between the ends, and a short step leaves a point between them there."""
        if bounds is None:
            return
        require(len(bounds) == 2, law, "it returns {}, where a pair of ends is due", bounds)
        fits = all(np.shape(end) == () or _broadcasts(end, x) for end in bounds)
        require(fits, law, "its ends {} do not broadcast to the shape {}", bounds, x.shape)
        lower, upper = bounds
        require(bool(np.all(lower <= upper)), law, "its ends {} are not in order", bounds)
        if not self.f.has_prox:
            if law == "conjugate_bounds" and self.laws.value(x) != np.inf:
                self.between(law, self.laws.gradient(x), bounds, norm(x), "the gradient")
            return
        self.between(law, prox(x, step), bounds, norm(x) * (1 + 1 / step), "a prox")
        inside = np.clip(x, lower, upper).astype(x.dtype)
        near, nearer = (prox(inside, t) for t in _SHORT_STEPS)
        # A steep slope also moves the point, but unlike an edge, less as the step shrinks.
        allowance = self.unit * self.size(norm(inside)) + 1e3 * norm(nearer - near)
        formula = "‖prox(u, a vanishing step) − u‖ = 0, for u = x clipped to the ends,"
        at_most(norm(nearer - inside), 0.0, allowance, law, formula)

    def between(self, law: str, point: Array, bounds: Bounds, size: float, name: str) -> None:
        formula = f"the distance of {name} from the box between the ends = 0"
        allowance = self.unit * self.size(size + norm(point))
        at_most(norm(point - np.clip(point, *bounds)), 0.0, allowance, law, formula)

    def size(self, own: float) -> float:
        return float(own + self.laws.length + self.laws.slope)


def _broadcasts(end: Array, x: Array) -> bool:
    lengths = zip(reversed(np.shape(end)), reversed(x.shape), strict=False)
    return np.ndim(end) <= x.ndim and all(n in (1, m) for n, m in lengths)


def _unit_factors(x: Vector, z: Vector) -> list[Vector]:
    """Factors of modulus 1 for the entries: all −1, the signs of z, and those that give |x|."""

    def phases(leaf: Array) -> Array:
        size = abs(leaf)
        return np.where(size > 0, leaf / np.where(size > 0, size, 1), 1).astype(leaf.dtype)

    flipped = blockwise(lambda leaf: -np.ones_like(leaf), x)
    return [flipped, blockwise(phases, z), blockwise(lambda leaf: phases(leaf).conj(), x)]
