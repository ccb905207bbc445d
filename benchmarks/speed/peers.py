"""Each peer's solver, as a function from a number of steps to the x that it reaches.

The TV solvers minimise G(x) + β‖∇x‖₂,₁ from zero. G is ½‖x − data‖², unless its `prox` is given.
"""

import functools

import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primal import ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual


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


def pyproximal_tv(data, beta, tau, sigma):
    return primal_dual(*pyproximal_pieces(data, beta), tau, sigma)


def odl_tv(data, beta, tau, sigma, gamma=None):
    import odl

    space = odl.uniform_discr([0, 0], data.shape, data.shape)
    K = odl.Gradient(space, pad_mode="symmetric")
    G = 0.5 * odl.functionals.L2NormSquared(space).translated(data)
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


def scico_tv(data, beta, tau, sigma):
    jnp = _jax()
    from scico import functional, linop, loss, optimize

    G = loss.SquaredL2Loss(y=jnp.asarray(data))
    K = linop.FiniteDifference(data.shape, np.float64, append=0)
    return lambda n: _steps(optimize.PDHG(G, beta * functional.L21Norm(), K, tau, sigma), n)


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
