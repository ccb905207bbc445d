"""The abstract algorithm: a scheme, and the rule that gives its scalars."""

from __future__ import annotations

import dataclasses
import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from splitting._core.blocks import Vector
from splitting._core.validation import checked_count
from splitting._problem import Problem
from splitting._problem.start import starting_point
from splitting.algorithms._recipe import Recipe
from splitting.algorithms._run import Run
from splitting.algorithms._stretches import rule_of, stacked
from splitting.engine import Scheme
from splitting.engine._runner import ArrayRunner
from splitting.engine._theorem import check_theorem
from splitting.steprules import Constants, ConstantSteps, Step, StepRule


@dataclass(frozen=True, repr=False)
class Algorithm(ABC):
    """A configuration of the engine. It holds no state, and can be used again or from two threads.

    A subclass writes `scheme`. It then runs on either runner, with stopping and checkpoints. If its
    blocks are not x, or x and y, it also writes `start` and perhaps `solution`.

    Attributes:
        rule: The step rule; by default the best that the problem's constants allow.
        check: Whether to refuse steps that break the rule's conditions.

    >>> from splitting.engine import Block
    >>> class ProximalPoint(Algorithm):
    ...     def scheme(self, problem, step):
    ...         x = Block("x", problem.G)
    ...         return Scheme(blocks=[x], W=[step.tau], B=[[0]], M=[[1]], Lambda=[1], Z=[step.phi])
    """

    rule: StepRule | None = None
    check: bool = field(default=True, kw_only=True)

    _applies_K: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not isinstance(self.rule, StepRule | None):
            raise TypeError(f"rule must be a StepRule instance or None, got {self.rule!r}")

    @abstractmethod
    def scheme(self, problem: Problem, step: Step) -> Scheme:
        """The scheme for a problem. Each field of `step` is an array that holds many steps.

        The problem has a K whenever it has an F.
        """

    def default_rule(self, constants: Constants) -> StepRule:
        """The rule to use if none is given."""
        return ConstantSteps()

    def start(self, problem: Problem, x0: Vector, y0: Vector | None) -> Sequence[Vector]:
        """The first value of each block."""
        return (x0,) if y0 is None else (x0, y0)

    def solution(
        self, problem: Problem, u: Sequence[Vector], step: Step
    ) -> tuple[Vector, Vector | None]:
        """The x and y that the blocks stand for after a step."""
        return u[0], u[1] if problem.F else None

    def recipe(self, problem: Problem) -> Recipe:
        """All that a run needs. Override it to reformulate the problem, or to add a watcher."""
        return Recipe(
            name=type(self).__name__,
            problem=problem,
            scheme=self.scheme,
            start=self.start,
            solution=self.solution,
            rule=self.rule,
            default_rule=self.default_rule,
            check=self.check,
            applies_K=self._applies_K,
        )

    def check_theorem(self, problem: Problem, *, steps: int = 200, x0: Any = None) -> None:
        """Raise `ValueError`, naming the condition and the step, unless PP-I's theorem applies.

        With ₊ for the next step, γ for a block's strong convexity and L for its smooth term's
        Lipschitz factor, the first `steps` steps must satisfy:

        1. ZM is self-adjoint, and ZM ≥ ZWL.
        2. Λ*Z(MΛ + 2Γ) ≥ Λ₊*Z₊M₊Λ₊.
        3. B + Wγ − Γ is diagonal and non-negative. Without inertia, Z(B + Wγ − Γ) ≥ 0 is enough.
        4. 0 < Λ ≤ 1 and (1 − Λ₊)Z₊W₊ ≤ ZW.

        A scheme with a C has C = (I − M)W, WL < 2 and ZM ≥ 0 in place of ZM ≥ ZWL.
        The test is exact for two blocks, and sufficient for more. Of a wrapper, it tests the
        algorithm inside.
        """
        problem, x, y = starting_point(problem, x0, None)
        recipe = self._innermost().recipe(problem)
        # The theorem is about the scheme itself, without the allowances for what is done to it.
        recipe = dataclasses.replace(recipe, smoothness_factor=1.0)
        constants = Run(recipe, x, y, ArrayRunner)._constants()
        sequence = rule_of(recipe, constants).steps(constants)
        step = stacked(list(itertools.islice(sequence, checked_count("steps", steps, least=2))))
        check_theorem(recipe.scheme(recipe.problem, step), step.log_scale)

    def _innermost(self) -> Algorithm:
        return self

    def __repr__(self) -> str:
        shown = [
            f for f in dataclasses.fields(self) if f.init and getattr(self, f.name) != f.default
        ]
        arguments = [f"{f.name}=" * bool(f.kw_only) + repr(getattr(self, f.name)) for f in shown]
        return f"{type(self).__name__}({', '.join(arguments)})"
