"""Iterations of `solve`'s own choice against PDPS with the best constant steps.

Run `python -m benchmarks.untuned`. Only the last column depends on the machine.
"""

import itertools
import math
import statistics

import numpy as np

from benchmarks.accuracy import TOLERANCE, quietly
from benchmarks.common import heading, row, standard_parser, survivable
from benchmarks.problems import PROBLEMS
from benchmarks.release import timed_solve
from benchmarks.timing import interleaved
from splitting import Problem, iterate
from splitting.algorithms import PDPS
from splitting.functions import Point
from splitting.steprules import ConstantSteps

EVERY = 5
LIMIT = 50_000
WEIGHTS = 10 ** np.arange(-4, 4.1, 0.5)
SURVIVORS = {100: 11, 400: 7, 2000: 4, 10_000: 2}
"""After so many steps of a race, how many runs go on: those that have come closest."""


def error(problem, x, optimum):
    """The relative objective error; under an equality constraint, or its violation if larger."""
    if not isinstance(problem.F, Point):
        return abs(problem.objective(x) / optimum - 1)
    image = problem.K @ x
    target = problem.F.prox(image, 1.0)
    violation = np.linalg.norm(image - target) / np.linalg.norm(target)
    return max(abs(problem.G(x) / optimum - 1), violation)


def race(problem, algorithms, optimum, survivors=SURVIVORS):
    """The iterations that the fastest of the algorithms needs, and its index."""
    runs = {
        index: itertools.islice(iterate(problem, algorithm), EVERY - 1, None, EVERY)
        for index, algorithm in enumerate(algorithms)
    }
    closest = dict.fromkeys(runs, math.inf)
    for step in range(EVERY, LIMIT + 1, EVERY):
        for index, run in runs.items():
            closest[index] = min(closest[index], error(problem, next(run).x, optimum))
            if closest[index] <= TOLERANCE:
                return step, index
        if step in survivors:
            runs = {k: runs[k] for k in sorted(runs, key=closest.get)[: survivors[step]]}
    return math.inf, 0


def tuned(problem, optimum, survivors):
    """The iterations and the weight √(σ/τ) of the best constant steps on a half-decade grid."""
    step = 0.995 / problem.K.norm_bound()
    L = problem.E.smoothness if problem.E else 0.0
    grid = [PDPS(ConstantSteps(tau=1 / (w / step + L / 1.9), sigma=step * w)) for w in WEIGHTS]
    count, index = race(problem, grid, optimum, survivors)
    return count, WEIGHTS[index]


def rescaled(build):
    """The same problem with the data, K or the objective rescaled, and its optimum's factor."""
    for factor in (1e-6, 1e6):
        yield build(factor, 1.0), 1.0
        yield build(1.0, factor), 1.0
        plain = build(1.0, 1.0)
        F = plain.F if isinstance(plain.F, Point) else factor * plain.F
        yield Problem(factor * plain.G, F, plain.K, plain.E and factor * plain.E), factor


def compare(name, options):
    """Print a row, and give its ratios: of needed steps to PDPS's, and of taken to needed."""
    build = PROBLEMS[name]
    optimum = quietly(
        build(1.0, 1.0), tol=1e-7, max_iter=60_000 if options.full else 15_000
    ).objective
    best, weight = tuned(build(1.0, 1.0), optimum, {} if options.full else SURVIVORS)
    best, ours = min(best, LIMIT), min(race(build(1.0, 1.0), [None], optimum)[0], LIMIT)
    variants = rescaled(build) if options.full else []
    worst = max((race(p, [None], factor * optimum)[0] for p, factor in variants), default="–")
    _, stop, status = timed_solve(name)
    (seconds,) = interleaved(lambda: timed_solve(name)[0], rounds=options.rounds)
    theirs = best, float(weight) if best < LIMIT else "–"
    stopped = stop if status == "converged" else f"{stop}, {status}"
    row(name, *theirs, ours, f"{ours / best:.2g}", worst, stopped, f"{stop / ours:.2f}", seconds)
    return ours / best, stop / ours


def main():
    parser = standard_parser(__doc__, rounds=3)
    parser.add_argument("--full", action="store_true", help="drop no run early, and also rescale")
    options = parser.parse_args()
    heading(
        f"Iterations to 10⁻⁴, and the seconds of `solve(tol=1e-4)` in {options.rounds} rounds",
        *("Problem", "Tuned PDPS", "its w", "`solve` needs", "Ratio", "Rescaled"),
        *("It stops at", "Over needed", "Seconds"),
    )
    ratios = []
    for name in ["Lasso", "Elastic net"] if options.quick else PROBLEMS:
        with survivable(name):
            ratios.append(compare(name, options))
    needed, taken = zip(*ratios, strict=True)
    every, first, late = map(statistics.geometric_mean, (needed, needed[:12], taken))
    print(f"\nGeometric means over {len(ratios)} problems:")
    print(f"needed steps over tuned PDPS's, {every:.2f}; of the first twelve, {first:.2f};")
    print(f"steps at the stop over those needed, {late:.2f}.")
    if not options.full:
        print("PDPS's grid is thinned as it runs, to those nearest the optimum; --full keeps it.")


if __name__ == "__main__":
    main()
