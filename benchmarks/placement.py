"""The seconds of `solve(split(objective))` against those of the best placement by hand.

Run `python -m benchmarks.placement`; `--quick` tries it out. Every placement of the
terms in G, E and F is raced twice, with a time limit. The fastest two then take turns with the
automatic split, and each round gives a ratio. Building, splitting and solving are all timed.
"""

import functools
import itertools
import math
import time

import numpy as np

from benchmarks.accuracy import quietly
from benchmarks.common import bell, heading, noise, photograph, row, standard_parser, survivable
from benchmarks.timing import Seconds, interleaved
from splitting import Problem, split
from splitting import functions as F
from splitting.imaging import shepp_logan, spiral_mask
from splitting.operators import Convolution, Diagonal, Fourier, Gradient, Identity, Stack, XRay
from splitting.stopping import TimeLimit

TOLERANCE = 1e-5
ACCURACY = 100 * TOLERANCE  # a run that ends further from the best objective does not count
PATIENCE = 1.5  # a placement is given up at this multiple of the least seconds so far
FINALISTS = 2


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
    result = quietly(problem, tol=TOLERANCE, stop=limit and TimeLimit(limit))
    return Seconds(time.perf_counter() - start if result.converged else math.inf), result


def compare(make, size, rounds):
    race(make, size, None)  # loads the compiler
    ours, result = race(make, size, None)
    name, every, heats = make.__name__.replace("_", " "), placements(make(size)), {}
    for places in every:
        race(make, size, places, limit=1e-3)  # compiles this placement's step
        limit = PATIENCE * min(ours, 60, *heats.values())
        tries = [race(make, size, places, limit) for _ in range(2)]  # the first may still compile
        seconds, theirs = min(tries, key=lambda found: found[0])
        is_close = theirs.objective - result.objective <= ACCURACY * abs(result.objective)
        if is_close and theirs.converged:
            heats[places] = seconds
    finalists = sorted(heats, key=heats.get)[:FINALISTS]

    def seconds_of(places):
        return race(make, size, places)[0]

    runs = [functools.partial(seconds_of, places) for places in (None, *finalists)]
    automatic, *others = interleaved(*runs, rounds=rounds)
    if not finalists:
        row(name, len(every), "none in time", automatic, "", f"under {1 / PATIENCE:.2f}")
        return
    best, manual = min(zip(finalists, others, strict=True), key=lambda pair: pair[1].median)
    row(name, len(every), best, automatic, manual, automatic / manual)


def main():
    parser = standard_parser(__doc__.splitlines()[0], rounds=3)
    parser.add_argument("--size", type=int, default=64, help="a picture's side, a multiple of 8")
    options = parser.parse_args()
    size, problems = (16, PROBLEMS[::5]) if options.quick else (options.size, PROBLEMS)
    title = f"The automatic split against the best by hand, size {size}; {options.rounds} rounds"
    heading(title, "Problem", "Placements", "Best", "`split`, s", "By hand, s", "Ratio")
    for make in problems:
        with survivable(make.__name__):
            compare(make, size, options.rounds)


if __name__ == "__main__":
    main()
