"""Every configuration, by the form of problem that it solves."""

from splitting import algorithms as a

PRIMAL_DUAL = [
    None,
    a.PDPS(),
    a.ICPDPS(),
    a.InertialPDPS(),
    a.RelaxedPDPS(),
    a.Restarted(a.ICPDPS()),
    a.Restarted(a.Preconditioned(a.ICPDPS())),
    a.Halpern(a.PDPS()),
]
WITHOUT_F = [None, a.ForwardBackward(), a.FISTA(), a.Restarted(a.Backtracking(a.FISTA()))]
WITHOUT_K = [a.DouglasRachford(), a.InertialDouglasRachford(), a.Halpern(a.DouglasRachford())]
THREE_TERMS = [
    a.ADMM(),
    a.Halpern(a.Preconditioned(a.ADMM()), pull=0.5),
    a.Restarted(a.ADMM(penalty=2.0)),
    a.PD3O(),
    a.Halpern(a.Preconditioned(a.PD3O())),
    a.Restarted(a.Backtracking(a.PD3O())),
]
THREE_TERMS_WITHOUT_K = [a.DavisYin(), a.Halpern(a.DavisYin())]


def cases(asarray):
    """(problem, algorithm) for each, on arrays that `asarray` makes from NumPy's."""
    import numpy as np

    from splitting import Problem
    from splitting.functions import L1, Box, LeastSquares, SquaredL2
    from splitting.imaging import denoising

    rng = np.random.default_rng(0)
    image, A, b = (asarray(rng.standard_normal(shape)) for shape in [(6, 5), (5, 8), 5])
    yield from ((denoising(image, 0.3), algorithm) for algorithm in PRIMAL_DUAL)
    yield from ((Problem(L1() / 4, E=LeastSquares(A, b)), algorithm) for algorithm in WITHOUT_F)
    yield from ((Problem(SquaredL2(image), L1()), algorithm) for algorithm in WITHOUT_K)
    yield denoising(image, 0.3, model="tgv"), None
    yield Problem(SquaredL2(), L1(b), A), None
    three = Problem(Box(-1, 1), L1(b), A, SquaredL2(A[0, :]))
    yield from ((three, algorithm) for algorithm in THREE_TERMS)
    three = Problem(Box(-1, 1), L1() / 4, E=LeastSquares(A, b))
    yield from ((three, algorithm) for algorithm in THREE_TERMS_WITHOUT_K)
    yield denoising(image, 0.3), a.Halpern(a.ADMM())
