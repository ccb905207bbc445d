"""Labels that disagree are refused, wherever two labelled inputs share an axis."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from splitting import as_operator, solve
from splitting.functions import (
    L1,
    AffineSet,
    Box,
    KullbackLeibler,
    LeastSquares,
    Quadratic,
    SquaredL2,
)
from splitting.imaging import inpainting
from splitting.operators import Diagonal, Identity, Stack

X = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 3)), columns=["a", "b", "c"])
W = pd.Series([1.0, 2.0, 3.0], X.columns)
Y = X @ W
Q = X.T @ X

# Each builds a piece from data of which one has gone through `order`.
PIECES = {
    "rows": lambda order: LeastSquares(X, order(Y)),
    "equations": lambda order: AffineSet(X, order(Y)),
    "several right-hand sides": lambda order: LeastSquares(X, order(Y.to_frame())),
    "weighted rows": lambda order: LeastSquares(Diagonal(order(Y)) @ as_operator(X), Y.to_numpy()),
    "an adjoint": lambda order: LeastSquares(2 * as_operator(X).H, order(W)),
    "a product": lambda order: LeastSquares(as_operator(X) @ as_operator(order(Q)), 0),
    "a sum": lambda order: LeastSquares(as_operator(X) + as_operator(order(X)), 0),
    "a stack": lambda order: LeastSquares(Stack([X, Identity(3)]), (Y, order(W))),
    "c": lambda order: Quadratic(Q, order(W)),
    "the sides of Q": lambda order: Quadratic(
        order(pd.DataFrame(np.ones((3, 3)), W.index, W.index))
    ),
    "weights": lambda order: SquaredL2(W, weight=order(W)),
    "bounds": lambda order: Box(-W, order(W)),
    "counts": lambda order: KullbackLeibler(W, background=order(W)),
    "a mask": lambda order: inpainting(X, order(X) > 0, 0.1),
}


@pytest.mark.parametrize("build", PIECES.values(), ids=PIECES)
def test_a_piece_refuses_another_order(build):
    build(lambda data: data)
    with pytest.raises(ValueError, match=r"the index of .* disagree"):
        build(lambda data: data.iloc[::-1])


@pytest.mark.parametrize("index", [range(1, 7), [0, 1, 2, 3, 4, 4], [0, 1, 2, 3, 4, np.nan]])
def test_other_labels_are_refused(index):
    with pytest.raises(ValueError, match="the index of A and the index of b disagree"):
        LeastSquares(X, Y.set_axis(index))


@pytest.mark.parametrize(
    ("rows", "entries"),
    [
        (pd.date_range("2020", periods=6), range(6)),
        (range(6), np.arange(6.0)),
        (list("aabbcc"), pd.Categorical(list("aabbcc"))),
        ([0, 1, 2, 3, 4, np.nan],) * 2,
        (pd.MultiIndex.from_product([[1, 2], list("xyz")]),) * 2,
    ],
)
def test_equal_labels_and_a_mere_count_pass(rows, entries):
    f = LeastSquares(X.set_axis(rows), Y.set_axis(entries))
    assert_allclose(solve(f, tol=1e-10).x, W, rtol=1e-4)


def test_labels_on_different_axes_are_not_compared():
    shuffled = LeastSquares(X.iloc[::-1], Y.iloc[::-1])
    f = LeastSquares(X, Y) + shuffled + L1(center=W)
    assert_allclose(solve(f, max_iter=200, tol=0).x, W, rtol=1e-4)
