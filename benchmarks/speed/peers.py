"""Each peer's solver, as a function from a number of steps to the x that it reaches.

The TV solvers minimise G(x) + β‖∇x‖₂,₁ from zero. G is ½‖x − data‖², unless its `prox` is given.
"""

import functools

import numpy as np
import pylops
import pyproximal
import scipy.sparse
from pyproximal.optimization.primal import ProximalGradient
from pyproximal.optimization.primaldual import AdaptivePrimalDual, PrimalDual


def pyproximal_pieces(data, beta, prox=None):
    class Given(pyproximal.ProxOperator):
        def __call__(self, x):
            return 0.0

        def prox(self, x, tau):
            return prox(x.reshape(data.shape), float(tau)).ravel()

    G = Given() if prox else pyproximal.L2(b=data.ravel())
    return G, pyproximal.L21(data.ndim, beta), pylops.Gradient(data.shape, kind="forward")


def primal_dual(G, F, K, tau, sigma):
    return lambda n: PrimalDual(G, F, K, np.zeros(K.shape[1]), tau, sigma, niter=n, gfirst=False)


def pyproximal_tv(data, beta, tau, sigma, prox=None):
    return primal_dual(*pyproximal_pieces(data, beta, prox), tau, sigma)


def pyproximal_adaptive_tv(data, beta, tau, sigma):
    pieces = pyproximal_pieces(data, beta)
    return lambda n: AdaptivePrimalDual(*pieces, np.zeros(data.size), tau, sigma, niter=n)[0]


def pyproximal_dual_fista_tv(data, beta):
    """FISTA on the dual problem, min ½‖data − ∇*y‖² over |y| ≤ β."""
    _, F, K = pyproximal_pieces(data, beta)
    E = pyproximal.L2(Op=K.H, b=data.ravel())

    def run(n):
        y = ProximalGradient(E, F.H, np.zeros(K.shape[0]), tau=1 / 8, niter=n, acceleration="fista")
        return data.ravel() - K.rmatvec(y)

    return run


def sigpy_tv(data, beta, tau, sigma, gamma=0.0, prox=None):
    """With NumPy callables, since SigPy's own gradient is periodic and it has no group norm."""
    import sigpy

    def gradient(x):
        y = np.zeros((2, *x.shape))
        np.subtract(x[1:], x[:-1], out=y[0, :-1])
        np.subtract(x[:, 1:], x[:, :-1], out=y[1, :, :-1])
        return y

    def adjoint(y):
        x = -y[0] - y[1]
        x[1:] += y[0, :-1]
        x[:, 1:] += y[1, :, :-1]
        return x

    def project(step, y):
        return y / np.maximum(np.sqrt(y[0] ** 2 + y[1] ** 2) / beta, 1)

    def fit(step, x):
        return prox(x, step) if prox else (x + step * data) / (1 + step)

    def run(n):
        x, y = np.zeros(data.shape), np.zeros((2, *data.shape))
        method = sigpy.alg.PrimalDualHybridGradient(
            project, fit, gradient, adjoint, x, y, tau, sigma, gamma_primal=gamma
        )
        for _ in range(n):
            method.update()
        return x

    return run


def odl_tv(data, beta, tau, sigma, gamma=None, prox=None):
    import odl

    space = odl.uniform_discr([0, 0], data.shape, data.shape)
    K = odl.Gradient(space, pad_mode="symmetric")

    class Prox(odl.Operator):
        def __init__(self, step):
            super().__init__(space, space)
            self.step = step

        def _call(self, x):
            return prox(x.asarray(), self.step)

    class Given(odl.functionals.Functional):
        proximal = Prox

    G = Given(space) if prox else 0.5 * odl.functionals.L2NormSquared(space).translated(data)
    F = beta * odl.functionals.GroupL1Norm(K.range)

    def run(n):
        x = space.zero()
        odl.solvers.pdhg(x, G, F, K, n, tau, sigma, gamma_primal=gamma)
        return x.asarray()

    return run


@functools.cache
def _jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax.numpy


def _steps(solver, n):
    for _ in range(n):
        solver.step()
    return np.asarray(solver.x)


def scico_tv(data, beta, tau, sigma, prox=None):
    jnp = _jax()
    from scico import functional, linop, loss, optimize

    class Given(functional.Functional):
        has_eval, has_prox = False, True

        def prox(self, v, lam=1.0, **options):
            return jnp.asarray(prox(np.asarray(v), lam))

    G = Given() if prox else loss.SquaredL2Loss(y=jnp.asarray(data))
    K = linop.FiniteDifference(data.shape, np.float64, append=0)
    return lambda n: _steps(optimize.PDHG(G, beta * functional.L21Norm(), K, tau, sigma), n)


def skimage_tv(data, beta):
    from skimage.restoration import denoise_tv_chambolle

    return lambda n: denoise_tv_chambolle(data, beta, eps=0, max_num_iter=n)


def pyproximal_lasso(A, b, weight, tau):
    K = pylops.MatrixMult(A)
    K.explicit = False  # or L2 would form A*A, which its gradient never uses
    E = pyproximal.L2(Op=K, b=b)
    G, x0 = pyproximal.L1(weight), np.zeros(A.shape[1])
    return lambda n: ProximalGradient(E, G, x0, tau=tau, niter=n, acceleration="fista")


def sigpy_lasso(A, b, weight, tau):
    import sigpy

    shrink, transpose = sigpy.prox.L1Reg([A.shape[1]], weight), A.T

    def run(n):
        x = np.zeros(A.shape[1])
        method = sigpy.alg.GradientMethod(lambda v: transpose @ (A @ v - b), x, tau, shrink, True)
        for _ in range(n):
            method.update()
        return x

    return run


def odl_lasso(A, b, weight, tau):
    """Without inertia, which only makes a step cheaper: ODL 1.0's accelerated solver raises."""
    import odl

    K = odl.MatrixOperator(A if isinstance(A, np.ndarray) else scipy.sparse.coo_matrix(A))
    E = 0.5 * odl.functionals.L2NormSquared(K.range).translated(b) * K
    G = weight * odl.functionals.L1Norm(K.domain)

    def run(n):
        x = K.domain.zero()
        odl.solvers.proximal_gradient(x, G, E, tau, n)
        return x.asarray()

    return run


def scico_lasso(A, b, weight, tau):
    jnp = _jax()
    from jax.experimental.sparse import BCOO
    from scico import functional, linop, loss, optimize

    if isinstance(A, np.ndarray):
        K = linop.MatrixOperator(jnp.asarray(A))
    else:
        M = BCOO.from_scipy_sparse(A)
        K = linop.LinearOperator(
            A.shape[1:], A.shape[:1], lambda x: M @ x, lambda y: y @ M, np.float64, jit=True
        )
    E, x0 = loss.SquaredL2Loss(y=jnp.asarray(b), A=K), jnp.zeros(A.shape[1])
    solver = optimize.AcceleratedPGM(E, weight * functional.L1Norm(), 1 / tau, x0)

    def run(n):
        solver.x, solver.v, solver.t = x0, x0, 1.0  # a new solver would compile again
        return _steps(solver, n)

    return run
