"""Maps of a matrix's singular values or eigenvalues. Leading axes index a stack."""

from __future__ import annotations

import math
from collections.abc import Callable

import array_api_compat as compat

from splitting._core.arrays import device, epsilon, is_complex, namespace, slack
from splitting._core.blocks import Array
from splitting.functions._catalogue.shared.entries import at_least

MATRIX_AXES = (-2, -1)
Profile = Callable[[Array], Array]
"""A non-decreasing, non-expansive map of real numbers, such as a prox."""


def adjoint(x: Array) -> Array:
    xp = namespace(x)
    return xp.matrix_transpose(xp.conj(x) if is_complex(x) else x)


def _constant(x: Array) -> Array | None:
    """x cut off from automatic differentiation, or None if no derivative is being recorded."""
    if getattr(x, "requires_grad", False):
        return x.detach()
    if compat.is_jax_array(x):
        import jax

        return jax.lax.stop_gradient(x) if isinstance(x, jax.core.Tracer) else None
    return None


def map_eigenvalues(x: Array, profile: Profile) -> Array:
    """V·profile(Λ)·V* for a Hermitian x = VΛV*."""
    xp, constant = namespace(x), _constant(x)
    values, V = xp.linalg.eigh(x if constant is None else constant)
    result = (V * profile(values)[..., None, :]) @ adjoint(V)
    if constant is None:
        return result
    # Eigenvectors have no derivative where eigenvalues meet, but the result has: it multiplies by
    # the profile's divided differences (Daleckii and Krein). The term added here has the value 0.
    reach = math.sqrt(epsilon(x)) * xp.max(abs(values), axis=-1, keepdims=True)[..., None]
    reach = at_least(reach, epsilon(x) ** 2)
    row, column = values[..., :, None], values[..., None, :]
    close = abs(row - column) < reach
    row, column = xp.where(close, row + reach, row), xp.where(close, column - reach, column)
    slopes = (profile(row) - profile(column)) / (row - column)
    return result + V @ (slopes * (adjoint(V) @ (x - constant) @ V)) @ adjoint(V)


def map_singular_values(x: Array, profile: Profile) -> Array:
    """U·profile(Σ)·V* for x = UΣV* and an odd profile."""
    xp = namespace(x)
    if _constant(x) is None:
        U, values, Vh = xp.linalg.svd(x, full_matrices=False)
        return (U * profile(values)[..., None, :]) @ Vh
    # The eigenvalues of [[0, x], [x*, 0]] are ±Σ and zeros.
    *stack, m, n = x.shape
    top, bottom = (xp.zeros((*stack, k, k), dtype=x.dtype, device=device(x)) for k in (m, n))
    rows = [xp.concat([top, x], axis=-1), xp.concat([adjoint(x), bottom], axis=-1)]
    return map_eigenvalues(xp.concat(rows, axis=-2), profile)[..., :m, m:]


def matrix_slack(x: Array) -> float:
    """Rounding in a factorisation grows with the matrix."""
    return slack(x) * math.sqrt(max(x.shape[-2:]))
