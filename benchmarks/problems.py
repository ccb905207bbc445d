"""Problems on which untuned steps are compared with tuned ones.

Each takes `s`, the unit of x, and `k`, a factor on K, and is the same problem whatever they are.
"""

import numpy as np
import scipy.sparse
from sklearn import datasets

from benchmarks.common import bell, noise, photograph
from splitting import Problem
from splitting.functions import (
    L1,
    L21,
    Box,
    GroupHuber,
    Hinge,
    KullbackLeibler,
    LeastSquares,
    Linear,
    Logistic,
    MaxNorm,
    NonNegative,
    Nuclear,
    Point,
    SeparableSum,
    Simplex,
    SquaredL2,
    Zero,
)
from splitting.imaging import shepp_logan, spiral_mask
from splitting.operators import (
    BlockOperator,
    Convolution,
    Fourier,
    Gradient,
    Identity,
    Matrix,
    Radon,
    Sampling,
    Stack,
    SymmetrizedGradient,
)

SHAPE = (192, 128)


def squared(center, unit):
    return SquaredL2(center=unit * center, weight=unit**-2)


def with_tv(G, beta, s, k, shape=SHAPE):
    return Problem(G, beta / (s * k) * L21(), k * Gradient(shape))


def denoising(s, k, beta=0.2):
    return with_tv(squared(photograph(SHAPE) + noise(SHAPE, 0.2), s), beta, s, k)


def strong_denoising(s, k):
    return denoising(s, k, beta=1.0)


def sparse_fourier(s, k):
    T = Sampling(spiral_mask(SHAPE, 0.2)) @ Fourier(SHAPE, real=True)
    return with_tv(LeastSquares(T / s, T @ (photograph(SHAPE) + noise(SHAPE, 0.2))), 0.1, s, k)


def deblurring(s, k):
    T = Convolution(bell(), SHAPE)
    return with_tv(LeastSquares(T / s, T @ photograph(SHAPE) + noise(SHAPE, 0.02)), 0.005, s, k)


def tv_l1(s, k):
    generator = np.random.default_rng(0)
    image = np.where(
        generator.random(SHAPE) < 0.2, generator.integers(0, 2, SHAPE), photograph(SHAPE)
    )
    return with_tv(L1(center=s * image) / s, 0.7, s, k)


def inpainting(s, k):
    known, image = np.random.default_rng(0).random(SHAPE) < 0.3, 255 * s * photograph(SHAPE)
    return with_tv(Box(np.where(known, image, -np.inf), np.where(known, image, np.inf)), 1, s, k)


def pet(s, k, shape=(96, 96)):
    T, unit = Radon(shape), s * k
    counts = np.random.default_rng(0).poisson(T @ shepp_logan(shape)) + 1.0
    F = SeparableSum([KullbackLeibler(unit * counts, background=unit), L21()]) / unit
    return Problem(Box(0, s), F, k * Stack([T, Gradient(shape)]))


def lasso(s, k):
    generator = np.random.default_rng(0)
    A = generator.standard_normal((200, 600))
    b = A @ (generator.standard_normal(600) * (generator.random(600) < 0.05)) + noise(200, 0.1)
    return Problem(0.02 * abs(A.T @ b).max() / s * L1(), squared(b, s * k), k * A)


def tgv(s, k):
    D, E = Gradient(SHAPE), SymmetrizedGradient(SHAPE)
    K = BlockOperator([[D, -Identity(D.out_shape)], [None, E]])
    G = SeparableSum([squared(photograph(SHAPE) + noise(SHAPE, 0.1), s), Zero()])
    return Problem(G, SeparableSum([0.1 * L21(), 0.2 * L21()]) / (s * k), k * K)


def linear_program(s, k):
    """min ⟨c, x⟩ with Ax = b and x ≥ 0, sparse, with rows and columns of unlike sizes."""
    generator = np.random.default_rng(0)
    A = generator.standard_normal((100, 300)) * (generator.random((100, 300)) < 0.1)
    A *= np.outer(generator.lognormal(0, 0.5, 100), generator.lognormal(0, 0.5, 300))
    b = A @ generator.random(300)
    c = A.T @ generator.standard_normal(100) + generator.random(300)
    return Problem(NonNegative() + Linear(c / s), Point(s * k * b), scipy.sparse.csr_array(k * A))


def labelled(X, positive):
    """Standardised features, each row times its label ±1."""
    X = X[:, X.std(axis=0) > 0]
    return (X - X.mean(axis=0)) / X.std(axis=0) * np.where(positive, 1, -1)[:, None]


def svm(s, k):
    X, y = datasets.load_breast_cancer(return_X_y=True)
    unit = s * k
    return Problem(squared(0.0, s), Hinge().shifted(unit - 1) / unit, k * labelled(X, y == 1))


def logistic_regression(s, k):
    X, y = datasets.load_digits(return_X_y=True)
    A = labelled(X, y % 2 == 0)
    loss = Logistic() if s * k == 1 else Logistic() @ (Identity(len(A)) / (s * k))
    return Problem(5 / s * L1(), loss, k * A)


def huber_denoising(s, k):
    F = 0.2 / (s * k) * GroupHuber(0.01 * s * k)
    return Problem(squared(photograph(SHAPE) + noise(SHAPE, 0.2), s), F, k * Gradient(SHAPE))


def stacked_deblurring(s, k, shape=(96, 64)):
    T = Convolution(bell(), shape)
    b = T @ photograph(shape) + noise(shape, 0.02)
    F = SeparableSum([squared(b, s * k), 0.005 / (s * k) * L21()])
    return Problem(NonNegative(), F, k * Stack([T, Gradient(shape)]))


