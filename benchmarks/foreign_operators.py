"""What a foreign operator under a TV prior gains from steps by cost, over a pass in every step."""

import numpy as np
import pylops
import scipy.ndimage

from benchmarks.accuracy import TOLERANCE
from benchmarks.common import bell, heading, noise, photograph, row, standard_parser
from benchmarks.timing import interleaved
from splitting import LinearOperator, solve
from splitting.algorithms import PDPS, Halpern, Preconditioned
from splitting.functions import L21, SquaredL2
from splitting.operators import Gradient, as_operator


class Blur(LinearOperator):
    """A user's operator, which states nothing but its two actions."""

    def apply(self, x):
        return scipy.ndimage.gaussian_filter(x, 2.0)

    adjoint = apply


def compare(name, build, clean, weight, rounds):
    blurred, steps = build() @ clean + noise(clean.shape, 0.02), {}

    def run(algorithm):
        objective = SquaredL2(blurred) @ build() + weight * L21() @ Gradient(clean.shape)
        result = solve(objective, algorithm, tol=TOLERANCE)
        assert result.converged
        steps[algorithm] = result.iterations

    plain = Halpern(Preconditioned(PDPS()), pull=0.5)
    runs = lambda: run(plain), lambda: run(None)
    interleaved(*runs, rounds=1)
    slow, fast = interleaved(*runs, rounds=rounds)
    row(name, weight, steps[plain], slow, steps[None], fast, slow / fast)


def main():
    options = standard_parser(__doc__, rounds=3).parse_args()
    shape, kernel = (32, 32) if options.quick else (384, 384), bell()
    offset = tuple(np.array(kernel.shape) // 2)
    operators = {
        "A subclass": lambda: Blur(shape, shape),
        "PyLops's `Convolve2D`": lambda: as_operator(
            pylops.signalprocessing.Convolve2D(shape, kernel, offset)
        ),
    }
    columns = (
        "Operator",
        "Weight",
        "Plain steps",
        "Seconds",
        "`solve`'s steps",
        "Seconds",
        "Speed-up",
    )
    heading(f"TV deblurring of {shape}; {options.rounds} rounds", *columns)
    for name, build in operators.items():
        for weight in (0.005, 0.02):
            compare(name, build, photograph(shape), weight, options.rounds)


if __name__ == "__main__":
    main()
