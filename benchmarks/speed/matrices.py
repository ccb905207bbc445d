"""Lassos: a step beside SigPy's, and the time to an answer beside scikit-learn's."""

import numpy as np
import scipy.sparse

from benchmarks.common import heading, noise, row, survivable
from benchmarks.speed import peers
from benchmarks.speed.steps import milliseconds, ours, require_same
from benchmarks.timing import interleaved
from splitting import Problem, solve
from splitting.algorithms import FISTA
from splitting.functions import L1, LeastSquares
from splitting.steprules import NesterovSteps

TOLERANCE = 1e-6


def small_step(options):
    A, b = np.random.default_rng(0).standard_normal((20, 40)), noise(20, 1)
    problem = Problem(0.1 * L1(), E=LeastSquares(A, b))
    tau = float(np.float32(0.99 / problem.E.smoothness))
    fista = FISTA(NesterovSteps(tau=tau))
    runs = {
        "SigPy": peers.sigpy_lasso(A, b, 0.1, tau),
        "PyProximal": peers.pyproximal_lasso(A, b, 0.1, tau),
    }
    for run in runs.values():
        require_same(problem, fista, run, steps=2)
    runs |= {"splitting, FISTA": ours(problem, fista), "splitting, its choice": ours(problem)}
    steps = 50 if options.quick else 3000
    times = milliseconds(*((run, steps) for run in runs.values()), rounds=options.rounds)
    heading(f"A step of the 20×40 lasso, over {steps} steps", "Solver", "µs", "Over SigPy's")
    for name, time in zip(runs, times, strict=True):
        row(name, 1e3 * time, time / times[0])


def answer(name, A, rounds):
    """Both stop on the same duality gap. Each has the matrix in the layout that it prefers."""
    from sklearn.linear_model import Lasso

    (m, n), generator = A.shape, np.random.default_rng(1)
    b = A @ (generator.standard_normal(n) * (generator.random(n) < 0.02)) + noise(m, 0.1)
    weight = 0.02 * abs(A.T @ b).max()
    by_columns = A.tocsc() if scipy.sparse.issparse(A) else np.asfortranarray(A)

    def own():
        return solve(LeastSquares(A, b) + weight * L1(), tol=TOLERANCE)

    result = own()
    gap = TOLERANCE * result.objective / (b @ b)
    lasso = Lasso(weight / m, fit_intercept=False, copy_X=False, tol=gap, max_iter=100_000)
    x = lasso.fit(by_columns, b).coef_
    objective = np.sum((A @ x - b) ** 2) / 2 + weight * abs(x).sum()
    np.testing.assert_allclose(objective, result.objective, rtol=10 * TOLERANCE)
    mine, peer = interleaved(own, lambda: lasso.fit(by_columns, b), rounds=rounds)
    row(f"{name}, {m}×{n}", result.iterations, mine, lasso.n_iter_, peer, mine / peer)


def main(_, options):
    with survivable("The small lasso"):
        small_step(options)
    generator, m = np.random.default_rng(0), 100 if options.quick else 2000
    dense = generator.standard_normal((m, 2 * m))
    sparse = scipy.sparse.random_array((10 * m, 50 * m), density=2 / m, format="csr", rng=generator)
    sparse.data = generator.standard_normal(sparse.nnz)
    columns = "Our steps", "Seconds", "scikit-learn's passes", "Seconds", "Ours over theirs"
    heading(f"A lasso to a gap of 10⁻⁶, set-up included; {options.rounds} rounds", "A", *columns)
    for name, A in {"Dense": dense, f"Sparse, {sparse.nnz:,} entries": sparse}.items():
        with survivable(name):
            answer(name, A, options.rounds)
