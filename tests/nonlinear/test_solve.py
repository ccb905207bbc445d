"""The prox-linear method, against SciPy and against known answers."""

import itertools
import signal

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize

from splitting import ConvergenceWarning, Status, iterate, solve
from splitting._nonlinear import prox_linear
from splitting.functions import (
    L1,
    Box,
    Denoiser,
    HalfSpace,
    Huber,
    KullbackLeibler,
    Linear,
    SeparableSum,
    SquaredL2,
)
from splitting.operators import Diagonal, Fourier, FromCallables, Matrix, NonlinearOperator, Stack
from splitting.stopping import Distance, Gap, Residual, TimeLimit, When
from tests.nonlinear.maps import Echoes, Exp, Formula, Intensity

pytestmark = pytest.mark.filterwarnings("error::splitting.ConvergenceWarning")

rng = np.random.default_rng(0)
A, truth, start = rng.normal(size=(20, 3)) / 2, np.array([1.0, -0.5, 0.3]), np.zeros(3)
clean = np.exp(A @ truth)
data = clean + 0.05 * rng.normal(size=20)
N = Exp(20) @ Matrix(A)
fit = SquaredL2(data) @ N
TIGHT = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}


def assert_reaches(result, optimum, tol=1e-6):
    assert result.converged
    assert result.objective == pytest.approx(optimum, rel=10 * tol)
    assert np.all(np.diff([record.objective for record in result.history]) <= 0)


@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-6), (np.float32, 1e-4)])
@pytest.mark.parametrize(
    ("objective", "options"),
    [
        (fit, {}),
        (fit + Box(-0.4, 0.9), {"bounds": (-0.4, 0.9)}),
        (0.03 * Huber(0.03).shifted(data) @ N, {"loss": "huber", "f_scale": 0.03}),
    ],
)
def test_against_scipy(objective, options, dtype, tol):
    peer = least_squares(lambda x: N @ x - data, start, **options, **TIGHT)
    result = solve(objective, x0=start.astype(dtype))
    assert_reaches(result, peer.cost, tol)
    assert result.x.dtype == dtype
    assert (result.gap, result.y) == (np.inf, None)
    assert "stationary point only" in result.message


def test_the_steps_do_not_depend_on_units():
    units = np.array([2.0**-20, 1.0, 2.0**15])
    other = 2.0**30 * SquaredL2(data / 64) @ (np.eye(20) / 64 @ N @ Diagonal(1 / units))
    first, second = (next(iterate(f, x0=start)).x for f in (fit, other))
    assert np.allclose(first, second / units, rtol=0.05)
    assert_reaches(solve(other, x0=start), 2.0**18 * solve(fit, x0=start).objective)


def test_a_minimum_at_which_the_derivative_is_singular():
    def freudenstein_roth(x):
        a, b = x
        return np.array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b])

    x0 = [0.5, -2.0]
    peer = least_squares(freudenstein_roth, x0, **TIGHT)
    assert_reaches(solve(SquaredL2() @ Formula(freudenstein_roth, x0), x0=x0), peer.cost)


def test_a_fit_that_is_not_smooth_ignores_outliers():
    spoilt = clean + 5.0 * (np.arange(20) < 2)
    result = solve(L1().shifted(spoilt) @ N, x0=start)
    assert_reaches(result, 10.0)
    assert np.allclose(result.x, truth, atol=1e-4)


def test_counts():
    counts = np.random.default_rng(1).poisson(3 * clean)
    objective = KullbackLeibler(counts) @ N
    assert_reaches(solve(objective, x0=start), minimize(objective, start, tol=1e-12).fun)


def test_constraints_that_hold_in_the_limit_from_a_start_outside():
    B = np.array([[1.0, 1, 0], [1, 0, 1], [1, 1, 1], [1, -1, 0]])
    limits = [lambda x: 0.9 - B @ x, lambda x: 0.9 + B @ x, lambda x: 0.6 - x[0]]
    constraints = [{"type": "ineq", "fun": limit} for limit in limits]
    peer = minimize(fit, start, constraints=constraints, tol=1e-13)
    result = solve(fit + Box(-0.9, 0.9) @ B + HalfSpace([1, 0, 0], 0.6), x0=truth)
    assert result.converged
    assert result.objective == pytest.approx(peer.fun, rel=1e-5)
    assert result.violation < 1e-5


