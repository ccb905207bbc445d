"""What an operator states beyond `apply` and `adjoint`, held to those two."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from splitting._core.arrays import is_complex, norm
from splitting._core.blocks import Array, Blocks, Vector, assemble, leaf_shapes, leaves, size
from splitting._core.flat import flatten
from splitting.operators import Gram, LinearOperator, Stencil
from splitting.operators._algebra import Parts
from splitting.operators._stencil import applied, stays_inside
from splitting.testing._search import CheckedCalls, at_most, require, rounding

_SUBSET_COUNTS = (1, 3)


def structure_agrees(K: LinearOperator, gain: float, x: Vector, y: Vector) -> None:
    """The laws of the stencil, matrix, blocks, subsets and Grams. `gain` is about ‖K‖."""
    Kx, unit = K.apply(x), rounding(x) * gain

    def same(stated: Vector, true: Vector, allowance: float, law: str, formula: str) -> None:
        at_most(norm(flatten(stated) - flatten(true)), 0.0, allowance, law, formula)

    if stencil := K.stencil():
        formula = "‖the taps applied to x − Kx‖ = 0"
        same(_by_taps(stencil, K, x), Kx, unit * norm(x), "stencil", formula)
    if (A := K.as_matrix()) is not None:
        shape = size(K.out_shape), size(K.in_shape)
        require(tuple(A.shape) == shape, "matrix", "its shape is {}, not {}", A.shape, shape)
        same(A @ flatten(x), Kx, unit * norm(x), "matrix", "‖as_matrix()·x − Kx‖ = 0")
    if (entries := K.block_entries()) is not None:
        rows = [0 * leaf for leaf in leaves(Kx)]
        for (i, j), entry in entries.items():
            rows[i] = rows[i] + entry.apply(leaves(x)[j])
        same(Blocks(rows), Kx, unit * norm(x), "block entries", "‖Σⱼ Kᵢⱼxⱼ − (Kx)ᵢ‖ = 0")
    formula = "‖apply_gram(x) − K*Kx‖ = 0"
    stated = CheckedCalls().vector("apply_gram", K.apply_gram, K.in_shape, x)
    same(stated, K.adjoint(Kx), unit * gain * norm(x), "apply_gram", formula)
    for count in _SUBSET_COUNTS:
        if (parts := K.subsets(count)) is not None:
            _require_partition(K, count, parts)
            back = 0 * x
            for part, place in parts:
                formula = "‖Ax − (Kx)[place]‖ = 0, for a part A,"
                same(part.apply(x), _at(Kx, place), unit * norm(x), "subsets", formula)
                back = back + part.adjoint(_at(y, place))
            same(back, K.adjoint(y), unit * norm(y), "subsets", "‖Σ A*(y[place]) − K*y‖ = 0")

    grams = [
        ("gram_structure()", K.gram_structure(), x, K.adjoint(Kx)),
        ("cogram_structure()", K.cogram_structure(), y, K.apply(K.adjoint(y))),
    ]
    if not isinstance(Kx, Blocks):
        w = np.random.default_rng(0).random(Kx.shape).astype(Kx.real.dtype)
        weighted = K.weighted_gram_structure(w)
        grams.append(("weighted_gram_structure(w)", weighted, x, K.adjoint(w * Kx)))
    for name, gram, v, true in grams:
        if gram is not None:
            allowance = (unit + gram.rounding * gain) * gain * norm(v)
            formula = f"‖what {name} gives − what apply and adjoint give‖ = 0"
            same(_by_gram(gram, v), true, allowance, "Gram structure", formula)


def _at(y: Vector, place: Any) -> Vector:
    return Blocks(y[place]) if isinstance(y[place], tuple) else y[place]


def _require_partition(K: LinearOperator, count: int, parts: Parts) -> None:
    require(1 <= len(parts) <= count, "subsets", "subsets({}) has {} parts", count, len(parts))
    visits = assemble(K.out_shape, map(np.zeros, leaf_shapes(K.out_shape)))
    for part, place in parts:
        stated, true = (part.in_shape, part.out_shape), (K.in_shape, _at(visits, place).shape)
        require(stated == true, "subsets", "a part has the shapes {}, not {}", stated, true)
        if isinstance(visits, Blocks):
            for leaf in leaves(_at(visits, place)):
                leaf += 1
        else:
            np.add.at(visits, place, 1)
    require(bool(np.all(flatten(visits) == 1)), "subsets", "the places do not cover Kx just once")


def _by_taps(stencil: Stencil, K: LinearOperator, x: Array) -> Array:
    grid = tuple(stencil.grid)
    fits = all(shape[len(shape) - len(grid) :] == grid for shape in (K.in_shape, K.out_shape))
    require(fits, "stencil", "the operator's shapes do not end in its grid {}", grid)
    sources, targets = (size(shape) // math.prod(grid) for shape in (K.in_shape, K.out_shape))
    for tap in stencil.taps:
        known = 0 <= tap.source < sources and 0 <= tap.target < targets
        require(known and stays_inside(tap, grid), "stencil", "{} reaches outside the arrays", tap)
    return applied(stencil, x, K.out_shape)


def _by_gram(gram: Gram, x: Vector) -> Vector:
    from scipy import fft

    d, axes = gram.eigenvalues, gram.axes
    if not axes:
        return x * d
    if gram.transform == "dct":
        return fft.idctn(d * fft.dctn(x, axes=axes, norm="ortho"), axes=axes, norm="ortho")
    if not gram.half:
        return fft.ifftn(d * fft.fftn(x, axes=axes), axes=axes)
    require(not is_complex(x), "Gram structure", "half is stated, but the vectors are complex")
    return fft.irfftn(d * fft.rfftn(x, axes=axes), [x.shape[axis] for axis in axes], axes)
