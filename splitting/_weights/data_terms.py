"""The two kinds of data term, each read from a function's public traits."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from array_api_compat import array_namespace

from splitting import Blocks, LinearOperator, ProxFunction
from splitting._weights.terms import Composition, generic_point
from splitting.functions import KullbackLeibler, SquaredL2

_THINNING = 0.1  # the chance that a probe takes a photon away; the move is 0.3 of the noise


class DataTerm(ABC):
    """A term h(Ax) that measures how far z = Ax is from the data b, with weights w.

    Attributes:
        used: Where there is a datum that can be moved.
        spread: The deviation of each datum's noise, up to one unknown factor; 1 in the gaps.
        variance: The square of that factor, if the data show it.
    """

    variance: float | None = None

    def __init__(self, term: Composition, b: Any, w: Any, used: Any, variance: Any) -> None:
        self.term, self.b, self.w, self.used, self.xp = term, b, w, used, array_namespace(b)
        self.spread = self.xp.where(used, variance, 1.0) ** 0.5

    def signs(self, rng: np.random.Generator) -> Any:
        """±1 for each real number in the data, and 0 in the gaps."""
        signs = rng.choice([-1.0, 1.0], (2, *self.b.shape))
        values = signs[0] + 1j * signs[1] if _is_complex(self.b) else signs[0]
        array = self.xp.asarray(values, dtype=self.b.dtype, device=self.b.device)
        return self.xp.where(self.used, array, 0.0)

    @abstractmethod
    def count(self, z: Any) -> int:
        """How many real numbers hold noise, given a fit z."""

    @abstractmethod
    def step(self, size: float) -> Any:
        """How far to move each datum, for noise of this size."""

    @abstractmethod
    def moved(self, change: Any) -> ProxFunction:
        """h for the data b + change."""

    @abstractmethod
    def response(self, z: Any, moved_z: Any) -> Any:
        """The change of the fit, in the units of the data."""


class Gaussian(DataTerm):
    """½ Σ w·|z − b|²."""

    def __init__(self, term: Composition, b: Any, w: Any) -> None:
        weights = w + 0 * abs(b)
        super().__init__(term, b, w, weights > 0, 1 / _positive_or_one(weights))

    def count(self, z: Any) -> int:
        return int(self.xp.count_nonzero(self.used)) * (2 if _is_complex(self.b) else 1)

    def step(self, size: float) -> Any:
        return size * self.spread

    def moved(self, change: Any) -> ProxFunction:
        return SquaredL2(self.b + change, self.w)

    def response(self, z: Any, moved_z: Any) -> Any:
        return moved_z - z


class Poisson(DataTerm):
    """Σ w·(m − b + b·log(b/m)) for the means m = z + c. Only positive counts can be moved.

    Attributes:
        measured: Where there is a count, which may be 0.
    """

    def __init__(self, term: Composition, b: Any, w: Any, c: Any) -> None:
        weights = w + 0 * b
        self.c, self.measured = c, weights > 0
        super().__init__(term, b, w, self.measured & (b > 0), b / _positive_or_one(weights))

    def count(self, z: Any) -> int:
        # An empty bin is a datum too, unless it expects next to nothing.
        expects = z + self.c > self.xp.min(self.b[self.used]) / 10
        return int(self.xp.count_nonzero(self.used | (expects & self.measured)))

    def step(self, size: float) -> Any:
        return _positive_or_one(self.xp.minimum(size * self.spread, self.b / 2))

    def moved(self, change: Any) -> ProxFunction:
        return KullbackLeibler(self.b + change, self.c, self.w)

    def response(self, z: Any, moved_z: Any) -> Any:
        return self.b * self.xp.log(
            _positive_or_one(moved_z + self.c) / _positive_or_one(z + self.c)
        )


class Photons(Poisson):
    """Counts so low that single photons show. No move smaller than a photon says anything then."""

    def __init__(self, counts: Poisson, photon: float) -> None:
        super().__init__(counts.term, counts.b, counts.w, counts.c)
        self.variance = photon * float(self.xp.max(self.w + 0 * self.b))
        self._photon, self._counts = photon, self.xp.round(self.b / photon)
        self._deviation = _positive_or_one(_THINNING * (1 - _THINNING) * self._counts) ** 0.5

    def signs(self, rng: np.random.Generator) -> Any:
        """The photons that chance takes away, less their mean and over their deviation."""
        counts = np.reshape(self._counts.tolist(), self.b.shape).astype(int)
        taken = _like(rng.binomial(counts, _THINNING), self.b)
        return self.xp.where(self.used, (_THINNING * self._counts - taken) / self._deviation, 0.0)

    def step(self, size: float) -> Any:
        return self._photon * self._deviation


def _with_photons(counts: Poisson) -> Poisson:
    """As `Photons`, if all counts are multiples of the least, and have one weight."""
    xp, b, w = counts.xp, counts.b[counts.used], (counts.w + 0 * counts.b)[counts.used]
    photon = float(xp.min(b))
    multiples = b / photon
    is_whole = xp.all(abs(multiples - xp.round(multiples)) < 0.01) and xp.max(multiples) > 1.5
    return Photons(counts, photon) if is_whole and xp.min(w) == xp.max(w) else counts


def data_among(fixed: list[Composition]) -> tuple[list[DataTerm], list[Composition]]:
    """The data terms among those without the weight, and the linear ones that belong to them."""
    data: list[DataTerm] = []
    linear = []
    for term in fixed:
        h = term.h
        is_readable = h.has_gradient and not isinstance(term.z, Blocks)
        if is_readable and (found := _as_squares(term) or _as_counts(term)):
            data.append(found)
        elif h.smoothness == 0 and not h.is_indicator:
            linear.append(term)
        elif not (h.is_indicator or h.is_homogeneous or h.is_absolute):  # a constraint or a prior
            raise ValueError(
                f"the data term must be least squares or KullbackLeibler, but is {h!r}"
            )
    if not data:
        names = ", ".join(repr(term.h) for term in fixed) or "none"
        raise ValueError(
            "the model needs a data term, least squares or KullbackLeibler, that is the same for "
            f"every weight and whose data are not all zero. The terms that stay the same: {names}"
        )
    # An empty bin costs its mean, so a model may leave it out and state it as a linear term.
    counts = [found for found in data if isinstance(found, Poisson) and linear]
    with_gaps = [found for found in counts if not found.xp.all(found.measured)]
    for found in with_gaps:
        found.measured = found.xp.ones_like(found.measured)
    return data, linear if with_gaps else []


def _as_squares(term: Composition) -> Gaussian | None:
    """The gradient of least squares is w·(z − b)."""
    form, zero = term.h.quadratic_form(), 0 * term.z
    if form is None or isinstance(form, LinearOperator):
        return None
    w, wb = _like(form, abs(zero)), -term.h.gradient(zero)
    data = Gaussian(term, wb / _positive_or_one(w + abs(zero)), w)
    return data if data.xp.any(data.used & (wb != 0)) else None


def _as_counts(term: Composition) -> Poisson | None:
    """Poisson's gradient is w·(1 − b/(z + c)), so its domain shows c, and its steepest slope w."""
    h, zero, xp = term.h, 0 * term.z, array_namespace(term.z)
    if h.coupled_axes != () or _is_complex(zero):
        return None
    domain, slopes = h.domain_bounds(zero), h.conjugate_bounds(zero)
    if domain is None or slopes is None:
        return None
    w = _like(slopes[1], zero)
    c = xp.where(w + zero > 0, zero - _like(domain[0], zero), 0.0)
    if not xp.all(xp.isfinite(w + zero) & xp.isfinite(c)):
        return None
    precision = xp.finfo(zero.dtype)

    def counts_seen_from(z: Any) -> Any:
        mean = z + c
        ratio = (w - h.gradient(mean - c)) / _positive_or_one(w + zero)
        return xp.where(abs(ratio) > 16 * precision.eps, mean * ratio, 0.0)

    # Rounding hides counts beside a far greater mean, so a tiny mean finds their scale first.
    scale = float(xp.max(counts_seen_from(zero + math.sqrt(precision.smallest_normal))))
    if not 0 < scale < math.inf:
        return None
    b, again = (counts_seen_from(share * scale * generic_point(zero)) for share in (0.001, 0.1))
    is_poisson = xp.all((b >= 0) & (abs(b - again) <= 100 * precision.eps * (scale + c)))
    return _with_photons(Poisson(term, b, w, c)) if is_poisson else None


def _is_complex(array: Any) -> bool:
    return bool(array_namespace(array).isdtype(array.dtype, "complex floating"))


def _positive_or_one(array: Any) -> Any:
    return array_namespace(array).where(array > 0, array, 1.0)


def _like(value: Any, array: Any) -> Any:
    """A number as it is, which keeps the solver's fast paths, or an array like the other."""
    if not getattr(value, "ndim", 0):
        return float(value)
    return array_namespace(array).asarray(value, dtype=array.dtype, device=array.device)
