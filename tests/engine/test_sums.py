"""The fused sums against those of the array API, when their loops are used again."""

import threading
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splitting import ProxFunction
from splitting._core.arrays import compact_zeros
from splitting._core.blocks import Blocks, leaves
from splitting.engine._compiled import fused_reductions, sum_loops
from splitting.engine._compiled.fused_reductions import CompiledSums
from splitting.engine._compiled.sweep import Resources
from splitting.engine._reductions import Part, Sums, whole
from splitting.engine._scheme import Link
from splitting.functions import L1, L21, Box, Kernel, SeparableSum, SquaredL2
from splitting.operators import Diagonal, Gradient
from tests.operators.dense import draw

SHAPE = (19, 37)
SLOPE = 1.0


def fused():
    """The sums of a new solve."""
    return CompiledSums(Resources())


@pytest.fixture
def built(monkeypatch):
    """The forms whose loops are built, starting from none."""
    forms, build = [], sum_loops._built
    monkeypatch.setattr(sum_loops, "_of_this_thread", threading.local())
    monkeypatch.setattr(sum_loops, "_built", lambda *a: forms.append(a[0]) or build(*a))
    return forms


@pytest.mark.parametrize("dtype", [np.float32, float, complex])
def test_one_loop_serves_other_data_and_weights(dtype, rng, built):
    for factor in (0.5, 3.0, -2.0):
        x, y, center = (draw(rng, SHAPE, dtype) for _ in range(3))
        f = SquaredL2(center, abs(factor) + rng.random(SHAPE))
        a, b = [Part(factor, x), Part(1.0, y)], whole(y)
        assert_allclose(fused().pairing(f, a, b)[:3], Sums().pairing(f, a, b)[:3], rtol=1e-5)
    assert len(built) == 1


def test_one_loop_serves_other_weights_in_a_stencil(rng, built):
    D = Gradient(SHAPE)
    for weight in (0.5, 7.0):
        x, f, K = draw(rng, SHAPE), weight * L21(), Diagonal(rng.random(SHAPE), D.out_shape) @ D
        sums = fused()
        assert sums.value(f, sums.image(Link(K), whole(x))) == pytest.approx(f(K @ x))
    assert len(built) == 1


def test_one_array_twice_is_not_taken_for_two(rng):
    x, y, sums = draw(rng, SHAPE), draw(rng, SHAPE), fused()
    for a, b in [(x, x), (x, y), (y, y), (y, x)]:
        assert sums.inner(whole(a), whole(b)) == pytest.approx(np.sum(a * b))


class Down(NamedTuple):
    weight: float

    def prox(self, v, step):
        return v - step * self.weight * SLOPE


class Up(NamedTuple):
    weight: float

    def prox(self, v, step):
        return v + step * self.weight * SLOPE


class Tilt(ProxFunction):
    coupled_axes, is_tested = (), True

    def __init__(self, entry):
        self.entry = entry

    def __call__(self, x):
        raise NotImplementedError

    def prox(self, x, step):
        raise AssertionError("the kernel is to be used")

    def kernel(self):
        return Kernel(self.entry)


def test_a_kept_loop_follows_the_kernels_class_and_its_outside_values(rng, monkeypatch):
    x = draw(rng, SHAPE)
    for slope in (1.0, 4.0):
        monkeypatch.setitem(globals(), "SLOPE", slope)
        assert_allclose(fused().prox(Tilt(Down(3.0)), whole(x), 0.5), x - 1.5 * slope)
        assert_allclose(fused().prox(Tilt(Up(3.0)), whole(x), 0.5), x + 1.5 * slope)


def test_threads_do_not_share_a_loops_addresses(rng):
    arrays, found = [draw(rng, (200, 300)) for _ in range(3)], {}

    def work(k):
        sums = fused()
        found[k] = [sums.value(L1(), whole(arrays[k])) for _ in range(200)]

    threads = [threading.Thread(target=work, args=[k]) for k in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    for k, x in enumerate(arrays):
        assert_allclose(found[k], abs(x).sum())


@pytest.mark.parametrize("dtype", [np.float32, float])
@pytest.mark.parametrize("is_zero", [False, True])
def test_the_prox_of_blocks_with_and_without_a_loop(dtype, is_zero, rng):
    center = draw(rng, SHAPE, dtype)
    f = SeparableSum([Box(0.2, 1), L21(), L1(center=center), SquaredL2(1j * center)])
    shapes = (SHAPE, (2, *SHAPE), SHAPE, SHAPE)
    x = Blocks(draw(rng, shape, dtype) for shape in shapes)
    found = fused().prox(f, whole(compact_zeros(shapes, center) if is_zero else x), 0.3)
    for a, b in zip(leaves(found), leaves(f.prox(0 * x if is_zero else x, 0.3)), strict=True):
        assert a.dtype == b.dtype
        assert_allclose(a, b, atol=1e-6)


def test_a_real_zero_leaves_complex_sums_fused(rng, built):
    x = draw(rng, SHAPE, complex)
    mix = [Part(2.0, x), Part(-1.0, compact_zeros(SHAPE, x.real))]
    assert fused().norm(mix) == pytest.approx(2 * np.linalg.norm(x))
    assert len(built) == 1


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, float, complex])
def test_a_swept_copy_is_exact(order, dtype, rng, monkeypatch):
    monkeypatch.setattr(fused_reductions, "_SWEPT_COPY_BYTES", 0)
    source, target = np.asarray(draw(rng, SHAPE, dtype), order=order), np.empty(SHAPE, dtype)
    fused().copy(target, source)
    assert_array_equal(target, source)
    fused().copy(target, compact_zeros(SHAPE, source))
    assert not target.any()
