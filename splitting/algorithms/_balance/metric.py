"""The inner products in which a recipe's steps are taken."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from splitting._core.arrays import like, namespace, number
from splitting._core.blocks import Array, Vector, leaves
from splitting._core.validation import checked_data
from splitting.algorithms._balance.diagonal import Leaves
from splitting.algorithms._balance.fixed import Fixed, column_steps, has_columns
from splitting.algorithms._balance.penalties import Penalties, Penalty
from splitting.algorithms._balance.sizes import Balance
from splitting.engine._leaves import leaf_functions
from splitting.engine._runner import Runner
from splitting.engine._scaling import Scaling
from splitting.functions import ProxFunction

if TYPE_CHECKING:
    from splitting.algorithms._recipe import Recipe


@dataclass(frozen=True, eq=False)
class Metric:
    """Factors on the step lengths: x takes the steps τ·primal, and y the steps σ·dual.

    Each is a positive number; an array of the variable's shape, if its function is a sum over
    entries; or, in a product space, a list with one of these for each array. ‖K‖, L and the
    ratio of τ and σ are then found in this metric.

    >>> Metric(dual=[0.5, 2.0])
    Metric(primal=1.0, dual=[0.5, 2.0])
    """

    primal: Any = 1.0
    dual: Any = 1.0

    def _balance(self, recipe: Recipe, x: Vector, y: Vector | None, runner: Runner) -> Balance:
        problem = recipe.problem
        if runner.linear_steps or problem._layout.ranks > 1:
            raise ValueError(f"{recipe.name} takes no Metric under MPI, or if it solves systems")
        T = _scaling("primal", self.primal, problem.G, x)
        S = _scaling("dual", self.dual, problem.F, y) if problem.F else None
        return Fixed(problem, x, y, runner.sums, T, S)


def balance_for(recipe: Recipe, x: Vector, y: Vector | None, runner: Runner) -> Balance:
    """That of the recipe's metric. Without one, it is derived if the recipe asks for that."""
    problem, is_derived, sums = recipe.problem, recipe.preconditioned, runner.sums
    if recipe.metric:
        return recipe.metric._balance(recipe, x, y, runner)
    for linear_step in runner.linear_steps.values():
        if is_derived and Penalties.suits(problem):
            by_entry = linear_step.method.name in ("dense", "sparse")
            return Penalties(problem, x, y, sums, by_entry=by_entry)
        return Penalty(problem, x, y, sums)
    if is_derived and Leaves.suits(problem):
        return Leaves(problem, x, y, sums)
    if is_derived and not problem.F and has_columns(problem):
        return Fixed(problem, x, y, sums, column_steps(problem, x), None)
    return Balance(problem, x, y, sums)


def _scaling(name: str, factors: Any, f: ProxFunction, vector: Vector) -> Scaling:
    arrays, functions = leaves(vector), leaf_functions(f, tuple(vector.shape))
    is_listed = isinstance(vector, tuple) and isinstance(factors, list | tuple)
    if is_listed and (len(factors) != len(arrays) or not functions):
        raise ValueError(
            f"the metric's {name} has {len(factors)} parts, but it needs a SeparableSum of as many"
        )
    parts = factors if is_listed else [factors] * len(arrays)
    rows = zip(parts, functions or [f] * len(arrays), arrays, strict=True)
    scalars, diagonals = zip(*(_factor(f"the metric's {name}", *row) for row in rows), strict=True)
    return Scaling(scalars, diagonals)


def _factor(name: str, given: Any, f: ProxFunction, leaf: Array) -> tuple[float, Array | None]:
    value = checked_data(name, given, nonnegative=True)
    is_array = bool(getattr(value, "ndim", 0))
    if not (number(namespace(value).min(value)) if is_array else value) > 0:
        raise ValueError(f"{name} must be positive, but holds a zero")
    if not is_array:
        return float(value), None
    if value.shape != leaf.shape or f.coupled_axes != ():
        raise ValueError(
            f"{name} has shape {tuple(value.shape)}, but an array needs the shape "
            f"{tuple(leaf.shape)}, and a function that is a sum over entries, which {f!r} "
            f"{'is' if f.coupled_axes == () else 'is not'}"
        )
    return 1.0, 1.0 * like(value, leaf)
