"""The imaging models as a user of SigPy writes them: NumPy callables for its primal-dual method.

SigPy's own gradient is periodic and it has no group norm. These callables are also faster.
"""

import functools
import itertools

import numpy as np
import scipy.fft

HALF_ROOT = 0.5**0.5


def _cuts(axis):
    before = (slice(None),) * axis
    return (*before, slice(None, -1)), (*before, slice(1, None))


def gradient(x, axes):
    y = np.zeros((len(axes), *x.shape), x.dtype)
    for part, (here, ahead) in zip(y, map(_cuts, axes), strict=True):
        np.subtract(x[ahead], x[here], out=part[here])
    return y


def gradient_adjoint(y, axes):
    x = np.zeros(y[0].shape, y[0].dtype)
    for part, (here, ahead) in zip(y, map(_cuts, axes), strict=True):
        x[here] -= part[here]
        x[ahead] += part[here]
    return x


def project(y, radius, grouped=1):
    """Onto the balls that span the first `grouped` axes. It overwrites y."""
    flat = y.reshape(-1, *y.shape[grouped:])
    scale = np.einsum("i...,i...->...", flat, flat.conj()).real
    np.maximum(np.sqrt(scale, out=scale), radius, out=scale)
    y *= np.divide(radius, scale, out=scale)
    return y


def fit(data, known=1.0):
    """The prox of ½‖x − data‖² over the known pixels."""
    at = functools.lru_cache(1)(lambda t: (t * known * data, 1 / (1 + t * known)))

    def prox(x, step):
        shift, factor = at(float(step))
        moved = x + shift
        moved *= factor
        return moved

    return prox


def robust_fit(data):
    """The prox of ‖x − data‖₁."""
    return lambda x, step: x - np.clip(x - data, -step, step)


def spectral_fit(A, b):
    """The exact prox of ½‖Ax − b‖², where A*A is diagonal in the real FFT."""
    impulse = np.zeros(A.in_shape)
    impulse.flat[0] = 1
    gain, pull = scipy.fft.rfftn(A.H @ (A @ impulse)).real, scipy.fft.rfftn(A.H @ b)
    at = functools.cache(lambda t: (t * pull, 1 / (1 + t * gain)))

    def prox(x, step):
        shift, factor = at(float(step))
        return scipy.fft.irfftn((scipy.fft.rfftn(x) + shift) * factor, x.shape)

    return prox


def _iterates(dual_prox, prox, K, adjoint, shape, tau, sigma, gamma, dtype=float):
    import sigpy

    x = np.zeros(shape, dtype)
    method = sigpy.alg.PrimalDualHybridGradient(
        dual_prox, lambda t, v: prox(v, t), K, adjoint, x, K(x), tau, sigma, gamma_primal=gamma
    )
    while True:
        method.update()
        yield x


def tv(prox, shape, beta, channels=False):
    """(τ, σ, γ) ↦ the iterates for G(x) + β·TV(x), from zero. Channels come first."""
    axes = range(channels, len(shape))
    K, adjoint = (functools.partial(f, axes=axes) for f in (gradient, gradient_adjoint))
    return functools.partial(
        _iterates, lambda _, y: project(y, beta, 1 + channels), prox, K, adjoint, shape
    )


def tgv(data, beta):
    """The same for TGV denoising. The image and the two planes of v are stacked."""
    axes, near = (0, 1), fit(data)

    def K(u):
        y, first, second = np.empty((5, *data.shape)), gradient(u[1], axes), gradient(u[2], axes)
        np.subtract(gradient(u[0], axes), u[1:], out=y[:2])
        y[2], y[3] = first[0], second[1]
        np.multiply(first[1] + second[0], HALF_ROOT, out=y[4])
        return y

    def adjoint(y):
        u, mixed = np.empty((3, *data.shape)), HALF_ROOT * y[4]
        u[0] = gradient_adjoint(y[:2], axes)
        np.subtract(gradient_adjoint([y[2], mixed], axes), y[0], out=u[1])
        np.subtract(gradient_adjoint([mixed, y[3]], axes), y[1], out=u[2])
        return u

    def dual_prox(_, y):
        project(y[:2], beta)
        project(y[2:], 2 * beta)
        return y

    def prox(u, step):
        u[0] = near(u[0], step)
        return u

    return functools.partial(_iterates, dual_prox, prox, K, adjoint, (3, *data.shape))


def stacked(A, adjoint, data, shape, beta, nonnegative=True):
    """(τ, σ, σ for ∇) ↦ the iterates for ½‖Ax − data‖² + β·TV(x), with both terms in the dual."""
    axes, m = range(len(shape)), data.size

    def iterates(tau, sigma, sigma_of_gradient):
        stretch = float(sigma_of_gradient / sigma) ** 0.5
        tau, sigma = float(tau), float(sigma)

        def K(x):
            return np.concatenate([A(x).ravel(), gradient(stretch * x, axes).ravel()])

        def K_adjoint(y):
            slopes = y[m:].reshape(len(shape), *shape)
            return adjoint(y[:m].reshape(data.shape)) + stretch * gradient_adjoint(slopes, axes)

        def dual_prox(_, y):
            y[:m] = (y[:m] - sigma * data.ravel()) / (1 + sigma)
            project(y[m:].reshape(len(shape), *shape), beta / stretch)
            return y

        def prox(x, _):
            return np.maximum(x, 0, out=x) if nonnegative else x

        return _iterates(dual_prox, prox, K, K_adjoint, shape, tau, sigma, 0, data.dtype)

    return iterates


def runner(iterates, lengths):
    """A number of steps ↦ the x that they reach."""
    return lambda n: next(itertools.islice(iterates(*lengths), n - 1, None))
