"""A rule's constants and its steps, checked and cut into stretches that are derived at once."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from splitting._core.pieces import walk
from splitting.algorithms._balance.sizes import Balance
from splitting.algorithms._recipe import Recipe, Watcher
from splitting.engine import Scheme
from splitting.operators._norm import MARGIN
from splitting.steprules import Constants, Step, StepRule

_FIRST_STRETCH = 64
_LONGEST_STRETCH = 128  # deriving a plan costs about as much as ten small steps


def constants_for(
    recipe: Recipe, scheme: Scheme, balance: Balance, watchers: Sequence[Watcher]
) -> Constants:
    """What the rule is given for an epoch. A costly constant is found only if it matters."""
    E = recipe.problem.E
    L = E.smoothness if E else 0.0
    for watcher in watchers:
        L = watcher.smoothness(L)
    if math.inf == L and getattr(recipe.rule, "tau", None) is None:
        raise ValueError(
            f"the smoothness of E = {E!r} is not known, so no step can be derived: state it, "
            f"give the rule a tau, or use Backtracking({recipe.name}())"
        )
    L = recipe.smoothness_factor * L if math.inf > L else 0.0
    constants = dataclasses.replace(
        balance.constants(L, convexity=recipe.rule is not None or not recipe.restarts),
        three_operator=scheme.C is not None,
    )
    if not recipe.applies_K or recipe.problem.K is None:
        constants = dataclasses.replace(constants, norm=0.0)
    elif recipe.check or L or _depends_on(recipe, constants, "norm"):
        constants = dataclasses.replace(constants, norm=balance.norm())
    if balance.memory or _depends_on(recipe, constants, "weight"):
        constants = dataclasses.replace(constants, weight=balance.weight())
    return constants


def stretches(recipe: Recipe, constants: Constants) -> Iterator[tuple[range, list[Step]]]:
    """The steps of one epoch, with their places in it."""
    rule = rule_of(recipe, constants)
    if recipe.check:
        _require_conditions(recipe, rule, constants)
    sequence, first = iter(rule.steps(constants)), 0
    while steps := list(
        itertools.islice(sequence, min(max(first, _FIRST_STRETCH), _LONGEST_STRETCH))
    ):
        yield range(first, first + len(steps)), steps
        first += len(steps)
    raise ValueError(f"the rule of {recipe.name} ran out of steps")


def rule_of(recipe: Recipe, constants: Constants) -> StepRule:
    return recipe.rule or recipe.default_rule(constants)


def _depends_on(recipe: Recipe, constants: Constants, name: str) -> bool:
    """Whether the steps change with one of the constants, which may be costly to find."""

    def first_steps(value: float) -> list[Step]:
        trial = dataclasses.replace(constants, **{name: value})  # type: ignore[arg-type]
        return list(itertools.islice(rule_of(recipe, trial).steps(trial), 3))

    try:
        return first_steps(1e-3) != first_steps(1e3)
    except (ValueError, ArithmeticError):
        return True


def stacked(steps: Sequence[Step]) -> Step:
    """Many steps as one, whose fields are arrays."""
    entries = np.fromiter(itertools.chain.from_iterable(steps), float)
    table = entries.reshape(len(steps), len(Step._fields)).T
    lengths = table[:4]  # τ, σ, λ and μ
    if not 0 < lengths.min() <= lengths.max() < math.inf:
        k, row = np.argwhere(~((lengths > 0) & (lengths < math.inf)))[0]
        found = f"{Step._fields[k]} = {lengths[k, row]}"
        raise ValueError(f"a step rule gave {found}, but it must be positive and finite")
    return Step._make(table)


def _require_conditions(recipe: Recipe, rule: StepRule, c: Constants) -> None:
    if all(condition.holds for condition in rule.conditions(c)):
        return
    # An estimated norm carries a margin, which is no reason to refuse a user's steps.
    least = dataclasses.replace(
        c,
        norm=c.norm * math.sqrt(_certain_share(recipe.problem.K)),
        L=c.L * _certain_share(recipe.problem.E),
    )
    for bound, condition in zip(rule.conditions(c), rule.conditions(least), strict=True):
        if not (bound.holds or condition.holds):
            raise ValueError(
                f"{rule!r} needs {bound.formula}, but {bound.left:.6g} > {bound.right:.6g} "
                f"(‖K‖ ≤ {c.norm:.6g}, L = {c.L:.6g}, γ = {c.gamma:.6g}, ρ = {c.rho:.6g}). Leave "
                f"the steps out to have them derived, or pass check=False to {recipe.name}"
            )


def _certain_share(piece: object) -> float:
    estimated = any(getattr(part, "_norm_is_estimate", False) for part in walk(piece))
    return 1 - MARGIN if estimated else 1.0
