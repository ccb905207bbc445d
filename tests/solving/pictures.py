"""Random imaging problems with their optima by CVXPY, in the few structures that need compiling.

As in `transformed`, x = origin + unit·u, and CVXPY is given the rounded data in u's form.
"""

import functools

import cvxpy as cp
import numpy as np
import scipy.ndimage
import scipy.sparse

from splitting import Problem, imaging, split
from splitting._core.blocks import leaves
from splitting.functions import L21, Box, LeastSquares, SquaredL2
from splitting.operators import Convolution, FromCallables, Gradient, XRay
from tests.imaging.models import differences, lengths, matrix, noisy
from tests.solving.transformed import Case, is_solved

MODELS = ["tv", "tv-l1", "inpainting", "deblurring", "tgv", "opaque", "tomography", "constrained"]
TRANSFORMATIONS = ["none", "offset", "unit", "weak prior", "strong prior"]
SHAPE = (13, 14)  # too many pixels for an operator to be probed into a matrix
BLUR = np.outer([1, 2, 1], [1, 2, 1]) / 16
SCANNER = XRay(SHAPE, np.linspace(0, np.pi, 8, endpoint=False), 20)


def draw_picture(seed, dtype, *, ridged=False):
    """The case of this seed; None if CVXPY is not sure of its optimum."""
    rng = np.random.default_rng(seed)
    model, kind = MODELS[seed % len(MODELS)], TRANSFORMATIONS[seed % len(TRANSFORMATIONS)]
    wide, origin, unit = dtype == np.float64, 0.0, 1.0
    if kind == "offset" and model != "tomography":  # whose x ≥ 0 fixes the origin
        origin = float(np.round(10 ** rng.uniform(1, 9 if wide else 5.5)))
    if kind == "unit":
        unit = 10 ** rng.uniform(-9, 9)
    powers = {"weak prior": (-4, -2), "strong prior": (0, 0.5)}.get(kind, (-1.5, -0.5))
    weight = 10 ** rng.uniform(*powers) * (4 if model == "tv-l1" else 1)
    tol = float(rng.choice([1e-3, 1e-4, 1e-6] if wide else [1e-3, 1e-4]))

    A = _forward_matrix(model, rng)
    level = A @ np.full(A.shape[1], origin)
    clean = A @ noisy(rng, SHAPE).ravel()
    data = (level + unit * (clean + 0.02 * rng.uniform(-1, 1, clean.shape))).astype(dtype)
    u, v = cp.Variable(A.shape[1]), cp.Variable((2, A.shape[1]))
    D1, D2 = _differences()
    misfit = A @ u - (data - level) / unit
    fit, prior = cp.sum_squares(misfit) / 2, cp.sum(lengths([D1 @ u, D2 @ u]))
    constraints, violations, scale = [], lambda x: 0.0, unit**2
    match model:
        case "tv":
            problem = imaging.denoising(data.reshape(SHAPE), unit * weight)
        case "tv-l1":
            problem = imaging.denoising(data.reshape(SHAPE), weight, model=model)
            fit, scale = cp.norm1(misfit), unit
        case "tgv":
            problem = imaging.denoising(data.reshape(SHAPE), unit * weight, model=model)
            mixed = (D2 @ v[0] + D1 @ v[1]) / 2
            prior = cp.sum(lengths([D1 @ u - v[0], D2 @ u - v[1]]))
            prior += 2 * cp.sum(lengths([D1 @ v[0], D2 @ v[1], mixed, mixed]))
        case "inpainting":
            known = A.diagonal().reshape(SHAPE) > 0
            problem = imaging.inpainting(data.reshape(SHAPE), known, unit * weight)
        case "deblurring":
            problem = imaging.deblurring(data.reshape(SHAPE), BLUR, unit * weight)
        case "tomography":
            problem = imaging.tomography(data.reshape(SCANNER.out_shape), SCANNER, unit * weight)
            constraints = [u >= 0]
        case "opaque":
            maps = lambda x: A @ x.ravel(), lambda y: (A.T @ y).reshape(SHAPE)
            fidelity = LeastSquares(FromCallables(*maps, SHAPE, len(data)), data)
            problem = split(fidelity + unit * weight * L21() @ Gradient(SHAPE))
        case "constrained":
            lower, upper = (data + dtype(side * unit) for side in (-0.05, 0.05))
            tube = Box(lower.reshape(SHAPE), upper.reshape(SHAPE)) @ Convolution(BLUR, SHAPE)
            problem = split(tube + weight * L21() @ Gradient(SHAPE))
            constraints = [A @ u >= (lower - level) / unit, A @ u <= (upper - level) / unit]
            fit, scale, violations = 0, unit, functools.partial(_outside, A, lower, upper)

    if ridged and model != "tgv":
        ridge = 10 ** rng.uniform(-10, 0)
        G = problem.G + ridge * scale / unit**2 * SquaredL2(np.full(SHAPE, origin, dtype))
        problem, fit = (
            Problem(G, problem.F, problem.K, problem.E),
            fit + ridge * cp.sum_squares(u) / 2,
        )
        kind += f", ridge {ridge:.0e}"

    reference = cp.Problem(cp.Minimize(fit / weight + prior), constraints)
    if not is_solved(reference, 1e-9):
        return None

    def objective(x):
        image, *slopes = (a.astype(float) for a in leaves(x))
        u.value = (image.ravel() - origin) / unit
        v.value = slopes[0].reshape(v.shape) / unit if slopes else None
        return scale * weight * float(reference.objective.value)

    description = f"{model}, {kind}: origin {origin:g}, unit {unit:.0e}, weight {weight:.0e}"
    optimum = scale * weight * reference.value
    return Case(problem, None, optimum, description, violations, objective, tol, scale * weight)


def _forward_matrix(model, rng):
    pixels = np.prod(SHAPE)
    match model:
        case "deblurring" | "constrained" | "tomography":
            return _blur_or_scan(model == "tomography")
        case "opaque":
            shape = (int(rng.integers(140, 260)), pixels)
            return scipy.sparse.csr_array(
                rng.integers(1, 5, shape) * (rng.random(shape) < 0.1) / 16
            )
    known = np.ones(SHAPE, bool)
    if model == "inpainting":
        known = rng.random(SHAPE) < rng.uniform(0.2, 1)
        known[3 : rng.integers(3, 11), 4:11] = False
    return scipy.sparse.diags_array(known.ravel().astype(float))


@functools.cache
def _blur_or_scan(is_scan):
    blur = functools.partial(scipy.ndimage.convolve, weights=BLUR, mode="wrap")
    return scipy.sparse.csr_array(matrix(SCANNER.apply if is_scan else blur, SHAPE))


@functools.cache
def _differences():
    return differences(SHAPE)


def _outside(A, lower, upper, x):
    x = x.ravel().astype(float)
    nearest = (A @ x).clip(lower, upper)
    return np.max(abs(A @ x - nearest) / (abs(A) @ abs(x) + abs(nearest)))
