"""Random problems from the catalogue, in awkward coordinates, with their optima by CVXPY.

A problem is Σ h((Mx − c)/r) with x = origin + unit·u. We are given x's form, rounded to the
precision at hand. CVXPY is given the same rounded data in u's form, which is well scaled.
"""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse

from splitting import ConvergenceWarning, Problem, Status, solve, split
from splitting import algorithms as a
from splitting import functions as f
from splitting.operators import FromCallables, Matrix, Stack
from tests.solving.paths import taking

TRANSFORMATIONS = ["none", "shift", "variable", "row", "far bound", "dead row", "large variable"]


def groups(m):
    return np.arange(m) // 3


# Each loss: ours at the centre c and the row scales r, and CVXPY's at z = (Mx − c)/r.
SCALABLE = {
    "absolute": (lambda c, r: f.L1(c, 1 / r), lambda z: cp.norm1(z)),
    "square": (lambda c, r: f.SquaredL2(c, r**-2), lambda z: cp.sum_squares(z) / 2),
}
LOSSES = {
    "huber": (f.Huber(0.5), lambda z: cp.sum(cp.huber(z, 0.5))),
    "hinge": (f.Hinge(), lambda z: cp.sum(cp.pos(1 - z))),
    "logistic": (f.Logistic(), lambda z: cp.sum(cp.logistic(-z))),
    "squared hinge": (f.SquaredHinge(), lambda z: cp.sum_squares(cp.pos(1 - z))),
    "quantile": (f.Quantile(0.8), lambda z: cp.sum(cp.maximum(-0.8 * z, 0.2 * z))),
    "length": (f.L2(), lambda z: cp.norm2(z)),
    "peak": (f.MaxNorm(), lambda z: cp.norm_inf(z)),
}
MATRIX_LOSSES = {
    "groups": (f.L21(), lambda z: cp.sum(cp.norm(z, 2, axis=0))),
    "nuclear": (f.Nuclear(), lambda z: cp.normNuc(z)),
}
SETS = {
    "ball": (f.L2Ball(1.0), lambda z: [cp.norm2(z) <= 1]),
    "diamond": (f.L1Ball(1.0), lambda z: [cp.norm1(z) <= 1]),
}
ROWS = [*SCALABLE, *SCALABLE, *LOSSES, *MATRIX_LOSSES, *SETS, "poisson", *["at most", "equal"] * 2]
OWN = ["zero", "zero", "absolute", "square", "elastic", "box", "cost", "cost", "simplex", "ball"]
STRUCTURES = [("absolute", "square"), ("square", "absolute"), ("cost", "at most")]


class Case(NamedTuple):
    problem: Problem
    algorithm: object
    optimum: float
    description: str
    violations: object
    """x ↦ the largest violation of a constraint, relative to its own terms."""
    objective: object
    """x ↦ the objective without its constraints."""
    tol: float
    scale: float = 1.0
    """The objective's unit, in which CVXPY's own error is counted."""
    neighbour: Problem | None = None
    """A problem from whose result the solve starts."""


