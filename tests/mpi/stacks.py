"""Tomography of a stack on two ranks, which `ranks.py` runs. Serial runs are the oracle."""

import itertools
from unittest import mock

import numpy as np
import pylops
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose
from pylops_mpi import DistributedArray, MPIBlockDiag, MPIGradient, Partition

from splitting import iterate, solve
from splitting._core.pieces import all_tested
from splitting._measures import Measurement
from splitting.algorithms import PDPS
from splitting.imaging import tomography
from splitting.operators import ConeBeam, XRay
from splitting.steprules import ConstantSteps
from tests.solving.paths import taking

COMM = MPI.COMM_WORLD
SHAPE, ANGLES = (5, 8, 8), np.linspace(0, np.pi, 7, endpoint=False)
GENERATOR = np.random.default_rng(0)
TRUTH = np.kron(GENERATOR.random((5, 2, 2)), np.ones((1, 4, 4)))
WHOLE = XRay(SHAPE, ANGLES, 12)
SINOGRAM = WHOLE @ TRUTH + GENERATOR.normal(0, 0.1, WHOLE.out_shape)
OWN = 2 if COMM.rank else 3


def cut(array, first=3):
    parts = np.split(array, [first])
    shapes = [part.shape for part in parts]
    return DistributedArray(array.shape, local_shapes=shapes, local_array=parts[COMM.rank].copy())


def assert_same_steps(ours, serial, runner="array", atol=1e-10):
    algorithm = PDPS(ConstantSteps(tau=0.05, sigma=0.05))
    pairs = zip(iterate(ours, algorithm, runner=runner), iterate(serial, algorithm), strict=True)
    here, there = next(itertools.islice(pairs, 12, None))
    assert there.x.max() > 0.1
    assert_allclose(here.x.asarray(), there.x, atol=atol, rtol=0)


def two_ranks_give_the_answer_of_one():
    ours, serial = tomography(cut(SINOGRAM), WHOLE, 0.3), tomography(SINOGRAM, WHOLE, 0.3)
    result, reference = solve(ours), solve(serial, tol=1e-9)
    assert result.converged
    assert serial.objective(result.x.asarray()) == pytest.approx(reference.objective, rel=1e-6)
    assert result.objective == pytest.approx(ours.objective(result.x), rel=1e-12)
    assert_allclose(result.x.asarray(), reference.x, atol=1e-3)
    assert solve(ours, x0=result, tol=1e-4).iterations < result.iterations / 2


def each_rank_guards_its_own_slices():
    """As on a large grid, where the general guard would take several times the steps' memory."""
    optimum = solve(tomography(SINOGRAM, WHOLE, 0.3), tol=1e-9).objective
    for first in (1, 3):
        with taking("many"), mock.patch.object(Measurement, "guard", side_effect=AssertionError):
            result = solve(tomography(cut(SINOGRAM, first), WHOLE, 0.3), tol=1e-4)
        assert result.certificate == "residual"
        assert result.objective == pytest.approx(optimum, rel=1e-3)


def the_operator_may_come_in_any_form():
    serial, data = tomography(SINOGRAM, WHOLE, 0.3), cut(SINOGRAM)
    own, one = XRay((OWN, 8, 8), ANGLES, 12), XRay((8, 8), ANGLES, 12).to_pylops()
    for A in (WHOLE, own, MPIBlockDiag([own.to_pylops()]), MPIBlockDiag([one] * OWN)):
        assert_same_steps(tomography(data, A, 0.3), serial)
        assert_same_steps(tomography(data.ravel(), A, 0.3, shape=SHAPE), serial)
    flat = MPIBlockDiag([pylops.MatrixMult(one.todense())] * OWN)
    assert_same_steps(tomography(data, flat, 0.3, shape=SHAPE), serial)


