"""Random problems with two answers that are nearly as good, and their optima by CVXPY.

The worse one is some tens or hundreds of tolerances off, and the way between them is all but flat.
Half of the cases start from the solution of a neighbour, which prefers the other answer.
"""

import functools

import cvxpy as cp
import numpy as np

from splitting import split
from splitting.functions import L1, L21, Box, Huber, LeastSquares, Linear, Simplex, SquaredL2
from splitting.operators import Convolution, Diagonal, FromCallables, Gradient, Sampling
from tests.imaging.models import differences, lengths, matrix, noisy
from tests.solving.pictures import SHAPE
from tests.solving.transformed import Case, is_solved

PIXELS = np.prod(SHAPE)
SLOPES = differences(SHAPE)


def variation(u):
    return lengths([D @ u for D in SLOPES])


def plateaus(loss, rng, excess, dtype):
    """Two stripes, each with a data term that all but balances its edges."""
    image, weight = np.zeros(SHAPE, dtype), np.ones(SHAPE, dtype)
    for start in rng.integers([1, 8], [3, 10]):
        columns = slice(start, start + (width := rng.integers(2, 5)))
        image[:, columns] = 1
        weight[:, columns] = 2 / width * (1 + excess * rng.choice([-1, 1]))
    u, sign = cp.Variable(PIXELS), 1 - 2 * image
    misfit = cp.multiply(weight.ravel(), u - image.ravel())
    fit, ours, constraints = cp.norm1(misfit), L1(image, weight), []
    match loss:
        case "in a box":
            ours += Box(0, 5)
        case "segmentation":
            ours = Linear(sign * weight).shifted(image) + Box(0, 1)
            fit, constraints = sign.ravel() @ misfit, [u >= 0, u <= 1]
        case "blurred":
            blur = Convolution(np.array([[1], [2], [1]]) / 4, SHAPE)
            ours, fit = ours @ blur, cp.norm1(matrix(blur.apply, SHAPE) @ misfit)
        case "huber":
            ours = Huber(1e-3).shifted(weight * image) @ Diagonal(weight)
            fit = cp.sum(cp.huber(misfit, 1e-3)) / 2e-3
    return ours + L21() @ Gradient(SHAPE), u, fit + cp.sum(variation(u)), constraints


def gaps(known_by, rng, excess, dtype):
    """A step in each of two gaps, across which the prior's weight hardly changes."""
    image, known = np.zeros(SHAPE, dtype), np.ones(SHAPE, dtype)
    image[:, 4:10], known[:, 2:6], known[:, 8:12] = 1, 0, 0
    tilt = np.repeat(rng.choice([-1, 1], 2), 7) * np.linspace(-2, 2, 14)
    weight = np.broadcast_to(0.1 * (1 + excess * tilt), SHAPE).astype(dtype)
    u = cp.Variable(PIXELS)
    misfit, prior = cp.multiply(known.ravel(), u - image.ravel()), weight.ravel() @ variation(u)
    ours = L21(weight=weight) @ Gradient(SHAPE)
    if known_by == "squares":
        return SquaredL2(image, known) + ours, u, cp.sum_squares(misfit) / 2 + prior, []
    if known_by == "samples":
        A = Sampling(known > 0)
        A = FromCallables(A.apply, A.adjoint, SHAPE, A.out_shape) if rng.random() < 0.5 else A
        fit = LeastSquares(A, image[known > 0])
        return fit + ours, u, cp.sum_squares(misfit) / 2 + prior, []
    return Box(image - 9 * (1 - known), image + 9 * (1 - known)) + ours, u, prior, [misfit == 0]


def twin_channels(rng, excess, dtype):
    """The data see the sum of two pictures, one of them a little better."""
    image, gain = noisy(rng, SHAPE)[0].astype(dtype), float(dtype(1 + 3 * excess))
    shape, u = (2, *SHAPE), cp.Variable(2 * PIXELS)
    maps = lambda x: x[0] + gain * x[1], lambda y: np.stack([y, gain * y])
    ours = LeastSquares(FromCallables(*maps, shape, SHAPE), image) + Box(-9, 9)
    ours += 0.1 * L21() @ Gradient(shape, axes=(1, 2))
    first, second = u[:PIXELS], u[PIXELS:]
    fit = cp.sum_squares(first + gain * second - image.ravel()) / 2
    return ours, u, fit + 0.1 * cp.sum(variation(first) + variation(second)), [cp.abs(u) <= 9]


def twin_columns(loss, penalty, rng, excess, dtype):
    """Each column has a twin that is nearly parallel to it."""
    m, n = rng.integers([20, 30], [60, 90])
    B = rng.standard_normal((m, n)) / m**0.5
    b = B @ (rng.random(n) * (rng.random(n) < 0.2)) + 0.05 * rng.standard_normal(m)
    A = np.hstack([B, B + 3 * excess * rng.standard_normal((m, n)) / m**0.5]).astype(dtype)
    u, b = cp.Variable(2 * n), b.astype(dtype)
    ours, fit = LeastSquares(A, b), cp.sum_squares(A @ u - b) / 2
    if loss == "absolute":
        ours, fit = 0.02 * L1(b) @ A, 0.02 * cp.norm1(A @ u - b)
    if penalty == "a set" and n % 2:
        return ours + Box(0), u, fit, [u >= 0]
    if penalty == "a set":
        return ours + Simplex(2.0), u, fit, [u >= 0, cp.sum(u) == 2]
    return ours + 0.05 * L1(), u, fit + 0.05 * cp.norm1(u), []


# Tests pin seeds, which choose by the position in this table.
TIES = {
    **{
        f"plateaus, {loss}": functools.partial(plateaus, loss)
        for loss in ("absolute", "in a box", "segmentation", "blurred", "huber")
    },
    **{
        f"gaps in {data}": functools.partial(gaps, data)
        for data in ("squares", "samples", "equations")
    },
    "twin channels": twin_channels,
    **{
        f"twin columns, {loss} and {penalty}": functools.partial(twin_columns, loss, penalty)
        for loss, penalty in [("squares", "L1"), ("absolute", "L1"), ("squares", "a set")]
    },
}


def draw_near_tie(seed, dtype):
    """The case of this seed; None if CVXPY is not sure of its optimum."""
    rng = np.random.default_rng(seed)
    name, is_warm = list(TIES)[seed % len(TIES)], seed // len(TIES) % 2
    tol = float(rng.choice([1e-4, 1e-5, 1e-6])) if dtype == np.float64 else 1e-4
    excess = tol * 10 ** rng.uniform(1.3, 2.7) * rng.choice([-1, 1])
    (ours, u, objective, constraints), (neighbour, *_) = (
        TIES[name](np.random.default_rng([seed, 1]), sign * excess, dtype) for sign in (1, -1)
    )
    reference = cp.Problem(cp.Minimize(objective), constraints)
    if not is_solved(reference, 1e-9):
        return None

    def at(x, expressions):
        u.value = x.ravel().astype(float)
        return [e.value if e is objective else np.max(e.violation()) for e in expressions]

    return Case(
        split(ours),
        None,
        reference.value,
        f"{name}, {'warm' if is_warm else 'cold'}: excess {excess:.0e}",
        lambda x: max(at(x, constraints), default=0.0),
        lambda x: float(at(x, [objective])[0]),
        tol,
        neighbour=split(neighbour) if is_warm else None,
    )
