"""Our pieces, written again from public names alone, are solved exactly as ours are."""

import ast
import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splitting import Algorithm, LinearOperator, Problem, ProxFunction, as_operator, solve
from splitting.algorithms import ICPDPS, PDPS, Halpern, Preconditioned, Restarted, Watcher, Wrapper
from splitting.engine import Block, Scheme, Symbol
from splitting.functions import L1, L21, Kernel, LeastSquares, SquaredL2
from splitting.imaging import denoising
from splitting.operators import Gradient, Gram, Stencil, Tap
from splitting.steprules import AcceleratedSteps, ConstantSteps, InertialSteps

SLACK = 1 + 1e-14


class Absolute(NamedTuple):
    weight: float

    def prox(self, v, step):
        return v - min(max(v, -step * self.weight), step * self.weight)

    def conjugate_prox(self, v, step):
        return min(max(v, -self.weight), self.weight)


class BareNorm(ProxFunction):
    """Σ|x|, with no more than it takes to get a gap."""

    def lengths(self, x):
        return abs(x)

    def __call__(self, x):
        return float(self.lengths(x).sum())

    def prox(self, x, step):
        return x - x * step / np.maximum(self.lengths(x), step)

    def conjugate_value(self, y):
        return 0.0 if self.lengths(y).max() <= SLACK else math.inf


class MyL1(BareNorm, keep_facts=True):
    coupled_axes = ()
    is_finite = is_homogeneous = is_absolute = True

    def conjugate_prox(self, y, step):
        return y / np.maximum(self.lengths(y), 1)

    def conjugate_scale(self, y):
        return 1 / max(self.lengths(y).max(), 1.0)

    def kernel(self):
        return Kernel(Absolute(1.0), self.coupled_axes)


class MyL21(MyL1):
    coupled_axes = (0,)

    def lengths(self, x):
        return np.sqrt(np.sum(x**2, axis=0))


class MyLeastSquares(ProxFunction):
    """½‖Ax − b‖² for a matrix of full column rank."""

    def __init__(self, A, b):
        self.A, self.b, self.shape, self.operator = A, b, A.shape[1:], as_operator(A)
        self.eigenvalues, self.V = np.linalg.eigh(A.T @ A)

    @property
    def smoothness(self):
        return self.operator.norm_bound() ** 2

    @property
    def strong_convexity(self):
        return self.eigenvalues[0] * (1 - 1e-12)

    def __call__(self, x):
        return float(np.sum((self.A @ x - self.b) ** 2)) / 2

    def gradient(self, x):
        return self.A.T @ (self.A @ x - self.b)

    def prox(self, x, step):
        return self.V @ (self.V.T @ (x + step * self.A.T @ self.b) / (1 + step * self.eigenvalues))

    def conjugate_gradient(self, y):
        return self.V @ (self.V.T @ (y + self.A.T @ self.b) / self.eigenvalues)

    def conjugate_value(self, y):
        x = self.conjugate_gradient(y)
        return float(x @ y) - self(x)

    def infimum(self, x):
        return 0.0

    def quadratic_form(self):
        return self.operator.H @ self.operator

    def summands(self):
        return [(SquaredL2(self.b), self.operator)]


class MyGradient(LinearOperator):
    def __init__(self, shape):
        super().__init__(shape, (2, *shape))

    def apply(self, x):
        return np.stack([np.diff(x, axis=a, append=x.take([-1], a)) for a in (0, 1)])

    def adjoint(self, y):
        down, right = y[0, :-1], y[1, :, :-1]
        return -np.diff(down, 1, 0, 0, 0) - np.diff(right, 1, 1, 0, 0)

    def norm_bound(self):
        return math.sqrt(self.gram_structure().eigenvalues.max())

    def stencil(self):
        ends = [(1.0, 1), (-1.0, 0)]
        taps = (Tap(w, target=a, axis=a, shift=s, stop=1) for a in (0, 1) for w, s in ends)
        return Stencil(self.in_shape, tuple(taps))

    def gram_structure(self):
        down, right = (4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in self.in_shape)
        return Gram(down[:, None] + right, axes=(0, 1), transform="dct")


class MyPDPS(Algorithm):
    def scheme(self, problem, step):
        K, tau, sigma = Symbol(problem.K), step.tau, step.sigma
        return Scheme(
            blocks=[
                Block("x", problem.G, smooth=problem.E, dual=False),
                Block("y", problem.F.conjugate, dual=True),
            ],
            W=[tau, sigma],
            B=[[0, tau * K.H], [-sigma * K, 0]],
            M=[[1, -tau * K.H], [-sigma * step.omega * K, 1]],
            Gamma=[[step.gamma * tau, tau * K.H], [-sigma * K, step.rho * sigma]],
            Lambda=[1, 1],
            Z=[step.phi, step.psi],
        )

    def default_rule(self, constants):
        return AcceleratedSteps() if constants.gamma + constants.rho > 0 else ConstantSteps()


class Schedule(Watcher):
    def due(self, run):
        length = run.epoch_length(share=0.3)
        return length - run.epoch_step % length

    def look(self, run):
        run.restart(rebalance=0.8)


class MyRestarted(Wrapper):
    def wrap(self, recipe):
        return replace(recipe, restarts=True, watchers=(*recipe.watchers, Schedule))


normal = np.random.default_rng(0).standard_normal
IMAGE, A, B = normal((12, 10)), normal((30, 8)), normal(30)
RAW = A * np.logspace(0, 2, 8) + 50
TV, HINGED = denoising(IMAGE, 0.5), Problem(SquaredL2(), L1(B), RAW)
OURS, MINE = (L1, L21, LeastSquares, Gradient), (MyL1, MyL21, MyLeastSquares, MyGradient)


