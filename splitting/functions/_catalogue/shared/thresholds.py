"""Proxes that find a threshold by sorting: of the simplex, the L1 ball and the max norm."""

from __future__ import annotations

import math
from typing import Any

from splitting._core.arrays import device, is_complex, like, namespace, slack, total, widen
from splitting._core.blocks import Array
from splitting.functions._catalogue.shared.entries import at_least, indicator, narrow, nonzero
from splitting.functions._catalogue.shared.groups import Axes, collapsed, project


def threshold(x: Array, mass: Any, axes: Axes = None) -> Array:
    """Each group's θ with Σ max(x − θ, 0) = mass. It is the largest (x₍₁₎ + … + x₍ₖ₎ − mass)/k."""
    xp, every_axis = namespace(x), range(x.ndim)
    within = tuple(every_axis) if axes is None else tuple(a % x.ndim for a in axes)
    moved = xp.permute_dims(widen(x), (*(a for a in every_axis if a not in within), *within))
    rows = xp.reshape(moved, (-1, math.prod(x.shape[a] for a in within)))
    sums = xp.cumulative_sum(-xp.sort(-rows, axis=1), axis=1)
    counts = xp.arange(1, sums.shape[1] + 1, dtype=sums.dtype, device=device(x))
    thresholds = xp.max((sums - like(mass, sums)) / counts, axis=1)
    return narrow(xp.reshape(thresholds, collapsed(x, within)), x)


def onto_simplex(x: Array, mass: Any, axes: Axes = None) -> Array:
    xp, wide = namespace(x), widen(x)
    # Subtract the maximum, so that the entries that stay positive are exact however large x is.
    wide, mass = wide - xp.max(wide, axis=axes, keepdims=True), like(mass, wide)
    point = at_least(wide - threshold(wide, mass, axes), 0.0)
    return narrow(point * (mass / nonzero(xp.sum(point, axis=axes, keepdims=True))), x)


def onto_l1_ball(x: Array, radius: Any) -> Array:
    xp, size = namespace(x), abs(x)
    phase = x / nonzero(size) if is_complex(x) else xp.sign(x)
    wide = widen(size)
    return xp.where(xp.sum(wide) <= like(radius, wide), x, phase * onto_simplex(size, radius))


def max_norm_prox(x: Array, mass: Any) -> Array:
    """The prox of mass·‖·‖∞."""
    return project(x, at_least(threshold(abs(x), mass), 0.0))


def in_l1_ball(x: Array, radius: float) -> float:
    return indicator(total(abs(x)) <= radius * (1 + slack(x)))


def l1_ball_scale(x: Array, radius: float) -> float:
    mass = total(abs(x))
    return radius / mass if mass > radius else 1.0
