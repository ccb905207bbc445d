"""Every prox and every value against a model written from the function's formula."""

import cvxpy as cp
import numpy as np
import pytest

from tests.functions.examples import GROUPS
from tests.functions.sampling import NAMES, draw, example, flat

times = cp.multiply
CENTER = example("point")[0].b
LABELS = np.where(np.arange(12) % 5 < 2, -1, 1).reshape(3, 4)
OF_COLUMNS = np.array([0.5, 0.0, 2.0, 1.0])
GAPS = np.where(np.arange(12) % 4, 1 + np.arange(12) / 8, 0).reshape(3, 4)


def huber(x, delta):
    return cp.sum(times(delta, cp.huber(times(1 / delta, x)))) / 2


def squared(x, f):
    return cp.sum(times(f.weight, cp.square(x - f.center))) / 2


def absolute(x, f):
    return cp.sum(times(f.weight, cp.abs(x - f.center)))


def lengths(x, axis=0):
    return cp.norm(x, 2, axis=axis)


def divergence(x, f):
    seen, mean = f.counts > 0, x + f.background
    return [cp.sum(cp.kl_div(f.counts[seen], mean[seen])) + cp.sum(times(~seen, mean)), mean >= 0]


def weighted_divergence(x, f):
    seen, mean, used = f.counts > 0, x + f.background, GAPS > 0
    terms = times(GAPS[seen & used], cp.kl_div(f.counts[seen & used], mean[seen & used]))
    return [cp.sum(terms) + cp.sum(times(GAPS * ~seen, mean)), mean[used] >= 0]


def group_huber(x, delta, weight=1.0):
    bound = cp.Variable(x.shape[1])
    return [cp.sum(times(weight, cp.huber(bound, delta))) / (2 * delta), lengths(x) <= bound]


def group_lasso(x, weights):
    pairs = zip((0, 2, 5, 7), weights, strict=True)
    return sum(w * cp.norm(x[np.array(GROUPS) == label]) for label, w in pairs)


def partly_fixed(x, f):
    fixed = np.isinf(f.weight)
    return [0.7 * cp.norm1((x - f.center)[~fixed]), x[fixed] == f.center[fixed]]


def envelope(x, model, width):
    z = cp.Variable(x.shape)
    value, *constraints = model(z)
    return [value + cp.sum_squares(x - z) / (2 * width), *constraints]


def matrix(f):
    return f.operator.as_matrix()


