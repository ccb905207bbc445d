"""The time to a relative objective error of 10⁻⁴ in TV denoising."""

import functools
import itertools
import math

from benchmarks.common import heading, row, seconds
from benchmarks.speed import peers
from splitting import iterate, solve
from splitting.algorithms import PDPS
from splitting.imaging import denoising
from splitting.steprules import AcceleratedSteps

BETA, TOLERANCE = 0.2, 1e-4


def best_steps(problem, reached, gammas):
    """The τ, σ and γ of a grid with which PDPS, which is the peers' method too, arrives first."""
    ratios = [10 ** (k / 4) for k in range(-4, 7)]
    grid = [(0.35 / w, 0.35 * w, gamma) for w in ratios for gamma in gammas]
    rules = [AcceleratedSteps(tau=tau, sigma=sigma, gamma=gamma) for tau, sigma, gamma in grid]
    runs = [itertools.islice(iterate(problem, PDPS(rule)), 9, None, 10) for rule in rules]
    for states in zip(*runs, strict=True):
        for steps, state in zip(grid, states, strict=True):
            if reached(state.x):
                return steps
    raise AssertionError("iterate never ends")


def steps_needed(run, reached):
    """To within 10 %, in the peer's favour."""
    low, high = 50, 100
    while not reached(run(high)):
        low, high = high, 2 * high
    while high > 1.1 * low:
        middle = round(math.sqrt(low * high))
        low, high = (low, middle) if reached(run(middle)) else (middle, high)
    return low


def main(noisy):
    problem = denoising(noisy, BETA)
    optimum = solve(problem, tol=1e-8).objective

    def error(x):
        return problem.objective(x.reshape(noisy.shape)) / optimum - 1

    def reached(x):
        return error(x) <= TOLERANCE

    constant = best_steps(problem, reached, [0.0])[:2]
    accelerated = best_steps(problem, reached, [0.25, 0.35, 0.5, 0.7])
    solvers = {
        "SigPy, accelerated": peers.sigpy_tv(noisy, BETA, *accelerated),
        "ODL, accelerated": peers.odl_tv(noisy, BETA, *accelerated),
        "PyProximal PrimalDual": peers.pyproximal_tv(noisy, BETA, *constant),
        "PyProximal AdaptivePrimalDual": peers.pyproximal_adaptive_tv(noisy, BETA, *constant),
        "PyProximal FISTA, on the dual": peers.pyproximal_dual_fista_tv(noisy, BETA),
        "scikit-image": peers.skimage_tv(noisy, BETA),
        "SCICO PDHG": peers.scico_tv(noisy, BETA, *constant),
    }
    heading("Time to an answer", "Solver", "Steps", "Error", "Seconds", "Over ours")
    ours = functools.partial(solve, problem, tol=TOLERANCE)
    result, (own,) = ours(), seconds(ours, repeats=10)
    row("splitting", result.iterations, f"{error(result.x):.1e}", own, 1)
    times = {"splitting": own}
    for name, run in solvers.items():
        n = steps_needed(run, reached)
        (times[name],) = seconds(functools.partial(run, n), repeats=3)
        row(name, n, f"{error(run(n)):.1e}", times[name], times[name] / own)
    print("\nThe peers' τ, σ and γ:", *(f"{v:.3g}" for v in constant), "or", end=" ")
    print(*(f"{v:.3g}" for v in accelerated))
    return times
