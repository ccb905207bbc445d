"""What each rank runs: `mpiexec -n N python ranks.py CASE FOLDER`. Serial runs are the oracle."""

import contextlib
import io
import itertools
import runpy
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pylops
import pylops_mpi
import pyproximal
import pytest
import stacks
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from pylops_mpi import DistributedArray, MPIGradient, Partition
from pylops_mpi.proximal import MPIL2, MPIL21, MPIProxOperator

from splitting import ConvergenceWarning, Problem, Status, iterate, solve
from splitting._core.pieces import all_tested
from splitting.algorithms import ICPDPS, PDPS, Halpern, RelaxedPDPS, Restarted
from splitting.functions import L1, L2, L21, Box, Huber, SeparableSum, Simplex, SquaredL2
from splitting.operators import Diagonal, Gradient, Identity, Matrix, Stack
from splitting.steprules import ConstantSteps
from splitting.stopping import TimeLimit, When

COMM = MPI.COMM_WORLD
SHAPE = (7, 5, 4)  # seven planes are uneven on two ranks and on three
NOISY = np.random.default_rng(0).random(SHAPE)
scattered = DistributedArray.to_dist


def denoising(data=NOISY, G=SquaredL2):
    serial = Problem(G(center=data), 0.1 * L21(), Gradient(SHAPE))
    return Problem(
        G(center=scattered(data)), 0.1 * L21(), MPIGradient(SHAPE, kind="forward")
    ), serial


def assert_same_iterates(ours, serial, algorithm, steps=37, **options):
    pairs = zip(iterate(ours, algorithm, **options), iterate(serial, algorithm), strict=True)
    for here, there in itertools.islice(pairs, 0, steps, 6):
        assert_allclose(here.x.asarray().ravel(), there.x.ravel(), atol=1e-10, rtol=0)


def iterates_equal_the_serial_ones():
    algorithms = [None, PDPS(), ICPDPS(), RelaxedPDPS(), Restarted(ICPDPS()), Halpern(PDPS())]
    for algorithm, runner in itertools.product(algorithms, ["array", "compiled"]):
        assert_same_iterates(*denoising(), algorithm, runner=runner)
    assert_same_iterates(*denoising(G=L1), None)
    assert_same_iterates(*denoising(NOISY + 1j * NOISY[::-1]), None)


def the_certificate_is_global():
    ours, serial = denoising()
    result, reference = solve(ours, tol=1e-7), solve(serial, tol=1e-7)
    assert (result.certificate, result.iterations) == ("gap", reference.iterations)
    assert result.x.global_shape == SHAPE
    assert result.objective == pytest.approx(serial.objective(result.x.asarray()), rel=1e-12)
    assert ours.gap(result.x, result.y) == pytest.approx(reference.gap, rel=1e-4)
    assert solve(ours, x0=result, tol=1e-6).converged


def flat_data_may_be_cut_inside_a_plane():
    ours, serial = denoising()
    flat = Problem(SquaredL2(scattered(NOISY.ravel())), ours.F, MPIGradient(SHAPE, kind="forward"))
    assert_same_iterates(flat, serial, ICPDPS())
    start = solve(ours, x0=scattered(NOISY.ravel()), tol=0, max_iter=0).x
    assert_array_equal(start.asarray(), NOISY)


def differences_of_every_kind_are_those_of_pylops():
    kinds = itertools.product(["forward", "backward", "centered"], [False, True])
    algorithm = PDPS(ConstantSteps(tau=0.1, sigma=0.1))
    for kind, edge in kinds:
        options = {"sampling": (0.5, 2.0, 1.0), "kind": kind, "edge": edge}
        ours = Problem(SquaredL2(scattered(NOISY)), 0.1 * L1(), MPIGradient(SHAPE, **options))
        serial = Problem(SquaredL2(NOISY), 0.1 * L1(), pylops.Gradient(SHAPE, **options))
        assert_same_iterates(ours, serial, algorithm, steps=13, runner="compiled")
        assert (len(ours.K._summands()) == 2) == (kind != "centered" or not edge)


def single_precision_stays():
    assert solve(denoising(NOISY.astype(np.float32))[0]).x.dtype == np.float32


def constants_that_differ_between_ranks_are_agreed():
    weight = np.linspace(0.5, 4, NOISY.size).reshape(SHAPE)
    K = MPIGradient(SHAPE, kind="forward")
    here, there = SquaredL2(scattered(NOISY), scattered(weight)), SquaredL2(NOISY, weight)
    assert_same_iterates(Problem(here, L21(), K), Problem(there, L21(), Gradient(SHAPE)), ICPDPS())
    smooth = Problem(Box(0, 1), L21(), K, here), Problem(Box(0, 1), L21(), Gradient(SHAPE), there)
    assert_same_iterates(*smooth, None)