def robust_pca(s, k):
    generator = np.random.default_rng(0)
    M = generator.standard_normal((60, 3)) @ generator.standard_normal((3, 40))
    M += 10 * noise(M.shape, 1) * (generator.random(M.shape) < 0.1)
    F = L1(center=s * k * M) / (s * k * 60**0.5)
    return Problem(Nuclear() / s, F, k * Identity(M.shape))


def median_regression(s, k):
    X, y = datasets.load_diabetes(return_X_y=True, scaled=False)
    A = np.column_stack([X, np.ones(len(X))])
    return Problem(Zero(), L1(center=s * k * y) / (s * k), Matrix(k * A))


def trend_filter(s, k):
    signal = np.abs(np.linspace(-3, 3, 300) % 2 - 1) + noise(300, 0.1)
    D = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(298, 300))
    return Problem(squared(signal, s), 5 / (s * k) * L1(), k * D.tocsr())


def elastic_net(s, k):
    problem = lasso(s, k)
    return Problem(problem.G + 1e-3 * squared(0.0, s), problem.F, problem.K)


def basis_pursuit(s, k):
    generator = np.random.default_rng(1)
    A = generator.standard_normal((100, 400))
    b = A @ (generator.standard_normal(400) * (generator.random(400) < 0.05))
    return Problem(L1() / s, Point(s * k * b), k * A)


def nonnegative_least_squares(s, k):
    generator = np.random.default_rng(2)
    A = generator.random((300, 100))
    b = A @ np.maximum(generator.standard_normal(100), 0) + noise(300, 0.5)
    return Problem(NonNegative(), squared(b, s * k), k * A)


def chebyshev_fit(s, k):
    t = np.linspace(-1, 1, 200)
    A = np.polynomial.chebyshev.chebvander(t, 8)
    return Problem(Zero(), MaxNorm().shifted(s * k * abs(t)) / (s * k), k * A)


def matrix_game(s, k):
    payoff = np.random.default_rng(3).random((150, 100))
    return Problem(Simplex(s), Simplex().conjugate / (s * k), k * payoff)


def transport(s, k, n=30):
    generator = np.random.default_rng(4)
    here, there = generator.random((2, n, 2))
    cost = np.linalg.norm(here[:, None] - there, axis=-1).ravel()
    ones, eye = np.ones((1, n)), scipy.sparse.eye_array(n)
    A = scipy.sparse.vstack([scipy.sparse.kron(eye, ones), scipy.sparse.kron(ones, eye)])
    masses = generator.dirichlet(np.full(n, 5.0), 2).ravel()
    return Problem(NonNegative() + Linear(cost / s), Point(s * k * masses), k * A.tocsr())


def segmentation(s, k):
    image = photograph(SHAPE) + noise(SHAPE, 0.1)
    return with_tv(Box(0, s) + Linear(((image - 0.7) ** 2 - (image - 0.2) ** 2) / s), 0.2, s, k)


def matrix_completion(s, k):
    generator = np.random.default_rng(5)
    M = generator.standard_normal((50, 3)) @ generator.standard_normal((3, 40))
    S = Sampling(generator.random(M.shape) < 0.4)
    return Problem(Nuclear() / s, squared(S @ (M + noise(M.shape, 0.1)), s * k), k * S)


def raw_lasso(s, k):
    """Features in their own units, which differ by a factor of a thousand."""
    X, y = datasets.load_wine(return_X_y=True)
    return Problem(L1() / s, squared(y - y.mean(), s * k), k * (X - X.mean(axis=0)))


def smooth_deblurring(s, k, shape=(96, 64)):
    """The data term is E, taken by its gradient."""
    T = Convolution(bell(), shape)
    E = LeastSquares(T / s, T @ photograph(shape) + noise(shape, 0.02))
    return Problem(Box(0, s), 0.005 / (s * k) * L21(), k * Gradient(shape), E)


def fused_lasso(s, k):
    A = np.random.default_rng(6).standard_normal((150, 300))
    b = A @ np.repeat([0, 1, 0, -2, 0, 0.5], 50) + noise(150, 1)
    return Problem(2 / s * L1(), 20 / (s * k) * L1(), k * Gradient(300), LeastSquares(A / s, b))


PROBLEMS = {
    "TV denoising, β = 0.2": denoising,
    "TV denoising, β = 1": strong_denoising,
    "Sparse Fourier": sparse_fourier,
    "Deblurring": deblurring,
    "TV-L1": tv_l1,
    "Inpainting, values to 255": inpainting,
    "PET": pet,
    "Lasso": lasso,
    "TGV denoising": tgv,
    "Linear program": linear_program,
    "SVM, breast cancer": svm,
    "Sparse logistic regression, digits": logistic_regression,
    "Huber-TV denoising": huber_denoising,
    "Non-negative deblurring": stacked_deblurring,
    "Robust PCA": robust_pca,
    "Median regression, diabetes": median_regression,
    "Trend filtering": trend_filter,
    "Elastic net": elastic_net,
    "Basis pursuit": basis_pursuit,
    "Non-negative least squares": nonnegative_least_squares,
    "Chebyshev fit": chebyshev_fit,
    "Matrix game": matrix_game,
    "Optimal transport": transport,
    "Segmentation": segmentation,
    "Matrix completion": matrix_completion,
    "Lasso on raw features, wine": raw_lasso,
    "Deblurring, by the gradient": smooth_deblurring,
    "Fused lasso, by the gradient": fused_lasso,
}
