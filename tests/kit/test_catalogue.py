"""The whole catalogue, and random compositions of it, real and complex, in both precisions."""

import numpy as np
import pytest

from splitting._core.blocks import is_product
from splitting.functions import Linear, SeparableSum, SquaredL2
from splitting.operators import BlockOperator, Identity, Matrix, Stack
from splitting.testing import check_function, check_operator
from tests.functions.examples import catalogue
from tests.operators.catalogue import OPERATORS, REAL_DOMAIN

FUNCTIONS = {name: rest for name, *rest in catalogue()}
POOL = [build() for name, build in OPERATORS.items() if name not in REAL_DOMAIN]
POOL += [K.H for K in POOL]


def dtypes(accepts_complex):
    return ["float64", "float32", "complex128", "complex64"][: 4 if accepts_complex else 2]


def pick(options, rng):
    return options[rng.integers(len(options))]


@pytest.mark.parametrize("name", OPERATORS)
def test_operator(name):
    check_operator(OPERATORS[name](), dtypes=dtypes(name not in REAL_DOMAIN), examples=4)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_function(name):
    f, shape, accepts_complex = FUNCTIONS[name]
    check_function(f, shape, dtypes=dtypes(accepts_complex), examples=6)


def random_operator(rng):
    K = pick(POOL, rng)
    for rule in rng.choice(["scale", "adjoint", "add", "product", "stack", "blocks"], 3):
        beside = [L for L in (*POOL, K) if L.in_shape == K.in_shape]
        match rule:
            case "scale":
                K = pick([-3.0, 1e-3, 2 - 1j], rng) * K
            case "adjoint":
                K = K.H
            case "add":
                K = K + 0.5 * pick([L for L in beside if L.out_shape == K.out_shape], rng)
            case "product":
                K = pick([L for L in (*POOL, K.H) if L.in_shape == K.out_shape], rng) @ K
            case "stack":
                K = Stack([K, pick(beside, rng)])
            case "blocks":
                K = BlockOperator([[K, Identity(K.out_shape)], [pick(beside, rng), None]])
    return K


def random_function(rng):
    f, shape, accepts_complex = pick([e for e in FUNCTIONS.values() if not is_product(e[1])], rng)
    rules = ["scale", "shift", "tilt", "square", "envelope", "conjugate", "frame"]
    for rule in rng.choice(rules, 3):
        data, factor = rng.standard_normal(shape), pick([0.1, 0.7, 3.0], rng)
        match rule:
            case "scale":
                f = factor * f
            case "shift":
                f = f.shifted(data)
            case "tilt":
                f = f + Linear(data)
            case "square":
                f = f + SquaredL2(data, factor)
            case "envelope":
                f = f.envelope(factor)
            case "conjugate":
                f = f.conjugate
            case "frame":
                rotation = np.linalg.qr(rng.standard_normal((data.size, data.size)))[0]
                f = f @ Matrix(factor * rotation, in_shape=shape, out_shape=shape)
    if rng.random() < 0.2:
        g, other, also = random_function(rng)
        return SeparableSum([f, g]), (shape, other), accepts_complex and also
    return f, shape, accepts_complex


@pytest.mark.parametrize("seed", range(10))
def test_a_random_composition_of_operators(seed):
    K = random_operator(np.random.default_rng(seed))
    check_operator(K, dtypes=dtypes(True), examples=4, seed=seed)


@pytest.mark.parametrize("seed", range(16))
def test_a_random_composition_of_functions(seed):
    f, shape, accepts_complex = random_function(np.random.default_rng(seed))
    check_function(f, shape, dtypes=dtypes(accepts_complex), examples=5, seed=seed)
