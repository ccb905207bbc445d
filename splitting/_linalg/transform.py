"""Systems that are diagonal, block by block, as they are or after one FFT or DCT."""

from __future__ import annotations

import math
from typing import Literal, TypeAlias

import numpy as np

from splitting._core.arrays import is_complex, like, widen
from splitting._core.blocks import Array, Shape, Vector, assemble, is_product, leaf_shapes, leaves
from splitting._core.caching import Memo
from splitting._linalg.bases import basis, full_spectrum
from splitting._linalg.method import (
    PER_CALL,
    PER_ENTRY,
    Map,
    Method,
    StructureLost,
    fft_cost,
    null_ridge,
)
from splitting._linalg.system import Addend, System, terms_of
from splitting.operators._casts import as_complex, table_like
from splitting.operators._gram import Gram
from splitting.operators._transforms import even_part

Fit: TypeAlias = Literal["exact", "majorant", "nearest"]
"""Whether the transform must give H itself, may give a larger matrix, or any that is like it."""

_ROUNDING = 16 * float(np.finfo(float).eps)
_LOOSEST_MAJORANT = 4.0  # the greatest weight over the mean one


class TransformMethod(Method):
    """Division by the eigenvalues. Under a DCT, the ridge takes the mean of H's diagonal."""

    def __init__(self, shape: Shape, grams: list[Gram], template: Vector, fit: Fit) -> None:
        super().__init__(template)
        self._fit = fit
        self.name = "transform" if any(gram.axes for gram in grams) else "diagonal"
        sizes = list(map(math.prod, leaf_shapes(shape)))
        self.setup_cost = sum(50 * PER_CALL + 20 * PER_ENTRY * n for n in sizes)
        self.solve_cost = sum(
            PER_CALL + PER_ENTRY * n + (2 * fft_cost(n) if gram.axes else 0)
            for n, gram in zip(sizes, grams, strict=True)
        )

    @classmethod
    def of(cls, system: System, template: Vector, fit: Fit) -> TransformMethod | None:
        grams = _leaf_grams(system, template, fit)
        return None if grams is None else cls(system.shape, grams, template, fit)

    def _inverse(self, system: System, ridge: float, tol: float, max_iter: int) -> Map:
        grams = _leaf_grams(system, self._template, self._fit, however_loose=True)
        if grams is None:
            raise StructureLost
        solvers = [_divider(gram, ridge, null_ridge(ridge, self._template)) for gram in grams]
        if not is_product(system.shape):
            return solvers[0]
        return lambda r: assemble(
            system.shape, [solve(leaf) for solve, leaf in zip(solvers, leaves(r), strict=True)]
        )


def _divider(gram: Gram, ridge: float, ridge_on_null: float) -> Map:
    d, axes, memo = np.asarray(gram.eigenvalues), gram.axes, Memo()
    is_null = d <= max(gram.rounding, _ROUNDING) ** 2 * d.max(axes, keepdims=True)
    d = d + np.where(is_null, ridge_on_null, ridge) * d.mean(axes, keepdims=True)
    gains = np.divide(1, d, out=np.zeros_like(d), where=d > 0)
    if not axes:
        return lambda r: r * memo.get(r, lambda x: table_like(gains, x))
    keeps_real = gram.transform == "dct" or np.allclose(
        d, even_part(d, axes), 1e-6, 1e-14 * d.max()
    )

    def prepare(x: Array) -> tuple[Map, Map, Array]:
        analyse, synthesise, table = basis(gram._replace(eigenvalues=gains), x)
        return analyse, synthesise, table_like(table, x)

    def solve(r: Array) -> Array:
        wide = widen(r) if keeps_real or is_complex(r) else as_complex(widen(r))
        analyse, synthesise, table = memo.get(wide, prepare)
        return like(synthesise(analyse(wide) * table), r)

    return solve


def _leaf_grams(
    system: System, template: Vector, fit: Fit, *, however_loose: bool = False
) -> list[Gram] | None:
    """For each leaf of x, its block of H with a full NumPy spectrum; None if a block has none.

    With `however_loose`, a majorant is not held to `_LOOSEST_MAJORANT`.
    """

    def made_constant(values: Array, axes: tuple[int, ...] | None = None) -> Array | None:
        """Replace values by ones that are constant along the axes, if the fit allows it."""
        mean, top = values.mean(axes, keepdims=True), values.max(axes, keepdims=True)
        if fit == "nearest":
            return mean
        if fit == "majorant":
            return top if however_loose or np.all(top <= _LOOSEST_MAJORANT * mean) else None
        return top if np.all(top - values <= _ROUNDING * top) else None

    shapes = leaf_shapes(system.shape)
    found: list[list[Gram]] = [[] for _ in shapes]
    for term in terms_of(system):
        known = term.gram(template)
        if known is None and isinstance(term.weights, np.ndarray):
            weight = made_constant(term.weights)
            known = None if weight is None else Addend(term.operators, weight.item()).gram(template)
        if known is None:
            return None
        found[known[0]].append(known[1])
    sums = []
    for shape, grams in zip(shapes, found, strict=True):
        if fit != "exact" and len({gram.transform for gram in grams if gram.axes}) > 1:
            grams = [gram.periodic_majorant() or gram for gram in grams]
        transforms = {gram.transform for gram in grams if gram.axes}
        if len(transforms) > 1:
            return None
        axes = {axis % len(shape) for gram in grams for axis in gram.axes}
        total = np.zeros((1,) * len(shape))
        for gram in grams:
            # A term stays diagonal under a transform along any axis that it does not vary on.
            others = tuple(axes - {axis % len(shape) for axis in gram.axes})
            d = full_spectrum(gram, shape)
            if (d := made_constant(d, others) if others else d) is None:
                return None
            total = total + d
        if any(gram.half for gram in grams):
            total = even_part(total, tuple(axes))
        rounding = max((gram.rounding for gram in grams), default=0.0)
        sums.append(Gram(total, sorted(axes), False, rounding, min(transforms, default="fft")))
    return sums
