"""Which terms of a sum have a joint prox."""

from __future__ import annotations

from collections.abc import Iterable

from splitting.functions._base import ProxFunction
from splitting.functions._calculus.addition import Raised, Regularised, Tilted
from splitting.functions._calculus.confinement import Confined, is_box
from splitting.functions._calculus.forms import is_diagonal, is_flat, is_scalar, is_zero
from splitting.functions._calculus.quadratics import Solved
from splitting.functions._calculus.shrinkage import Chained
from splitting.functions._calculus.sums import Sum, is_plain_sum, terms_of


def without_constant(f: ProxFunction) -> tuple[ProxFunction, float]:
    return (f.inner, f.constant) if isinstance(f, Raised) else (f, 0.0)


def with_constant(f: ProxFunction, constant: float) -> ProxFunction:
    f, own = without_constant(f)
    return Raised(f, own + constant) if own + constant else f


def joint(f: ProxFunction, g: ProxFunction, *, complex_: bool = False) -> ProxFunction | None:
    """f + g with a prox, if a rule gives one; with `complex_`, one that holds for complex x."""
    (f, a), (g, b) = without_constant(f), without_constant(g)
    # A plain sum's prox iterates, so a rule that is built on it would give no closed form.
    on_proxes = (_add_linear, _add_square, _confine, _chain)
    for rule in (_drop_zero, *(() if is_plain_sum(f) or is_plain_sum(g) else on_proxes), _solve):
        for pair in ((f, g), (g, f)):
            if (result := rule(*pair)) is None:
                continue
            if not (complex_ and isinstance(result, Confined) and not result.holds_for_complex):
                return with_constant(result, a + b)
    return None


def merged(terms: Iterable[ProxFunction], *, complex_: bool = False) -> list[ProxFunction]:
    """The same sum in as few terms as the rules allow."""
    groups: list[ProxFunction] = []
    for term in sorted(terms, key=_merge_order):
        for i, group in enumerate(groups):
            if (both := joint(group, term, complex_=complex_)) is not None:
                groups[i] = both
                break
        else:
            groups.append(term)
    return groups


def _merge_order(f: ProxFunction) -> int:
    """Terms that can join anything are merged last, so that they block no other rule."""
    form = f.quadratic_form()
    if form is not None:
        return 5 if is_flat(form) else 4 if is_diagonal(form) else 3
    if f.coupled_axes != ():
        return 2
    return 1 if is_box(without_constant(f)[0]) else 0


def _drop_zero(f: ProxFunction, g: ProxFunction) -> ProxFunction | None:
    return f if is_zero(g) else None


def _add_linear(f: ProxFunction, g: ProxFunction) -> ProxFunction | None:
    return Tilted(f, g) if f.has_prox and is_flat(g.quadratic_form()) else None


def _add_square(f: ProxFunction, g: ProxFunction) -> ProxFunction | None:
    form = g.quadratic_form()
    fits = is_scalar(form) or (is_diagonal(form) and f.coupled_axes == ())
    return Regularised(f, g) if fits and f.has_prox else None


def _confine(f: ProxFunction, g: ProxFunction) -> ProxFunction | None:
    return both if (both := Confined(f, g)).has_prox else None


def _chain(f: ProxFunction, g: ProxFunction) -> ProxFunction | None:
    return both if (both := Chained(f, g)).has_prox else None


def _solve(f: ProxFunction, g: ProxFunction) -> ProxFunction | None:
    if f.quadratic_form() is None or g.quadratic_form() is None:
        return None
    total = Sum(term for h in (f, g) for term in terms_of(h))
    return None if total.shape is None or not total.is_convex else Solved(total)
