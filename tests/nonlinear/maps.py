"""Non-linear operators, as a user would write them."""

import numpy as np

from splitting.operators import Diagonal, FromCallables, NonlinearOperator, Stack


class Exp(NonlinearOperator):
    def __init__(self, shape):
        super().__init__(shape, shape)

    def apply(self, x):
        return np.exp(x)

    def derivative(self, x):
        return Diagonal(np.exp(x))


class Intensity(NonlinearOperator):
    """|z|², whose derivative is linear over the reals alone."""

    def __init__(self, shape):
        super().__init__(shape, shape)

    def apply(self, z):
        return abs(z) ** 2

    def derivative(self, z):
        shape = self.in_shape
        return FromCallables(lambda h: 2 * (z.conj() * h).real, lambda y: 2 * z * y, shape, shape)


class Echoes(NonlinearOperator):
    """(ρ, r) ↦ ρ·exp(−t·r)."""

    def __init__(self, times, pixels):
        super().__init__(((pixels,), (pixels,)), (len(times), pixels))
        self.times = times[:, None]

    def apply(self, x):
        return x[0] * np.exp(-self.times.astype(x[1].dtype) * x[1])

    def derivative(self, x):
        decay = np.exp(-self.times * x[1])
        return Stack([Diagonal(d, x[1].shape).H for d in (decay, -self.times * x[0] * decay)]).H


class Formula(NonlinearOperator):
    """A map of a few parameters, with its Jacobian matrix by complex steps."""

    def __init__(self, formula, x):
        super().__init__(len(x), len(formula(np.array(x))))
        self.formula = formula

    def apply(self, x):
        return self.formula(x)

    def derivative(self, x):
        return np.stack([self.formula(x + 1e-60j * e).imag * 1e60 for e in np.eye(len(x))], 1)
