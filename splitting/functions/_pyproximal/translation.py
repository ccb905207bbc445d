"""How an object of PyProximal becomes a function of ours: translated if it can be, else called."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from splitting import functions as ours
from splitting._core.arrays import as_array
from splitting._core.pieces import arrays_in
from splitting._core.validation import checked_shape
from splitting.functions._base import ProxFunction
from splitting.functions._pyproximal.convexity import suits_singular_values
from splitting.functions._pyproximal.equals import equal_function, flat_data, number_or_flat
from splitting.functions._pyproximal.lineage import (
    lineage,
    plain_class,
    private_copy,
    replaced,
    writer,
)
from splitting.functions._pyproximal.opaque import (
    Opaque,
    SumOfTerms,
    WithOwnGradient,
    called_as_it_is,
)
from splitting.functions._pyproximal.probe import (
    PARAMETERS,
    agrees,
    answer,
    gradient_agrees,
    quietly,
)
from splitting.functions._pyproximal.singular_values import OfSingularValues
from splitting.functions._pyproximal.views import Dilated, Flattened, Partitioned, Reshaped
from splitting.operators import Gradient

_PARTS = {
    **dict.fromkeys(["_PostcompositionOperator", "_PrecompositionOperator"], ("f",)),
    **dict.fromkeys(["_SumOperator", "_AdjointOperator", "Orthogonal"], ("f",)),
    **dict.fromkeys(["VStack", "Sum"], ("ops",)),
    "_ChainOperator": ("f", "g"),
    "SingularValuePenalty": ("penalty",),
}
"""For each rule of PyProximal's calculus, the attributes that hold its operands."""

_REARRANGING = {"VStack", "Orthogonal", "SingularValuePenalty"}


class Vouched(NamedTuple):
    """What the user vouches for: any `grad` that the object writes, and its convexity."""

    smooth: bool = False
    convex: bool = False


def for_any_shape(f: Any, vouched: Vouched) -> ProxFunction:
    """f as a function of arrays of any shape, and of `Blocks`."""
    return Flattened(translate(f, vouched), f, keeps_axes=_reads_axes(f))


def translate(f: Any, vouched: Vouched) -> ProxFunction:
    """f as a function of flat vectors, unless it reads the axes of its argument."""
    if type(f).__module__ == "splitting.functions._pyproximal.export":
        original: ProxFunction = f.original
        return original if f.shape is None else Reshaped(original, f.shape)
    name = plain_class(f)
    g = _combined(name, f, vouched) if name in _PARTS else _single(name, f, vouched)
    if g and not writer(f, "grad") and (g.has_gradient or vouched.smooth):
        if g.has_gradient and gradient_agrees(f, g):
            return WithOwnGradient(g, f)
        # The inherited value is not that of a function with another gradient.
        return called_as_it_is(f, smooth=True, convex=vouched.convex, has_value=not g.has_gradient)
    return g or called_as_it_is(f, smooth=vouched.smooth, convex=vouched.convex)


def _single(name: str, f: Any, vouched: Vouched) -> ProxFunction | None:
    if name == "TV":
        return _total_variation(f, vouched)
    g = equal_function(name, f)
    if g is None or not agrees(name, f, lambda twin: equal_function(name, twin)):
        return None
    return _watching_copies(g, f)


def _watching_copies(g: ProxFunction, f: Any) -> ProxFunction:
    """g, with a watch on those arrays of f that it has copied, and so cannot follow."""
    own = [array for array in arrays_in(g) if isinstance(array, np.ndarray)]
    for key in PARAMETERS:
        data = vars(f).get(key)
        if not (isinstance(data, np.ndarray) and any(np.may_share_memory(data, a) for a in own)):
            g._watch(key, data)
    return g


def _total_variation(f: Any, vouched: Vouched) -> ProxFunction | None:
    """`TV`, with the term that its prox approximates. Its weights are in its prox alone."""
    if f.kwargs or not math.prod(f.dims) or np.ndim(f.sigma) or not f.sigma > 0:
        return None
    norm, D = float(f.sigma) * ours.L21(), Gradient(f.dims)
    x = np.random.default_rng(0).standard_normal(D.in_shape)
    with quietly(f):
        value = answer(f, x.ravel())
    if value is None or not math.isclose(value, norm(D.apply(x)), rel_tol=1e-6):
        return None
    called = Flattened(called_as_it_is(f, smooth=vouched.smooth, convex=True), f)
    return Reshaped(SumOfTerms(called.for_shape(D.in_shape), [(norm, D)]), D.in_shape)


