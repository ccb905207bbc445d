"""Example instances of every function and of every rule of the calculus."""

import numpy as np

from splitting import functions as F
from splitting.operators import Matrix

SHAPE = (3, 4)
GROUPS = [[7, 7, 0, 2], [2, 7, 7, 5], [2, 7, 0, 5]]


def catalogue(dtype=np.float64, convert=np.asarray):
    """A list of (name, function, shape, accepts_complex), with real data of dtype's precision.

    `convert` takes each array to another library. The data are the same at every call.
    """
    rng = np.random.default_rng(1)

    def data(values):
        return convert(np.asarray(values, dtype=np.finfo(dtype).dtype))

    center = data(rng.standard_normal(SHAPE))
    weight = data(rng.uniform(0.5, 2, SHAPE))
    holes = data(rng.uniform(0.5, 2, SHAPE) * (np.arange(12) % 3 > 0).reshape(SHAPE))
    lower = data(np.where(np.arange(12) % 2, -np.inf, -0.5).reshape(SHAPE))
    rotation = np.linalg.qr(rng.standard_normal((4, 4)))[0]
    basis, frame = Matrix(data(2 * rotation)), Matrix(data(3 * rotation[:2]))
    labels = data(np.where(np.arange(12) % 5 < 2, -1, 1).reshape(SHAPE))
    of_columns = data([0.5, 0.0, 2.0, 1.0])
    groups = convert(np.array(GROUPS))
    fixed = data(np.where(np.arange(12) % 5, 0.7, np.inf).reshape(SHAPE))
    gaps = data(np.where(np.arange(12) % 4, 1 + np.arange(12) / 8, 0).reshape(SHAPE))

    real_or_complex = {
        "zero": F.Zero(),
        "linear": F.Linear(center),
        "squared": F.SquaredL2(),
        "squared-weighted": F.SquaredL2(center, weight),
        "squared-zero-weights": F.SquaredL2(center, holes),
        "l1": F.L1(),
        "l1-weighted": F.L1(center, weight),
        "l1-zero-weights": F.L1(0.5, holes),
        "l2": F.L2(),
        "l1-infinite-weights": F.L1(center, fixed),
        "l2-centered": F.L2(center),
        "l21-weighted": F.L21(0, of_columns),
        "group-l2": F.GroupL2(groups),
        "group-l2-weighted": F.GroupL2(groups, of_columns),
        "group-huber-weighted": F.GroupHuber(1.5, 0, of_columns),
        "l21": F.L21(),
        "l21-last-axis": F.L21(-1),
        "max-norm": F.MaxNorm(),
        "huber": F.Huber(0.7),
        "huber-array": F.Huber(weight),
        "group-huber": F.GroupHuber(1.5),
        "elastic-net": F.ElasticNet(0.5, 2.0),
        "elastic-net-zero-weights": F.ElasticNet(weight, holes),
        "nuclear": F.Nuclear(),
        "point": F.Point(center),
        "l1-ball": F.L1Ball(2.0),
        "l2-ball": F.L2Ball(1.5),
        "max-ball": F.MaxBall(0.5),
        "max-ball-array": F.MaxBall(holes),
        "group-ball": F.GroupBall(1.2),
        "half-space": F.HalfSpace(center, -0.5),
        "scaled": 0.1 * F.L1(),
        "scaled-groups": 0.3 * F.L21(),
        "shifted": F.Huber(0.5).shifted(center),
        "shifted-ball": F.L2Ball(0.5).shifted(center),
        "plus-constant": F.L1(center) + 2.5,
        "plus-linear": F.L1(weight=3.0) + 0.5 * F.Linear(center),
        "plus-squared": F.L1() + 2 * F.SquaredL2(center, weight),
        "groups-plus-squared": F.L21() + F.SquaredL2(weight=0.5),
        "envelope": F.L1(center).envelope(0.5),
        "envelope-of-ball": F.L2Ball().envelope(2.0),
        "conjugate": F.SquaredL2(center, weight).conjugate,
    }
    real = {
        "box": F.Box(-0.5, 1.0),
        "box-one-sided": F.Box(lower, weight),
        "non-negative": F.NonNegative(),
        "simplex": F.Simplex(),
        "second-order-cone": F.SecondOrderCone(),
        "kullback-leibler": F.KullbackLeibler(weight),
        "kullback-leibler-zero-counts": F.KullbackLeibler(holes, background=0.3),
        "kullback-leibler-weighted": F.KullbackLeibler(holes, background=0.3, weight=gaps),
        "simplex-by-columns": F.Simplex(2.0, axis=0),
        "quantile": F.Quantile(0.8, center),
        "hinge-labelled": F.Hinge(labels),
        "squared-hinge": F.SquaredHinge(labels),
        "logistic-labelled": F.Logistic(labels),
        "hinge": F.Hinge(),
        "logistic": F.Logistic(),
        "negative-entropy": F.NegativeEntropy(),
        "shifted-box": F.Box(-0.1, 0.3).shifted(center),
        "cone-plus-linear": F.NonNegative() + F.Linear(weight),
        "box-plus-squared": F.Box(0.0, 1.0) + F.SquaredL2(center, holes),
    }
    blocks = F.SeparableSum([0.5 * F.L21(), F.SquaredL2(data([1.0, -2.0]))])
    return [
        *((name, f, SHAPE, True) for name, f in real_or_complex.items()),
        *((name, f, SHAPE, False) for name, f in real.items()),
        ("l21-two-axes", F.L21((0, -1)), (2, 3, 2), True),
        ("semidefinite-cone", F.SemidefiniteCone(), (3, 3), True),
        ("in-a-basis", F.Huber(0.5) @ basis, (4,), True),
        ("in-a-frame", F.L1() @ frame, (4,), True),
        ("box-in-a-frame", F.Box(0.0, 1.0) @ frame, (4,), False),
        ("separable-sum", blocks, (SHAPE, (2,)), True),
    ]
