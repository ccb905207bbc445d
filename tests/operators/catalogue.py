"""Small instances of every operator and of the algebra, by name.

`OPERATORS[name]()` builds one with NumPy data. `OPERATORS[name](convert)` passes its data through
`convert` first, for another precision or library.
"""

import re

import numpy as np
import scipy.sparse

from splitting.operators import (
    BlockOperator,
    Convolution,
    Diagonal,
    Fourier,
    FromCallables,
    Gradient,
    Identity,
    Matrix,
    Radon,
    Reshape,
    Sampling,
    Stack,
    SymmetrizedGradient,
    ZeroOperator,
)
from splitting.operators._catalogue.columnwise import Columnwise
from splitting.operators._catalogue.elementary import RealPart

GRID = (4, 5)
MASK = np.random.default_rng(0).random(GRID) < 0.5
BLUR = np.outer([0.0, 1, 2, 1], [1, -2, 3, 7, 3, -2, 1])  # symmetric about its centre, (2, 3)
CROSS = np.array([[0, 1, 0], [2, 200, 2], [0, 1, 0]], np.uint8)


def real(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def complex_(*shape):
    return real(*shape) + 1j * real(2, *shape)[0]


def sparse(values):
    return scipy.sparse.csr_array(np.where(abs(values) > 0.7, values, 0))


def tgv(shape):
    D = Gradient(shape)
    return BlockOperator([[D, -Identity(D.out_shape)], [None, SymmetrizedGradient(shape)]])


_RECIPES = {
    "identity": lambda c: Identity(GRID),
    "identity of blocks": lambda c: Identity(((2,), (3, 2))),
    "zero": lambda c: ZeroOperator(GRID, 3),
    "diagonal": lambda c: Diagonal(c(real(*GRID))),
    "complex diagonal": lambda c: Diagonal(c(complex_(6))),
    "unsigned diagonal": lambda c: Diagonal(c(np.array([0, 200, 3], np.uint8))),
    "diagonal on slices": lambda c: Diagonal(c(real(5)), shape=GRID),
    "coils": lambda c: Diagonal(c(complex_(3, *GRID)), shape=GRID),
    "diagonal that broadcasts both ways": lambda c: Diagonal(c(real(2, 3, 1)), shape=(1, 4)),
    "reshape": lambda c: Reshape(GRID, (2, 10)),
    "columns": lambda c: Columnwise(Matrix(c(complex_(3, 4))), 2),
    "sparse columns": lambda c: Columnwise(Matrix(sparse(real(5, 7))), 3),
    "filtered columns": lambda c: Columnwise(Convolution(c(real(3)), 5), 2),
    "real unknown": lambda c: Matrix(c(complex_(4, 5))) @ RealPart(5).H,
    "sampled real unknown": lambda c: Sampling(c(MASK)) @ Fourier(GRID) @ RealPart(GRID).H,
    "wide matrix": lambda c: Matrix(c(real(3, 5))),
    "tall matrix": lambda c: Matrix(c(real(6, 4))),
    "complex matrix": lambda c: Matrix(c(complex_(4, 5))),
    "matrix on images": lambda c: Matrix(c(real(6, 20)), in_shape=GRID, out_shape=(2, 3)),
    "sparse matrix": lambda c: Matrix(sparse(real(5, 7))),
    "complex sparse matrix": lambda c: Matrix(sparse(complex_(6, 4))),
    "callables": lambda c: FromCallables(lambda x: 2 * x.T, lambda y: 2 * y.T, GRID, GRID[::-1]),
    "mask": lambda c: Sampling(c(MASK)),
    "indices": lambda c: Sampling(c(np.array([1, 7, -1, 1, 19, 1, 0, 1, 1])), GRID),
    "gradient 1-D": lambda c: Gradient(6),
    "gradient": lambda c: Gradient(GRID),
    "gradient 3-D": lambda c: Gradient((3, 2, 4), spacing=(1, 0.5, 2)),
    "gradient along axes": lambda c: Gradient((3, 2, 4), axes=(-1, 0)),
    "gradient of one row": lambda c: Gradient((1, 4)),
    "circular gradient": lambda c: Gradient(GRID, spacing=(2, 0.5), boundary="circular"),
    "short circular gradient": lambda c: Gradient((1, 2, 3), boundary="circular"),
    "symmetrized gradient": lambda c: SymmetrizedGradient(GRID),
    "symmetrized gradient 1-D": lambda c: SymmetrizedGradient(5),
    "symmetrized gradient 3-D": lambda c: SymmetrizedGradient((2, 3, 2), spacing=(1, 0.5, 2)),
    "symmetrized gradient along axes": lambda c: SymmetrizedGradient((3, 2, 3), axes=(0, 2)),
    "fourier": lambda c: Fourier(GRID),
    "fourier along an axis": lambda c: Fourier(GRID, axes=0),
    "real fourier": lambda c: Fourier(GRID, real=True),
    "half fourier, odd": lambda c: Fourier(GRID, half=True),
    "half fourier, even": lambda c: Fourier(GRID, axes=(1, 0), half=True),
    "circular convolution": lambda c: Convolution(c(real(3, 2)), GRID),
    "complex convolution": lambda c: Convolution(c(complex_(3)), GRID, axes=0),
    "convolution along axes": lambda c: Convolution(c(real(3, 2)), (3, 2, 4), axes=(2, 0)),
    "zero-padded convolution": lambda c: Convolution(c(real(2, 7)), GRID, boundary="zero"),
    "reflected blur": lambda c: Convolution(c(real(2, 3)), GRID, boundary="reflect"),
    "long reflected blur": lambda c: Convolution(c(complex_(12)), 3, boundary="reflect"),
    "symmetric blur": lambda c: Convolution(c(BLUR), (3, 2, 4), (2, 0), boundary="reflect"),
    "circular filter": lambda c: Convolution(c(real(4)), GRID, axes=0),
    "zero-padded filter": lambda c: Convolution(c(real(7)), (3, 2), axes=0, boundary="zero"),
    "reflected filter": lambda c: Convolution(c(real(8)), (2, 3), axes=1, boundary="reflect"),
    "cross filter": lambda c: Convolution(c(CROSS), GRID, boundary="reflect"),
    "wide radon": lambda c: Radon((3, 5)),
    "tall radon": lambda c: Radon((5, 2)),
    "adjoint": lambda c: Gradient(GRID).H,
    "multiple": lambda c: -2.5 * Gradient(GRID),
    "complex multiple": lambda c: (1 - 2j) * Matrix(c(real(3, 5))),
    "complex multiple of real fourier": lambda c: 2j * Fourier(GRID, real=True),
    "sum": lambda c: Gradient(GRID) - 0.5 * Gradient(GRID, axes=(1, 0)),
    "product": lambda c: Gradient(GRID) @ Diagonal(c(real(*GRID))),
    "laplacian": lambda c: Identity(GRID) + Gradient(GRID).H @ Gradient(GRID),
    "gradient after identity": lambda c: Identity((2, *GRID)) @ Gradient(GRID),
    "mixed derivative": lambda c: Gradient((1, *GRID), axes=1) @ Gradient(GRID, axes=1),
    "sum of matrices": lambda c: Matrix(c(real(4, 4))) - Diagonal(c(real(4))) + Identity(4),
    "flat product": lambda c: Matrix(c(real(3, 20))) @ Reshape(GRID, 20) @ Diagonal(c(real(*GRID))),
    "weighted samples": lambda c: Diagonal(c(real(3))) @ Sampling([1, 1, 4], 5) @ Fourier(5),
    "stack of weights": lambda c: Stack([Sampling(c(MASK)), Diagonal(c(real(5)), shape=GRID)]),
    "stack of cosines": lambda c: Stack([Gradient(GRID, 1), 2 * Identity(GRID), Gradient(GRID, 0)]),
    "stack of waves": lambda c: Stack(
        [Gradient(GRID, 0, boundary="circular"), Convolution(c(complex_(3)), GRID, axes=1)]
    ),
    "stack on a real unknown": lambda c: Stack(
        [Gradient(GRID, boundary="circular"), Sampling(c(MASK)) @ Fourier(GRID, (1, 0), real=True)]
    ),
    "dense blocks": lambda c: BlockOperator(
        [[c(real(2, 3)), c(complex_(2, 2))], [None, c(real(1, 2))]]
    ),
    "sampled fourier": lambda c: Sampling(c(MASK)) @ Fourier(GRID),
    "sampled real fourier": lambda c: Sampling(c(MASK)) @ Fourier(GRID, real=True),
    "stack": lambda c: Stack([Radon(GRID), Gradient(GRID)]),
    "adjoint stack": lambda c: Stack([Matrix(c(real(3, 5))), 2 * Identity(5)]).H,
    "nested stack": lambda c: Stack([Stack([Identity(GRID), Gradient(GRID)]), Sampling(c(MASK))]),
    "blocks": lambda c: tgv((3, 4)),
    "block diagonal": lambda c: BlockOperator([[None, Gradient(3)], [3 * Identity(2), None]]),
    "algebra of blocks": lambda c: tgv((2, 3)).H @ tgv((2, 3)) - 2 * Identity(((2, 3), (2, 2, 3))),
}

OPERATORS = {
    name: lambda convert=np.asarray, recipe=recipe: recipe(convert)
    for name, recipe in _RECIPES.items()
}

REAL_DOMAIN = {
    name for name in OPERATORS if re.search("real fourier|half fourier|real unknown", name)
}
"""The operators that refuse an argument with an imaginary part."""

NEEDS_NUMPY = {name for name in OPERATORS if "sparse" in name}
