"""The steps that a run needs for a relative objective error, when an oracle stops it."""

import itertools
import warnings

from splitting import ConvergenceWarning, iterate, solve

TOLERANCE = 1e-4


def quietly(problem, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return solve(problem, *arguments, **options)


def error_function(problem, most=5000):
    """x ↦ its relative objective error, against a solve that is a hundred times as accurate."""
    reference = quietly(problem, tol=TOLERANCE / 100, max_iter=most)
    optimum = problem.objective(reference.x)
    return lambda x: problem.objective(x) / optimum - 1


def first_within(iterates, error, most):
    """The first step that is within the tolerance, to 2 %; None if none of `most` steps is."""
    for step, x in enumerate(itertools.islice(iterates, most), start=1):
        if step % (1 + step // 50) == 0 and error(x) <= TOLERANCE:
            return step
    return None


def our_steps(problem, error, algorithm=None, most=20_000):
    return first_within((state.x for state in iterate(problem, algorithm)), error, most)
