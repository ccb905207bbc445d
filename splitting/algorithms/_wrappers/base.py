"""The abstract wrapper: a function from one recipe to another."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

from splitting._core.inheritance import writes
from splitting._problem import Problem
from splitting.algorithms._base import Algorithm
from splitting.algorithms._recipe import Recipe
from splitting.engine import Scheme
from splitting.steprules import Step


@dataclass(frozen=True, repr=False)
class Wrapper(Algorithm):
    """An algorithm that changes how another one is run. A subclass writes `wrap`.

    It may also override `scheme`, `start`, `solution` or `default_rule`.

    Attributes:
        algorithm: The algorithm inside.

    >>> class Cautious(Wrapper):
    ...     def wrap(self, recipe):
    ...         return replace(recipe, smoothness_factor=2 * recipe.smoothness_factor)
    """

    rule: None = field(default=None, init=False)
    check: bool = field(default=True, init=False)
    algorithm: Algorithm = field(default=None)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if not isinstance(self.algorithm, Algorithm):
            name = type(self).__name__
            raise TypeError(f"{name} wraps an Algorithm instance, got {self.algorithm!r}")

    @abstractmethod
    def wrap(self, recipe: Recipe) -> Recipe:
        """The inner algorithm's recipe, changed."""

    def scheme(self, problem: Problem, step: Step) -> Scheme:
        return self.algorithm.scheme(problem, step)

    def recipe(self, problem: Problem) -> Recipe:
        recipe = self.wrap(replace(self.algorithm.recipe(problem), **self._own("scheme")))
        return replace(recipe, **self._own("start", "solution", "default_rule"))

    def _own(self, *methods: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in methods if writes(type(self), Wrapper, name)}

    def _innermost(self) -> Algorithm:
        return self.algorithm._innermost()
