"""Which rule of the calculus applies: the entry points behind `c * f`, `f + g`, `f @ A`, …"""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from splitting._core.arrays import is_array, is_complex
from splitting._core.blocks import Blocks, is_product
from splitting._core.validation import checked_data, checked_number
from splitting.functions._base import ProxFunction
from splitting.functions._calculus.addition import Raised, Regularised, SmoothSum, Tilted, unscaled
from splitting.functions._calculus.composition import Composed, Framed, tight_frame
from splitting.functions._calculus.forwarding import agreed_shape, function, is_finite
from splitting.functions._calculus.separable import SeparableSum
from splitting.functions._calculus.transforms import Envelope, Scaled, Shifted
from splitting.functions._catalogue.entrywise import is_number
from splitting.functions._catalogue.least_squares import LeastSquares
from splitting.functions._catalogue.polynomials import Linear, SquaredL2, Zero
from splitting.operators._base import LinearOperator


def scale(f: ProxFunction, c: Any) -> ProxFunction:
    """c·f, for a number c ≥ 0 or a 0-d array that may carry a derivative."""
    if isinstance(c, ProxFunction | LinearOperator):
        raise TypeError(f"cannot multiply {f!r} by {c!r}: write f @ A to compose with an operator")
    if is_array(c) and not isinstance(c, np.ndarray) and c.ndim == 0 and not is_complex(c):
        value = checked_number("the factor", c.item() if hasattr(c, "item") else c)
        c = c if hasattr(c, "item") else value
    else:
        c = value = checked_number("the factor", c)
    if type(f) is SeparableSum:
        return SeparableSum(scale(part, c) for part in f.parts)
    if value == 0:
        if is_finite(f):
            return Zero()
        raise ValueError(
            f"the factor is 0, but {f!r} may be infinite somewhere and 0·∞ is undefined: "
            "leave the term out, or state its domain as a constraint"
        )
    if is_number(c, 1) or type(f) is Zero:
        return f
    return Scaled(f.inner, c * f.factor) if isinstance(f, Scaled) else Scaled(f, c)


def shift(f: ProxFunction, center: Any) -> ProxFunction:
    """x ↦ f(x − center)."""
    if type(f) is SeparableSum:
        centers = center if isinstance(center, tuple | list) else [center] * len(f.parts)
        if len(centers) != len(f.parts) or getattr(center, "ndim", 0) > 0:
            raise ValueError(f"center must be a number or {len(f.parts)} blocks, to shift {f!r}")
        return SeparableSum(map(shift, f.parts, centers))
    if isinstance(f, Scaled):
        return Scaled(shift(f.inner, center), f.factor)
    if isinstance(center, tuple | list) and is_product(f.shape or ()):
        center = Blocks(center)
    center = _checked_center(center)
    if type(f) is SquaredL2 and is_number(f.center, 0) and not isinstance(center, Blocks):
        return SquaredL2(center, f.weight)
    return Shifted(f, center)


def _checked_center(center: Any) -> Any:
    if not isinstance(center, Blocks):
        return checked_data("center", center)
    blocks = Blocks(map(_checked_center, center))
    if not all(hasattr(block, "shape") for block in blocks):
        raise TypeError("each block of center must be an array")
    return blocks


def envelope(f: ProxFunction, step: float) -> ProxFunction:
    """The Moreau envelope x ↦ min f + ‖· − x‖²/(2·step)."""
    step = checked_number("step", step, positive=True)
    if not f.has_prox:
        raise TypeError(f"the envelope needs a prox, and {f!r} has none")
    if type(f) is SeparableSum:
        return SeparableSum(envelope(part, step) for part in f.parts)
    return Envelope(f, step)


def add(f: ProxFunction, other: Any) -> ProxFunction:
    """f + other, with a prox if one is known, and else with a gradient."""
    if isinstance(other, numbers.Number) or is_array(other):
        return _raise(f, other)
    g = function(other)
    agreed_shape(f, repr(g), g.shape)
    if type(f) is SeparableSum and type(g) is SeparableSum:
        if len(f.parts) != len(g.parts):
            raise ValueError(f"cannot add functions of {len(f.parts)} and {len(g.parts)} blocks")
        return SeparableSum(map(add, f.parts, g.parts))
    for base, extra in ((f, g), (g, f)):
        if (result := _absorb(base, extra)) is not None:
            return result
    if f.has_gradient and g.has_gradient:
        return SmoothSum(f, g)
    raise TypeError(
        f"no prox of {f!r} + {g!r} is known, and the two are not both differentiable. Split the "
        "sum: Problem(G=f, F=g), or Problem(G=f, E=g) for a smooth g; for more terms, "
        "Problem(G=f, F=SeparableSum([g, h]), K=Stack([Identity(shape), A]))"
    )


def _raise(f: ProxFunction, constant: Any) -> ProxFunction:
    if getattr(constant, "ndim", 0) or isinstance(constant, complex | np.complexfloating):
        raise TypeError(f"the constant added to {f!r} must be a real number; see Linear for ⟨c, x⟩")
    if not math.isfinite(constant := float(constant)):
        raise ValueError(f"the constant added to {f!r} must be finite, got {constant}")
    if type(f) is SeparableSum:
        return SeparableSum([_raise(f.parts[0], constant), *f.parts[1:]])
    return Raised(f, constant) if constant else f


def _absorb(f: ProxFunction, g: ProxFunction) -> ProxFunction | None:
    """f + g with f's prox carried over, if g is made of constant, linear and squared terms."""
    factor, core = unscaled(g)
    if type(core) is Zero:
        return f
    if type(core) is Raised:
        rest = _absorb(f, scale(core.inner, factor))
        return rest and _raise(rest, factor * core.constant)
    if type(core) in (Tilted, Regularised):
        rest = _absorb(f, scale(core.inner, factor))
        return rest and _absorb(rest, scale(core.term, factor))
    if type(core) not in (Linear, SquaredL2):
        return None
    if type(f) is SeparableSum:
        if g.shape is not None:
            raise ValueError(f"{f!r} takes blocks, but {g!r} takes an array of shape {g.shape}")
        return SeparableSum(add(part, g) for part in f.parts)
    if type(f) is Zero:
        return g
    if type(core) is Linear:
        return Tilted(f, g)
    if getattr(core.weight, "ndim", 0):
        return Regularised(f, g) if f.coupled_axes == () else None
    return Regularised(f, g) if core.smoothness > 0 else f


def compose(f: ProxFunction, A: Any) -> ProxFunction:
    """x ↦ f(Ax), with a prox if AA* = νI, and else with a gradient."""
    if not isinstance(A, LinearOperator):
        from splitting.operators._pylops.conversion import as_operator

        A = as_operator(A)
    agreed_shape(f, f"the output of {A!r}", A.out_shape)
    if isinstance(f, Scaled):
        return scale(compose(f.inner, A), f.factor)
    if f.has_prox and (frame := tight_frame(f, A)):
        return Framed(f, A, frame)
    if type(f) is SquaredL2 and isinstance(f.weight, float) and f.weight > 0:
        return scale(LeastSquares(A, f.center), f.weight)
    if f.has_gradient:
        return Composed(f, A)
    raise TypeError(
        f"{f!r} @ {A!r} has no known prox, since AA* is not a multiple of the identity, and no "
        "gradient. Let the solver split it: Problem(G, F=f, K=A)"
    )