# Each model gives the value and then the constraints.
MODELS = {
    "zero": lambda x, f: [0],
    "linear": lambda x, f: [cp.sum(times(f.c, x))],
    "squared": lambda x, f: [cp.sum_squares(x) / 2],
    "squared-weighted": lambda x, f: [squared(x, f)],
    "squared-zero-weights": lambda x, f: [squared(x, f)],
    "l1": lambda x, f: [cp.sum(cp.abs(x))],
    "l1-weighted": lambda x, f: [absolute(x, f)],
    "l1-zero-weights": lambda x, f: [absolute(x, f)],
    "l2": lambda x, f: [cp.norm(x, "fro")],
    "l1-infinite-weights": partly_fixed,
    "l2-centered": lambda x, f: [cp.norm(x - CENTER, "fro")],
    "l21-weighted": lambda x, f: [OF_COLUMNS @ lengths(x)],
    "group-l2": lambda x, f: [group_lasso(x, np.ones(4))],
    "group-l2-weighted": lambda x, f: [group_lasso(x, OF_COLUMNS)],
    "group-huber-weighted": lambda x, f: group_huber(x, 1.5, OF_COLUMNS),
    "l21": lambda x, f: [cp.sum(lengths(x))],
    "l21-last-axis": lambda x, f: [cp.sum(lengths(x, 1))],
    "max-norm": lambda x, f: [cp.max(cp.abs(x))],
    "huber": lambda x, f: [huber(x, 0.7)],
    "huber-array": lambda x, f: [huber(x, f.delta)],
    "group-huber": lambda x, f: group_huber(x, 1.5),
    "elastic-net": lambda x, f: [0.5 * cp.sum(cp.abs(x)) + cp.sum_squares(x)],
    "elastic-net-zero-weights": lambda x, f: [absolute(x, f.inner) + squared(x, f.term)],
    "nuclear": lambda x, f: [cp.normNuc(x)],
    "point": lambda x, f: [0, x == f.b],
    "l1-ball": lambda x, f: [0, cp.sum(cp.abs(x)) <= 2],
    "l2-ball": lambda x, f: [0, cp.norm(x, "fro") <= 1.5],
    "max-ball": lambda x, f: [0, cp.abs(x) <= 0.5],
    "max-ball-array": lambda x, f: [0, cp.abs(x) <= f.radius],
    "group-ball": lambda x, f: [0, lengths(x) <= 1.2],
    "half-space": lambda x, f: [0, cp.sum(times(f.normal, x)) <= -0.5],
    "scaled": lambda x, f: [0.1 * cp.sum(cp.abs(x))],
    "scaled-groups": lambda x, f: [0.3 * cp.sum(lengths(x))],
    "shifted": lambda x, f: [huber(x - f.center, 0.5)],
    "shifted-ball": lambda x, f: [0, cp.norm(x - f.center, "fro") <= 0.5],
    "plus-constant": lambda x, f: [absolute(x, f.inner) + 2.5],
    "plus-linear": lambda x, f: [cp.sum(3 * cp.abs(x) + times(f.term.inner.c, x) / 2)],
    "plus-squared": lambda x, f: [cp.sum(cp.abs(x)) + 2 * squared(x, f.term.inner)],
    "groups-plus-squared": lambda x, f: [cp.sum(lengths(x)) + cp.sum_squares(x) / 4],
    "envelope": lambda x, f: envelope(x, lambda z: [absolute(z, f.inner)], 0.5),
    "envelope-of-ball": lambda x, f: envelope(x, lambda z: [0, cp.norm(z, "fro") <= 1], 2),
    "conjugate": lambda x, f: [cp.sum(times(f.primal.center, x) + x**2 / (2 * f.primal.weight))],
    "box": lambda x, f: [0, x >= -0.5, x <= 1],
    "box-one-sided": lambda x, f: [0, x[:, ::2] >= -0.5, x <= f.upper],
    "non-negative": lambda x, f: [0, x >= 0],
    "simplex": lambda x, f: [0, x >= 0, cp.sum(x) == 1],
    "second-order-cone": lambda x, f: [0, lengths(x[1:]) <= x[0]],
    "kullback-leibler": divergence,
    "kullback-leibler-zero-counts": divergence,
    "kullback-leibler-weighted": weighted_divergence,
    "simplex-by-columns": lambda x, f: [0, x >= 0, cp.sum(x, axis=0) == 2],
    "quantile": lambda x, f: [cp.sum(0.8 * cp.pos(CENTER - x) + 0.2 * cp.pos(x - CENTER))],
    "hinge-labelled": lambda x, f: [cp.sum(cp.pos(1 - times(LABELS, x)))],
    "squared-hinge": lambda x, f: [cp.sum_squares(cp.pos(1 - times(LABELS, x)))],
    "logistic-labelled": lambda x, f: [cp.sum(cp.logistic(-times(LABELS, x)))],
    "hinge": lambda x, f: [cp.sum(cp.pos(1 - x))],
    "logistic": lambda x, f: [cp.sum(cp.logistic(-x))],
    "negative-entropy": lambda x, f: [-cp.sum(cp.entr(x))],
    "shifted-box": lambda x, f: [0, x - f.center >= -0.1, x - f.center <= 0.3],
    "cone-plus-linear": lambda x, f: [cp.sum(times(f.term.c, x)), x >= 0],
    "box-plus-squared": lambda x, f: [squared(x, f.term), x >= 0, x <= 1],
    "l21-two-axes": lambda x, f: [
        sum(cp.norm(x[i]) for i in np.arange(12).reshape(2, 3, 2).transpose(1, 0, 2).reshape(3, 4))
    ],
    "semidefinite-cone": lambda x, f: [0, x == x.T, x >> 0],
    "in-a-basis": lambda x, f: [huber(matrix(f) @ x, 0.5)],
    "in-a-frame": lambda x, f: [cp.norm1(matrix(f) @ x)],
    "box-in-a-frame": lambda x, f: [0, matrix(f) @ x >= 0, matrix(f) @ x <= 1],
    "separable-sum": lambda x, f: [
        cp.sum(lengths(x[:12].reshape((3, 4), order="C"))) / 2 + squared(x[12:], f.parts[1])
    ],
}


@pytest.mark.parametrize("name", NAMES)
def test_prox_and_values(name, rng):
    f, shape, _ = example(name)
    point, step = draw(rng, shape, size=1.5), 0.6
    entries = point if getattr(point, "ndim", 0) == 2 else flat(point)
    x = cp.Variable(entries.shape)
    value, *constraints = MODELS[name](x, f)
    problem = cp.Problem(cp.Minimize(value + cp.sum_squares(x - entries) / (2 * step)), constraints)
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)

    prox = f.prox(point, step)
    np.testing.assert_allclose(flat(prox), x.value.ravel(), atol=1e-4)
    distance = np.sum(flat(prox - point) ** 2) / (2 * step)
    assert f(prox) + distance == pytest.approx(problem.value, rel=1e-7, abs=1e-7)

    # The optimal value of the dual problem is the same, which pins the conjugate's value.
    y = f.conjugate_prox(point / step, 1 / step)
    dual = flat(y) @ flat(point) - step * flat(y) @ flat(y) / 2 - f.conjugate_value(y)
    assert dual == pytest.approx(problem.value, rel=1e-7, abs=1e-7)
