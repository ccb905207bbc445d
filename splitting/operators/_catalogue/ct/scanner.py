"""What `XRay` and `ConeBeam` share: all but their loops."""

from __future__ import annotations

import functools
import itertools
import math
import zlib
from abc import abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from splitting._core.arrays import is_complex
from splitting._core.blocks import Array, Shape, Vector
from splitting._core.caching import cached
from splitting._core.jit import compiled
from splitting._core.threads import run_in_parallel, thread_count
from splitting._core.validation import checked_count
from splitting.operators._catalogue.ct.filtering import with_missing_rays_filled
from splitting.operators._catalogue.ct.geometry import Geometry
from splitting.operators._checked import CheckedOperator
from splitting.operators._on_host import Action, on_host

_CROSSINGS_PER_THREAD = 1 << 19  # fewer take less time than waking a thread
_NORM_SLACK = 1.01  # the power method ends when its bound on ‖A‖² improves by less than this factor
_SINGLE_ROUNDING = 1e-3  # more than sums of thousands of positive terms lose in single precision


class Scanner(CheckedOperator):
    """Line integrals in views around an axis. The output's last axes are (angles, detectors).

    A subclass writes `_project`, `_backproject` and `_invert`, the filtered back-projection. They
    act on real, contiguous NumPy arrays with three axes.
    """

    _derived = ("_geometry", "_cone")
    _geometry: Geometry

    @abstractmethod
    def _project(self, images: Array) -> Array: ...

    @abstractmethod
    def _backproject(self, sinograms: Array) -> Array: ...

    @abstractmethod
    def _invert(self, sinograms: Array) -> Array: ...

    @abstractmethod
    def _with(self, geometry: Geometry) -> Scanner:
        """This scanner with another geometry, as an `XRay` or `ConeBeam` and never a subclass."""

    @property
    def angles(self) -> Array:
        """The angle of each view, in radians."""
        return self._geometry.angles.copy()

    def apply(self, x: Vector) -> Vector:
        return on_host(self._forward, self._backward, self._input(x))

    def adjoint(self, y: Vector) -> Vector:
        return on_host(self._backward, self._forward, self._output(y))

    def subsets(self, count: int) -> list[tuple[Scanner, Any]]:
        """Scanners that each take every `count`-th view."""
        angles = self._geometry.angles
        count = min(checked_count("count", count, least=1), len(angles))
        if count not in self._subsets:
            self._subsets[count] = [
                (self._with(self._geometry._replace(angles=angles[v].copy())), np.s_[..., v, :])
                for v in (slice(first, None, count) for first in range(count))
            ]
        return list(self._subsets[count])

    @cached
    def _subsets(self) -> dict[int, list[tuple[Scanner, Any]]]:
        """The subsets by their count. They are kept so that the next solve knows their norms."""
        return {}

    def filtered_backprojection(self, sinogram: Any) -> Array:
        """The classical direct reconstruction, with the ramp filter; Feldkamp's for a cone beam.

        It needs many angles over half a turn, plus the fan if there is one; or over a full turn,
        if the detector sees only one side of the object. They may be spaced unevenly. A ray that
        is NaN, infinite or masked is filled in from its neighbours.
        """
        if isinstance(sinogram, np.ma.MaskedArray):
            sinogram = np.where(np.ma.getmaskarray(sinogram), np.nan, sinogram.data)

        def invert(sinograms: Array) -> Array:
            return self._invert(with_missing_rays_filled(sinograms, self._geometry.angles))

        return on_host(lambda y: _as_stack(invert, y, self.in_shape), None, self._output(sinogram))

    def absolute_sums(self) -> tuple[Array, Array]:
        """Σⱼ|Aᵢⱼ| for each ray i and Σᵢ|Aᵢⱼ| for each pixel j, in the shapes of Ax and x.

        Their reciprocals are valid diagonal steps σ and τ.
        """
        return self._forward(np.ones(self.in_shape)), self._backward(np.ones(self.out_shape))

    def _forward(self, x: Array) -> Array:
        return _as_stack(self._project, x, self.out_shape)

    def _backward(self, y: Array) -> Array:
        return _as_stack(self._backproject, y, self.in_shape)

    def _distinct_slices(self) -> int:
        """The number of slices to compute the norm on. Identical, uncoupled ones count once."""
        return math.prod(self.in_shape[:-2])

    def _norm(self, template: Vector | None) -> float:
        # A*A has no negative entry, so for v > 0 the greatest entry of A*Av/v bounds its largest
        # eigenvalue (Collatz and Wielandt). The power method brings that down to the eigenvalue.
        in_pixels = self._with(self._geometry._replace(pixel_size=1.0))
        v, upper = np.ones((self._distinct_slices(), *self.in_shape[-2:]), np.float32), math.inf
        while True:
            rays = in_pixels._project(v)
            image = in_pixels._backproject(rays)
            previous, upper = upper, float(np.divide(image, v, out=v).max())
            has_stalled = upper * _NORM_SLACK >= previous
            # ‖A*Av‖²/‖Av‖² is a lower bound on ‖A‖².
            if has_stalled or upper * _squared_norm(rays) <= _NORM_SLACK * _squared_norm(image):
                return math.sqrt(upper * (1 + _SINGLE_ROUNDING)) * self._geometry.pixel_size
            np.maximum(np.divide(image, upper, out=v), 1e-6, out=v)

    def _output(self, y: Any) -> Vector:
        if getattr(y, "shape", self.out_shape) != self.out_shape:
            self._refuse_known_mistakes("the sinogram", tuple(y.shape))
        return super()._output(y)

    def _refuse_known_mistakes(self, name: str, shape: Shape) -> None:
        """Say how to mend data whose axes are in another order, or of another detector size."""
        expected, axes = self.out_shape, range(len(self.out_shape))
        if shape == expected or len(shape) != len(expected):
            return
        problem = f"{name} has shape {shape}, but {self!r} gives {expected}"
        # A detector records view after view, so that order is tried first.
        for order in [(*axes[1:-1], 0, axes[-1]), *itertools.permutations(axes)]:
            if tuple(shape[axis] for axis in order) == expected:
                raise ValueError(f"{problem}: transpose it, with np.transpose(..., {order})")
        if shape[-2] == expected[-2] and (detectors := self._detectors_of(shape)):
            raise ValueError(f"{problem}: build it with detectors={detectors}")

    @abstractmethod
    def _detectors_of(self, shape: Shape) -> Any:
        """The argument `detectors` that gives this output shape; None if there is none."""

    @cached
    def _views(self) -> Array:
        """The views' indices, those that need the image transposed last."""
        angles = self._geometry.angles
        return np.argsort(abs(np.cos(angles)) < abs(np.sin(angles)), kind="stable")

    def _threads(self, slices: int) -> int:
        crossings = slices * math.prod(self.in_shape[-2:]) * self.out_shape[-2]
        useful = crossings // _CROSSINGS_PER_THREAD
        return min(thread_count(), useful) if useful > 1 else 1

    def _by_views(self, loop: Callable[..., None], slices: int, *arguments: Any) -> None:
        """Call a loop on each thread, with a share of the views as its last argument."""
        shares = _ranges(len(self._views), self._threads(slices))
        run_in_parallel(_compiled(loop), [(*arguments, self._views[a:b]) for a, b in shares])

    def _by_bands(self, loop: Callable[..., None], slices: int, *arguments: Any) -> None:
        """The same, with a band of the image's rows."""
        bands = _ranges(self._geometry.rows, self._threads(slices))
        run_in_parallel(_compiled(loop), [(*arguments, band) for band in bands])

    def _copy_into(self, kind: type[Any], geometry: Geometry) -> Any:
        twin = object.__new__(kind)
        twin._geometry, twin.in_shape = geometry, self.in_shape
        twin.out_shape = (*self.out_shape[:-2], len(geometry.angles), geometry.detectors)
        return twin


def _as_stack(action: Action, x: Array, shape: Shape) -> Array:
    """Extend an action on real arrays with three axes to any NumPy array."""
    if is_complex(x):
        result = np.empty(shape, x.dtype)
        result.real, result.imag = (_as_stack(action, part, shape) for part in (x.real, x.imag))
        return result
    return action(np.ascontiguousarray(x).reshape(-1, *x.shape[-2:])).reshape(shape)


def _squared_norm(x: Array) -> float:
    return float(np.einsum("sij,sij->si", x, x).sum(dtype=float))


@functools.lru_cache(maxsize=256)
def _ranges(count: int, parts: int) -> Sequence[tuple[int, int]]:
    return tuple(itertools.pairwise(sorted({count * k // parts for k in range(parts + 1)})))


@functools.cache
def _compiled(loop: Callable[..., None]) -> Any:
    # Numba renews its cache when the loop's own file changes. The name covers the other files.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    loop.__qualname__ = f"{loop.__name__}_{zlib.crc32(sources):x}"
    return compiled(loop, fastmath={"contract"}, error_model="numpy")
