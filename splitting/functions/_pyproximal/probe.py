"""Comparing a translation with the PyProximal object that it stands for."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from splitting._core.arrays import norm
from splitting._core.blocks import Array, size
from splitting.functions._base import ProxFunction
from splitting.functions._pyproximal.lineage import PROJECTIONS, is_upstream, private_copy, replaced
from splitting.operators._pylops.fields import WARNING_FILTERS
from splitting.operators._pylops.holdings import has_single_precision, uncounted

PARAMETERS = ("sigma", "alpha", "radius", "lower", "upper", "center", "g", "b", "q", "v", "w")
"""The attributes in which PyProximal's classes keep their data."""

MANY_ENTRIES = 4096  # a function of more is probed at fewer points
_MOST_PROBED_UNKNOWNS = 256


def agrees(name: str, f: Any, translated: Callable[[Any], ProxFunction | None]) -> bool:
    """Whether f, of the plain class `name`, has the value and the prox of its translation."""
    if name == "AffineSet":  # its prox may stop at any error, but these two are all that it reads
        return f.affine.Op is f.Op and f.affine.b is f.b
    theirs = _corrected(name, f)
    ours = translated(theirs)
    assert ours is not None
    step, scales = _step(name, theirs), _scales(theirs)
    unit = 1e-5 if has_single_precision(f) else 1e-10
    with quietly(f):
        for x in _points(_length(theirs, ours), scales):
            if name == "Huber":  # its prox is wrong in this band
                x = np.where((abs(x) > f.alpha) & (abs(x) <= f.alpha + 2 * step), 0.0, x)
            if not _same_value(answer(theirs, x), ours, x, unit):
                return False
            if not step or (p := answer(theirs.prox, x, step)) is None:
                continue
            q = ours.prox(x, step)
            # A box's prox is exact, so each entry has its own scale, whatever the other bounds.
            reach = abs(q) if name == "Box" else abs(x).max() + abs(q).max() + 1e-2 * scales[-1]
            if np.any(abs(p - q) > unit * reach + _bisection_error(f)):
                return False
    return True


def gradient_agrees(f: Any, ours: ProxFunction) -> bool:
    """Whether the `grad` that a subclass writes is the gradient of its translation."""
    theirs, unit = private_copy(f), 1e-4 if has_single_precision(f) else 1e-8
    with quietly(f):
        for x in _points(_length(f, ours), _scales(f)):
            own, g = answer(theirs.grad, x), ours.gradient(x)
            if np.shape(own) != g.shape or not norm(own - g) <= unit * norm(g):
                return False
    return True


@contextlib.contextmanager
def quietly(f: Any) -> Iterator[None]:
    """A probe leaves no trace in an operator's counts, and its warnings are not the user's."""
    with uncounted(f), np.errstate(all="ignore"), WARNING_FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def answer(method: Callable[..., Any], x: Array, *step: float) -> Any:
    """What a foreign method returns for a copy of x; None if it has no answer there."""
    try:
        return method(x.copy(), *step)
    except Exception:
        return None


def _same_value(value: Any, ours: ProxFunction, x: Array, unit: float) -> bool:
    # An indicator's value rests on absolute tolerances, so only its prox is compared.
    if value is None or isinstance(value, bool | np.bool_) or not np.isfinite(value):
        return True
    own = ours(x)
    error, allowed = abs(own - np.real(value)), max(10 * unit, 1e-6)
    # The terms of a value may cancel at x, but then not at −x.
    return bool(error <= allowed * abs(own) < math.inf or error <= allowed * abs(ours(-x)))


def _corrected(name: str, f: Any) -> Any:
    """A copy of f with flat floating-point data, and without the faults that the manual lists."""
    state = vars(f)
    twin = replaced(f, **{key: _corrected("", state[key]) for key in PROJECTIONS if key in state})
    for key, data in _data(f):
        if data.ndim:
            vars(twin)[key] = data.ravel() if data.dtype.kind in "fc" else data.ravel() * 1.0
    if "maxiter" in state:
        twin.maxiter = 2000  # enough to bisect any interval of doubles
    if "w_norm_sq" in state:
        twin.w_norm_sq = np.dot(twin.w, twin.w)
    if name == "L2" and f.Op is not None and f.b is None:
        twin.b = np.zeros(f.Op.shape[0])
    if name.startswith("_Simplex") and f.dims is not None:  # it takes the lines one by one
        twin.dims = (f.dims[0], 2) if f.axis == 0 else (2, f.dims[1])
    return twin


def _step(name: str, f: Any) -> float:
    """The probe's step; 0 where the prox is a linear solve, and the value alone is asked."""
    if name not in ("L2", "Quadratic") or f.Op is None:
        return 0.7
    # A subclass may have put other normal equations in the place of those that `L2` forms.
    if is_upstream(type(f)) or not hasattr(f, "ATA") or f.Op.shape[1] > _MOST_PROBED_UNKNOWNS:
        return 0.0
    return 1 / (float(abs(f.sigma * f.ATA.trace())) or 1.0)


def _bisection_error(f: Any) -> float:
    """The absolute error that a prox found by bisection is allowed."""
    return 4 * float(getattr(f, "xtol", 0) + getattr(f, "ftol", 0))


def _data(f: Any) -> Iterator[tuple[str, Array]]:
    for key in PARAMETERS:
        if (data := np.asarray(vars(f).get(key))).dtype.kind in "biufc":
            yield key, data


def data_in(f: Any) -> Iterator[Array]:
    """The data of f and of its projection."""
    yield from (data for _, data in _data(f))
    for key in PROJECTIONS:
        if key in vars(f):
            yield from data_in(vars(f)[key])


def _length(f: Any, ours: ProxFunction) -> int:
    if ours.shape is not None:
        return size(ours.shape)
    longest = max((data.size for data in data_in(f)), default=1)
    return longest if longest > 1 else 6 * int(getattr(f, "ndim", 2))


def _scales(f: Any) -> list[float]:
    """The powers of ten next to the least and the greatest entry of each parameter, ascending."""
    powers = {0}
    for data in data_in(f):
        moduli = np.abs(data * 1.0)
        if (moduli := moduli[(moduli > 0) & (moduli < np.inf)]).size:
            powers |= {math.ceil(math.log10(m)) for m in (moduli.min(), moduli.max())}
    return sorted({10.0 ** min(max(power, -100), 100) for power in powers})


def _points(length: int, scales: list[float]) -> Iterator[Array]:
    """A point at each scale, and two opposite ones whose entries are all beyond the data."""
    generator = np.random.default_rng(0)
    if length <= MANY_ENTRIES:
        yield from (scale * generator.standard_normal(length) for scale in scales)
    pattern = generator.standard_normal(min(length, MANY_ENTRIES))
    far = np.resize(scales[-1] * (pattern + np.copysign(4, pattern)), length)
    yield from (far, -far)
