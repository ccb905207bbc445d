"""The long form of the contract's test: random problems in awkward coordinates, against CVXPY.

Run `python -m benchmarks.contract`. It counts outcomes, so the machine does not matter.
"""

import argparse
import collections
import functools
import itertools

import numpy as np

from benchmarks.common import heading, row
from tests.solving.near_ties import draw_near_tie
from tests.solving.paths import PATHS
from tests.solving.pictures import draw_picture
from tests.solving.transformed import draw, outcome

# How each family is drawn, and the paths on which each of its problems is solved.
FAMILIES = {
    "catalogue": (draw, ["small", "medium"]),
    "matrices": (functools.partial(draw, compiled=True), ["large"]),
    "pictures": (draw_picture, list(PATHS)),
    "ridges": (functools.partial(draw_picture, ridged=True), ["medium", "large"]),
    "ties": (draw_near_tie, list(PATHS)),
}
ENDINGS = ["gap", "residual", "precision_limit", "max_iter", "diverged", "wrong"]


def cases(families, seeds):
    for seed, family, dtype in itertools.product(seeds, families, (np.float64, np.float32)):
        draw_one, paths = FAMILIES[family]
        if case := draw_one(seed, dtype):
            yield from ((family, path, seed, dtype, case) for path in paths)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", choices=FAMILIES, action="append", help="by default, all")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=900, help="each gives up to ten problems")
    parser.add_argument("--failures", action="store_true", help="list those that do not converge")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.seeds)
    counts, problems = collections.defaultdict(collections.Counter), set()
    for family, path, seed, dtype, case in cases(options.family or FAMILIES, seeds):
        try:
            result, fault = outcome(case, dtype, path)
        except Exception as error:
            result, fault = None, repr(error)
        problems.add((family, seed, dtype))
        who = f"{family}, {path}, {dtype.__name__}"
        ending = "wrong" if fault else result.certificate or str(result.status)
        counts[who + ", a named algorithm" * bool(case.algorithm)][ending] += 1
        if fault or (options.failures and not result.converged and not case.algorithm):
            found = f"WRONG, {fault}" if fault else f"{ending} at {result.iterations}"
            print(f"{who}, seed {seed}, tol {case.tol:g}: {case.description}: {found}", flush=True)
    heading(f"Outcomes of {len(problems)} problems within 3,000 steps", "", "Solves", *ENDINGS)
    for who, count in sorted(counts.items()):
        row(who, count.total(), *(count[ending] for ending in ENDINGS))


if __name__ == "__main__":
    main()