def draw(seed, dtype, *, compiled=False):
    """The case of this seed; None if CVXPY is not sure of its optimum.

    With `compiled` it has one of a few structures, since each takes seconds to compile.
    """
    rng = np.random.default_rng(seed)
    kind = TRANSFORMATIONS[seed % len(TRANSFORMATIONS)]
    wide = dtype == np.float64
    factor = 10.0 ** (rng.choice([-1, 1]) * rng.uniform(2, 7 if wide else 4))
    own = rng.choice(OWN[:-2] if kind in ("variable", "large variable") else OWN)
    if compiled:
        own, loss = STRUCTURES[seed % len(STRUCTURES)]
    n = int(rng.integers(2, 13))
    inside = rng.dirichlet(np.ones(n)) if own in ("simplex", "ball") else rng.random(n)
    unit, origin, active = np.ones(n), np.zeros(n), np.ones(n)
    if kind == "shift":
        origin += 10.0 ** rng.uniform(2, 7 if wide else 3.5)
    if kind == "variable":
        unit[0] = factor
    if kind == "large variable":
        active[-1] = 0
    far = 10.0 ** rng.choice([8, 20, 30]) if kind == "far bound" else np.inf
    u = cp.Variable(n)
    terms, constraints, rows, checks = [], [], [], []

    def rounded(values):
        return np.asarray(values).astype(dtype)

    def in_u(M, c, r):
        M, c = M.astype(np.longdouble), c.astype(np.longdouble)
        return ((M * unit / r[:, None]).astype(float) @ u) + ((M @ origin - c) / r).astype(float)

    def relative(M, c, excess):
        def check(x):
            z, sizes = M @ x - c, abs(M) @ (abs(x) + 1e-3 * unit) + abs(c)
            return np.max(excess(z, sizes))

        checks.append(check)

    names = [loss] if compiled else list(rng.choice(ROWS, rng.integers(1, 3)))
    for k, name in enumerate(names):
        m = int(rng.integers(1, n) if name == "equal" else 2 * rng.integers(1, 10))
        A = rng.standard_normal((m, n)) * active
        A = abs(A) if name == "poisson" else A * (rng.random((m, n)) < rng.choice([0.5, 1]))
        r = np.ones(m)
        if kind == "row" and k == 0:
            r[0] = factor
        if kind == "dead row" and k == 0:
            A[0] = 0
        offsets = {"equal": np.zeros(m), "at most": rng.random(m), "poisson": -np.ones(m)}
        offset = offsets.get(name, rng.standard_normal(m) * (0.4 / m if name in SETS else 1))
        M = rounded(r[:, None] * A / unit)
        c = rounded(M.astype(float) @ (origin + unit * inside) + r * offset)
        if name not in (*SCALABLE, "equal", "at most"):
            r = np.ones(m)  # the row is then simply a large or a small one
        r = rounded(r)
        z, shape = in_u(M, c, r.astype(float)), (m,)
        if name in SCALABLE:
            h, term = SCALABLE[name][0](c, r), SCALABLE[name][1](z)
        elif name in LOSSES:
            h, term = LOSSES[name][0].shifted(c), LOSSES[name][1](z)
        elif name in MATRIX_LOSSES:
            shape, (h, reference) = (2, m // 2), MATRIX_LOSSES[name]
            h, term = h.shifted(c.reshape(shape)), reference(cp.reshape(z, shape, order="C"))
        elif name == "poisson":
            counts = rounded(rng.integers(1, 5, m))
            h, term = f.KullbackLeibler(counts).shifted(c), cp.sum(cp.kl_div(counts, z))
        elif name in SETS:
            h, term, order = SETS[name][0].shifted(c), 0, 2 if name == "ball" else 1
            constraints += SETS[name][1](z)
            norm = lambda v, order=order: np.linalg.norm(v, order)  # noqa: E731
            relative(M, c, lambda z, sizes, norm=norm: (norm(z) - 1) / (1 + norm(sizes)))
        else:
            is_equal, term = name == "equal", 0
            h = f.Point(c) if is_equal else f.Box(rounded(np.full(m, -far)), c)
            constraints.append(z == 0 if is_equal else z <= 0)
            relative(M, c, lambda z, s, e=is_equal: (abs(z) if e else z) / np.maximum(s, 1e-300))
        terms.append(term)
        rows.append((h, _operator(M, shape, rng)))

    center = rounded(origin + unit * rng.standard_normal(n) * (own == "square"))
    v, weight = in_u(np.eye(n), center, unit), rounded(active / unit)
    scales = weight.astype(float) * unit
    G = f.Zero() if far == np.inf else f.Box(rounded(np.full(n, -far)), rounded(np.full(n, far)))
    if own in ("absolute", "elastic"):
        G = G + f.L1(center, weight)
        terms.append(cp.norm1(cp.multiply(scales, v)))
    if own in ("square", "elastic"):
        G = G + f.SquaredL2(center, weight**2)
        terms.append(cp.sum_squares(cp.multiply(scales, v)) / 2)
    if own in ("box", "cost"):
        top = rounded(origin + unit) if own == "box" else rounded(np.full(n, far))
        G = f.Box(
            *(np.where(active, b, s * np.inf).astype(dtype) for b, s in [(center, -1), (top, 1)])
        )
        constraints.append(v[active > 0] >= 0)
        constraints += [in_u(np.eye(n), top, unit)[active > 0] <= 0] * (own == "box")
        cost = rounded(rng.uniform(-0.2, 1, n) * active / unit)
        G = G + f.Linear(cost).shifted(center)
        terms.append((cost.astype(float) * unit) @ v)
    if own in ("simplex", "ball"):
        G = (f.Simplex() if own == "simplex" else f.L2Ball(1.0)).shifted(center)
        constraints += [v >= 0, cp.sum(v) == 1] if own == "simplex" else [cp.norm2(v) <= 1]
    if kind == "large variable":
        pull, large = rounded(1 - active), rounded((1 - active) * 10.0 ** rng.uniform(3, 7))
        G = G + f.SquaredL2(large, pull)
        origin = origin + large  # which changes no other term, as none holds this variable
        terms.append(cp.square(u[-1]) / 2)

    reference = cp.Problem(cp.Minimize(sum(terms, 0 * cp.sum(u))), constraints)
    if not is_solved(reference, 1e-10) or abs(u.value).max() > 1e4:
        return None

    def objective(x):
        u.value = (x.astype(float) - origin) / unit
        with np.errstate(all="ignore"):
            return float(reference.objective.value)

    problem, algorithm = (Problem(G, *rows[0]), None) if compiled else _placed(G, rows, rng)
    return Case(
        problem,
        algorithm,
        reference.value,
        f"{kind} ({factor:.0e}), {own} with {' and '.join(names)}, {algorithm}",
        lambda x: max((check(x.astype(float)) for check in checks), default=0.0),
        objective,
        1e-6 if wide else 1e-4,
    )


def is_solved(reference, tol):
    try:
        with warnings.catch_warnings(action="ignore"):
            reference.solve(cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
    except cp.SolverError:
        return False
    return reference.status == cp.OPTIMAL


def _operator(M, shape, rng):
    match rng.choice(["dense", "dense", "sparse", "opaque"]):
        case "opaque":
            M = M.astype(float)
            maps = lambda x: (M @ x).reshape(shape), lambda y: M.T @ y.ravel()
            return FromCallables(*maps, M.shape[1], shape)
        case form:
            return Matrix(M if form == "dense" else scipy.sparse.csr_array(M), out_shape=shape)


def _placed(G, rows, rng):
    """The terms by hand or by `split`, and now and then a named algorithm."""
    way = rng.choice(["split", "F", "E", "named"], p=[0.3, 0.3, 0.2, 0.2])
    if way == "split":
        return split(sum((h @ K for h, K in rows), G)), None
    E = None
    if way == "E" and rows[-1][0].smoothness < np.inf:
        (h, K), rows = rows[-1], rows[:-1]
        E = h @ K
    F, K = zip(*rows, strict=True) if rows else (None, None)
    F, K = rows[0] if len(rows) == 1 else (f.SeparableSum(F), Stack(K)) if rows else (None, None)
    named = [
        a.PDPS(),
        a.ICPDPS(),
        a.ADMM(),
        a.Halpern(a.PDPS()),
        a.Halpern(a.Preconditioned(a.PDPS())),
    ]
    return Problem(G, F, K, E), named[rng.integers(len(named))] if way == "named" else None


def outcome(case, dtype, path="small", max_iter=3000):
    """The result, and what is wrong with it, if anything."""
    tol, is_zero = case.tol, abs(case.optimum) <= 1e-7 * case.scale
    with taking(path), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        x0 = None if case.problem._shape else np.zeros(case.problem.K.in_shape, dtype)
        if case.neighbour:
            x0 = solve(case.neighbour, tol=tol / 10, max_iter=max_iter)
        result = solve(case.problem, case.algorithm, x0=x0, tol=tol, max_iter=max_iter)
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return result, f"called {result.status}"
    if not result.converged:
        return result, None
    # CVXPY's own accuracy, and rounding where the optimum is zero.
    floor = case.scale * (1e-2 if is_zero and dtype == np.float32 else 3e-8)
    error = case.objective(result.x) - case.optimum
    if is_zero:
        floor = max(floor, 1e4 * np.finfo(result.x.dtype).eps * float(abs(result.x).max()))
    if not abs(error) <= 10 * tol * abs(case.optimum) + floor:
        return result, f"the objective is off by {error:.3g}, of {case.optimum:.3g}"
    if result.certificate == "gap" and error > result.gap + floor + tol * abs(case.optimum) / 10:
        return result, f"the error {error:.3g} exceeds the gap {result.gap:.3g}"
    if not case.violations(result.x) <= 10 * tol:
        return result, f"a constraint is broken by {case.violations(result.x):.3g} of its terms"
    return result, None
