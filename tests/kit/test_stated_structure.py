"""What a piece states beyond its basic methods is held to them."""

import math
from typing import NamedTuple

import numpy as np
import pytest

from splitting.functions import L1, Kernel, ProxFunction
from splitting.operators import Gram, Identity, LinearOperator, Stencil, Tap
from splitting.testing import check_function, check_operator
from tests.kit.test_seeded_bugs import WEIGHTS, Absolute, Weighted, outside, spoilt


class Shrink(NamedTuple):
    weight: float
    height: float = 1.0

    def prox(self, v, step):
        return math.copysign(max(abs(v) - self.weight * step, 0), v)

    def value(self, v, slack):
        return self.height * abs(v)


class Length(ProxFunction):
    def __call__(self, x):
        return float(np.linalg.norm(x))

    def prox(self, x, step):
        return x * (1 - step / max(self(x), step))


def dual_scale(factor):
    return {
        "conjugate_value": outside(1.0),
        "conjugate_scale": lambda f, y: min(1.0, factor / float(np.abs(y).max())),
    }


FUNCTIONS = [
    ("kernel", Absolute, lambda c: {"kernel": lambda f: Kernel(Shrink(c))}),
    ("kernel", Absolute, lambda c: {"kernel": lambda f: Kernel(Shrink(np.ones(6), c))}),
    ("kernel", Length, lambda c: {"kernel": lambda f: Kernel(Shrink(c), (0,))}),
    ("quadratic form", Weighted, lambda c: {"quadratic_form": lambda f: c * WEIGHTS}),
    ("summands", Absolute, lambda c: {"summands": lambda f: [(L1(), c * Identity(6))]}),
    ("conjugate scale", Absolute, dual_scale),
]


@pytest.mark.parametrize(("law", "base", "members"), FUNCTIONS)
def test_a_functions_statement_passes_if_true_and_fails_by_two_percent(law, base, members):
    check_function(spoilt(base, **members(1.0)), examples=3)
    for factor in 0.98, 1.02:
        with pytest.raises(AssertionError, match=f"breaks the law '{law}'"):
            check_function(spoilt(base, **members(factor)), examples=3)


class Difference(LinearOperator):
    def __init__(self):
        super().__init__(5, 5)

    def apply(self, x):
        return np.append(np.diff(x), 0 * x[0])

    def adjoint(self, y):
        return -np.diff(np.pad(y[:-1], 1))


MATRIX = np.stack([Difference().apply(e) for e in np.eye(5)], axis=1)
SPECTRUM = 4 * np.sin(np.pi * np.arange(5) / 10) ** 2
OPERATORS = [
    ("stencil", "stencil", lambda c: Stencil((5,), (Tap(c, shift=1, stop=1), Tap(-1, stop=1)))),
    ("matrix", "as_matrix", lambda c: c * MATRIX),
    ("Gram structure", "gram_structure", lambda c: Gram(c * SPECTRUM, (0,), transform="dct")),
    ("block entries", "block_entries", lambda c: {(0, 0): c * Difference()}),
]


@pytest.mark.parametrize(("law", "method", "statement"), OPERATORS)
def test_an_operators_statement_passes_if_true_and_fails_by_one_percent(law, method, statement):
    check_operator(spoilt(Difference, **{method: lambda K: statement(1.0)}), examples=2)
    with pytest.raises(AssertionError, match=f"breaks the law '{law}'"):
        check_operator(spoilt(Difference, **{method: lambda K: statement(1.01)}), examples=2)


def test_a_stencil_that_reaches_outside_is_named():
    K = spoilt(Difference, stencil=lambda K: Stencil((5,), (Tap(1, shift=1),)))
    with pytest.raises(AssertionError, match="reaches outside"):
        check_operator(K, examples=2)
