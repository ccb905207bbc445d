"""Which rule of the calculus applies: the entry points behind `c * f`, `f + g`, `f @ A`, …"""

from __future__ import annotations

import math
import numbers
from typing import Any, cast

import numpy as np

from splitting._core.arrays import is_array, is_complex
from splitting._core.blocks import Blocks, is_product
from splitting._core.distributed import mpi_classes
from splitting._core.pieces import pieces_in
from splitting._core.validation import checked_number
from splitting.functions._base import ProxFunction
from splitting.functions._calculus.addition import Raised
from splitting.functions._calculus.composition import Composed
from splitting.functions._calculus.distributed import AcrossRanks
from splitting.functions._calculus.envelope import Envelope
from splitting.functions._calculus.forms import is_diagonal, is_zero
from splitting.functions._calculus.forwarding import agreed_shape, function
from splitting.functions._calculus.iterated import Iterated
from splitting.functions._calculus.merging import joint, merged, with_constant, without_constant
from splitting.functions._calculus.nonlinear import NonlinearSum
from splitting.functions._calculus.quadratics import Solved
from splitting.functions._calculus.scaling import Scaled
from splitting.functions._calculus.separable import SeparableSum
from splitting.functions._calculus.shifting import Shifted
from splitting.functions._calculus.sums import is_plain_sum, shape_of_sum, terms_of
from splitting.functions._catalogue.quadratics.polynomials import Zero
from splitting.functions._catalogue.shared.entries import is_number
from splitting.operators import LinearOperator, NonlinearOperator, as_operator


def scale(f: ProxFunction, c: Any) -> ProxFunction:
    """c·f, for a number c ≥ 0 or a 0-d array that may carry a derivative."""
    if isinstance(c, ProxFunction | LinearOperator | NonlinearOperator):
        raise TypeError(f"cannot multiply {f!r} by {c!r}: write f @ A to compose with an operator")
    if is_array(c) and not isinstance(c, np.ndarray) and c.ndim == 0 and not is_complex(c):
        value = checked_number("the factor", c.item() if hasattr(c, "item") else c)
        c = c if hasattr(c, "item") else value
    else:
        c = value = checked_number("the factor", c)
    if type(f) is SeparableSum:
        return SeparableSum(scale(part, c) for part in f.parts)
    if value == 0:
        if f.is_finite:
            return Zero()
        raise ValueError(
            f"the factor is 0, but {f!r} may be infinite somewhere and 0·∞ is undefined: "
            "leave the term out, or state its domain as a constraint"
        )
    if is_number(c, 1) or is_zero(f):
        return f
    if is_plain_sum(f):
        return Iterated(scale(term, c) for term in f.terms)
    if isinstance(f, Raised) and isinstance(c, float):
        return Raised(scale(f.inner, c), c * f.constant)
    if isinstance(f, Scaled) and isinstance(c, float) and isinstance(f.factor, float):
        return Scaled(f.inner, c * f.factor)
    return Scaled(f, c)


def shift(f: ProxFunction, center: Any) -> ProxFunction:
    """x ↦ f(x − center)."""
    if type(f) is SeparableSum:
        centers = center if isinstance(center, tuple | list) else [center] * len(f.parts)
        if len(centers) != len(f.parts) or getattr(center, "ndim", 0) > 0:
            raise ValueError(f"center must be a number or {len(f.parts)} blocks, to shift {f!r}")
        return SeparableSum(map(shift, f.parts, centers))
    if isinstance(f, Scaled):
        return Scaled(shift(f.inner, center), f.factor)
    if isinstance(f, Raised):
        return Raised(shift(f.inner, center), f.constant)
    if isinstance(center, tuple | list) and is_product(f.shape or ()):
        center = Blocks(center)
    return Shifted(f, center)


def envelope(f: ProxFunction, step: float) -> ProxFunction:
    """The Moreau envelope x ↦ min f + ‖· − x‖²/(2·step)."""
    step = checked_number("step", step, positive=True)
    if not f.has_prox:
        raise TypeError(f"the envelope needs a prox, and {f!r} has none")
    if type(f) is SeparableSum:
        return SeparableSum(envelope(part, step) for part in f.parts)
    return Envelope(f, step)