def _operands(name: str, f: Any) -> list[Any]:
    return list(f.ops) if _PARTS[name] == ("ops",) else [getattr(f, key) for key in _PARTS[name]]


def _with_operands(name: str, f: Any, operands: list[Any]) -> Any:
    """A copy of f with other operands. Ours answer to the same `prox(x, tau)` as theirs."""
    if _PARTS[name] != ("ops",):
        return replaced(f, **dict(zip(_PARTS[name], operands, strict=True)))
    twin = replaced(f, ops=operands)
    if name == "Sum":
        twin._prox = getattr(twin, f._prox.__name__)
    return twin


def _reads_axes(f: Any) -> bool:
    """Whether f is another function at an array than at the same entries laid flat."""
    name = plain_class(f)
    if name in _PARTS and name not in _REARRANGING:
        return any(map(_reads_axes, _operands(name, f)))
    return "L21_plus_L1" in lineage(f)


def _combined(name: str, f: Any, vouched: Vouched) -> ProxFunction:
    """A rule of PyProximal's by ours. Theirs do arithmetic on bools, and give f's value for f*."""
    shaped = _reads_axes(f)
    operands = _operands(name, f)
    convert: Callable[[Any, Vouched], ProxFunction] = for_any_shape if shaped else translate
    parts = [translate(g, vouched) if _reads_axes(g) else convert(g, vouched) for g in operands]
    convex = True
    if name == "SingularValuePenalty":
        convex = suits_singular_values(translate(private_copy(f.penalty), vouched), min(f.dim))
    g = _by_rule(name, f, parts, shaped) if convex else None
    if g and _rule_agrees(name, f, len(parts)):
        return _watching_copies(g, f)
    called = Opaque(
        _with_operands(name, f, parts),
        length=_length(name, f),
        exact=name not in ("Sum", "_ChainOperator"),
        convex=convex,
        has_value=name != "_ChainOperator" and not getattr(f, "use_original_tau", False),
        has_dual=False,
        parts=parts,
    )
    if name == "Sum" and not f.use_original_tau:
        return SumOfTerms(called, [term for part in parts for term in part.summands()])
    return called


def _length(name: str, f: Any) -> int | None:
    if name == "Orthogonal":
        return int(f.Q.shape[1])
    return math.prod(f.dim) if name == "SingularValuePenalty" else None


def _by_rule(name: str, f: Any, parts: list[ProxFunction], shaped: bool) -> ProxFunction | None:
    part = parts[0]
    match name:
        case "_PostcompositionOperator" if isinstance(part, Reshaped):
            # Outermost, the reshaping can be undone, which lets the groups be compiled.
            return Reshaped(part.inner * float(f.sigma), part.inner_shape)
        case "_PostcompositionOperator":
            return part * float(f.sigma)
        case "_PrecompositionOperator":
            b = _signed(f.b)
            if np.ndim(b) or b:
                part = part.shifted(-b if shaped else number_or_flat(-b))
            return Dilated(part, float(f.a))
        case "_SumOperator":
            return part + ours.Linear(f.v if shaped else flat_data(f.v))
        case "_AdjointOperator":
            return part.conjugate
        case "VStack":
            blocks = f.nn if hasattr(f, "nn") else [np.ravel(r.iava) for r in f.restr]
            return Partitioned(ours.SeparableSum(parts), blocks)
        case "SingularValuePenalty":
            return Reshaped(OfSingularValues(part), checked_shape("dim", f.dim))
    return None


def _rule_agrees(name: str, f: Any, count: int) -> bool:
    """Probe the rule alone, on squared norms, as its operands have had probes of their own."""
    weights = [1.0 + k for k in range(count)]
    theirs = _with_operands(name, f, [sys.modules["pyproximal"].L2(sigma=w) for w in weights])
    parts: list[ProxFunction] = [ours.SquaredL2(weight=w) for w in weights]
    return agrees(name, theirs, lambda twin: _by_rule(name, twin, parts, shaped=False))


def _signed(data: Any) -> Any:
    """Data that can be negated. Integers stay so, and so have no say in the precision."""
    array = as_array("b", data)
    return array if array.dtype.kind in "fc" else array.astype(np.result_type(array, np.int64))
