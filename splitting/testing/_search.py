"""The search for a counterexample, and the laws that every method of arrays obeys."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import hypothesis
import numpy as np
from hypothesis import strategies as st

from splitting._core.arrays import all_finite, epsilon
from splitting._core.blocks import Blocks, Shape, Vector, assemble, blockwise, leaf_shapes, leaves
from splitting._core.validation import checked_count

Case = dict[str, Any]
REAL = ("float64", "float32")


class Broken(Exception):
    """A law does not hold. The arguments are its name and what was seen."""


def require(holds: Any, law: str, seen: str, *values: Any) -> None:
    if not holds:
        raise Broken(law, seen.format(*map(_shown, values)))


def at_most(left: float, right: float, allowance: float, law: str, formula: str) -> None:
    """Require left ≤ right, up to the allowance for rounding. NaN never passes."""
    if not left <= right + allowance:
        raise Broken(law, f"{formula} fails: {left:.8g} > {right:.8g} (allowing {allowance:.2g})")


def search(
    subject: object,
    laws: Callable[..., None],
    cases: st.SearchStrategy[Case],
    examples: int,
    seed: int,
) -> None:
    """Hold the laws on drawn cases, and report the smallest case found that breaks one."""
    failures: list[AssertionError] = []

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=checked_count("examples", examples, least=1),
        database=None,
        deadline=None,
        derandomize=False,
        phases=(hypothesis.Phase.generate, hypothesis.Phase.shrink),
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(cases)
    def run(case: Case) -> None:
        try:
            hold(subject, laws, case)
        except AssertionError as failure:
            failures.append(failure)
            raise

    try:
        run()
    except (AssertionError, hypothesis.errors.Flaky):  # a piece with state may not fail twice
        if not failures:
            raise
        raise failures[-1] from None


def hold(subject: object, laws: Callable[..., Any], case: Case) -> Any:
    """`laws(**case)`, with a broken law turned into a report."""
    try:
        return laws(**case)
    except Broken as broken:
        law, seen = broken.args
        lines = [f"{subject!r} breaks the law '{law}': {seen}"]
        lines += [f"  {name} = {_shown(value)}" for name, value in case.items()]
        raise AssertionError("\n".join(lines)) from None


def _shown(value: Any) -> str:
    with np.printoptions(precision=6, threshold=24, edgeitems=2):
        if isinstance(value, np.ndarray | Blocks):
            return " ".join(repr(value).split())
        return f"{value:.8g}" if isinstance(value, float) else str(value)


def templates(shape: Shape, dtypes: Iterable[Any]) -> list[Vector]:
    """A zero vector of each dtype."""
    kinds = [np.dtype(dtype) for dtype in dtypes]
    if not kinds or any(kind.char not in "fdFD" for kind in kinds):
        raise ValueError(f"dtypes must be among float32/64 and complex64/128, got {kinds}")
    return [assemble(shape, (np.zeros(s, kind) for s in leaf_shapes(shape))) for kind in kinds]


def rounding(x: Vector) -> float:
    """The relative error that counts as rounding: the last third of the digits."""
    return float(epsilon(x) ** (2 / 3))


def copied(x: Vector) -> Vector:
    return blockwise(np.array, x)


def _equal(x: Vector, y: Vector) -> bool:
    return all(map(np.array_equal, leaves(x), leaves(y)))


class CheckedCalls:
    """Calls methods, and holds each to what all of them promise about arrays."""

    def __init__(self) -> None:
        self._results: list[tuple[str, Vector, Vector]] = []

    def call(self, name: str, method: Callable[..., Any], x: Vector, *step: float) -> Any:
        """method(x), which must leave x as it was."""
        argument = copied(x)
        result = method(argument, *step)
        seen = name + " turns its argument {} into {}"
        require(_equal(argument, x), "input untouched", seen, x, argument)
        return result

    def vector(
        self, name: str, method: Callable[..., Any], shape: Shape, x: Vector, *step: float
    ) -> Vector:
        result = self.call(name, method, x, *step)
        found = getattr(result, "shape", type(result).__name__)
        require(found == shape, "shape", name + " returns {}, not the shape {}", found, shape)
        for leaf in leaves(result):
            kept = leaf.dtype.kind in "fc" and epsilon(leaf) == epsilon(x)
            seen = name + " turns {} into {}"
            require(kept, "dtype kept", seen, leaves(x)[0].dtype, leaf.dtype)
        require(all_finite(result), "finite result", name + " returns {} at {}", result, x)
        for earlier, now, then in self._results:
            seen = f"{name} overwrites what {earlier} returned before"
            require(_equal(now, then), "result untouched", seen)
        self._results = [*self._results[-2:], (name, result, copied(result))]
        return result
