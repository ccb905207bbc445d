"""The sums from which gaps, residuals and restarts are decided."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from splitting._core.arrays import epsilon, inner, is_compact_zero, namespace, norm, number
from splitting._core.blocks import Array, Vector, assemble, blockwise, leaves
from splitting.engine._leaves import leaf_functions
from splitting.engine._scaling import Scaling
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction


class Part(NamedTuple):
    """factor · link(vector)."""

    factor: float
    vector: Vector
    link: Link | None = None


Mix: TypeAlias = Sequence[Part]
"""A sum of parts, which the compiled sums never store."""


class Pairing(NamedTuple):
    """f(a), f*(b), ⟨a, b⟩ and Σ|aᵢbᵢ|. A value that the function does not know is NaN."""

    value: float
    conjugate: float
    product: float
    size: float

    @property
    def residual(self) -> float:
        """Of Fenchel and Young's inequality. It is 0 if b is a subgradient at a."""
        residual = abs(self.value + self.conjugate - self.product)
        return math.inf if math.isnan(residual) else residual


class Stationarity(NamedTuple):
    """How far a force is from being a subgradient of f at x, which has travelled by w.

    With p = prox(x + t·force) and r = (p − x)/t, the force less r is a subgradient g at p. The step
    t is such that the force alone would move x by `REACH` times its travel.

    Attributes:
        fenchel_young: f(x) − f(p) − ⟨g, x − p⟩.
        travel_cost: Σ|rᵢ||wᵢ|.
        residual: r, if it was asked for.
    """

    fenchel_young: float
    travel_cost: float
    residual: Vector = None


REACH = 30.0
"""An entry within this reach of a kink or a wall is priced as if it had to go all the way there.
With a third of it, the guard underrates a plateau that drifts towards a wall."""
LEAST_TRAVEL = 100.0
"""In last digits of x. The move of an entry that has not travelled must still be resolved."""


def whole(vector: Vector) -> Mix:
    return [Part(1.0, vector)]


def times(factor: float, mix: Mix) -> Mix:
    return [part._replace(factor=factor * part.factor) for part in mix]


def evaluate(mix: Mix) -> Vector:
    result = None
    for factor, vector, link in mix:
        term = link(vector) if link else vector
        term = term if factor == 1 else factor * term
        result = term if result is None else result + term
    return blockwise(lambda a: a.copy() if is_compact_zero(a) else a, result)


