"""What must hold for every function of the catalogue, and for its conjugate."""

import math

import numpy as np
import pytest

from splitting._core.arrays import inner, norm, zeros_like
from splitting._core.blocks import Blocks, blockwise, leaves
from tests.functions.examples import catalogue
from tests.functions.sampling import assert_close, draw, every_function, example, flat

both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def fields(dtype, accepts_complex):
    return [dtype, np.result_type(dtype, np.complex64)] if accepts_complex else [dtype]


def named(condition):
    chosen = [name for name, f, _, accepts_complex in catalogue() if condition(f, accepts_complex)]
    return pytest.mark.parametrize("name", chosen)


@every_function
def test_arguments_may_be_named_as_in_the_abstract_class(name, rng):
    f, shape, _ = example(name)
    v = draw(rng, shape)
    p, q = f.prox(v, 0.5), f.conjugate_prox(v, 0.5)
    assert_close(f.prox(step=0.5, x=v), p)
    assert_close(f.conjugate_prox(step=0.5, y=v), q)
    assert (f(x=p), f.conjugate_value(y=q)) == (f(p), f.conjugate_value(q))
    assert f.conjugate_scale(y=v) == f.conjugate_scale(v)
    with pytest.raises(TypeError, match="step"):
        f.conjugate_prox(y=v)


@every_function
@both_precisions
def test_moreau_and_fenchel_young(name, dtype, rng):
    f, shape, accepts_complex = example(name, dtype)
    tolerance = 300 * np.finfo(dtype).eps
    for field in fields(dtype, accepts_complex):
        for step in (0.05, 1.0, np.float64(7)):
            x = draw(rng, shape, field, size=2)
            p, y = f.prox(x, step), f.conjugate_prox(x / float(step), 1 / step)
            assert flat(p).dtype == flat(y).dtype == field
            assert_close(p + y * float(step), x, tolerance)
            assert type(f(p)) is type(f.conjugate_value(y)) is float
            error = f(p) + f.conjugate_value(y) - inner(p, y)
            assert abs(error) <= tolerance * (1 + norm(p)) * (1 + norm(y))


@every_function
@both_precisions
def test_own_prox_lies_in_the_domain_from_any_distance(name, dtype, rng):
    f, shape, accepts_complex = example(name, dtype)
    for field in fields(dtype, accepts_complex):
        for size in (0.0, 1e-6, 1.0, 1e6):
            for step in (1e-6, 1.0, 1e6):
                x = draw(rng, shape, field, size)
                assert math.isfinite(f(f.prox(x, step))), (size, step)
                if name != "negative-entropy" or size < 1e6:  # the conjugate is finite anyway
                    assert math.isfinite(f.conjugate_value(f.conjugate_prox(x, step))), (size, step)


@every_function
def test_values_outside_the_domains_never_break_fenchel_young(name, rng):
    f, shape, _ = example(name)
    for _ in range(10):
        x, y = draw(rng, shape, size=3), draw(rng, shape, size=3)
        for u, v in ((x, f.conjugate_prox(x + y, 1.0)), (f.prox(x + y, 1.0), y), (x, y)):
            assert f(u) + f.conjugate_value(v) >= inner(u, v) - 1e-10


@every_function
def test_gradient_and_constants(name, rng):
    primal, shape, _ = example(name)
    for f in (primal, primal.conjugate):
        has_pole = f is primal and name.startswith("kullback")
        assert f.has_gradient == (f.smoothness < math.inf or has_pole)
        for _ in range(5):
            x, z = draw(rng, shape, size=2), draw(rng, shape)
            p, q = f.prox(x, 1.0), f.prox(z, 1.0)
            change = (x - p) - (z - q)
            assert inner(change, p - q) >= f.strong_convexity * norm(p - q) ** 2 - 1e-12
            if f.smoothness < math.inf:
                assert_close(f.gradient(p), x - p)
                assert norm(change) <= f.smoothness * norm(p - q) + 1e-12


@every_function
@both_precisions
def test_scale_reaches_the_domain_and_is_the_largest(name, dtype, rng):
    primal, shape, _ = example(name, dtype)
    for f in (primal, primal.conjugate):
        for stretch in (1.0, 1.01, 3.0, 1e3):
            if name == "negative-entropy" and f is not primal and stretch > 3:
                continue  # exp overflows
            x = f.prox(draw(rng, shape, dtype, size=3), 0.5) * stretch
            scale = f.domain_scale(x)
            assert (1 - 1e-4) / stretch <= scale <= 1
            assert f(x * scale) < math.inf
            assert scale > 0.999 or f(x * (scale * 1.001)) == math.inf
        x = draw(rng, shape, dtype, size=3)
        if f(zeros_like(x)) < math.inf:
            assert f(x * f.domain_scale(x)) < math.inf


@every_function
def test_lower_bound(name, rng):
    f, shape, _ = example(name)
    x = draw(rng, shape)
    bound = f.infimum(x)
    assert bound <= f(f.prox(x, 1e6)) + 1e-12
    assert math.isfinite(bound) == (name != "linear")


@named(lambda f, _: f.coupled_axes == ())
def test_an_array_of_steps_acts_entry_by_entry(name, rng):
    f, shape, _ = example(name)
    x, mask = draw(rng, shape), rng.random(shape) < 0.5
    for prox in (f.prox, f.conjugate_prox):
        assert_close(prox(x, np.where(mask, 0.3, 2.0)), np.where(mask, prox(x, 0.3), prox(x, 2.0)))


@every_function
def test_unsigned_integers_become_floats(name, rng):
    f, shape, _ = example(name)
    x = blockwise(lambda leaf: np.abs(3 * leaf).astype(np.uint8), draw(rng, shape))
    assert_close(f.prox(x, 2), f.prox(x * 1.0, 2.0))
    assert_close(f.conjugate_prox(x, 2), f.conjugate_prox(x * 1.0, 2.0))
    assert (f(x), f.conjugate_value(x)) == (f(x * 1.0), f.conjugate_value(x * 1.0))


@every_function
def test_double_precision_data_leave_single_precision_single(name, rng):
    f, shape, _ = example(name, np.float64)
    x = draw(rng, shape, np.float32)
    results = Blocks([f.prox(x, 0.5), f.conjugate_prox(x, 0.5)])
    assert flat(results).dtype == np.float32
    assert not any(np.shares_memory(a, b) for a in leaves(results) for b in leaves(x))
    assert math.isfinite(f(results[0]) + f.conjugate_value(results[1]))


@named(lambda _, accepts_complex: not accepts_complex)
def test_real_functions_refuse_complex_points(name, rng):
    f, shape, _ = example(name)
    x = draw(rng, shape, np.complex128)
    for call in (f, f.conjugate_value, lambda x: f.prox(x, 1), lambda x: f.conjugate_prox(x, 1)):
        with pytest.raises(TypeError, match=r"\w+\(.*\) is defined on real arrays"):
            call(x)


@named(lambda f, _: f.shape is not None)
def test_nothing_is_broadcast(name):
    f, _, _ = example(name)
    with pytest.raises(ValueError, match=r"shape \(1, 4\), but \(.*\) is expected"):
        f.prox(np.zeros((1, 4)), 1.0)


@every_function
def test_bad_steps_are_refused(name, rng):
    f, shape, _ = example(name)
    for step in (0.0, -1.0, math.nan, math.inf, np.ones(5)):
        for prox in (f.prox, f.conjugate_prox):
            with pytest.raises(ValueError, match="step"):
                prox(draw(rng, shape), step)
