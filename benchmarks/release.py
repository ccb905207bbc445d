"""The seconds of `solve(problem, tol=1e-4)` on the untuned problems, beside another release's."""

import itertools
import statistics
import subprocess
import sys
from pathlib import Path

from benchmarks.accuracy import TOLERANCE, quietly
from benchmarks.common import heading, row, standard_parser
from benchmarks.problems import PROBLEMS
from benchmarks.timing import Seconds, clocked, interleaved

LIMIT = 20_000
# Our `benchmarks` is imported before the other source, which may have its own, goes on the path.
SERVER = """
import sys, benchmarks
sys.path.insert(0, sys.argv[1])
from benchmarks.release import timed_solve
for name in sys.stdin:
    print(*timed_solve(name.strip()), flush=True)
"""


def timed_solve(name):
    """The seconds, steps and status. The problem is new, so that it has no norm or factors yet."""
    problem, results = PROBLEMS[name](1.0, 1.0), []
    seconds = clocked(lambda: results.append(quietly(problem, tol=TOLERANCE, max_iter=LIMIT)))
    return seconds, results[0].iterations, results[0].status


def compare(name, server, rounds):
    def theirs():
        print(name, file=server.stdin, flush=True)
        seconds, *ending = server.stdout.readline().split()
        return Seconds(seconds), *ending

    endings = [f"{steps}, {status}" for _, steps, status in (timed_solve(name), theirs())]
    own, other = interleaved(lambda: timed_solve(name)[0], lambda: theirs()[0], rounds=rounds)
    row(name, endings[0], own, endings[1], other, own / other)
    return (own / other).median


def main():
    parser = standard_parser(__doc__, rounds=3)
    parser.add_argument("source", type=Path, help="the folder that holds its `splitting`")
    options = parser.parse_args()
    if not (options.source / "splitting").is_dir():
        parser.error(f"{options.source} has no folder `splitting`")
    names = itertools.islice(PROBLEMS, *(17, 19) if options.quick else (None,))
    columns = "Steps", "Seconds", "The other's steps", "Seconds", "Ours over the other's"
    heading(f"Against another release; {options.rounds} rounds", "Problem", *columns)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", SERVER, options.source], **pipes) as server:
        ratios = [compare(name, server, options.rounds) for name in names]
    slower, mean = sum(ratio > 1 for ratio in ratios), statistics.geometric_mean(ratios)
    print(f"\nThe geometric mean is {mean:.2f}, and {slower} of {len(ratios)} are slower.")


if __name__ == "__main__":
    main()
