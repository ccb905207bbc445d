"""The starting point, which fixes a run's shapes, library, precision and field."""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np

from splitting._core.arrays import (
    all_finite,
    as_float,
    compact_zeros,
    dtype_like,
    epsilon,
    is_complex,
    is_floating,
    like,
    namespace,
)
from splitting._core.blocks import Blocks, Shape, Vector, blockwise, is_product, leaves, size
from splitting._core.pieces import Piece, all_tested, arrays_in, walk
from splitting._core.validation import checked_vector
from splitting._problem.consistency import require_one_library
from splitting._problem.evaluation import smooth_summands
from splitting._problem.problem import Problem
from splitting.engine._leaves import leaf_links, some_entries
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction
from splitting.functions._calculus.squares import gradient_at_zero
from splitting.functions._labels import require_aligned
from splitting.operators import LinearOperator, Stack
from splitting.operators._catalogue.elementary import RealPart
from splitting.operators._stencil import uniform_stencil


def starting_point(problem: Problem, x0: Any, y0: Any) -> tuple[Problem, Vector, Vector | None]:
    """The problem with its shapes settled, and x⁰ and y⁰ (zero by default) in its own dtypes."""
    if y0 is not None and problem.F is None:
        raise TypeError("y0 is given, but a problem without F has no dual variable")
    x = _given("x0", problem._layout.local(x0), problem._shape, problem)
    shape = shape_of(x) if x is not None else problem._shape or _shape_of_data(problem)
    problem = problem._for(shape)
    G, F, K, E = problem.G, problem.F, problem.K, problem.E
    y = _given("y0", problem._layout.local(y0, dual=True), K.out_shape if K else None, problem)
    require_one_library(G=G, F=F, K=K, E=E, x0=x, y0=y)
    require_aligned([G, E], F, K, x0=x0, y0=y0)
    template = _template([] if x is None else leaves(x), arrays_in(G, F, E), arrays_in(K, y))
    x = compact_zeros(shape, template) if x is None else blockwise(lambda a: like(a, template), x)
    if K is not None:
        y = (
            compact_zeros(K.out_shape, template)
            if y is None
            else blockwise(lambda a: like(a, template), y)
        )
    try:
        x, y = _in_their_fields(problem, x, y)
    except TypeError:
        # Complex data make x complex, unless a function that takes only real arrays objects.
        if (real := None if is_complex(x) else _on_real_unknowns(problem, x)) is None:
            raise
        problem, (x, y) = real, _in_their_fields(real, x, y)
    if problem.E and not problem.E.is_finite:
        x = _inside_the_domain(problem, x, may_move=x0 is None)
    return problem, x, y


def _inside_the_domain(problem: Problem, x: Vector, *, may_move: bool) -> Vector:
    """A start at which ∇E is finite, as a logarithm's is not at zero."""
    assert problem.E
    for start in (x, x + 1.0)[: 1 + may_move]:
        with np.errstate(all="ignore"):
            is_inside = all_finite(problem.E.gradient(_scratch(start)))
        if not problem._layout.largest([float(not is_inside)])[0]:
            return start
    raise ValueError(
        f"the gradient of E = {problem.E!r} is not finite at the start: give an x0 in its domain"
    )


def shape_of_start(problem: Problem, x0: Any) -> Shape:
    if problem._shape is not None:
        return problem._shape
    return _shape_of_data(problem) if x0 is None else shape_of(checked_vector("x0", x0, None))


def shape_of(x: Vector) -> Shape:
    return tuple(x.shape)


def _given(name: str, value: Any, shape: Shape | None, problem: Problem) -> Vector | None:
    if value is None:
        return None
    # Programs written for PyLops and PyProximal hold flat vectors.
    if shape and not is_product(shape):
        value = as_float(value, name)
        if tuple(value.shape) == (size(shape),):
            value = namespace(value).reshape(value, shape)
    vector = checked_vector(name, value, shape)
    if not all_finite(vector):
        raise ValueError(f"{name} contains NaN or infinity")
    return 1.0 * vector  # a copy, whatever the user does to theirs during the run


def _shape_of_data(problem: Problem) -> Shape:
    """Where nothing states a shape, as in a user's function, its arrays may agree on one."""
    functions = problem.G, problem.F, problem.E
    for f in walk(*functions):
        if isinstance(f, ProxFunction) and f.shape is not None:
            return f.shape  # as inside a PyProximal function, whose data fix only the size
    shapes = {tuple(a.shape) for a in arrays_in(*functions) if a.ndim}
    if len(shapes) != 1:
        raise ValueError("nothing in the problem tells the shape of x: give x0")
    return shapes.pop()


def _template(*candidates: list[Any]) -> Any:
    """The widest floating-point array in the first list that has one."""
    for arrays in candidates:
        if floating := [as_float(a[(slice(1),) * a.ndim]) for a in arrays if is_floating(a)]:
            return min(floating, key=epsilon)
    others = [a[(slice(1),) * a.ndim] for arrays in candidates for a in arrays]
    return as_float(others[0] if others else np.zeros(()))


