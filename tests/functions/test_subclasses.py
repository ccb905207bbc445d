"""A subclass keeps no fact that it may have made false, and can still call `super()`."""

import copy
import dataclasses
import math
import pickle
from typing import Generic, TypeVar

import numpy as np
import pytest

from splitting import Blocks, Problem, solve
from splitting import functions as F
from splitting.functions import SeparableSum, SquaredL2, Zero
from tests.functions.examples import catalogue
from tests.functions.sampling import assert_close, draw, example

of_the_catalogue = pytest.mark.parametrize(
    "name", [name for name, f, *_ in catalogue() if "._catalogue." in type(f).__module__]
)
T = TypeVar("T")


def recast(f, cls):
    twin = copy.copy(f)
    twin.__class__ = cls
    return twin


@of_the_catalogue
def test_a_subclass_with_a_new_value_and_prox_forgets_the_facts(name, rng):
    f, shape, _ = example(name)

    class Moved(type(f)):
        def __call__(self, x):
            return 3 * super().__call__(x - 1)

        def prox(self, x, step):
            return 1 + super().prox(x - 1, 3 * step)

    g, right, x = recast(f, Moved), (3 * f).shifted(1.0), draw(rng, shape)
    assert_close(g.prox(x, 0.4), right.prox(x, 0.4))
    assert_close(g.conjugate_prox(x, 0.4), right.conjugate_prox(x, 0.4), 1e-11)
    assert g(x) == pytest.approx(right(x))
    assert (g.strong_convexity, g.smoothness, g.coupled_axes) == (0, math.inf, None)
    assert (g.kernel(), g.quadratic_form()) == (None, None)
    assert not any([g.has_gradient, g.is_finite, g.is_tested])
    with pytest.raises(NotImplementedError):
        g.conjugate_value(x)


@of_the_catalogue
def test_every_formula_is_still_the_parents_through_super(name, rng):
    f, shape, _ = example(name)

    class Tripled(type(f)):
        def __call__(self, x):
            return 3 * super().__call__(x)

        def prox(self, x, step):
            return super().prox(x, 3 * step)

        def conjugate_prox(self, y, step):
            return 3 * super().conjugate_prox(y / 3, step / 3)

        def conjugate_value(self, y):
            return 3 * super().conjugate_value(y / 3)

        def gradient(self, x):
            return 3 * super().gradient(x)

    g, right, x = recast(f, Tripled), 3 * f, draw(rng, shape)
    y = right.conjugate_prox(x, 0.4)
    assert_close(g.conjugate_prox(x, 0.4), y)
    for point in (y, x, 5 * x):
        assert g.conjugate_value(point) == pytest.approx(right.conjugate_value(point))
    if f.has_gradient:
        assert_close(g.gradient(f.prox(x, 1.0)), right.gradient(f.prox(x, 1.0)))


@of_the_catalogue
def test_a_subclass_that_vouches_for_itself_keeps_the_facts(name):
    f, _, _ = example(name)

    class Counted(type(f), keep_facts=True):
        def prox(self, x, step):
            return super().prox(x, step)

    g = recast(f, Counted)
    for fact in ("strong_convexity", "smoothness", "coupled_axes", "is_finite", "has_gradient"):
        assert getattr(g, fact) == getattr(f, fact)
    assert (g.kernel() is None) == (f.kernel() is None)


@of_the_catalogue
def test_pickling(name, rng):
    f, shape, _ = example(name)
    x = draw(rng, shape)
    expected = f.prox(x, 0.5)
    assert_close(pickle.loads(pickle.dumps(f)).prox(x, 0.5), expected, 0)


def test_a_flatter_square_is_solved_as_what_it_is():
    class Flatter(F.SquaredL2):
        def __call__(self, x):
            return super().__call__(x) / 100

        def prox(self, x, step):
            return super().prox(x, step / 100)

    result = solve(Problem(Flatter([300.0, 50.0]), F.L1(), np.eye(2)), tol=1e-9)
    np.testing.assert_allclose(result.x, [200, 0], atol=1e-3)


def test_a_mixins_prox_in_front_of_l1_is_used():
    class Positive:
        def __call__(self, x):
            return super().__call__(x) if x.min() >= 0 else math.inf

        def prox(self, x, step):
            return np.maximum(super().prox(x, step), 0)

    class PositiveL1(Positive, F.L1):
        pass

    assert PositiveL1().kernel() is None
    result = solve(Problem(PositiveL1(), E=F.SquaredL2([3.0, -3.0])))
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-4)


