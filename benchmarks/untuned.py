"""Iterations of `solve`'s own choice against PDPS with the best constant steps.

Run `python -m benchmarks.untuned`. It counts iterations, so the machine does not matter.
"""

import itertools
import math
import statistics

import numpy as np

from benchmarks.problems import PROBLEMS
from splitting import Problem, iterate, solve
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


def main():
    print("| Problem | Tuned PDPS | its w | `solve` | Ratio | Worst rescaled, over `solve` |")
    print("| --- | --: | --: | --: | --: | --: |")
    ratios = []
    for name, build in PROBLEMS.items():
        problem = build(1.0, 1.0)
        optimum = solve(problem, tol=1e-7, max_iter=300_000).objective
        best, weight = tuned(problem, optimum)
        ours, _ = race(problem, [None], optimum)
        worst = max(race(p, [None], factor * optimum)[0] for p, factor in rescaled(build))
        ratios.append(ours / best)
        print(
            f"| {name} | {best} | {weight:.2g} | {ours} | {ours / best:.2f} | {worst / ours:.2f} |",
            flush=True,
        )
    first = statistics.geometric_mean(ratios[:12])
    print(
        f"\nGeometric mean {statistics.geometric_mean(ratios):.2f}; of the first twelve, {first:.2f}."
    )


if __name__ == "__main__":
    main()