def assert_alike(mine, ours):
    assert ours.converged
    for name in ("certificate", "runner", "iterations"):
        assert getattr(mine, name) == getattr(ours, name), name
    assert_allclose(mine.x, ours.x, atol=1e-6)


def test_this_file_imports_public_names_alone():
    nodes = ast.walk(ast.parse(Path(__file__).read_text()))
    names = [getattr(node, "module", None) or getattr(node, "attr", "") for node in nodes]
    parts = [part for name in names for part in name.split(".")]
    assert not [part for part in parts if part.startswith("_") and not part.endswith("__")]


MODELS = {
    "lasso": lambda l1, l21, ls, grad: Problem(3 * l1(), E=ls(A, B)),
    "raw lasso": lambda l1, l21, ls, grad: Problem(3 * l1(), E=ls(RAW, B)),
    "lasso, loss in F": lambda l1, l21, ls, grad: Problem(3 * l1(), SquaredL2(B), RAW),
    "lasso, loss in G": lambda l1, l21, ls, grad: Problem(ls(A, B), 3 * l1()),
    "lasso as a sum": lambda l1, l21, ls, grad: ls(A, B) + 3 * l1(),
    "median": lambda l1, l21, ls, grad: Problem(SquaredL2(), l1().shifted(B), RAW),
    "tv": lambda l1, l21, ls, grad: Problem(SquaredL2(IMAGE), l21() / 2, grad(IMAGE.shape)),
    "anisotropic": lambda l1, l21, ls, grad: SquaredL2(IMAGE) + l1() @ grad(IMAGE.shape) / 2,
    "tv-l1": lambda l1, l21, ls, grad: Problem(l1().shifted(IMAGE), l21() / 2, grad(IMAGE.shape)),
}


@pytest.mark.parametrize("name", MODELS)
def test_functions_and_operators(name):
    mine, ours = (solve(MODELS[name](*kit), tol=1e-5, max_iter=3000) for kit in (MINE, OURS))
    assert mine.algorithm == ours.algorithm
    assert_alike(mine, ours)


def test_a_large_problem_is_compiled():
    image = normal((200, 200))
    mine = Problem(SquaredL2(image), MyL21() / 4, MyGradient(image.shape))
    ours = Problem(SquaredL2(image), L21() / 4, Gradient(image.shape))
    mine = solve(mine, MyRestarted(MyPDPS()), tol=1e-3, max_iter=300)
    assert mine.runner == "compiled"
    assert_alike(mine, solve(ours, Restarted(PDPS()), tol=1e-3, max_iter=300))


@pytest.mark.parametrize(
    ("problem", "wrap"),
    [
        (TV, lambda a: a),
        (TV, Halpern),
        (TV, Restarted),
        (HINGED, lambda a: Halpern(Preconditioned(a))),
    ],
)
def test_an_algorithm(problem, wrap):
    assert_alike(*(solve(problem, wrap(a), tol=1e-4, max_iter=20_000) for a in (MyPDPS(), PDPS())))


@pytest.mark.parametrize("inner", [PDPS(), ICPDPS(InertialSteps(gamma=0, epsilon=0.9))], ids=repr)
def test_a_wrapper(inner):
    assert_alike(*(solve(TV, wrap(inner), max_iter=3000) for wrap in (MyRestarted, Restarted)))


def test_a_users_algorithm_resumes(tmp_path):
    algorithm, options = MyRestarted(MyPDPS()), {"checkpoint": tmp_path / "a.npz", "resume": True}
    solve(TV, algorithm, tol=0, max_iter=30, **options)
    with pytest.raises(ValueError, match="pass it to solve"):
        solve(TV, tol=0, max_iter=60, **options)
    resumed = solve(TV, algorithm, tol=0, max_iter=60, **options)
    assert_array_equal(resumed.x, solve(TV, algorithm, tol=0, max_iter=60).x)


@pytest.mark.parametrize("wrap", [Halpern, lambda a: Halpern(Preconditioned(a))])
def test_a_borrowed_scheme(wrap):
    class Borrowed(Algorithm):
        def scheme(self, problem, step):
            return PDPS().scheme(problem, step)

    assert_alike(*(solve(TV, wrap(a), max_iter=3000) for a in (Borrowed(), PDPS())))


@pytest.mark.parametrize("matrix", [A * np.logspace(0, 2, 8), RAW], ids=["uneven", "raw"])
def test_a_constant_in_E_costs_nothing(matrix):
    E = LeastSquares(matrix, B)
    assert_alike(*(solve(Problem(L1(), E=f), max_iter=3000) for f in (E + 1e-9, E)))


def test_a_norm_with_a_conjugate_value_gets_a_gap():
    mine, ours = (
        solve(Problem(3 * f, E=LeastSquares(A, B)), max_iter=3000) for f in (BareNorm(), L1())
    )
    assert mine.certificate == "gap"
    assert mine.objective - mine.gap <= ours.objective


def test_a_wrapper_may_override_the_scheme():
    class Doubled(Halpern):
        def scheme(self, problem, step):
            scheme = super().scheme(problem, step)
            x = scheme.blocks[0]
            return replace(scheme, blocks=[x, Block("y", (2 * problem.F).conjugate, dual=True)])

    result = solve(TV, Doubled(PDPS()), tol=0, max_iter=600)
    assert_allclose(result.x, solve(denoising(IMAGE, 1.0), max_iter=3000).x, atol=1e-2)