def test_phase_retrieval():
    rng = np.random.default_rng(2)
    B, z, error = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in [(32, 4), (4,), (4,)])
    result = solve(SquaredL2(abs(B @ z) ** 2) @ Intensity(32) @ B, x0=z + 0.3 * error)
    assert result.converged
    assert np.allclose(result.x * np.exp(1j * np.angle(np.vdot(result.x, z))), z)


def test_a_real_start_stays_real_under_complex_operators():
    F = Fourier(20)
    objective = SquaredL2(F @ data) @ (F @ N) + 0.1 * SquaredL2() @ Fourier(3)
    result = solve(objective, x0=start)
    assert result.x.dtype == float
    assert_reaches(result, minimize(objective, start, tol=1e-12).fun)


def test_blocks_in_different_units():
    echoes = Echoes(np.linspace(0.01, 0.1, 6), 3)
    signal = echoes @ ([900, 500, 700], [10, 20, 30]) + np.random.default_rng(3).normal(size=(6, 3))
    x0 = np.array([0.0, 0, 0, 15, 15, 15])
    peer = least_squares(lambda x: (echoes @ (x[:3], x[3:]) - signal).ravel(), x0 + 1, **TIGHT)
    assert_reaches(solve(SquaredL2(signal) @ echoes, x0=(x0[:3], x0[3:])), peer.cost)


@pytest.mark.parametrize("hides_its_blocks", [False, True])
def test_many_pixels_take_few_steps_in_any_units(hides_its_blocks):
    rng, n = np.random.default_rng(4), 400
    density, rate, noise = rng.uniform(0.6, 1, n), rng.uniform(8, 40, n), rng.normal(size=(6, n))
    objectives = []
    for unit in 1.0, 1e3:
        echoes = Echoes(np.linspace(0.01, 0.1, 6) / unit, n)
        if hides_its_blocks:
            whole = echoes.derivative
            echoes.derivative = lambda x, whole=whole: opaque(whole(x))
        signal = echoes @ (density, unit * rate) + 0.02 * noise
        x0 = signal[0], np.full(n, 15 * unit)
        result = solve(SquaredL2(signal) @ echoes, x0=x0, tol=1e-3, max_iter=10)
        objectives.append(result.objective)
    assert objectives[0] == pytest.approx(objectives[1], rel=1e-3)


def opaque(J):
    return FromCallables(J.apply, J.adjoint, J.in_shape, J.out_shape)


def test_a_complex_block_beside_a_real_one():
    echoes, F = Echoes(np.linspace(0.01, 0.1, 6), 2), Fourier((6, 2))
    density, rate = np.array([1 + 1j, 2 - 1j]), np.array([10.0, 20.0])
    spectra = F @ (echoes @ (density, rate)) + 1e-3 * np.random.default_rng(5).normal(size=(6, 2))
    result = solve(SquaredL2(spectra) @ F @ echoes, x0=([1 + 0j, 1], [15.0, 15]), tol=1e-3)
    assert result.x[1].dtype == float
    assert np.allclose(result.x[0], density, rtol=0.01)
    assert np.allclose(result.x[1], rate, rtol=0.01)


def test_a_model_that_is_not_solved_proves_nothing(monkeypatch):
    """Steps on this matrix-free model barely move the entries in small units."""
    monkeypatch.setattr(prox_linear, "_INNER_STEPS", 50)
    units = np.logspace(-8, 0, 3000)
    scaling = FromCallables(lambda h: units * h, lambda y: units * y, 3000, 3000)
    objective = SquaredL2(np.where(units < 1e-6, 2.0, 1.0)) @ Exp(3000) @ scaling
    with pytest.warns(ConvergenceWarning):
        assert not solve(objective, x0=np.zeros(3000), tol=1e-3, max_iter=6).converged


def test_an_objective_without_a_minimum():
    with pytest.warns(ConvergenceWarning, match="no minimum"):
        assert solve(Linear(-np.ones(3)) @ Exp(3), x0=start).status is Status.DIVERGED


def test_a_derivative_that_is_not_finite_is_named():
    broken = Exp(3)
    broken.derivative = lambda x: FromCallables(lambda h: np.nan * h, lambda y: np.nan * y, 3, 3)
    with pytest.raises(ValueError, match=r"derivative of Exp.* is not finite"):
        solve(SquaredL2() @ broken, x0=start)


