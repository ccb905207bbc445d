"""Linear and quadratic programs, with no settings, beside OSQP, SCS and PDLP.

Run `python -m benchmarks.programs FOLDER`. Each `.npz` file holds min ½xᵀPx + qᵀx + r with
l ≤ Ax ≤ u and lb ≤ x ≤ ub: P and A as triplets (`P_row`, `P_col`, `P_val`), A's shape as `m` and
`n`, and the optimum as `best`. A peer that is not installed is left out.
"""

import argparse
import importlib.util
import math
import statistics
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

from benchmarks.common import heading, row
from splitting import ConvergenceWarning, Problem, solve
from splitting.functions import Box, Linear, Quadratic

TOLERANCE = 1e-6
LIMIT = 50_000


def load(path):
    with np.load(path) as file:
        p = SimpleNamespace(name=Path(path).stem, **{name: file[name] for name in file.files})
    m, n = len(p.l), len(p.q)
    p.A = sp.csc_array((p.A_val, (p.A_row, p.A_col)), (m, n))
    p.P = sp.csc_array((p.P_val, (p.P_row, p.P_col)), (n, n))
    p.r, p.best = float(p.r), float(p.best)
    return p


def stated(p):
    G = Box(p.lb, p.ub) + Linear(p.q) + p.r
    return Problem(G, Box(p.l, p.u), p.A, Quadratic(p.P) if p.P.nnz else None)


def is_right(p, x):
    """Within ten times the tolerance: the objective, and each constraint beside its own terms."""
    objective = x @ (p.P @ x) / 2 + p.q @ x + p.r
    rows, sizes = np.r_[p.A @ x, x], np.r_[abs(p.A) @ abs(x), abs(x)]
    violation = abs(rows - rows.clip(np.r_[p.l, p.lb], np.r_[p.u, p.ub]))
    is_optimal = abs(objective - p.best) <= 10 * TOLERANCE * max(abs(p.best), 1)
    return bool(is_optimal and np.all(violation <= 10 * TOLERANCE * np.maximum(sizes, 1)))


def ours(p):
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = solve(stated(p), tol=TOLERANCE, max_iter=LIMIT)
    return result.x, result.iterations, str(result.status)


def with_bounds_as_rows(p):
    return sp.vstack([p.A, sp.eye_array(len(p.q))]).tocsr(), np.r_[p.l, p.lb], np.r_[p.u, p.ub]


def osqp(p):
    from osqp import OSQP

    solver, (A, lower, upper) = OSQP(), with_bounds_as_rows(p)
    options = {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "max_iter": LIMIT, "verbose": False}
    P, A = sp.csc_matrix(sp.triu(p.P)), sp.csc_matrix(A)
    solver.setup(narrow(P), p.q, narrow(A), lower, upper, **options)
    result = solver.solve(raise_error=False)
    return result.x, result.info.iter, result.info.status.replace("solved", "converged")


def scs(p):
    from scs import SCS

    A, lower, upper = with_bounds_as_rows(p)
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    data = {
        "P": narrow(sp.csc_matrix(sp.triu(p.P))),
        "A": narrow(sp.csc_matrix(sp.vstack([A[equal], A[above], -A[below]]))),
        "b": np.r_[upper[equal], upper[above], -lower[below]],
        "c": p.q,
    }
    cone = {"z": int(equal.sum()), "l": int(above.sum() + below.sum())}
    options = {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "max_iters": LIMIT, "verbose": False}
    result = SCS(data, cone, **options).solve()
    info = result["info"]
    return result["x"], info["iter"], info["status"].replace("solved", "converged")


def pdlp(p):
    """HiGHS's build of it, without presolve. It takes linear programs only."""
    import highspy

    if p.P.nnz:
        return None
    solver, lp = highspy.Highs(), highspy.HighsLp()
    lp.num_row_, lp.num_col_ = p.A.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = p.q, p.lb, p.ub
    lp.row_lower_, lp.row_upper_ = p.l, p.u
    matrix = lp.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = p.A.indptr, p.A.indices, p.A.data
    options = {"output_flag": False, "solver": "pdlp", "presolve": "off"}
    options |= {"kkt_tolerance": TOLERANCE, "pdlp_iteration_limit": LIMIT}
    for name, value in options.items():
        solver.setOptionValue(name, value)
    solver.passModel(lp)
    solver.run()
    status = solver.modelStatusToString(solver.getModelStatus()).replace("Optimal", "converged")
    return np.array(solver.getSolution().col_value), solver.getInfo().pdlp_iteration_count, status


def narrow(matrix):
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix


def timed(solvers, p, rounds):
    """Each solver's outcome and median seconds. The solvers take turns."""
    outcomes, times = {}, {name: [] for name in solvers}
    for _ in range(rounds):
        for name, solver in solvers.items():
            start = time.perf_counter()
            outcomes[name] = solver(p)
            times[name].append(time.perf_counter() - start)
    return {name: (*o, statistics.median(times[name])) for name, o in outcomes.items() if o}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    options = parser.parse_args(arguments)
    peers = {"OSQP": ("osqp", osqp), "SCS": ("scs", scs), "PDLP": ("highspy", pdlp)}
    solvers = {"splitting": ours}
    if not options.alone:
        solvers |= {
            n: run for n, (module, run) in peers.items() if importlib.util.find_spec(module)
        }
    heading("Steps and seconds", "Problem", *solvers)
    scores = {}
    for p in map(load, sorted(options.folder.glob("*.npz"))):
        cells = dict.fromkeys(solvers, "")
        for name, (x, steps, status, seconds) in timed(solvers, p, options.rounds).items():
            if math.isfinite(p.best):
                right = status == "converged" and is_right(p, x)
                status = "" if right else "wrong" if status == "converged" else status
                score = right, status == "wrong", max(steps, 1) if right else LIMIT, seconds
                scores.setdefault(("QP" if p.P.nnz else "LP", name), []).append(score)
            cells[name] = f"{steps}, {seconds:.2g} s{', ' * bool(status)}{status}"
        row(p.name, *cells.values())
    heading(
        "Geometric means; a failure counts as 50,000 steps",
        "",
        "Right",
        "Wrong",
        "Steps",
        "Seconds",
    )
    for (kind, name), found in sorted(scores.items(), key=lambda item: item[0][0]):
        right, wrong, steps, seconds = zip(*found, strict=True)
        means = round(statistics.geometric_mean(steps)), statistics.geometric_mean(seconds)
        row(f"{kind}, {name}", f"{sum(right)} of {len(right)}", sum(wrong), *means)


if __name__ == "__main__":
    main()
