"""The conditions of PP-I's convergence theorem, reduced to small matrices of scalars."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from splitting.engine._scheme import Entries, Link, Scalar, Scheme, nonzero

_Matrix: TypeAlias = dict[Link | None, np.ndarray[Any, Any]]
"""For I and each operator, its coefficients by step, row and column."""

_TOLERANCE = 1e-9


def check_theorem(scheme: Scheme, log_scale: Scalar = 0.0) -> None:
    """Test the conditions that `Algorithm.check_theorem` lists.

    The scheme's scalars hold consecutive steps, and its Z is scaled by `exp(log_scale)`.
    """
    scalars = [*scheme.W, *scheme.Lambda, *scheme.Z, log_scale]
    scalars += [f for m in (scheme.B, scheme.M, scheme.Gamma, scheme.C) for *_, f in nonzero(m)]
    steps = max(2, *map(np.size, scalars))
    W, lam, Z = (_diagonal(d, steps) for d in (scheme.W, scheme.Lambda, scheme.Z))
    B, M, Gamma = (_matrix(m, W.shape) for m in (scheme.B, scheme.M, scheme.Gamma))
    growth = np.exp(np.diff(np.broadcast_to(log_scale, steps)))[:, None]
    gamma = np.array([b.function.strong_convexity if b.function else 0 for b in scheme.blocks])
    L = np.array([b.smooth.smoothness if b.smooth else 0.0 for b in scheme.blocks])
    one = np.ones_like(W)

    _require("0 < Λ ≤ 1 and Z > 0", np.all((lam > 0) & (lam <= 1) & (Z > 0), axis=1))
    ZM = _scaled(Z, M, one)
    _require("ZM is self-adjoint", _vanishes([ZM, _scaled(-one, _transposed(ZM), one)]))
    if scheme.C is not None and L.any():
        # The scheme is then a proximal point step in u − W∇E(u), with no gradient lagging behind.
        C, smooth = _matrix(scheme.C, W.shape), one * (L > 0)
        wanted = [_of_diagonal(W * smooth), _scaled(-one, M, W * smooth)]
        _require("C = (I − M)W", _vanishes([_scaled(-one, C, smooth), *wanted]))
        _require("WL < 2 and Λ = 1", np.all((W * L < 2) & (lam == 1), axis=1))
        L = 0 * L
    _require("ZM ≥ ZWL" if L.any() else "ZM ≥ 0", _semidefinite([ZM, _of_diagonal(-Z * W * L)]))

    metric = _scaled(lam, ZM, lam)
    terms = [_at(metric, slice(-1)), _at(_scaled(2 * lam * Z, Gamma, one), slice(-1))]
    terms.append(_scaled(-growth, _at(metric, slice(1, None)), one[1:]))
    _require("Λ*Z(MΛ + 2Γ) ≥ Λ₊*Z₊M₊Λ₊", _semidefinite(terms))

    rest = [_scaled(Z, B, one), _of_diagonal(Z * W * gamma), _scaled(-Z, Gamma, one)]
    if np.any(lam != 1):
        off_diagonal = [{k: v * (1 - np.eye(len(L))) for k, v in m.items()} for m in rest]
        _require("Γ = B off the diagonal", _vanishes(off_diagonal))
    _require("Γ ≤ B + Wγ", _semidefinite(rest))

    has_gap = [bool(b.function or b.smooth) for b in scheme.blocks]
    telescopes = growth * ((1 - lam) * Z * W)[1:] <= (Z * W)[:-1] * (1 + _TOLERANCE)
    _require("(1 − Λ₊)Z₊W₊ ≤ ZW", np.all(telescopes[:, has_gap], axis=1))


def _require(condition: str, holds: np.ndarray[Any, Any]) -> None:
    if not holds.all():
        raise ValueError(f"the theorem's condition {condition} fails in step {holds.argmin()}")


def _diagonal(scalars: Sequence[Scalar], steps: int) -> np.ndarray[Any, Any]:
    return np.stack([np.broadcast_to(s, steps) for s in scalars], axis=1).astype(float)


def _of_diagonal(diagonal: np.ndarray[Any, Any]) -> _Matrix:
    return {None: diagonal[:, :, None] * np.eye(diagonal.shape[1])}


def _matrix(entries: Entries | None, shape: tuple[int, ...]) -> _Matrix:
    result: _Matrix = {}
    for i, j, link, factor in nonzero(entries):
        result.setdefault(link, np.zeros((*shape, shape[1])))[:, i, j] += factor
    return result


def _scaled(left: np.ndarray[Any, Any], matrix: _Matrix, right: np.ndarray[Any, Any]) -> _Matrix:
    return {link: left[:, :, None] * a * right[:, None, :] for link, a in matrix.items()}


def _transposed(matrix: _Matrix) -> _Matrix:
    return {link and link.H: a.swapaxes(1, 2) for link, a in matrix.items()}


def _at(matrix: _Matrix, steps: slice) -> _Matrix:
    return {link: a[steps] for link, a in matrix.items()}


def _sum(terms: list[_Matrix]) -> _Matrix:
    """The sum, with what cancels up to rounding set to zero."""
    result = {}
    for link in {None}.union(*terms):
        parts = np.array([term[link] for term in terms if link in term])
        if len(parts):
            value = parts.sum(axis=0)
            result[link] = value * (abs(value) > _TOLERANCE * abs(parts).sum(axis=0))
    return result


def _vanishes(terms: list[_Matrix]) -> np.ndarray[Any, Any]:
    return np.asarray(~np.any(list(_sum(terms).values()), axis=(0, 2, 3)))


def _semidefinite(terms: list[_Matrix]) -> np.ndarray[Any, Any]:
    """In which steps the sum's quadratic form is certainly non-negative."""
    form = _sum(terms + [_transposed(term) for term in terms])
    scalars = form.pop(None)
    is_complete = np.ones(len(scalars), bool)
    for gram in [link for link in form if link and link.gram]:
        is_complete &= _complete_the_square(form, gram, scalars)
    eye = np.eye(scalars.shape[1])
    coupling = sum(
        abs(a) * link.operator.norm_bound() for link, a in form.items() if link and a.any()
    )
    if np.any(coupling):
        # By Cauchy-Schwarz, the worst case has every coupling at its norm and against the diagonal.
        scalars = scalars * eye - abs(scalars) * (1 - eye) - coupling
    diagonal = abs(np.diagonal(scalars, axis1=1, axis2=2))
    unit = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    lowest = np.linalg.eigvalsh(scalars / unit[:, :, None] / unit[:, None, :])[:, 0]
    unsupported = np.any((diagonal == 0)[:, :, None] & (scalars != 0), axis=(1, 2))
    return np.asarray((lowest >= -_TOLERANCE) & ~unsupported & is_complete)


def _complete_the_square(
    form: _Matrix, gram: Link, scalars: np.ndarray[Any, Any]
) -> np.ndarray[Any, Any]:
    """Take a‖Kuⱼ‖² + 2⟨Kuⱼ, Σbᵢuᵢ⟩ out of the form, at its least value −‖Σbᵢuᵢ‖²/a.

    It returns in which steps a ≥ 0.
    """
    squares, forward = np.diagonal(form.pop(gram), axis1=1, axis2=2), Link(gram.operator)
    for j in np.flatnonzero(np.all(squares > 0, axis=0)) if forward in form else ():
        b = form[forward][:, :, j].copy()
        form[forward][:, :, j] = form[forward.H][:, j, :] = 0
        least = b[:, :, None] * b[:, None, :] / squares[:, j, None, None]
        scalars -= least
        scalars *= abs(scalars) > _TOLERANCE * abs(least)
    return np.asarray(np.all(squares >= 0, axis=1))
