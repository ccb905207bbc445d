"""The peers' step lengths, tuned on our `PDPS`, which takes the same steps as theirs but sooner."""

import functools
import math

from benchmarks.accuracy import TOLERANCE, our_steps
from splitting import solve
from splitting.algorithms import PDPS
from splitting.steprules import AcceleratedSteps, ConstantSteps

GAMMAS = (0.18, 0.25, 0.35, 0.5, 0.7, 1.0)
MOST = 12_800


def tuned(problem, error, gammas=(0.0,)):
    """The steps that the best setting needs, and its τ, σ and γ.

    A setting is √(σ/τ), in quarter decades, and one of the γ. The search moves to the neighbour
    with the least error after a budget of steps, and the budget doubles until it is enough.
    """
    length = 0.995 / problem.K.norm_bound()

    def lengths(setting):
        weight = 10 ** (setting[0] / 4)
        return length / weight, length * weight, gammas[setting[1]]

    def method(setting):
        tau, sigma, gamma = lengths(setting)
        steps = {"tau": tau, "sigma": sigma}
        return PDPS(AcceleratedSteps(**steps, gamma=gamma) if gamma else ConstantSteps(**steps))

    @functools.cache
    def after(budget, setting):
        return error(solve(problem, method(setting), tol=0, max_iter=budget).x)

    def descend(budget, setting):
        k, j = setting
        near = [(k + d, j) for d in (0, -1, 1, -2, 2) if -6 <= k + d <= 16]
        near += [(k, j + d) for d in (-1, 1) if 0 <= j + d < len(gammas)]
        best = min(near, key=functools.partial(after, budget))
        return setting if best == setting else descend(budget, best)

    def needed(setting, most):
        return our_steps(problem, error, method(setting), most) or math.inf

    budget, setting = 100, (2, len(gammas) // 2)
    while after(budget, setting := descend(budget, setting)) > TOLERANCE and budget < MOST:
        budget *= 2
    steps = min(needed(setting, budget), budget)
    while (rival := descend(steps, setting)) != setting and (n := needed(rival, steps)) < steps:
        steps, setting = n, rival
    return steps, lengths(setting)