class Sums:
    """Sums by the array API."""

    def totals(self, values: Sequence[float]) -> list[float]:
        """Numbers that this process has summed, summed over all processes."""
        return list(values)

    def image(self, link: Link, a: Mix) -> Mix:
        """link(a), in the form that is cheapest to use several times."""
        return whole(link(evaluate(a)))

    def stored(self, a: Mix) -> Array:
        """The sum of one leaf's parts, in a new array."""
        return 1.0 * evaluate(a)

    def prox(self, f: ProxFunction, a: Mix, step: float) -> Vector:
        return f.prox(evaluate(a), step)

    def make_room(self) -> None:
        """Let the runner give up the memory that holds nothing between its steps."""

    def products(self, a: Mix, b: Mix, divisors: Sequence[Array | None] = ()) -> list[float]:
        """⟨a/divisor, b⟩ for each leaf."""
        left = leaves(evaluate(a))
        right = left if b is a else leaves(evaluate(b))
        return [
            inner(p if d is None else p / d, q)
            for p, q, d in zip(left, right, divisors or [None] * len(left), strict=True)
        ]

    def inner(self, a: Mix, b: Mix, scaling: Scaling | None = None) -> float:
        """⟨a, b⟩ in the inner product of a scaling."""
        if scaling is None:
            return sum(self.products(a, b))
        products = self.products(a, b, scaling.diagonals)
        return sum(p / s for p, s in zip(products, scaling.scalars, strict=True))

    def norm(self, a: Mix) -> float:
        return math.sqrt(sum(self.products(a, a)))

    def value(self, f: ProxFunction, a: Mix) -> float:
        return value(f, evaluate(a))

    def pairing(self, f: ProxFunction, a: Mix, b: Mix) -> Pairing:
        x, y = evaluate(a), evaluate(b)
        return Pairing(value(f, x), value(f.conjugate, y), inner(x, y), _sum_of_moduli(x, y))

    def weighted_square(self, a: Mix, b: Mix) -> float:
        """Σ|aᵢ|²|bᵢ|."""
        x = evaluate(a)
        return _sum_of_moduli(x * x, evaluate(b))

    def stationarity(
        self, f: ProxFunction, x: Vector, force: Mix, earlier: Vector, *, keep: bool = False
    ) -> Stationarity:
        """With `keep`, the residual is stored too."""
        pull, parts = evaluate(force), leaf_functions(f, tuple(x.shape))
        if parts is None:
            return _stationarity(f, x, pull, earlier, keep)
        rows = zip(parts, leaves(x), leaves(pull), leaves(earlier), strict=True)
        return joined([_stationarity(*row, keep) for row in rows], x)

    def infimum(self, f: ProxFunction, x: Vector) -> float:
        return f.infimum(x)

    def conjugate_scale(self, f: ProxFunction, b: Mix) -> float:
        return f.conjugate_scale(evaluate(b))

    def displacement(self, f: ProxFunction, a: Mix, b: Mix, step: float) -> list[float]:
        """‖a − prox(a + step·b)‖² for each leaf. It is 0 exactly if b is a subgradient at a."""
        x = evaluate(a)
        moved = x - f.prox(x + step * evaluate(b), step)
        return [inner(leaf, leaf) for leaf in leaves(moved)]


def _stationarity(
    f: ProxFunction, x: Vector, force: Vector, earlier: Vector, keep: bool
) -> Stationarity:
    travel = blockwise(abs, x - earlier)
    reach = (travel + blockwise(abs, x) * (LEAST_TRAVEL * epsilon(x))) * REACH
    step = norm(reach) / (norm(force) or math.inf) or 1.0
    if f.coupled_axes == () and not isinstance(x, tuple):  # a step for each entry has no unit
        xp, pull = namespace(x), abs(force)
        has_own = (reach > 0) & (pull * step > reach * epsilon(x))
        step = xp.where(has_own, reach / xp.where(has_own, pull, 1.0), step)
        del pull, has_own
    del reach
    p = f.prox(x + force * step, step)
    r = (p - x) / step
    cost = _sum_of_moduli(r, travel)
    return Stationarity(fenchel_young(f, x, p, force - r), cost, r if keep else None)


def joined(parts: Sequence[Stationarity], x: Vector) -> Stationarity:
    """The stationarity of a vector, from those of its leaves."""
    residuals, costs, arrays = zip(*parts, strict=True)
    return Stationarity(sum(residuals), sum(costs), assemble(tuple(x.shape), arrays))


def fenchel_young(f: ProxFunction, x: Vector, p: Vector, g: Vector) -> float:
    """f(x) − f(p) − ⟨g, x − p⟩ for a subgradient g at p; its likely size if f has no value."""
    residual = abs(value(f, x) - value(f, p) - inner(g, x - p))
    return 2 * _sum_of_moduli(g, x - p) if math.isnan(residual) else residual


def _sum_of_moduli(a: Vector, b: Vector) -> float:
    return inner(blockwise(abs, a), blockwise(abs, b))


def value(f: ProxFunction, x: Vector) -> float:
    """f(x) as a float; NaN if it is not known."""
    try:
        result = f(x)
    except NotImplementedError:
        return math.nan
    if isinstance(result, bool) or "bool" in str(getattr(result, "dtype", "")):
        raise TypeError(
            f"{f!r} returned a truth value: an indicator is 0 on its set and inf off it"
        )
    return number(result)
