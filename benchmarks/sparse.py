"""Whether set-up grows faster than the solve, on sparse lassos of 10⁶ and 10⁷ entries.

`solve` weighs a factorisation only after some steps. So set-up is all that comes before the first
step ends, and the longest step after it.
"""

import time

import numpy as np
import scipy.sparse

from benchmarks.accuracy import quietly
from benchmarks.common import heading, noise, row, standard_parser
from benchmarks.timing import Sample, interleaved
from splitting.functions import L1, SquaredL2

TOLERANCE, MOST_STEPS = 1e-4, 400
IN_A_ROW = 50


class Lasso:
    """A run that keeps the set-up seconds of each of its calls. Columns have unlike sizes."""

    def __init__(self, entries):
        generator, m, n = np.random.default_rng(0), entries // IN_A_ROW, entries // 100
        columns = generator.integers(0, n, entries, dtype=np.int32)
        values = generator.standard_normal(entries) * generator.lognormal(0, 0.5, n)[columns]
        starts = np.arange(0, entries + 1, IN_A_ROW, dtype=np.int32)
        self.A = scipy.sparse.csr_array((values, columns, starts), (m, n))
        self.A.sum_duplicates()
        self.b = self.A @ (noise(n, 1) * (generator.random(n) < 0.1)) + noise(m, 0.1)
        self.weight = 1e-3 * abs(self.A.T @ self.b).max()
        self.set_ups = []

    def __call__(self):
        stamps = [time.perf_counter()]
        self.result = quietly(
            SquaredL2(center=self.b) @ self.A + self.weight * L1(),
            tol=TOLERANCE,
            max_iter=MOST_STEPS,
            callback=lambda _: stamps.append(time.perf_counter()),
        )
        first, *later = np.diff(stamps)
        self.set_ups.append(first + max(later, default=0))


def main():
    options = standard_parser(__doc__, rounds=3).parse_args()
    Lasso(10**4 if options.quick else 10**6)()  # loads the compiled code
    runs = [Lasso(10**k) for k in ((4, 5) if options.quick else (6, 7))]
    wholes = interleaved(*runs, rounds=options.rounds)
    set_ups = [Sample(run.set_ups) for run in runs]
    columns = "Shape", "Steps", "Algorithm", "Set-up, s", "Whole solve, s", "Set-up's share"
    heading(f"A sparse lasso to {TOLERANCE:g}; {options.rounds} rounds", "Entries", *columns)
    for run, set_up, whole in zip(runs, set_ups, wholes, strict=True):
        result, shape = run.result, "{}×{}".format(*run.A.shape)
        steps = f"{result.iterations}, {result.status}"
        row(f"{run.A.nnz:,}", shape, steps, result.algorithm, set_up, whole, set_up / whole)
    row("Growth", "", "", "", set_ups[1] / set_ups[0], wholes[1] / wholes[0], "")


if __name__ == "__main__":
    main()
