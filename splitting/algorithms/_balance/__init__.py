"""How long each block's and each entry's steps are, beside the others'."""

from __future__ import annotations

from splitting._core.blocks import Vector
from splitting._problem import Problem
from splitting.algorithms._balance.diagonal import Columns, Leaves
from splitting.algorithms._balance.penalties import Penalties, Penalty
from splitting.algorithms._balance.sizes import Balance
from splitting.algorithms._recipe import Recipe
from splitting.engine import Scheme
from splitting.engine._runner import Runner
from splitting.engine._scheme import dual_blocks

__all__ = ["Balance", "balance_for", "has_unlike_parts"]


def balance_for(
    recipe: Recipe, scheme: Scheme, x: Vector, y: Vector | None, runner: Runner
) -> Balance:
    problem = recipe.problem
    for linear_step in runner.linear_steps.values():
        if recipe.preconditioned and Penalties.suits(problem):
            by_entry = linear_step.method.name in ("dense", "sparse")
            return Penalties(problem, x, y, runner.sums, by_entry=by_entry)
        return Penalty(problem, x, y, runner.sums)
    kind = Leaves if dual_blocks(scheme) else Columns
    chosen = kind if recipe.preconditioned and kind.suits(problem) else Balance
    return chosen(problem, x, y, runner.sums)


def has_unlike_parts(problem: Problem) -> bool:
    """Whether `Preconditioned` would give the problem more than one τ or σ."""
    return Leaves.helps(problem) if problem.F else Columns.suits(problem)
