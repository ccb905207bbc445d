"""Restarts, which make rates linear where the problem allows and rebalance the steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from splitting.algorithms._recipe import Recipe, Watcher
from splitting.algorithms._run import Run
from splitting.algorithms._wrappers.base import Wrapper
from splitting.steprules import Constants, InertialSteps, StepRule

_LOOK_EVERY = 4  # steps between two tests for an overshoot, which costs as much as a short step


@dataclass(frozen=True, repr=False)
class Restarted(Wrapper):
    """Begin an algorithm again now and then, from its iterate: λ ← 1 and z ← u.

    A primal-dual method restarts when the epoch is 0.3 of all steps, and then moves √(σ/τ) toward
    the ratio of the distances that y and x have travelled. FISTA restarts when its inertia
    overshoots. Restarts find strong convexity by themselves, so the default rule assumes none.

    >>> from splitting.algorithms import ICPDPS
    >>> Restarted(ICPDPS())
    Restarted(ICPDPS())
    """

    def wrap(self, recipe: Recipe) -> Recipe:
        def default_rule(constants: Constants) -> StepRule:
            # Epochs are short, so the inertia may as well build up slowly.
            rule = recipe.default_rule(constants)
            return InertialSteps(epsilon=0.9) if rule == InertialSteps() else rule

        watcher = _Overshoots if len(recipe.outline().blocks) == 1 else _Schedule
        return replace(restarting(self, recipe, watcher), default_rule=default_rule)


def restarting(wrapper: Wrapper, recipe: Recipe, watcher: Callable[[Run], Watcher]) -> Recipe:
    """The recipe with the one watcher that ends its epochs."""
    if recipe.restarts:
        raise ValueError(f"{wrapper!r} restarts twice over: drop one of the wrappers")
    return replace(recipe, restarts=True, watchers=(*recipe.watchers, watcher))


class _Schedule(Watcher):
    def due(self, run: Run) -> int:
        length = run.epoch_length(share=0.3)
        return length - run.epoch_step % length

    def look(self, run: Run) -> None:
        run.restart(rebalance=0.8)


class _Overshoots(Watcher):
    """O'Donoghue and Candès's test: the last steps' pushes on z oppose the inertia z − x."""

    def due(self, run: Run) -> int:
        return _LOOK_EVERY - run.epoch_step % _LOOK_EVERY

    def look(self, run: Run) -> None:
        if ("z", 0) not in run.state:
            return
        has_glanced = ("glance", 0) in run.state
        if has_glanced and run.inner(0, [(1, "z"), (-1, "u")], [(1, "z"), (-1, "glance")]) < 0:
            run.restart()
        else:
            run.store("glance", 0, run.state["z", 0])
