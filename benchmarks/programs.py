"""Linear and quadratic programs, with no settings, beside OSQP, SCS and PDLP.

Run `python -m benchmarks.programs FOLDER`. Each `.npz` file holds min ½xᵀPx + qᵀx + r with
l ≤ Ax ≤ u and lb ≤ x ≤ ub: P and A as triplets (`P_row`, `P_col`, `P_val`), A's shape as `m` and
`n`, and the optimum as `best`. A peer that is not installed is left out.
"""

import functools
import importlib.util
import math
import statistics
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

from benchmarks.accuracy import quietly
from benchmarks.common import heading, row, standard_parser, survivable
from benchmarks.timing import clocked, interleaved
from splitting import Problem
from splitting.functions import Box, Linear, Quadratic

TOLERANCE = 1e-6
LIMIT = 50_000
FAR = 1e20  # SCS has no infinite bounds, so its user leaves such rows out


def load(path, infinity=math.inf):
    with np.load(path) as file:
        p = SimpleNamespace(name=Path(path).stem, **{name: file[name] for name in file.files})
    m, n = len(p.l), len(p.q)
    p.A = sp.csc_array((p.A_val, (p.A_row, p.A_col)), (m, n))
    p.P = sp.csc_array((p.P_val, (p.P_row, p.P_col)), (n, n))
    p.l, p.u, p.lb, p.ub = (b.clip(-infinity, infinity) for b in (p.l, p.u, p.lb, p.ub))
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
    result = quietly(stated(p), tol=TOLERANCE, max_iter=LIMIT)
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
    return result.x, result.info.iter, named(result.info.status, "solved")


def scs(p):
    from scs import SCS

    A, lower, upper = with_bounds_as_rows(p)
    equal = lower == upper
    above, below = (upper < FAR) & ~equal, (lower > -FAR) & ~equal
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
    return result["x"], info["iter"], named(info["status"], "solved")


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
    status = named(solver.modelStatusToString(solver.getModelStatus()), "Optimal")
    return np.array(solver.getSolution().col_value), solver.getInfo().pdlp_iteration_count, status


def named(status, success):
    return "converged" if status == success else status.lower()


def narrow(matrix):
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix


def timed(solvers, p, rounds):
    """Each solver's x, steps, status and seconds. A first run, not counted, gives the outcome."""
    outcomes, times = {}, {}
    for name, solver in solvers.items():
        with survivable(f"{name} on {p.name}"):
            outcomes[name] = None, LIMIT, "error"
            times[name] = clocked(lambda n=name, run=solver: outcomes.update({n: run(p)}))
    again = [n for n, o in outcomes.items() if o and n in times and o[1] < LIMIT]
    runs = [functools.partial(solvers[name], p) for name in again]
    times |= zip(again, interleaved(*runs, rounds=rounds), strict=True)
    return {name: (*o, times.get(name, math.nan)) for name, o in outcomes.items() if o}


def main(arguments=None):
    parser = standard_parser(__doc__, rounds=3)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    parser.add_argument("--finite", action="store_true", help="write infinite bounds as 1e20")
    options = parser.parse_args(arguments)
    paths = sorted(options.folder.glob("*.npz"))
    if not paths:
        parser.error(f"{options.folder} has no .npz files")
    if options.quick:
        paths = sorted(paths, key=lambda path: path.stat().st_size)[:5]
    peers = {"OSQP": ("osqp", osqp), "SCS": ("scs", scs), "PDLP": ("highspy", pdlp)}
    solvers = {"splitting": ours}
    if not options.alone:
        solvers |= {
            n: run for n, (module, run) in peers.items() if importlib.util.find_spec(module)
        }
    bounds = "1e20" if options.finite else "inf"
    title = f"Steps and seconds, with no bound written as {bounds}; {options.rounds} rounds"
    heading(f"{title}, or one run where the steps run out", "Problem", *solvers)
    scores = {}
    for p in (load(path, float(bounds)) for path in paths):
        cells = dict.fromkeys(solvers, "")
        for name, (x, steps, status, seconds) in timed(solvers, p, options.rounds).items():
            is_once = isinstance(seconds, float)
            shown, seconds = (f"{seconds:.3g}", seconds) if is_once else (seconds, seconds.median)
            if math.isfinite(p.best):
                right = status == "converged" and is_right(p, x)
                status = "" if right else "wrong" if status == "converged" else status
                score = right, status == "wrong", max(steps, 1) if right else LIMIT, seconds
                scores.setdefault(("QP" if p.P.nnz else "LP", name), []).append(score)
            cells[name] = f"{steps}, {shown} s{', ' * bool(status)}{status}"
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
