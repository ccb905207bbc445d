"""Functions of the whole catalogue with random data, each with a model for CVXPY.

A model takes a 3×3 variable, and gives the value and then the constraints.
"""

import cvxpy as cp
import numpy as np

from splitting import functions as F
from splitting.operators import Matrix

SHAPE = (3, 3)
times = cp.multiply


class Data:
    """Random parameters. The special values, at which traits change, are drawn often."""

    def __init__(self, rng):
        self.rng = rng

    def either(self, *options):
        return options[self.rng.integers(len(options))]

    def array(self, shape=SHAPE):
        return self.rng.standard_normal(shape)

    def size(self, shape=None):
        return self.rng.uniform(0.3, 2, shape)

    def center(self):
        one_entry = np.where(np.arange(9).reshape(SHAPE) == self.rng.integers(9), 0.4, 0)
        return self.either(0.0, 0.0, np.zeros(SHAPE), one_entry, 0.3, 0.3 * self.array())

    def weight(self, shape=SHAPE):
        holes = self.size(shape) * (self.rng.random(shape) < 0.7)
        return self.either(1.0, self.size(), self.size(shape), holes)

    def end(self):
        mixed = self.rng.choice([0.0, np.inf, self.either(0.0, 0.7)], SHAPE)
        return self.either(0.0, np.inf, 1.0, self.size(SHAPE), mixed)

    def rows(self, count):
        return self.array((count, 9))


def flat(x):
    return cp.vec(x, order="C")


def total(weight, entries):
    return cp.sum(times(weight, entries))


def columns(x):
    return cp.norm(x, 2, axis=0)


def ends(d):
    lower = -d.end() * np.ones(SHAPE)
    return lower, d.either(-lower, d.end() + np.where(lower == 0, np.inf, 0))


def at_most(x, end):
    return times(np.isfinite(end), x) <= np.where(np.isfinite(end), end, 1)


def group_huber(x, delta, _, weight):
    bound = cp.Variable(3)
    return [total(weight, cp.huber(bound, delta)) / (2 * delta), columns(x) <= bound]


def group_lasso(x, labels, weight):
    return [total(weight, cp.hstack([cp.norm(x[labels == g]) for g in range(4)]))]


def on_flat(M):
    return Matrix(M, in_shape=SHAPE)


