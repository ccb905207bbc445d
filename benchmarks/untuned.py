"""Iterations of `solve`'s own choice against PDPS with the best constant steps.

Run `python -m benchmarks.untuned`. It counts iterations, so the machine does not matter.
"""

import itertools
import math
import statistics
import warnings

import numpy as np

from benchmarks.common import heading, row
from benchmarks.problems import PROBLEMS
from splitting import ConvergenceWarning, Problem, iterate, solve
from splitting.algorithms import PDPS
from splitting.functions import Point
from splitting.steprules import ConstantSteps

TOLERANCE = 1e-4
EVERY = 5
LIMIT = 50_000
WEIGHTS = 10 ** np.arange(-4, 4.1, 0.5)


def error(problem, x, optimum):
    """The relative objective error; under an equality constraint, or its violation if larger."""
    if not isinstance(problem.F, Point):
        return abs(problem.objective(x) / optimum - 1)
    image = problem.K @ x
    target = problem.F.prox(image, 1.0)
    violation = np.linalg.norm(image - target) / np.linalg.norm(target)
    return max(abs(problem.G(x) / optimum - 1), violation)


def race(problem, algorithms, optimum, limit=LIMIT):
    """The iterations that the fastest of the algorithms needs, and its index."""
    runs = [itertools.islice(iterate(problem, a), EVERY - 1, limit, EVERY) for a in algorithms]
    for states in zip(*runs, strict=True):
        for index, state in enumerate(states):
            if error(problem, state.x, optimum) <= TOLERANCE:
                return state.iteration, index
    return math.inf, 0


def tuned(problem, optimum):
    """The iterations and the weight √(σ/τ) of the best constant steps on a half-decade grid."""
    step = 0.995 / problem.K.norm_bound()
    L = problem.E.smoothness if problem.E else 0.0
    grid = [PDPS(ConstantSteps(tau=1 / (w / step + L / 1.9), sigma=step * w)) for w in WEIGHTS]
    count, index = race(problem, grid, optimum)
    return count, WEIGHTS[index]


def rescaled(build):
    """The same problem with the data, K or the objective rescaled, and its optimum's factor."""
    for factor in (1e-6, 1e6):
        yield build(factor, 1.0), 1.0
        yield build(1.0, factor), 1.0
        plain = build(1.0, 1.0)
        F = plain.F if isinstance(plain.F, Point) else factor * plain.F
        yield Problem(factor * plain.G, F, plain.K, plain.E and factor * plain.E), factor


def measured(build):
    """The optimum, and what tuned PDPS needs to reach it."""
    problem = build(1.0, 1.0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        optimum = solve(problem, tol=1e-7, max_iter=60_000).objective
    return optimum, *tuned(problem, optimum)


def main():
    heading("Iterations", "Problem", "Tuned PDPS", "its w", "`solve`", "Ratio", "Rescaled")
    ratios = []
    for name, build in PROBLEMS.items():
        optimum, best, weight = measured(build)
        best, (ours, _) = min(best, LIMIT), race(build(1.0, 1.0), [None], optimum)
        worst = max(race(p, [None], factor * optimum)[0] for p, factor in rescaled(build))
        ratios.append(ours / best)
        row(name, best, float(weight) if best < LIMIT else "–", ours, f"{ours / best:.2f}", worst)
    every, first = (statistics.geometric_mean(part) for part in (ratios, ratios[:12]))
    print(f"\nThe geometric mean of the ratios is {every:.2f}; of the first twelve, {first:.2f}.")


if __name__ == "__main__":
    main()
