"""The time to a relative objective error of 10⁻⁴ in TV denoising."""

import functools

from benchmarks.accuracy import TOLERANCE, error_function, first_within, our_steps, quietly
from benchmarks.common import heading, row, survivable
from benchmarks.speed import by_hand, peers
from benchmarks.speed.chart import draw
from benchmarks.speed.tuning import GAMMAS, tuned
from benchmarks.timing import interleaved, projected
from splitting import solve
from splitting.algorithms import ICPDPS
from splitting.imaging import denoising

BETA = 0.2
TIMED = 15


def our_runs(problem, error):
    """For each name, the steps, the error and the run."""
    needed = our_steps(problem, error)
    runs = {
        "splitting": functools.partial(solve, problem, tol=TOLERANCE),
        "splitting, oracle stop": lambda: quietly(problem, tol=TOLERANCE, max_iter=needed),
        "splitting, IC-PDPS": functools.partial(solve, problem, ICPDPS(), tol=TOLERANCE),
    }
    for name, run in runs.items():
        result = run()
        yield name, (result.iterations, f"{error(result.x):.1e}", run)


def peer_runs(noisy, problem, error):
    fast, accelerated = tuned(problem, error, GAMMAS)
    slow, constant = tuned(problem, error)
    print("The peers' τ, σ and γ:", *(f"{v:.3g}" for v in accelerated), end="; without γ, ")
    print(*(f"{v:.3g}" for v in constant[:2]))
    with survivable("SigPy"):
        iterates = by_hand.tv(by_hand.fit(noisy), noisy.shape, BETA)
        steps = first_within(iterates(*accelerated), error, 2 * fast)
        run = functools.partial(by_hand.runner(iterates, accelerated), steps)
        yield "SigPy, accelerated", (steps, f"{error(run()):.1e}", run)
    for name, make, steps, lengths in [
        ("ODL, accelerated", peers.odl_tv, fast, accelerated),
        ("PyProximal PrimalDual", peers.pyproximal_tv, slow, constant[:2]),
        ("SCICO PDHG", peers.scico_tv, slow, constant[:2]),
    ]:
        with survivable(name):
            run = make(noisy, BETA, *lengths)
            run(2)
            yield f"{name}*", (steps, "", projected(run, steps, TIMED))


def main(noisy, options):
    problem = denoising(noisy, BETA)
    error = error_function(problem)
    runs = dict(our_runs(problem, error)) | dict(peer_runs(noisy, problem, error))
    times = interleaved(*(run for *_, run in runs.values()), rounds=options.rounds)
    heading("Time to an answer", "Solver", "Steps", "Error", "Seconds", "Over ours")
    for (name, (steps, reached, _)), time in zip(runs.items(), times, strict=True):
        row(name, steps, reached, time, time / times[0])
    print("\nOurs is `solve(problem, tol=1e-4)`. The peers make no checks: an oracle stops them.")
    print("Our oracle stop is the same call, cut off at the first step within the tolerance.")
    print(f"* Steps counted on our PDPS, which is the same method; seconds scaled from {TIMED}.")
    medians = {name: time.median for name, time in zip(runs, times, strict=True)}
    draw(medians, "TV denoising to an error of 10⁻⁴", "seconds", options.charts / "answer.png")
