"""Choosing how to solve a system, from its structure and the estimated costs."""

from __future__ import annotations

import numpy as np

from splitting._core.blocks import Vector, size
from splitting._linalg.assembly import Assembly
from splitting._linalg.dense import DenseMethod, WideMethod
from splitting._linalg.iterative import IterativeMethod
from splitting._linalg.method import Method, StructureLost, system_cost
from splitting._linalg.sparse import SparseMethod
from splitting._linalg.system import System
from splitting._linalg.transform import TransformMethod
from splitting.operators._matrices import is_sparse

_ALWAYS_DENSE_UP_TO = 150  # unknowns
_SOLVES_PER_SETUP = 200
# A set-up may take so many seconds, or as long as so many products with H.
_SETUP_SECONDS, _SETUP_PRODUCTS = 1.0, 5000


def method_for(
    system: System, template: Vector, *, probes: int = 0, majorise: bool = False
) -> Method:
    """The cheapest direct method that is affordable, or else conjugate gradients.

    Args:
        system: The operators, with typical weights.
        template: An array in the library and precision of x, and complex if x is.
        probes: How often an operator with no matrix may be applied to find one.
        majorise: Whether any H' ≥ H will do, where it has a transform and H has none.

    >>> from splitting.operators import Matrix
    >>> system = System((2,), [(Matrix([[1, 1]]), 1.0), (None, 2.0)])
    >>> method = method_for(system, np.zeros(()))
    >>> method.name, method.solver(system)(np.array([4.0, 4.0]))
    ('dense', array([1., 1.]))
    """
    may_skip_factors = majorise and size(system.shape) > _ALWAYS_DENSE_UP_TO
    return (
        TransformMethod.of(system, template, "exact")
        or (TransformMethod.of(system, template, "majorant") if may_skip_factors else None)
        or _factorisation(system, template, probes)
        or (TransformMethod.of(system, template, "majorant") if majorise else None)
        or IterativeMethod(system, template)
    )


def _factorisation(system: System, template: Vector, probes: int) -> Method | None:
    assembly = Assembly(system, template, probes)
    try:
        matrices = assembly.matrices(system)
    except StructureLost:
        return None
    kinds = [kind for kind in (DenseMethod, WideMethod) if kind.fits(matrices)]
    methods: list[Method] = [kind(assembly, matrices) for kind in kinds]
    stored = sum(A.nnz if is_sparse(A) else np.count_nonzero(A) for A in matrices.all)
    is_full = 4 * stored > sum(A.shape[0] * A.shape[1] for A in matrices.all)
    if matrices.diagonal.size > _ALWAYS_DENSE_UP_TO and not is_full:
        sparse = SparseMethod(assembly, matrices)
        methods += [sparse] if sparse.fits else []
    limit = max(_SETUP_SECONDS, _SETUP_PRODUCTS * system_cost(system, template))
    return min(
        (method for method in methods if method.setup_cost <= limit),
        key=lambda method: method.setup_cost + _SOLVES_PER_SETUP * method.solve_cost,
        default=None,
    )
