"""Convergence curves in decibels, and the reference solutions that distances are taken from."""

import functools
import hashlib
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks.timing import interleaved
from splitting import Algorithm, ConvergenceWarning, Problem, solve
from splitting.stopping import When

_CLOSEST = -100  # dB; beyond, a distance would measure the reference


class Method(NamedTuple):
    algorithm: Algorithm | None
    on_the_dual: bool = False


@dataclass(frozen=True)
class Experiment:
    """`gap` replaces the true duality gap, and `target` is the solution that x is compared with."""

    problem: Problem
    methods: dict[str, Method]
    steps: int
    target: np.ndarray | None = None
    gap: Callable | None = None


class Curve(NamedTuple):
    iterations: np.ndarray
    gap: np.ndarray
    distance: np.ndarray
    step_seconds: float

    def reaches(self, measure, level):
        """The first iteration at which the measure is at most the level; None if there is none."""
        return next(iter(self.iterations[getattr(self, measure) <= level]), None)


def decibels(ratio):
    return 20 * math.log10(max(abs(ratio), 1e-300))


def curve(experiment, method, *, timed=True, until=-math.inf):
    """Measured as in the paper: at each of the first 100 steps, and at every tenth from there."""
    problem, target = experiment.problem, experiment.target
    run = problem.dual() if method.on_the_dual else problem
    origin = np.zeros(problem.K.in_shape)
    first = (experiment.gap or problem.gap)(origin, problem.K @ origin)
    gaps, distances = {}, {}

    def measure(state):
        x, y = (state.y, state.x) if method.on_the_dual else (state.x, state.y)
        if target is not None:
            distances[state.iteration] = np.linalg.norm(x - target) / np.linalg.norm(target)
        if experiment.gap:
            gaps[state.iteration] = experiment.gap(x, y)
        far_enough = decibels(distances.get(state.iteration, 1.0)) <= _CLOSEST
        return far_enough or decibels(gaps.get(state.iteration, first) / first) <= until

    for every, steps in [(10, experiment.steps), (1, min(100, experiment.steps))]:
        if every == 10 or (timed and not experiment.gap):
            result = solve(
                run, method.algorithm, stop=When(measure), max_iter=steps, check_every=every
            )
            gaps = {record.iteration: record.gap for record in result.history} | gaps
    iterations = sorted(gaps)
    bare = functools.partial(solve, run, method.algorithm, tol=0, max_iter=steps * 3)
    seconds = interleaved(bare, rounds=1)[0].median if timed else math.inf
    return Curve(
        np.array(iterations),
        np.array([decibels(gaps[i] / first) for i in iterations]),
        np.array([decibels(distances.get(i, 1.0)) for i in iterations]),
        seconds / (steps * 3),
    )


def curves(experiment, **options):
    return {
        name: curve(experiment, method, **options) for name, method in experiment.methods.items()
    }


def reference(name, problem, folder, steps):
    """A solution, cached under a key that changes with the problem, and a line on its quality."""
    probe = np.random.default_rng(0).random(problem.K.in_shape)
    key = hashlib.sha256(f"{problem.objective(probe):.12e} {steps}".encode()).hexdigest()[:12]
    path = folder / f"reference-{key}.npz"
    if not path.exists():
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = solve(problem, tol=1e-10, max_iter=steps)
        np.savez(path, x=result.x, figures=[result.iterations, result.gap, result.residual])
    with np.load(path) as file:
        x, (iterations, gap, residual) = file["x"], file["figures"]
    quality = f"gap {gap:.1e}" if math.isfinite(gap) else f"relative residual {residual:.1e}"
    if gamma := problem.G.strong_convexity:
        quality += f", so within {decibels(math.sqrt(2 * gap / gamma) / np.linalg.norm(x)):.0f} dB"
    print(f"\nThe reference for {name}: {iterations:.0f} steps, {quality}.")
    return x