ARGUMENTS = {
    **dict.fromkeys(["Linear", "Point", "L2"], lambda d: [d.center()]),
    **dict.fromkeys(["SquaredL2", "L1"], lambda d: [d.center(), d.weight()]),
    **dict.fromkeys(["Hinge", "SquaredHinge", "Logistic"], lambda d: [np.sign(d.array())]),
    **dict.fromkeys(["Huber", "L1Ball", "L2Ball", "GroupBall"], lambda d: [d.size()]),
    "ElasticNet": lambda d: [d.weight(), d.weight()],
    "Quantile": lambda d: [d.either(0.5, 0.2, 1.0), d.center()],
    "KullbackLeibler": lambda d: [d.size(SHAPE), d.either(0.0, 0.5)],
    "Box": ends,
    "MaxBall": lambda d: [d.weight()],
    "L21": lambda d: [0, d.weight(3)],
    "GroupL2": lambda d: [d.rng.permutation(np.arange(9) % 4).reshape(SHAPE), d.weight(4)],
    "GroupHuber": lambda d: [d.size(), 0, d.weight(3)],
    "HalfSpace": lambda d: [d.array(), d.either(0.0, 1.0, d.size())],
    "Simplex": lambda d: [d.size(), d.either(None, 0)],
    "AffineSet": lambda d: [d.rows(2), d.either(0.0, 0.2)],
    "LeastSquares": lambda d: [d.rows(5) / 2, d.array(5)],
    "Quadratic": lambda d: [d.rows(4) / 2, d.array()],
    "frame": lambda d: [1.5 * np.linalg.qr(d.rows(9))[0][: d.either(4, 9)]],
}
OF_A_MATRIX = {
    "AffineSet": lambda M, b: F.AffineSet(on_flat(M), b),
    "LeastSquares": lambda M, b: F.LeastSquares(on_flat(M), b),
    "Quadratic": lambda M, c: F.Quadratic(Matrix(M.T @ M, in_shape=SHAPE, out_shape=SHAPE), c),
    "frame": lambda M: F.L1() @ on_flat(M),
}
ELEMENTWISE = {
    "Zero": lambda x: [0],
    "Linear": lambda x, c: [total(c, x)],
    "SquaredL2": lambda x, c, w: [total(w, (x - c) ** 2) / 2],
    "L1": lambda x, c, w: [total(w, cp.abs(x - c))],
    "ElasticNet": lambda x, a, b: [total(a, cp.abs(x)) + total(b, x**2) / 2],
    "Huber": lambda x, delta: [cp.sum(cp.huber(x, delta)) / (2 * delta)],
    "Quantile": lambda x, q, c: [cp.sum(q * cp.pos(c - x) + (1 - q) * cp.pos(x - c))],
    "Hinge": lambda x, b: [cp.sum(cp.pos(1 - times(b, x)))],
    "SquaredHinge": lambda x, b: [cp.sum_squares(cp.pos(1 - times(b, x)))],
    "Logistic": lambda x, b: [cp.sum(cp.logistic(-times(b, x)))],
    "KullbackLeibler": lambda x, b, c: [cp.sum(cp.kl_div(b, x + c))],
    "NegativeEntropy": lambda x: [-cp.sum(cp.entr(x))],
    "Box": lambda x, lower, upper: [0, at_most(-x, -lower), at_most(x, upper)],
    "NonNegative": lambda x: [0, x >= 0],
    "MaxBall": lambda x, r: [0, cp.abs(x) <= r],
    "Point": lambda x, b: [0, x == b],
}
KINDS = ELEMENTWISE | {
    "L2": lambda x, c: [cp.norm(x - c, "fro")],
    "L21": lambda x, _, w: [total(w, columns(x))],
    "GroupL2": group_lasso,
    "GroupHuber": group_huber,
    "MaxNorm": lambda x: [cp.max(cp.abs(x))],
    "Nuclear": lambda x: [cp.normNuc(x)],
    "L1Ball": lambda x, r: [0, cp.sum(cp.abs(x)) <= r],
    "L2Ball": lambda x, r: [0, cp.norm(x, "fro") <= r],
    "GroupBall": lambda x, r: [0, columns(x) <= r],
    "HalfSpace": lambda x, a, b: [0, total(a, x) <= b],
    "Simplex": lambda x, r, axis: [0, x >= 0, cp.sum(x, axis=axis) == r],
    "SecondOrderCone": lambda x: [0, columns(x[1:]) <= x[0]],
    "SemidefiniteCone": lambda x: [0, x == x.T, x >> 0],
    "AffineSet": lambda x, M, b: [0, M @ flat(x) == b],
    "LeastSquares": lambda x, M, b: [cp.sum_squares(M @ flat(x) - b) / 2],
    "Quadratic": lambda x, M, c: [cp.sum_squares(M @ flat(x)) / 2 + total(c, x)],
    "frame": lambda x, M: [cp.norm1(M @ flat(x))],
}

FACTS = "coupled_axes", "is_finite", "is_indicator", "is_homogeneous", "is_absolute"
METHODS = "conjugate_value", "domain_bounds", "conjugate_bounds"


def as_a_users(f, names):
    """f as a user's class, which has a value, a prox, and of the rest only what is named."""
    members = {"__call__": lambda self, x: f(x), "prox": lambda self, x, t: f.prox(x, t)}
    for name in names:
        fact = getattr(f, name, None)
        members[name] = staticmethod(fact) if callable(fact) else fact
    members["__repr__"] = lambda self: f"Users({f!r}, {len(names)} facts)"
    return type("Users", (F.ProxFunction,), members)()


def term(name, rng):
    """A function and its model. It may be scaled, shifted or smoothed, and may be a user's."""
    d = Data(rng)
    arguments = ARGUMENTS.get(name, lambda d: [])(d)
    plain = (OF_A_MATRIX.get(name) or getattr(F, name))(*arguments)
    factor, center = d.either(1.0, d.size()), d.either(*[None] * 5, d.center())
    f = factor * (plain if center is None else plain.shifted(center))
    width = d.either(*[None] * 9, 0.5)
    f = f.envelope(width) if width else f

    def whole_model(x):
        z = cp.Variable(SHAPE) if width else x
        value, *constraints = KINDS[name](z if center is None else z - center, *arguments)
        return [
            factor * value + (cp.sum_squares(x - z) / (2 * width) if width else 0),
            *constraints,
        ]

    known = d.either(
        *[None] * 6, (), ("coupled_axes",), FACTS + METHODS, ("shape", *FACTS, *METHODS)
    )
    return (f if known is None else as_a_users(f, known)), whole_model