def add(f: ProxFunction, other: Any) -> ProxFunction:
    """f + other, whose prox is in closed form if a rule gives one."""
    if isinstance(other, numbers.Number) or is_array(other):
        return _add_constant(f, other)
    if isinstance(other, NonlinearSum):
        return cast(ProxFunction, other + f)
    g = function(other)
    shape_of_sum([*terms_of(f), *terms_of(g)])
    (f, a), (g, b) = without_constant(f), without_constant(g)
    total = _by_blocks(f, g) or _by_blocks(g, f) or _with_prox(f, g)
    return _add_constant(total or Iterated([*terms_of(f), *terms_of(g)]), a + b)


def _add_constant(f: ProxFunction, constant: Any) -> ProxFunction:
    if getattr(constant, "ndim", 0) or isinstance(constant, complex | np.complexfloating):
        raise TypeError(f"the constant added to {f!r} must be a real number; see Linear for ⟨c, x⟩")
    if not math.isfinite(constant := float(constant)):
        raise ValueError(f"the constant added to {f!r} must be finite, got {constant}")
    if not constant:
        return f
    if type(f) is SeparableSum:
        return SeparableSum([_add_constant(f.parts[0], constant), *f.parts[1:]])
    if is_plain_sum(f):
        return Iterated([*f.terms[:-1], _add_constant(f.terms[-1], constant)])
    return with_constant(f, constant)


def _by_blocks(f: ProxFunction, g: ProxFunction) -> ProxFunction | None:
    """f + g as a `SeparableSum`, if f is one and g separates over the same blocks."""
    if type(f) is not SeparableSum:
        return None
    if type(g) is SeparableSum:
        if len(f.parts) != len(g.parts):
            raise ValueError(f"cannot add functions of {len(f.parts)} and {len(g.parts)} blocks")
        return SeparableSum(map(add, f.parts, g.parts))
    if g.shape is not None and not is_product(g.shape):
        raise ValueError(f"{f!r} takes blocks, but {g!r} takes an array of shape {g.shape}")
    if g.shape is None and g.coupled_axes == () and not holds_constant(g):
        return SeparableSum(add(part, g) for part in f.parts)
    return None


def holds_constant(f: ProxFunction) -> bool:
    """Whether a constant was added to f or to a part of it. Each block would add it again."""
    return any(isinstance(piece, Raised) for piece in pieces_in(f))


def _with_prox(f: ProxFunction, g: ProxFunction) -> ProxFunction | None:
    if not (is_diagonal(f.quadratic_form()) or is_diagonal(g.quadratic_form())):
        # A sum that is merged already may have to be taken apart: (Box + Linear) + L1.
        summands = [*f.summands(), *g.summands()] if f.has_prox and g.has_prox else []
        if len(summands) > 2 and all(A is None for _, A in summands):
            groups = merged(h for h, _ in summands)
            if len(groups) == 1:
                return groups[0]
    return joint(f, g)


def compose(f: ProxFunction, A: Any) -> ProxFunction:
    """x ↦ f(Ax), which has a prox if AA* = νI or if f is quadratic."""
    if isinstance(A, NonlinearOperator):
        agreed_shape(f, f"the output of {A!r}", A.out_shape)
        return cast(ProxFunction, NonlinearSum([(f.for_shape(A.out_shape), A)], Zero()))
    if mpi_classes(A):
        return AcrossRanks(f, A)
    A = as_operator(A)
    agreed_shape(f, f"the output of {A!r}", A.out_shape)
    if isinstance(f, Scaled):
        return scale(compose(f.inner, A), f.factor)
    if isinstance(f, Raised):
        return _add_constant(compose(f.inner, A), f.constant)
    composed = Composed(f.for_shape(A.out_shape), A)
    is_quadratic = f.is_convex and f.quadratic_form() is not None
    return Solved(composed) if not composed.has_prox and is_quadratic else composed
