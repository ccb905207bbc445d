"""The long form of the contract's test: random problems in awkward coordinates, against CVXPY.

Run `python -m benchmarks.contract`. It counts outcomes, so the machine does not matter.
"""

import argparse
import collections

import numpy as np

from benchmarks.common import heading, row
from tests.solving.transformed import draw, outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=2700, help="each is tried in both precisions")
    parser.add_argument("--failures", action="store_true", help="list those that do not converge")
    options = parser.parse_args()
    counts = collections.defaultdict(collections.Counter)
    for seed in range(options.first, options.first + options.seeds):
        for dtype in (np.float64, np.float32):
            if (case := draw(seed, dtype)) is None:
                continue
            try:
                result, fault = outcome(case, dtype)
            except Exception as error:
                result, fault = None, repr(error)
            who = f"{dtype.__name__}, {'a named algorithm' if case.algorithm else 'no settings'}"
            counts[who]["wrong" if fault else result.certificate or str(result.status)] += 1
            if fault or (options.failures and not result.converged and not case.algorithm):
                ending = fault or f"{result.status} at {result.iterations}, of {case.optimum:.2g}"
                print(f"{seed} {dtype.__name__} {case.description}: {ending}", flush=True)
    columns = ["gap", "residual", "precision_limit", "max_iter", "diverged", "wrong"]
    heading("Outcomes within 3,000 steps", "", "Problems", *columns)
    for who, count in sorted(counts.items()):
        row(who, count.total(), *(count[column] for column in columns))


if __name__ == "__main__":
    main()
