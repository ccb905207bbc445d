"""Labels must agree between the pieces of a problem, and its matrices are not written to."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from splitting import LinearOperator, Problem, as_operator, solve
from splitting.algorithms import PDPS, Preconditioned
from splitting.functions import (
    L1,
    Box,
    HalfSpace,
    LeastSquares,
    Linear,
    Logistic,
    Quadratic,
    SeparableSum,
    SquaredL2,
)
from splitting.operators import Identity, Stack
from tests.core.test_labels import Q, W, X, Y
from tests.core.test_sparse_data import DENSE, EXPECTED, B, untidy

FIT = LeastSquares(X, Y)
CALLS = {
    "F and K": lambda order: solve(Problem(None, SquaredL2(order(Y)), X)),
    "G and K": lambda order: solve(Problem(SquaredL2(order(W)), L1(), X)),
    "a loss": lambda order: solve(Logistic(np.sign(order(Y))) @ X + SquaredL2()),
    "least squares as a sum": lambda order: solve(SquaredL2(order(Y)) @ X),
    "a shift": lambda order: solve(L1().shifted(order(Y)) @ X + L1() @ np.ones((2, 3))),
    "bounds": lambda order: solve(FIT + Box(0, order(W))),
    "a penalty's weights": lambda order: solve(FIT + 2 * L1(weight=order(W)) + 1),
    "two fits": lambda order: solve(FIT + LeastSquares(order(X.T).T, Y)),
    "a joint prox": lambda order: solve(SquaredL2(W) + Linear(order(W)) + Box(0, 1)),
    "a portfolio": lambda order: solve(Quadratic(Q) + HalfSpace(order(W), -1) + Box(-9, 9)),
    "one matrix twice": lambda order: solve(
        L1(center=Y) @ (A := as_operator(X)) + Box(order(Y) - 1, None) @ A + L1()
    ),
    "blocks": lambda order: solve(
        Problem(None, SeparableSum([SquaredL2(Y), L1(center=order(W))]), Stack([X, Identity(3)]))
    ),
    "x0": lambda order: solve(FIT + L1(), x0=order(W)),
    "y0": lambda order: solve(Problem(L1(), SquaredL2(Y), X), y0=order(Y)),
    "the objective": lambda order: Problem(FIT).objective(order(W)),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_labels_in_another_order_are_refused(call):
    call(lambda data: data)
    with pytest.raises(ValueError, match="disagree: at position 0"):
        call(lambda data: data.iloc[::-1])


def test_the_matrix_of_a_users_operator_is_not_written_to():
    A = untidy(sp.csr_array)
    A.indices.flags.writeable = False

    class Own(LinearOperator):
        apply = adjoint = staticmethod(DENSE.dot)

        def as_matrix(self):
            return A

    result = solve(Problem(None, L1(center=B), Own(6, 6)), Preconditioned(PDPS()), tol=1e-7)
    assert_allclose(result.x, EXPECTED, rtol=1e-3)