def test_generic_subclasses():
    class Mine(F.ProxFunction, Generic[T]):
        def __call__(self, x):
            return 0.0

        def prox(self, x, step):
            return x

    class Typed(F.L1, Generic[T]):
        pass

    assert Mine[int]().prox(2.0, 1.0) == 2
    assert Typed[int](weight=2.0)([3.0]) == 6


def test_a_subclass_still_reaches_blocks_through_super():
    class Doubled(F.L1):
        def __call__(self, x):
            return 2 * super().__call__(x)

    assert Doubled()(Blocks([np.ones(2), np.ones(1)])) == 6


@pytest.mark.parametrize("parent", [F.L2, F.L21, F.Hinge, F.Logistic, F.GroupHuber, F.Simplex])
def test_a_subclass_may_have_attributes_named_like_the_newer_arguments(parent):
    class Mine(parent):
        def __init__(self):
            if parent not in (F.L2, F.Hinge, F.Logistic):  # these once had no constructor
                super().__init__()
            self.weight = self.center = self.labels = self.axis = 7

    x = np.array([[3.0, -1.0], [0.5, 2.0]])
    assert_close(Mine().prox(x, 0.5), parent().prox(x, 0.5))


def ridge_class(decorate):
    """A user's class whose constructor states facts, and whose formulas read one of them."""

    @decorate
    class Ridge(F.ProxFunction):
        strong_convexity: float = 0.0

        if decorate is not dataclasses.dataclass:

            def __init__(self, strong_convexity):
                self.strong_convexity = strong_convexity
                self.smoothness, self.coupled_axes = strong_convexity, ()

        def __call__(self, x):
            return self.strong_convexity * float(x @ x) / 2

        def prox(self, x, step):
            return x / (1 + step * self.strong_convexity)

    return Ridge


@pytest.mark.parametrize("decorate", [lambda cls: cls, dataclasses.dataclass])
def test_what_a_parents_constructor_states_stays_with_the_parent(decorate):
    Ridge = ridge_class(decorate)
    before = dict(vars(Ridge))

    class Flatter(Ridge):
        def __call__(self, x):
            return super().__call__(x) / 4

        def prox(self, x, step):
            return super().prox(x, step / 4)

    class Restated(Flatter):
        def __init__(self, weight):
            super().__init__(weight)
            self.smoothness = weight / 4

    class Flattest(Restated):
        def prox(self, x, step):
            return super().prox(x, step)

    assert dict(vars(Ridge)) == before
    assert Ridge(8.0).strong_convexity == 8
    for f in (Flatter(8.0), Restated(8.0), Flattest(8.0)):
        assert (f.strong_convexity, f.coupled_axes) == (0, None)
        assert f.smoothness == (2 if type(f) is Restated else math.inf)
        assert_close(copy.copy(f).prox(np.array([3.0]), 1.0), np.ones(1))


def test_a_new_value_is_held_to_the_parents_wherever_the_prox_lands():
    class Capped(F.L1):
        def __call__(self, x):
            return super().__call__(x) if x.max() < 100 else math.inf

    f = Capped()
    assert_close(f.prox(np.array([3.0]), 1.0), np.array([2.0]))
    with pytest.raises(NotImplementedError, match="Capped changes its parent's value"):
        f.prox(np.array([300.0]), 1.0)


class Tied(SeparableSum):
    """½‖a − b‖² on top of two parts that are zero."""

    def __call__(self, x):
        return float(np.sum((x[0] - x[1]) ** 2)) / 2

    def prox(self, x, step):
        pull = (x[0] - x[1]) * step / (1 + 2 * step)
        return Blocks([x[0] - pull, x[1] + pull])


def test_a_separable_sum_that_couples_its_blocks_is_not_taken_apart():
    a, b = np.array([3.0, 0.0]), np.array([0.0, 6.0])
    tied, fits = Tied([Zero(), Zero()]), SeparableSum([SquaredL2(a), SquaredL2(b)])
    for problem in (tied + fits, Problem(fits, tied), Problem(tied, E=fits)):
        x = solve(problem, tol=1e-10).x
        np.testing.assert_allclose(x, [(2 * a + b) / 3, (a + 2 * b) / 3], atol=1e-3)


def test_an_inherited_prox_takes_named_arguments():
    class Lifted(F.L1):
        def __call__(self, x):
            return super().__call__(x) + 1

    assert_close(Lifted().conjugate_prox(y=np.array([3.0, 0.5]), step=1.0), np.array([1.0, 0.5]))


def test_a_conjugate_still_takes_its_point_as_x():
    f, y = F.L1().shifted(np.ones(2)), np.array([3.0, 0.5])
    assert_close(f.conjugate_prox(x=y, step=1.0), np.array([1.0, -0.5]))
    assert f.conjugate_value(x=np.array([1.0, -0.5])) == 0.5