def functions_of_pylops_mpi_are_taken():
    ours, serial = denoising()
    K, b = MPIGradient(SHAPE, kind="forward"), scattered(NOISY).ravel()
    assert_same_iterates(Problem(MPIL2(b=b), MPIL21(3, sigma=0.1), K), serial, ICPDPS())
    anisotropic = Problem(ours.G, MPIProxOperator(pyproximal.L1(0.1)), K)
    assert_same_iterates(anisotropic, Problem(serial.G, 0.1 * L1(), serial.K), ICPDPS())


def a_stack_takes_a_separable_sum():
    data = scattered(NOISY)
    same = pylops_mpi.MPIBlockDiag([pylops.Identity(data.local_array.size)])
    K = pylops_mpi.MPIStackedVStack([same, MPIGradient(SHAPE, kind="forward")])
    ours = Problem(Box(0, 1), SeparableSum([Huber(0.1).shifted(data), 0.1 * L21()]), K)
    F = SeparableSum([Huber(0.1).shifted(NOISY), 0.1 * L21()])
    serial = Problem(Box(0, 1), F, Stack([Identity(SHAPE), Gradient(SHAPE)]))
    assert serial.K.norm_bound() / 1.03 <= ours.K.norm_bound() <= 1.03 * serial.K.norm_bound()
    assert_same_iterates(ours, serial, PDPS(ConstantSteps(tau=0.25, sigma=0.25)))
    assert solve(ours).objective == pytest.approx(solve(serial).objective, rel=2e-6)


def a_sum_is_split_like_any_other():
    data, D = scattered(NOISY), MPIGradient(SHAPE, kind="forward")
    gains = scattered(1 + NOISY[::-1]).local_array
    A = pylops_mpi.MPIBlockDiag([pylops.Diagonal(gains.ravel())])
    fit = SquaredL2(data) @ A + 2 * (0.05 * L21() @ D) + Box(0.1, 0.5)
    whole = SquaredL2(NOISY) @ Diagonal(1 + NOISY[::-1]) + 0.1 * L21() @ Gradient(SHAPE)
    generator = np.random.default_rng(1)
    B, b = generator.standard_normal((13, 6)), generator.standard_normal(13)
    rows = pylops_mpi.MPIVStack([pylops.MatrixMult(scattered(B).local_array)])
    prior = L1() @ Gradient(6) + Box(-0.1, 1)
    for ours, serial in [
        (fit, whole + Box(0.1, 0.5)),
        (
            L1(center=data) + 0.1 * L21() @ D + Huber(0.1),
            L1(center=NOISY) + 0.1 * L21() @ Gradient(SHAPE) + Huber(0.1),
        ),
        (SquaredL2(scattered(b)) @ rows + prior, SquaredL2(b) @ B + prior),
    ]:
        result, best = solve(ours, tol=1e-5), solve(serial).objective
        assert result.converged
        assert result.objective == pytest.approx(best, rel=1e-4)
        assert serial(result.x.asarray().reshape(serial.shape)) == pytest.approx(best, rel=1e-4)
    with pytest.raises(ValueError, match="shard alone"):
        solve(fit + L1() @ Gradient(data.local_shape))
    with pytest.raises(ValueError, match="does not separate"):
        solve(fit + L2())


def a_broadcast_unknown_may_have_any_function():
    generator = np.random.default_rng(1)
    A, b = generator.standard_normal((13, 6)), generator.standard_normal(13)
    K = pylops_mpi.MPIVStack([pylops.MatrixMult(scattered(A).local_array)])
    ours, serial = (
        Problem(Simplex(), SquaredL2(scattered(b)), K),
        Problem(Simplex(), SquaredL2(b), A),
    )
    assert_same_iterates(ours, serial, Halpern(PDPS()), steps=25)
    assert solve(ours).x.partition is Partition.BROADCAST


def what_does_not_separate_is_refused():
    ours, _ = denoising()
    K = MPIGradient(SHAPE, kind="forward")
    for F in (L2(), Simplex(), L21(axis=1), L21(axis=(0, -3))):
        with pytest.raises(ValueError, match="does not separate"):
            Problem(ours.G, F, K)
    with pytest.raises(ValueError, match="does not separate"):
        Problem(L21(), L21(), K)
    with pytest.raises(ValueError, match="constant"):
        Problem(ours.G + 1.0, L21(), K)
    with pytest.raises(ValueError, match="DistributedArray"):
        Problem(SquaredL2(NOISY), L21(), K)
    with pytest.raises(ValueError, match="axis 1"):
        SquaredL2(scattered(NOISY, axis=1))
    with pytest.raises(TypeError, match="whole K"):
        Stack([K, K])


def an_error_on_all_ranks_is_an_exception():
    spoilt = NOISY.copy()
    spoilt[-1, 0, 0] = np.nan
    with pytest.raises(ValueError, match=f"center contains NaN.*rank {COMM.size - 1}"):
        SquaredL2(scattered(spoilt))
    with pytest.raises(ValueError, match="needs"):
        solve(denoising()[0], PDPS(ConstantSteps(tau=1, sigma=1)))