def _in_their_fields(problem: Problem, x: Vector, y: Vector | None) -> tuple[Vector, Vector | None]:
    """Try each piece, to check what it returns and to learn which blocks are complex.

    A trial costs many compiled steps, so a tested piece that surely keeps the field is spared it.
    """
    G, F, K, E = problem.G, problem.F, problem.K, problem.E
    while True:
        before = [is_complex(leaf) for leaf in leaves(Blocks([x] if y is None else [x, y]))]
        with np.errstate(all="ignore"):
            if _is_a_known_square(G):  # its prox would build tables that the run may not need
                for h, A in smooth_summands(G):
                    slope = gradient_at_zero(h, A, x) if A else h.gradient(x)
                    x = _widened(x, slope, f"the gradient of G = {G!r}")
            elif G.is_convex and not _surely_real(G, x):  # a denoiser gets the run's step alone
                x = _widened(x, G.prox(_scratch(x), 1.0), f"the prox of G = {G!r}")
            if E and not _surely_real(E, x):
                x = _widened(x, E.gradient(_scratch(x)), f"the gradient of E = {E!r}")
            if F and K:
                y = _through(Link(K), x, y)
                if F.is_convex and not _surely_real(F, y):
                    y = _widened(y, F.conjugate_prox(_scratch(y), 1.0), f"the prox of F = {F!r}")
                x = _through(Link(K, adjoint=True), y, x)
        if before == [is_complex(leaf) for leaf in leaves(Blocks([x] if y is None else [x, y]))]:
            return x, y


def _surely_real(f: ProxFunction, x: Vector) -> bool:
    return all(
        item.is_tested and not isinstance(item, LinearOperator)
        if isinstance(item, Piece)
        else not is_complex(item)
        for item in walk(f, x)
    )


def _through(link: Link, source: Vector, target: Vector) -> Vector:
    """The target, made complex in the blocks where the link's image is. A stencil is real."""
    K = link.operator
    if all_tested(K) and (entries := leaf_links(link)):
        unknown = {
            (i, j): entry
            for (i, j), entry in entries.items()
            if is_complex(leaves(source)[j]) or not uniform_stencil(entry.operator)
        }
        if not unknown:
            return target
        link = some_entries(link, unknown) if len(unknown) < len(entries) else link
    name = f"the adjoint of K = {K!r}" if link.adjoint else f"K = {K!r}"
    return _widened(target, link(_scratch(source)), name)


def _is_a_known_square(f: ProxFunction) -> bool:
    return all_tested(f) and f.has_gradient and isinstance(f.quadratic_form(), LinearOperator)


def _on_real_unknowns(problem: Problem, x: Vector) -> Problem | None:
    """The problem with each complex operator restricted to real x; None if it has none."""
    restricted = False

    def on_real(A: LinearOperator | None) -> LinearOperator | None:
        nonlocal restricted
        if A is None or is_product(A.in_shape) or not is_complex(A.adjoint(A.apply(x))):
            return A
        restricted = True
        if is_product(A.out_shape) and (entries := A.block_entries()):
            rows = [on_real(entries[place]) for place in sorted(entries)]
            if (stack := Stack(rows)).out_shape == A.out_shape:
                return stack
        real: LinearOperator = A @ RealPart(A.in_shape).H
        return real

    def restated(f: ProxFunction | None) -> ProxFunction | None:
        summands = [(h, A, on_real(A)) for h, A in f.summands()] if f else []
        if all(A is B for _, A, B in summands):
            return f
        return functools.reduce(operator.add, [h if B is None else h @ B for h, _, B in summands])

    G, K, E = restated(problem.G), on_real(problem.K), restated(problem.E)
    return Problem(G, problem.F, K, E) if restricted else None


def _scratch(x: Vector) -> Vector:
    """A copy, in case a piece writes into its argument."""
    return 1.0 * x


def _widened(x: Vector, result: Any, source: str) -> Vector:
    """x, made complex in the blocks where the result is."""
    if (isinstance(x, Blocks) and not isinstance(result, Blocks)) or not hasattr(result, "shape"):
        expected = "Blocks" if isinstance(x, Blocks) else "an array"
        raise TypeError(f"{source} returned {type(result).__name__}, but {expected} is expected")
    if shape_of(result) != shape_of(x):
        raise ValueError(
            f"{source} returned shape {shape_of(result)}, but {shape_of(x)} is expected"
        )
    require_one_library(**{source: result, "x0": x})

    def widened(leaf: Any, image: Any) -> Any:
        if is_complex(image) and not is_complex(leaf):
            return namespace(leaf).astype(leaf, dtype_like(leaf, complex_=True))
        return leaf

    return blockwise(widened, x, result)