def test_a_weight_that_grows_is_not_convergence():
    false = Exp(20)
    false.derivative = lambda x: -np.diag(np.exp(x))
    with pytest.warns(ConvergenceWarning, match="derivative is wrong"):
        result = solve(SquaredL2(data) @ false @ A, x0=start)
    assert result.objective <= fit(start)


def test_limits():
    states = list(itertools.islice(iterate(fit, x0=start), 3))
    seen = []
    ends = [
        solve(fit, x0=start, tol=0, max_iter=3),
        solve(fit, x0=start, callback=lambda s: seen.append(s.x.fill(9)) or s.iteration == 3),
        solve(fit, x0=start, stop=When(lambda s: s.iteration == 3) | TimeLimit(1e3)),
        solve(fit, x0=start, stop=Distance(states[2].x, 1e-12) & TimeLimit(0)),
    ]
    assert [end.status for end in ends] == [Status.MAX_ITER, *3 * [Status.STOPPED]]
    assert all(end.iterations == 3 and np.array_equal(end.x, states[2].x) for end in ends)
    assert len(seen) == 3
    assert solve(fit, x0=start, stop=TimeLimit(0)).iterations == 0
    assert solve(fit, x0=ends[0], stop=Residual(1e-8)).converged
    with pytest.warns(ConvergenceWarning, match="outer steps") as caught:
        solve(fit, x0=start, max_iter=1)
    assert [warning.filename for warning in caught] == [__file__]


def test_progress(capsys):
    solve(fit, x0=start, progress=True)
    assert "100%" in capsys.readouterr().err


def test_ctrl_c_is_never_lost_and_keeps_the_best_point(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def run(interrupted_at):
        count = itertools.count()

        def product(h):
            if next(count) == interrupted_at:
                signal.raise_signal(signal.SIGINT)
            return A @ h

        hooked = FromCallables(product, lambda y: A.T @ y, 3, 20)
        return solve(SquaredL2(data) @ Exp(20) @ hooked, x0=start, tol=1e-2), next(count)

    _, calls = run(None)
    for call in np.linspace(5, calls - 1, 8).astype(int):
        with pytest.warns(ConvergenceWarning, match="interrupted"):
            result, _ = run(call)
        assert result.status is Status.INTERRUPTED
        assert result.objective == pytest.approx(fit(result.x))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


TWICE = Stack([np.eye(len(data))] * 2)


@pytest.mark.parametrize(
    ("objective", "options", "cause"),
    [
        (fit, {"x0": None}, "needs x0"),
        (fit, {"x0": np.zeros(4)}, "x0 has shape"),
        (fit, {"x0": np.full(3, 1e4)}, "not finite at x0"),
        (fit, {"checkpoint": "run.npz"}, "no checkpoint"),
        (fit, {"y0": data}, "no y0"),
        (fit, {"stop": Gap(1e-3)}, "no Gap"),
        ((SquaredL2(data) + Box(0, 9)) @ N, {}, "hard constraint"),
        (2 * SeparableSum([L1(), Box(0, 9) + L1()]) @ (TWICE @ N), {}, "hard constraint"),
        (fit + Denoiser(lambda x, step: x), {}, "must be convex"),
    ],
)
def test_refusals(objective, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        solve(objective, **{"x0": start, **options})


def test_torch_tensors_stay_tensors():
    torch = pytest.importorskip("torch")

    class TorchExp(NonlinearOperator):
        def apply(self, x):
            return x.exp()

        def derivative(self, x):
            return Diagonal(x.exp())

    objective = SquaredL2(torch.asarray(data)) @ TorchExp(20, 20) @ Matrix(torch.asarray(A))
    result = solve(objective, x0=torch.asarray(start))
    assert isinstance(result.x, torch.Tensor)
    assert_reaches(result, least_squares(lambda x: np.exp(A @ x) - data, start, **TIGHT).cost)


def test_a_distributed_start_is_refused():
    # A stand-in, since to import pylops-mpi would start MPI in this process.
    x0 = type("DistributedArray", (), {"__module__": "pylops_mpi.DistributedArray"})()
    with pytest.raises(TypeError, match="not under MPI"):
        solve(fit, x0=x0)
