"""The library's `solve`, as a command needs it."""

from __future__ import annotations

import warnings
from typing import Any

from splitting import Algorithm, ConvergenceWarning, Problem, Result, Status, solve


def solve_or_abort(problem: Problem, algorithm: Algorithm | None = None, **options: Any) -> Result:
    """Solve, letting Ctrl-C end the command and leaving the caller to report non-convergence."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = solve(problem, algorithm, **options)
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result
