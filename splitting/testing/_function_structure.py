"""What a function states beyond its value and prox, held to its array methods."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from splitting._core.arrays import is_complex, like, norm, slack
from splitting._core.blocks import Array, Blocks, Vector
from splitting.functions._base import ProxFunction
from splitting.functions._calculus.forwarding import is_whole
from splitting.functions._kernel import Kernel
from splitting.operators import LinearOperator
from splitting.testing._kernel_entries import Entries
from splitting.testing._search import at_most, require

Value = Callable[[Vector], float | None]


class Statements:
    """The base of the laws of what a function states.

    Args:
        f: The function, for the shape at hand.
        laws: Its basic laws, which give its checked methods and the magnitudes that it holds.
    """

    def __init__(self, f: ProxFunction, laws: Any) -> None:
        self.f, self.laws, self.unit = f, laws, laws.unit

    def is_same(self, a: float, b: float, *terms: float) -> bool:
        return a == b or abs(a - b) <= self.laws.value_allowance(a, b, *terms) < math.inf


class Structure(Statements):
    """The laws of `kernel`, `quadratic_form`, `summands` and `conjugate_scale`."""

    def __call__(self, x: Vector, z: Vector, step: float) -> None:
        self.quadratic(x, z)
        self.adds_up(x)
        if not self.f.has_prox:
            return
        self.scales(x, "conjugate_scale", self.f.conjugate_scale(x))
        kernel = None if isinstance(x, Blocks) else self.f.kernel()
        if kernel and (kernel.axes or not is_complex(x)):
            with np.errstate(all="ignore"):
                self.scalar_code(kernel, x, step)

    def quadratic(self, x: Vector, z: Vector) -> None:
        if (Q := self.f.quadratic_form()) is None:
            return
        require(self.f.has_gradient, "quadratic form", "it is stated, but there is no gradient")
        if isinstance(Q, LinearOperator):
            image = Q.apply(x - z)
        else:
            image = (x - z) * (like(Q, x) if getattr(Q, "ndim", 0) else Q)
        g, h = self.laws.gradient(x), self.laws.gradient(z)
        size = norm(x) + norm(z) + self.laws.length
        allowance = self.unit * (norm(g) + norm(h) + self.laws.slope + self.laws.curvature * size)
        formula = "‖∇f(x) − ∇f(z) − Q(x − z)‖ = 0"
        at_most(norm(g - h - image), 0.0, allowance, "quadratic form", formula)

    def adds_up(self, x: Vector) -> None:
        terms = self.f.summands()
        if is_whole(terms) and terms[0][0] is self.f:
            return
        points = [x, self.laws.prox(x, 1.0)] if self.f.has_prox else [x]
        for point in points:
            values = [h(point if A is None else A.apply(point)) for h, A in terms]
            whole = self.laws.value(point)
            # Rounding may leave a prox just outside the domain of a term.
            if whole is not None and (point is x or math.isfinite(whole + sum(values))):
                same = self.is_same(sum(values), whole, *values)
                require(same, "summands", "Σ h(Ax) is {}, but f is {}", sum(values), whole)

    def scales(self, y: Vector, name: str, s: float) -> None:
        """sy is in the domain of f*, and a larger multiple is not, if any multiple is."""
        law, conjugate = "conjugate scale", self.laws.conjugate_value
        require(0 <= s <= 1, law, name + " is {}, which is not in [0, 1]", s)
        if conjugate(0 * y) in (None, math.inf):
            return
        inside = any(conjugate(t * s * y) < math.inf for t in (1.0, 1 - 10 * self.unit))
        inside = inside or self.overflows(s * y)
        require(inside, law, name + " is {} at x, but f* is infinite at that multiple of x", s)
        larger = max(1.01 * s, 0.01)
        is_largest = larger > 1 or conjugate(larger * y) == math.inf
        require(is_largest, law, name + " is {} at x, but f* is finite at {} times x", s, larger)

    def overflows(self, y: Vector) -> bool:
        """Whether f* grows beyond all floats on the way to y, and so meets no edge."""
        low, high = 0.0, 1.0
        for _ in range(12):
            middle = (low + high) / 2
            is_finite = self.laws.conjugate_value(middle * y) < math.inf
            low, high = (middle, high) if is_finite else (low, middle)
        return bool(self.laws.conjugate_value(low * y) > 1e30)

    def scalar_code(self, kernel: Kernel, x: Array, step: float) -> None:
        laws, entries = self.laws, Entries(kernel, x)
        p, y = laws.prox(x, step), laws.conjugate_prox(x, step)
        for name, expected in ("prox", p), ("conjugate_prox", y):
            if (found := entries.prox(name, x, step)) is not None:
                size = norm(x) + norm(expected) + (1 + step) * (laws.length + laws.slope)
                formula = f"‖the kernel's {name} − the array method's‖ = 0"
                at_most(norm(found - expected), 0.0, self.unit * size, "kernel", formula)
        for name, value, point in (
            ("value", laws.value, p),
            ("conjugate_value", laws.conjugate_value, y),
        ):
            for v in x, point:
                self.same_values(entries, name, value, v)
        if (scales := entries.run("conjugate_scale", x)) is not None:
            self.scales(x, "the kernel's conjugate_scale", float(scales.min()))

    def same_values(self, entries: Entries, name: str, value: Value, v: Array) -> None:
        # On the edge of the domain the two may draw the line differently.
        found = [entries.run(name, v, margin) for margin in (slack(v), self.unit, 0.0)]
        if (expected := value(v)) is None or found[0] is None:
            return
        sums = [(float(a.sum()), float(abs(a).sum())) for a in found if a is not None]
        same = any(self.is_same(total, expected, size) for total, size in sums)
        seen = "the kernel's " + name + " adds up to {} at {}, but the array method gives {}"
        require(same, "kernel", seen, sums[0][0], v, expected)
