"""The Fourier transform at arbitrary frequencies, computed by FINUFFT."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import SINGLE_FROM, dtype_like, epsilon, like, to_numpy
from splitting._core.blocks import Array, Vector
from splitting._core.caching import Memo, is_traced
from splitting._core.validation import checked_data
from splitting.operators._axes import array_shape
from splitting.operators._checked import CheckedOperator
from splitting.operators._multiplier import Multiplier
from splitting.operators._norm import estimate_norm
from splitting.operators._on_host import on_host
from splitting.operators._transforms import transform

# FINUFFT's tolerance and oversampling, for single and for double data. It always works in double:
# single precision locates a point only to ε times an axis's length, and needs a finer, slower grid.
_SINGLE, _DOUBLE = (1e-6, 1.25), (1e-12, 2.0)
_CEILING_SLACK = 1e-3  # far more than the relative error of the circulant's eigenvalues


class NUFFT(CheckedOperator):
    """(Kx)(k) = Σₙ x[n]·exp(−2πi k·(n − shape // 2))/√N at each k of `points`, for N pixels.

    It needs the package `finufft`, which is the extra `splitting[nufft]`. The relative error is
    about 10⁻¹² in double precision and 10⁻⁶ to 2·10⁻⁵ in single, and the adjoint is exact to
    rounding. K*K is a convolution, so `apply_gram` is one pair of FFTs for any number of points.

    Args:
        shape: The shape of x, with one to three axes.
        points: The frequencies k in cycles per pixel, so within [−½, ½]. The last axis holds the
            coordinates, in the order of x's axes; the output has the shape of the others.
        weights: w ≥ 0, which broadcasts against the output. Each sample is multiplied by √w, so
            that ‖Kx‖² is the weighted sum of squares.
    """

    _derived = ("_points", "_weights")

    def __init__(self, shape: int | Sequence[int], points: Any, *, weights: Any = 1.0) -> None:
        shape = array_shape(shape)
        _finufft()
        k = _checked_points(points, shape)
        super().__init__(shape, k.shape[:-1])
        w = _in_numpy("weights", weights, nonnegative=True)
        try:
            self._weights = np.broadcast_to(w, k.shape[:-1]).flatten() if w.ndim else w
        except ValueError:
            raise ValueError(
                f"weights has shape {w.shape}, but the output has shape {self.out_shape}"
            ) from None
        # The sum has period 1 in each coordinate.
        self._points = np.ascontiguousarray((k - np.round(k)).reshape(-1, len(shape)).T)
        self._watch("points", points)
        self._watch("weights", weights)
        self._plans, self._multipliers = Memo(), Memo()

    def apply(self, x: Vector) -> Vector:
        return on_host(self._apply, self._adjoint, self._input(x))

    def adjoint(self, y: Vector) -> Vector:
        return on_host(self._adjoint, self._apply, self._output(y))

    def apply_gram(self, x: Vector) -> Vector:
        return on_host(self._convolve, self._convolve, self._input(x))

    def sampling_density(self) -> Array:
        """Σⱼ wⱼ|⟨aᵢ, aⱼ⟩|² at each point i, for the unweighted rows a, which are unit vectors.

        It counts the samples within a pixel of k-space, and is 1 on a full Cartesian grid. Its
        reciprocal, as `weights`, gives all measured frequencies about the same gain.
        """
        plans, total = self._plans_for(np.zeros(0, np.float32)), 0.0
        for lags, phase, entries in self._autocorrelation(plans):
            overlaps = (1 - abs(m) / n for m, n in zip(lags, self.in_shape, strict=True))
            window = functools.reduce(np.multiply.outer, overlaps)
            total += 2 * (plans.to_points(window * entries) * phase.conj()).real
        return np.maximum(total, self._weights).reshape(self.out_shape)  # the term j = i

    def _apply(self, x: Array) -> Array:
        plans = self._plans_for(x)
        samples = plans.to_points(x)
        samples *= plans.scale
        return samples.reshape(self.out_shape)

    def _adjoint(self, y: Array) -> Array:
        plans = self._plans_for(y)
        return plans.to_grid(y.reshape(-1) * plans.scale)

    def _convolve(self, x: Array) -> Array:
        axes = range(x.ndim)
        return self._multipliers.get(x, lambda x: Multiplier(self._circulant(x), axes, x))(x)

    def _plans_for(self, x: Array) -> _Plans:
        make = functools.partial(_Plans, self.in_shape, self._points, self._weights)
        return self._plans.get(np.zeros(0, dtype_like(x)), make)

    def _autocorrelation(self, plans: _Plans) -> Iterator[tuple[list[Array], Array, Array]]:
        """t[m] = Σ w·exp(2πi k·m)/N, for which K*K has the entries t[n − n′], an orthant at a time.

        Each comes with its lags m along the axes, and with the phases that moved it onto the
        image. As t[−m] is the conjugate of t[m], the first lag is never negative, and counts half
        where it is zero.
        """
        shape = np.array(self.in_shape)
        for signs in itertools.product([0], *[[0, -1]] * (len(shape) - 1)):
            least = shape * signs
            phase = np.exp(2j * np.pi * np.einsum("a,ak->k", least + shape // 2, self._points))
            entries = plans.to_grid(phase * (self._weights / shape.prod()))
            entries[0] /= 2
            yield [m + np.arange(n) for m, n in zip(least, shape, strict=True)], phase, entries

    def _circulant(self, x: Array) -> Array:
        """The eigenvalues of a circulant matrix, twice as long each way, with K*K as a corner."""
        from scipy.fft import next_fast_len

        lengths = [next_fast_len(2 * n, real=True) for n in self.in_shape]
        column = np.zeros(lengths, dtype_like(x, complex_=True))
        for lags, _, entries in self._autocorrelation(self._plans_for(x)):
            column[np.ix_(*lags)] = entries
        return 2 * transform(column, range(column.ndim), half=False, overwrite=True).real

    def _norm(self, template: Vector | None) -> float:
        x = np.zeros(
            0, np.float32 if template is not None and epsilon(template) > SINGLE_FROM else float
        )
        # Where samples crowd, the circulant's norm is up to twice K's, so an estimate follows.
        ceiling = math.sqrt(float(self._circulant(x).max()) * (1 + _CEILING_SLACK))
        return estimate_norm(self, x, ceiling=ceiling)


class _Plans:
    """FINUFFT's sums in x's precision, and the factor of each sample that they leave out.

    A plan runs on one thread, since on several its sums come in no fixed order. It serves one call
    at a time, so calls that overlap get a plan each.
    """

    def __init__(self, shape: tuple[int, ...], points: Array, weights: Array, x: Array) -> None:
        tolerance, self._oversampling = _SINGLE if x.dtype == np.float32 else _DOUBLE
        self._tolerance = max(tolerance, max(shape) * float(np.finfo(float).eps))
        self.scale = like(np.sqrt(weights / math.prod(shape)), x)
        self._shape, self._angles = shape, 2 * np.pi * points
        self._result = np.result_type(x.dtype, np.complex64)
        self._idle: dict[int, list[Any]] = {1: [], 2: []}

    def to_grid(self, samples: Array) -> Array:
        return self._execute(1, samples)

    def to_points(self, image: Array) -> Array:
        return self._execute(2, image)

    def _execute(self, kind: int, values: Array) -> Array:
        plan = None
        with contextlib.suppress(IndexError):
            plan = self._idle[kind].pop()
        if plan is None:
            # With the same kernel on the same fine grid, the two kinds are exact adjoints.
            options = {"eps": self._tolerance, "upsampfac": self._oversampling, "nthreads": 1}
            plan = _finufft().Plan(kind, self._shape, **options)
            plan.setpts(*self._angles)
        result = plan.execute(np.ascontiguousarray(values, complex))
        self._idle[kind].append(plan)
        return result.astype(self._result, copy=False)


def _finufft() -> Any:
    try:
        import finufft
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            "NUFFT needs the package finufft: pip install 'splitting[nufft]'", name="finufft"
        ) from error
    return finufft


def _in_numpy(name: str, value: Any, *, nonnegative: bool = False) -> Array:
    if is_traced(value):
        raise TypeError(f"NUFFT has no derivative in its {name}: detach them")
    data = checked_data(name, value, real=True, nonnegative=nonnegative)
    return np.array(data if isinstance(data, float) else to_numpy(data), float)


def _checked_points(points: Any, shape: tuple[int, ...]) -> Array:
    if len(shape) > 3:
        raise ValueError(f"shape must have one to three axes, got {shape}")
    k = _in_numpy("points", points)
    if k.ndim < 2 or k.shape[-1] != len(shape):
        advice = ""
        if k.ndim > 1 and k.shape[0] == len(shape):
            advice = ": pass np.moveaxis(points, 0, -1)"
        elif k.ndim == 1:
            advice = f": pass np.reshape(points, (-1, {len(shape)}))"
        raise ValueError(
            f"points has shape {k.shape}, but needs axes for the samples and then one of length "
            f"{len(shape)}, for the coordinates in an image of shape {shape}{advice}"
        )
    if (largest := abs(k).max()) > 1:
        warnings.warn(
            f"points reaches {largest:.3g}, but is in cycles per pixel, from -0.5 to 0.5: divide "
            "SigPy's or BART's coordinates by the image's shape, and radians by 2π",
            stacklevel=3,
        )
    return k