def failing_on_the_last_rank(failure):
    class Failing(SquaredL2):
        calls = itertools.count()

        def prox(self, x, step):
            late = COMM.rank == COMM.size - 1 and next(self.calls) > 70
            return failure(x) if late else super().prox(x, step)

    return denoising(G=Failing)[0]


def nan_on_one_rank_ends_all():
    with pytest.warns(ConvergenceWarning, match="NaN"):
        result = solve(failing_on_the_last_rank(lambda x: x * np.nan), tol=1e-14)
    assert result.status is Status.DIVERGED
    assert np.isfinite(result.x.asarray()).all()


def one_rank_can_stop_all():
    ours, last = denoising()[0], COMM.rank == COMM.size - 1
    assert solve(ours, callback=lambda state: last and state.iteration == 3).iterations == 3
    assert solve(ours, stop=When(lambda state: last)).status is Status.STOPPED
    assert len(set(COMM.allgather(solve(ours, stop=TimeLimit(0.05)).iterations))) == 1


def checkpoints_resume_at_a_common_step():
    ours, path = denoising()[0], Path(sys.argv[2]) / "run.npz"
    whole = solve(ours, tol=0, max_iter=50).x.local_array
    solve(ours, tol=0, max_iter=20, checkpoint=path, checkpoint_every=10)
    if COMM.rank == 0:  # as if this rank had been killed before its last write
        path.with_name("run.npz.rank0.b").unlink()
    resumed = solve(ours, tol=0, max_iter=50, checkpoint=path, resume=True)
    assert_array_equal(resumed.x.local_array, whole)


def the_ranks_may_have_pieces_of_different_kinds():
    class UntestedL1(L1):
        is_tested = False

    data, is_last = np.linspace(-2, 2, 4 * COMM.size), COMM.rank == COMM.size - 1
    ours, foreign = Identity(4).to_pylops(), pylops.FunctionOperator(np.copy, np.copy, 4)
    for A, F, is_tested in [
        (ours, L1(), True),
        (foreign if is_last else ours, L1(), False),
        (Matrix(np.eye(4)).to_pylops() if is_last else ours, L1(), True),
        (ours, UntestedL1() if is_last else L1(), False),
    ]:
        problem = Problem(SquaredL2(scattered(data)), F, pylops_mpi.MPIBlockDiag([A]))
        assert all_tested(problem.G, problem.F, problem.K) == is_tested
        x = solve(problem, tol=1e-10).x.asarray()
        assert_allclose(x, data - np.clip(data, -1, 1), atol=1e-4)


def memory_is_shared_out():
    shape = (48, 32, 32)
    data = np.random.default_rng(0).random(shape)

    def peak(problem):
        tracemalloc.start()
        solve(problem, tol=0, max_iter=20, runner="array")
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    ours = Problem(SquaredL2(scattered(data)), L21(), MPIGradient(shape, kind="forward"))
    assert peak(ours) < 1.3 / COMM.size * peak(Problem(SquaredL2(data), L21(), Gradient(shape)))


CHECKS = [
    iterates_equal_the_serial_ones,
    the_certificate_is_global,
    flat_data_may_be_cut_inside_a_plane,
    differences_of_every_kind_are_those_of_pylops,
    single_precision_stays,
    constants_that_differ_between_ranks_are_agreed,
    the_ranks_may_have_pieces_of_different_kinds,
    functions_of_pylops_mpi_are_taken,
    a_stack_takes_a_separable_sum,
    a_sum_is_split_like_any_other,
    a_broadcast_unknown_may_have_any_function,
    what_does_not_separate_is_refused,
    an_error_on_all_ranks_is_an_exception,
    nan_on_one_rank_ends_all,
    one_rank_can_stop_all,
    checkpoints_resume_at_a_common_step,
    memory_is_shared_out,
]


def the_example_needs_no_arguments():
    example = Path(__file__).parents[2] / "examples" / "mpi_denoising.py"
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        runpy.run_path(str(example), run_name="__main__")
    assert out.getvalue().count("converged") == (COMM.rank == 0)


def run(checks):
    for check in checks:
        check()
    solve(denoising()[0], progress=True)
    print(f"rank {COMM.rank} passed")


def checks():
    """All in one job, since starting one takes longer than most checks do."""
    run([*CHECKS, *stacks.CHECKS, the_example_needs_no_arguments])


def checks_of_a_middle_rank():
    """What depends on the cut. Of three ranks, one has two neighbours and no edge."""
    run(
        [
            the_certificate_is_global,
            flat_data_may_be_cut_inside_a_plane,
            differences_of_every_kind_are_those_of_pylops,
            constants_that_differ_between_ranks_are_agreed,
            a_broadcast_unknown_may_have_any_function,
            an_error_on_all_ranks_is_an_exception,
            nan_on_one_rank_ends_all,
            one_rank_can_stop_all,
            checkpoints_resume_at_a_common_step,
            memory_is_shared_out,
        ]
    )


def error_on_one_rank():
    solve(failing_on_the_last_rank(lambda x: 1 / 0), tol=1e-14)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
