"""A path of ten weights, each solve starting from the last result, beside ten cold solves."""

import numpy as np

from benchmarks.common import heading, noise, row, standard_parser
from benchmarks.timing import interleaved
from splitting import imaging, solve
from splitting.functions import L1, LeastSquares
from splitting.operators import XRay


def lasso(m):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, 3 * m))
    b = A @ (rng.standard_normal(3 * m) * (rng.random(3 * m) < 0.05)) + noise(m, 0.1)
    return lambda weight: LeastSquares(A, b) + weight * L1(), 0.1 * abs(A.T @ b).max()


def tomography(n):
    angles = np.arange(n // 2) * np.pi / (n // 2)
    A = XRay((n, n), angles)
    sinogram = np.float32(A @ imaging.shepp_logan(n) + noise(A.out_shape, 0.5))
    return lambda weight: imaging.tomography(sinogram, A, weight), 10.0


def compare(name, model, largest, rounds):
    weights, steps = largest * np.logspace(0, -1, 10), {}

    def path(is_warm):
        result, steps[is_warm] = None, 0
        for weight in weights:
            result = solve(model(weight), x0=result if is_warm else None)
            assert result.converged
            steps[is_warm] += result.iterations

    solve(model(largest), x0=solve(model(2 * largest)))  # loads the machine code
    cold, warm = interleaved(lambda: path(False), lambda: path(True), rounds=rounds)
    row(name, steps[False], cold, steps[True], warm, warm / cold)


def main():
    options = standard_parser(__doc__, rounds=3).parse_args()
    columns = "Cold steps", "Seconds", "Warm steps", "Seconds", "Warm over cold"
    heading(f"Ten weights over a decade; {options.rounds} rounds", "Problem", *columns)
    for m in [20] if options.quick else [200, 1000]:
        compare(f"Lasso, {m}×{3 * m}", *lasso(m), options.rounds)
    n = 32 if options.quick else 256
    compare(f"CT, {n}×{n}, {n // 2} views, float32", *tomography(n), options.rounds)


if __name__ == "__main__":
    main()
