"""The laws of a convex function."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from hypothesis import strategies as st

from splitting._core.arrays import inner, is_complex, norm
from splitting._core.blocks import Vector, blockwise, leaves
from splitting._core.pieces import all_tested, arrays_in, walk
from splitting._core.validation import checked_number, checked_shape
from splitting.functions._base import ProxFunction
from splitting.functions._calculus.forwarding import Forwarding
from splitting.functions._pyproximal.conversion import as_function
from splitting.functions._pyproximal.lineage import is_pyproximal
from splitting.functions._pyproximal.opaque import Opaque
from splitting.functions._pyproximal.views import Flattened
from splitting.testing._function_facts import Facts
from splitting.testing._function_structure import Structure
from splitting.testing._search import (
    REAL,
    Case,
    CheckedCalls,
    at_most,
    hold,
    require,
    rounding,
    search,
    templates,
)
from splitting.testing._strategies import sample, scales, vectors_like

_INEXACT = 1e-4  # the relative error allowed to a prox that says that it is iterative
_POWER_STEPS = 30
_SIZES_AND_STEPS = ((1.0, 0.7), (4.0, 2.0), (0.1, 0.1), (30.0, 20.0), (1e-3, 1.3), (1e3, 0.3))


def check_function(
    f: Any,
    shape: Any = None,
    *,
    dtypes: Iterable[Any] = REAL,
    scale: float = 1.0,
    tolerance: float | None = None,
    examples: int = 50,
    seed: int = 0,
) -> None:
    """Raise `AssertionError`, with the law and a counterexample, unless f is a sound function.

    The laws are firm non-expansiveness, the prox inequality, Moreau's identity, Fenchel-Young, the
    claimed strong convexity and smoothness, and the gradient; and that each method keeps the dtype,
    returns finite arrays, and writes neither into its argument nor into an earlier result. A
    kernel, a quadratic form, summands, a conjugate scale, bounds and the traits `is_indicator`,
    `is_homogeneous` and `is_absolute` must agree with the array methods.
    What f does not offer is skipped.

    Args:
        f: A function of ours, or of PyProximal, whose own `prox` and `proxdual` are then tested.
        shape: The shape of its argument. The default is `f.shape`, or else 6 entries.
        dtypes: The dtypes of its argument. They are made complex if its data are.
        scale: The size of entry at which f has its features. Points range from 1e-6 to 1e6 times
            this, and errors that are rounding at this size are allowed to all of them.
        tolerance: The relative error of an iterative prox. The default allows for rounding.
        examples: How many cases to draw for each dtype.
        seed: Another seed draws other cases.

    >>> from splitting.functions import L21
    >>> check_function(0.5 * L21(), (2, 3), dtypes=[np.float32, np.complex128])
    """
    scale = checked_number("scale", scale, positive=True)
    function = as_function(f, assume_convex=True)
    own = function.inner.shape if isinstance(function, Flattened) else function.shape
    shape = checked_shape("shape", next(s for s in (shape, own, 6) if s is not None))
    fitted = function.for_shape(shape)
    if is_pyproximal(f) and isinstance(function, Flattened):
        function = function._around(_WithSourceProxes(function.inner, f))
    if tolerance is None:
        tolerance = 0.0 if function.has_exact_prox else _INEXACT
    tolerance = checked_number("tolerance", tolerance)

    for template in templates(shape, dtypes):
        laws = _Laws(function, scale, tolerance)
        template = hold(function, laws.calibrate, {"x": sample(template, scale=scale)})
        search(function, laws, _cases(template, scale), examples, seed)
        for case in laws.extremes(template):
            hold(function, laws, case)
        for k, (size, step) in enumerate(_SIZES_AND_STEPS[:examples]):
            x, z = (sample(template, seed=seed + 2 * k + i, scale=size * scale) for i in (0, 1))
            for law in Structure(fitted, laws), Facts(fitted, laws):
                hold(function, law, {"x": x, "z": z, "step": step})


class _WithSourceProxes(Forwarding, keep_facts=True):
    """A translated function with the proxes of its source, faults and all."""

    def __init__(self, inner: ProxFunction, source: Any) -> None:
        super().__init__(inner)
        self.own = Opaque(source)

    def prox(self, x: Vector, step: float) -> Vector:
        return self.own.prox(x, step)

    def conjugate_prox(self, y: Vector, step: float) -> Vector:
        return self.own.conjugate_prox(y, step)


def _cases(template: Vector, scale: float) -> st.SearchStrategy[Case]:
    def case(drawn: tuple[Vector, Vector, float, float, float]) -> Case:
        x, offset, size, distance, step = drawn
        # A step as long as x is large reaches the kinks of a norm; one of 1 those of a quadratic.
        return {
            "x": scale * size * x,
            "z": scale * size * (x + distance * offset),
            "step": size * -step if step < 0 else step,
        }

    unit = vectors_like(template, 1.0)
    steps = st.sampled_from((1.0, 0.5, 2.0, 0.1, 10.0, -0.5, -2.0))
    return st.tuples(unit, unit, scales(), st.sampled_from((1.0, 0.01)), steps).map(case)


class _Laws:
    """The laws at x, z and a step t, where p and q are the proxes of x and z.

    Each allowance follows from one figure: the distance δ by which rounding may move a prox.

    Attributes:
        unit: The relative error that is allowed.
        length, slope, height: The sizes of f's arguments, subgradients and values.
        center, dual_center: Points well inside the domains of f and f*.
    """

    def __init__(self, f: ProxFunction, scale: float, tolerance: float) -> None:
        self.f, self.scale, self.tolerance = f, scale, tolerance
        self.calls = CheckedCalls()
        self.foreign = any(isinstance(piece, Flattened) for piece in walk(f))
        self.ours = all_tested(f)

    def calibrate(self, x: Vector) -> Vector:
        """Measure the magnitudes that f holds, whose rounding shows even at a small argument."""
        first = self.prox(x, 1.0) if self.f.has_prox else self.gradient(x)
        x = blockwise(np.add, x, 0 * first)  # complex if f's data are
        self.unit = max(rounding(x), self.tolerance)
        points = [sample(x, seed=seed, scale=3 * self.scale) for seed in range(4)]
        points += [-v for v in points]
        if self.f.has_prox:
            slopes = [self.conjugate_prox(v, 1.0) for v in points]
            points = [self.prox(v, 1.0) for v in points]
        else:
            slopes = [self.gradient(v) for v in points]
        self.center, self.dual_center = (sum(v[1:], v[0]) / len(v) for v in (points, slopes))
        data = [np.abs(a * 1.0) for a in arrays_in(self.f) if a.dtype.kind in "fc"]
        largest = max((float(np.max(a, where=a < np.inf, initial=0)) for a in data), default=0.0)
        self.length = max(norm(x), largest, *map(norm, points))
        self.slope = max(map(norm, slopes))
        values = [*map(self.value, points), *map(self.conjugate_value, slopes)]
        self.height = max((abs(v) for v in values if v and math.isfinite(v)), default=0.0)
        return x

    def __call__(self, x: Vector, z: Vector, step: float) -> None:
        if self.f.has_prox:
            p, q = self.prox(x, step), self.prox(z, step)
            size = max(map(norm, (x, z, p, q)))
            delta = self.unit * (size + self.length + step * self.slope)
            self.monotone(x - z, p - q, step, 2 * delta)
            self.minimises(x, z, p, q, step, delta)
            self.dual(x, z, p, step, delta)
            x, z = p, q
        if self.f.has_gradient:
            self.differentiable(x, z)

    def monotone(self, dx: Vector, dp: Vector, t: float, delta: float) -> None:
        """The laws in the differences x − z and p − q, which need no value of f."""
        gamma, L = self.f.strong_convexity, self.f.smoothness
        moved, along = norm(dp), inner(dp, dx)
        least = max(moved - delta, 0.0) ** 2
        allowance = moved**2 - least + delta * norm(dx)
        formula = "‖p − q‖² ≤ ⟨p − q, x − z⟩, for the proxes p of x and q of z,"
        at_most(moved**2, along, allowance, "firm non-expansiveness", formula)
        formula = f"(1 + γ·step)‖p − q‖² ≤ ⟨p − q, x − z⟩, for γ = {gamma:g} and proxes p and q,"
        stiffer = 1 + t * gamma
        allowance += t * gamma * (moved**2 - least)
        at_most(stiffer * moved**2, along, allowance, "strong convexity", formula)
        if math.inf > L:
            formula = f"‖∇f(p) − ∇f(q)‖ ≤ L‖p − q‖, for L = {L:g} and ∇f(p) = (x − p)/step,"
            at_most(norm(dx - dp) / t, L * moved, delta * (L + 1 / t), "smoothness", formula)

    def minimises(self, x: Vector, z: Vector, p: Vector, q: Vector, t: float, delta: float) -> None:
        """(x − p)/t is a subgradient at p. Rivals near p show an error at first order."""
        at_p = self.inside(self.value, p, self.center, delta)
        if at_p is None:
            return
        require(math.isfinite(at_p), "prox inequality", "f is {} at the prox {}", at_p, p)
        g = (x - p) / t
        rivals = [z, q, 0.997 * p, 1.003 * p, p + 0.01 * (q - p)]
        rivals += [p + share * (x - p) for share in (1.0, 0.03, 0.001, -0.001)]
        for u in rivals:
            at_u = self.value(u)
            if at_u is None or at_u == math.inf:
                continue
            allowance = self.value_allowance(at_p, at_u) + delta * (
                norm(g) + self.slope + (norm(u - p) + delta) / t + self.curvature * delta
            )
            formula = "f(p) + ⟨x − p, u − p⟩/step ≤ f(u), for the prox p of x and a rival u,"
            at_most(at_p + inner(g, u - p), at_u, allowance, "prox inequality", formula)

    def dual(self, x: Vector, z: Vector, p: Vector, t: float, delta: float) -> None:
        y = self.conjugate_prox(x / t, 1 / t)
        formula = "‖x − prox(x, step) − step·conjugate_prox(x/step, 1/step)‖ = 0"
        at_most(norm(x - p - t * y), 0.0, 2 * delta, "Moreau identity", formula)

        at_p = self.inside(self.value, p, self.center, delta)
        at_y = self.inside(self.conjugate_value, y, self.dual_center, delta / t)
        if at_p is None or at_y is None:
            return
        require(math.isfinite(at_y), "Fenchel-Young", "f* is {} at its own prox {}", at_y, y)
        gamma = self.f.strong_convexity
        bend = self.curvature + (1 / (gamma * t**2) if gamma else 0.0)
        reach = (norm(p) + self.length + delta) / t + self.slope + bend * delta
        formula = "f(p) + f*(y) − ⟨p, y⟩ = 0, for p = prox(x, step) and y = (x − p)/step,"
        allowance = self.value_allowance(at_p, at_y) + delta * (norm(y) + reach)
        at_most(abs(at_p + at_y - inner(p, y)), 0.0, allowance, "Fenchel-Young", formula)
        for v in 1.003 * y, z / t:
            at_v = self.conjugate_value(v)
            if at_v is not None and at_v != math.inf:
                allowance = self.value_allowance(at_p, at_v) + delta * (norm(v) + norm(y) + reach)
                formula = (
                    "⟨p, v⟩ ≤ f(p) + f*(v), for the prox p of x and v near (x − p)/step or z/step,"
                )
                at_most(inner(p, v), at_p + at_v, allowance, "Fenchel-Young", formula)

    def differentiable(self, a: Vector, b: Vector) -> None:
        """Convexity puts a difference of values between two slopes, with no truncation error."""
        at_a = self.value(a)
        if at_a == math.inf:
            return
        gamma, L, g = self.f.strong_convexity, self.f.smoothness, self.gradient(a)
        near = a + 0.001 * (b - a)
        for u in b, near:
            at_u = self.value(u)
            if at_u == math.inf:
                continue
            h, d = self.gradient(u), u - a
            size = norm(a) + norm(u) + self.length
            error = self.unit * (norm(g) + norm(h) + self.slope + self.curvature * size)
            if at_a is not None and at_u is not None:
                allowance = self.value_allowance(at_a, at_u) + error * size
                formula = (
                    "⟨∇f(a), u − a⟩ ≤ f(u) − f(a) ≤ ⟨∇f(u), u − a⟩, near x and z or their proxes,"
                )
                at_most(inner(g, d), at_u - at_a, allowance, "gradient", formula)
                at_most(at_u - at_a, inner(h, d), allowance, "gradient", formula)
            formula = f"γ‖u − a‖² ≤ ⟨∇f(u) − ∇f(a), u − a⟩, for γ = {gamma:g},"
            law = "strong convexity" if gamma else "gradient"
            at_most(gamma * norm(d) ** 2, inner(h - g, d), error * norm(d), law, formula)
            if math.inf > L:
                formula = f"‖∇f(u) − ∇f(a)‖ ≤ L‖u − a‖, for L = {L:g},"
                at_most(norm(h - g), L * norm(d), error, "smoothness", formula)

    def extremes(self, template: Vector) -> Iterator[Case]:
        """Cases along which f curves least and most, which random directions would miss."""
        f = self.f
        for factor, flattest in (f.strong_convexity, True), (f.smoothness, False):
            if not 0 < factor < math.inf:
                continue
            for size in 0.01 * self.scale, 30 * self.scale:
                x, d, t = sample(template, seed=1, scale=size), sample(template), 1 / factor
                at_x = f.prox(x, t) if f.has_prox else f.gradient(x)
                for _ in range(_POWER_STEPS):
                    z = x + d * (0.1 * norm(x) / norm(d))
                    if f.has_prox:
                        dp = f.prox(z, t) - at_x
                        d = dp if flattest else z - x - dp
                    else:
                        dg = f.gradient(z) - at_x
                        d = (self.curvature or 2 * factor) * (z - x) - dg if flattest else dg
                    if not 0 < norm(d) < math.inf:
                        break
                yield {"x": x, "z": z, "step": t}

    @property
    def curvature(self) -> float:
        return self.f.smoothness if self.f.smoothness < math.inf else 0.0

    def value_allowance(self, *values: float) -> float:
        return self.unit * (self.height + sum(map(abs, values)))

    def inside(
        self, value: Callable[[Vector], float | None], p: Vector, center: Vector, delta: float
    ) -> float | None:
        """The value at a prox. Only our own functions must accept one that rounding put outside."""
        result = value(p)
        if result != math.inf or (self.ours and not self.tolerance):
            return result
        return value(p + (center - p) * min(1.0, delta / 2 / (norm(center - p) or 1.0)))

    def prox(self, x: Vector, step: float) -> Vector:
        return self.vector("prox", self.f.prox, x, step)

    def conjugate_prox(self, y: Vector, step: float) -> Vector:
        return self.vector("conjugate_prox", self.f.conjugate_prox, y, step)

    def gradient(self, x: Vector) -> Vector:
        return self.vector("gradient", self.f.gradient, x)

    def vector(self, name: str, method: Callable[..., Any], x: Vector, *step: float) -> Vector:
        result = self.calls.vector(name, method, x.shape, x, *step)
        kept = all(
            is_complex(b) >= is_complex(a) for a, b in zip(leaves(x), leaves(result), strict=True)
        )
        require(kept, "dtype kept", name + " turns complex numbers into real ones")
        return result

    def value(self, x: Vector) -> float | None:
        return self.number("f", self.f, x)

    def conjugate_value(self, y: Vector) -> float | None:
        return self.number("conjugate_value", self.f.conjugate_value, y)

    def number(self, name: str, method: Callable[..., Any], x: Vector) -> float | None:
        """The value, or None if f offers none."""
        try:
            result = self.calls.call(name, method, x)
        except NotImplementedError:
            return None
        proper = not isinstance(result, bool | np.bool_) and np.ndim(result) == 0
        if proper and self.foreign and math.isnan(result):
            return None
        seen = name + " returns {} at {}, where a real number or +∞ is due"
        require(proper and not is_complex(result) and result > -math.inf, "value", seen, result, x)
        return float(result)