def any_cut_and_any_axes_will_do():
    A = XRay(SHAPE, ANGLES, 12, center=np.linspace(5, 6, 5))
    choices = [{"spacing": (2, 1, 0.5)}, {"batch_axis": 0}, {"batch_axis": 1, "spacing": (3, 1)}]
    for first, options in itertools.product([1, 4], choices):
        ours = tomography(cut(SINOGRAM, first), A, 0.3, **options)
        assert_same_steps(ours, tomography(SINOGRAM, A, 0.3, **options))


def the_gradient_is_fused():
    ours = tomography(cut(SINOGRAM, 4), WHOLE, 0.3)
    assert all_tested(ours.K)
    assert ours.K.block_entries()[1, 0]._summands()[0].stencil()
    assert_same_steps(ours, tomography(SINOGRAM, WHOLE, 0.3), runner="compiled")


def weights_are_cut_like_the_data():
    rays, pixels = GENERATOR.uniform(0.5, 2, SINOGRAM.shape), GENERATOR.uniform(0, 0.5, SHAPE)
    serial = tomography(SINOGRAM, WHOLE, pixels, ray_weights=rays)
    for given in (np.asarray, cut, lambda a: cut(a).ravel(), lambda a: cut(a).local_array):
        ours = tomography(cut(SINOGRAM), WHOLE, given(pixels), ray_weights=given(rays))
        assert_same_steps(ours, serial)


def a_rank_may_see_nothing():
    for lost, value in [(np.s_[4, :, 5], np.nan), (np.s_[4], np.nan), (np.s_[4], 0)]:
        sinogram = SINOGRAM.astype(np.float32)
        sinogram[lost] = value
        result = solve(tomography(cut(sinogram, 4), WHOLE, 0.3), tol=1e-4)
        assert (result.converged, result.x.dtype) == (True, np.float32)
        best = solve(tomography(sinogram.astype(float), WHOLE, 0.3), tol=1e-5).objective
        assert result.objective == pytest.approx(best, rel=1e-3)


def a_fault_on_one_rank_is_raised_on_all():
    data, last = cut(SINOGRAM), COMM.rank == 1
    spread = DistributedArray.to_dist
    faults = {
        "non-negative.*rank 1": lambda: tomography(data, WHOLE, -1.0 if last else 1.0),
        "has 3 slices.*rank 1": lambda: tomography(data, XRay((3, 8, 8), ANGLES, 12), 1),
        "must agree": lambda: tomography(data, WHOLE, 1, spacing=1 + last),
        "cut as sinogram": lambda: tomography(data, WHOLE, 1, ray_weights=cut(SINOGRAM**2, 2)),
        "no ray is left": lambda: tomography(cut(np.nan * SINOGRAM), WHOLE, 1),
        "one whole slice": lambda: tomography(cut(SINOGRAM, 5), WHOLE, 1),
        "transpose it": lambda: tomography(cut(SINOGRAM.swapaxes(0, 1)), WHOLE, 1),
        "detectors=12": lambda: tomography(data, XRay(SHAPE, ANGLES, 13), 1),
        "axis 1": lambda: tomography(spread(SINOGRAM, axis=1), WHOLE, 1),
        "scatter it": lambda: tomography(spread(SINOGRAM, partition=Partition.BROADCAST), WHOLE, 1),
        "must be a stack": lambda: tomography(cut(SINOGRAM[0]), XRay((8, 8), ANGLES, 12), 1),
        "cross the slices": lambda: tomography(
            data, ConeBeam(SHAPE, ANGLES, (5, 12), source_distance=50), 1
        ),
        "one DistributedArray": lambda: tomography(SINOGRAM, MPIGradient(SHAPE), 1),
        "slice by slice": lambda: tomography(data, 2 * WHOLE, 1),
    }
    for message, fault in faults.items():
        with pytest.raises((TypeError, ValueError), match=message):
            fault()


CHECKS = [
    two_ranks_give_the_answer_of_one,
    each_rank_guards_its_own_slices,
    the_operator_may_come_in_any_form,
    any_cut_and_any_axes_will_do,
    the_gradient_is_fused,
    weights_are_cut_like_the_data,
    a_rank_may_see_nothing,
    a_fault_on_one_rank_is_raised_on_all,
]
