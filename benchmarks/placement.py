"""The seconds of `solve(split(objective))` against those of the best placement by hand.

Run `python -m benchmarks.placement`; `--size 16 --rounds 1` tries it out. Every placement of the
terms in G, E and F is raced once, with a time limit. The fastest three then take turns with the
automatic split, and each round gives a ratio. Building, splitting and solving are all timed.
"""

import argparse
import itertools
import math
import statistics
import time
import warnings

import numpy as np

from benchmarks.common import bell, heading, noise, photograph, row
from splitting import ConvergenceWarning, Problem, solve, split
from splitting import functions as F
from splitting.imaging import shepp_logan, spiral_mask
from splitting.operators import Convolution, Diagonal, Fourier, Gradient, Identity, Stack, XRay
from splitting.stopping import TimeLimit

TOLERANCE = 1e-5
ACCURACY = 100 * TOLERANCE  # a run that ends further from the best objective does not count
PATIENCE = 4  # a placement is given up at this multiple of the automatic split's seconds
FINALISTS = 3


def _design(rows, columns):
    """Correlated features, a truth with few plateaus, and noisy responses."""
    generator = np.random.default_rng(0)
    A = generator.standard_normal((rows, columns))
    A += 0.5 * np.roll(A, 1, axis=1)
    truth = np.repeat([0, 1.0, 0, 0, -0.5, 0, 2.0, 0], columns // 8)
    return A / math.sqrt(rows), (A @ truth + generator.standard_normal(rows)) / math.sqrt(rows)


def fused_lasso(n):
    A, b = _design(4 * n, 8 * n)
    return [(F.SquaredL2(b), A), (0.05 * F.L1(), None), (0.2 * F.L1(), Gradient(8 * n))]


def sparse_group_logistic(n):
    A, b = _design(8 * n, 4 * n)
    groups = F.GroupL2(np.arange(4 * n) // 4)
    return [(F.Logistic(np.sign(b)), A), (0.05 * F.L1(), None), (0.1 * groups, None)]


def bounded_elastic_net(n):
    A, b = _design(4 * n, 8 * n)
    penalties = 0.05 * F.L1(), 0.01 * F.SquaredL2(), F.Box(0, 1.5)
    return [(F.SquaredL2(b), A), *((h, None) for h in penalties)]


def smooth_quantile_regression(n):
    A, b = _design(8 * n, 2 * n)
    return [(F.Quantile(0.8, b), A), (0.5 * F.L1(), None), (F.SquaredL2(), Gradient(2 * n))]


def sparse_support_vectors(n):
    A, b = _design(8 * n, 2 * n)
    return [(F.Hinge(np.sign(b)), A), (0.2 * F.L1(), None), (0.1 * F.SquaredL2(), None)]


def _blurred(n):
    blur = Convolution(bell(), (n, n))
    return blur, blur @ photograph((n, n)) + noise((n, n), 0.01)


def bounded_deblurring(n):
    blur, b = _blurred(n)
    return [(F.SquaredL2(b), blur), (0.002 * F.L21(), Gradient((n, n))), (F.Box(0, 1), None)]


def sparse_deblurring(n):
    blur = Convolution(bell(), (n, n))
    b = blur @ shepp_logan((n, n)) + noise((n, n), 0.01)
    return [(F.SquaredL2(b), blur), (0.002 * F.L21(), Gradient((n, n))), (0.002 * F.L1(), None)]


def tomography(n):
    A = XRay((n, n), np.linspace(0, np.pi, n // 2, endpoint=False))
    b = A @ shepp_logan((n, n)) + noise(A.out_shape, 0.005 * n)
    return [(F.SquaredL2(b), A), (0.01 * n * F.L21(), Gradient((n, n))), (F.NonNegative(), None)]


def poisson_deblurring(n):
    blur = Convolution(bell(), (n, n))
    counts = np.random.default_rng(0).poisson(blur @ (100 * photograph((n, n))) + 1)
    loss = F.KullbackLeibler(counts, background=1.0)
    return [(loss, blur), (0.01 * F.L21(), Gradient((n, n))), (F.NonNegative(), None)]


def sparse_mri(n):
    A = Diagonal(1.0 * spiral_mask((n, n), 0.3)) @ Fourier((n, n))
    b = A @ (shepp_logan((n, n)) + noise((n, n), 0.02))
    return [(F.SquaredL2(b), A), (0.01 * F.L21(), Gradient((n, n))), (0.005 * F.L1(), None)]


PROBLEMS = [
    *(fused_lasso, sparse_group_logistic, bounded_elastic_net, smooth_quantile_regression),
    *(sparse_support_vectors, bounded_deblurring, sparse_deblurring, tomography),
    *(poisson_deblurring, sparse_mri),
]


def total(terms):
    return sum(h if A is None else h @ A for h, A in terms)


def by_hand(terms, places):
    """The problem with each term where its letter says; None if that cannot be done well."""
    G, E, rest = ([t for t, p in zip(terms, places, strict=True) if p == q] for q in "GEF")
    G, E = total(G) or F.Zero(), total(E) or None
    if not (G.has_prox and G.has_exact_prox) or (E and not E.has_gradient):
        return None
    if not rest:
        return Problem(G, E=E)
    shape = next((h @ A).shape for h, A in terms if A is not None)
    operators = [Identity(shape) if A is None else A for _, A in rest]
    if len(rest) == 1:
        return Problem(G, rest[0][0], operators[0], E)
    return Problem(G, F.SeparableSum(h for h, _ in rest), Stack(operators), E)


def placements(terms):
    every = map("".join, itertools.product("GEF", repeat=len(terms)))
    return [places for places in every if by_hand(terms, places)]


def race(make, size, places, limit=None):
    """The seconds and the result of one placement, or with None of the automatic one."""
    terms = make(size)  # new pieces, so that no run inherits a norm or a factorisation
    start = time.perf_counter()
    problem = split(total(terms)) if places is None else by_hand(terms, places)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = solve(problem, tol=TOLERANCE, stop=limit and TimeLimit(limit))
    return time.perf_counter() - start if result.converged else math.inf, result


def compare(make, size, rounds):
    race(make, size, None)  # loads the compiler
    ours, result = race(make, size, None)
    heats = {}
    for places in placements(make(size)):
        race(make, size, places, limit=1e-3)  # compiles this placement's step
        seconds, theirs = race(make, size, places, limit=PATIENCE * min(ours, 60))
        if theirs.objective - result.objective <= ACCURACY * abs(result.objective):
            heats[places] = seconds
    finalists = sorted(filter(lambda p: heats[p] < math.inf, heats), key=heats.get)[:FINALISTS]
    times = {places: [] for places in (None, *finalists)}
    for _, places in itertools.product(range(rounds), times):
        times[places].append(race(make, size, places)[0])
    best = min(finalists, key=lambda places: statistics.median(times[places]))
    ratios = [a / b for a, b in zip(times[None], times[best], strict=True)]
    medians = map(statistics.median, (times[None], times[best], ratios))
    spread = f"{min(ratios):.2f}–{max(ratios):.2f}"
    row(make.__name__.replace("_", " "), len(heats), best, *medians, spread)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=128, help="a picture's side, a multiple of 8")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    columns = "Placements", "Best", "`split`, s", "By hand, s", "Median ratio", "Spread"
    heading("The automatic split against the best by hand", "Problem", *columns)
    for make in PROBLEMS:
        compare(make, arguments.size, arguments.rounds)


if __name__ == "__main__":
    main()
