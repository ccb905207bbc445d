"""From a scheme to a plan: form the corrector, eliminate free blocks, substitute forward."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from splitting.engine._plan import Combination, Plan, Slot, Term, Update
from splitting.engine._scheme import Link, Scalar, Scheme, nonzero

_Key: TypeAlias = tuple[Link | None, Slot, int]
_CANCELLED = 1e-14  # a sum this much smaller than its terms is zero in exact arithmetic


class _Row:
    """The linear part of one block's inclusion: Σ coefficient · link(vector)."""

    def __init__(self) -> None:
        self._sums: dict[_Key, tuple[Scalar, Scalar]] = {}

    def add(self, key: _Key, coefficient: Scalar) -> None:
        value, size = self._sums.get(key, (0.0, 0.0))
        self._sums[key] = value + coefficient, size + abs(coefficient)

    def terms(self) -> dict[_Key, Scalar]:
        """The coefficients that do not cancel in every step."""
        clean = {k: v * (abs(v) > _CANCELLED * size) for k, (v, size) in self._sums.items()}
        return {key: value for key, value in clean.items() if np.count_nonzero(value)}


def derive(scheme: Scheme, steps: int, *, inertial: Iterable[int] = ()) -> Plan:
    """Make `steps` steps of a scheme explicit.

    z is kept for the blocks that have inertia in these steps, and for those named in `inertial`.
    """
    has_z = {j for j, lam in enumerate(scheme.Lambda) if np.any(lam != 1)} | set(inertial)
    rows = _inclusion(scheme, has_z)
    order = _triangular_order(scheme, rows)
    columns: list[Scalar] = []

    def column(coefficient: Scalar) -> int:
        columns.append(coefficient)
        return len(columns) - 1

    def combination(weights: Iterable[tuple[Slot, int, Scalar]]) -> Combination:
        return tuple(Term(slot, block, column(weight)) for slot, block, weight in weights)

    updates = []
    for i in order:
        terms = rows[i].terms()
        diagonal, lam = terms.pop((None, "new", i)), scheme.Lambda[i]
        by_link: dict[Link | None, list[tuple[Slot, int, Scalar]]] = {}
        for (link, slot, j), coefficient in terms.items():
            by_link.setdefault(link, []).append((slot, j, -coefficient / diagonal))
        auxiliary: list[tuple[Slot, int, Scalar]] = [("new", i, 1 / lam), ("u", i, 1 - 1 / lam)]
        update = Update(
            block=i,
            direct=combination(by_link.pop(None, [])),
            linked=tuple((link, combination(c)) for link, c in by_link.items() if link),
            point=combination(_inertial_point(scheme, i, has_z) if scheme.blocks[i].smooth else ()),
            gradient=column(-scheme.W[i] / diagonal),
            step=column(scheme.W[i] / diagonal),
            auxiliary=combination(auxiliary if i in has_z else ()),
        )
        updates.append(update)
    table = np.empty((steps, len(columns)))
    for k, coefficient in enumerate(columns):
        table[:, k] = coefficient
    return Plan(scheme.blocks, tuple(updates), table)


def _inertial_point(scheme: Scheme, j: int, has_z: set[int]) -> list[tuple[Slot, int, Scalar]]:
    """Block j of ū = u + Λ(z − u)."""
    lam = scheme.Lambda[j]
    return [("u", j, 1 - lam), ("z", j, lam)] if j in has_z else [("u", j, 1.0)]


def _inclusion(scheme: Scheme, has_z: set[int]) -> list[_Row]:
    """The rows of Bu⁺ + M(u⁺ − ū) + Γ(Λ⁻¹ − I)(u⁺ − u)."""
    rows = [_Row() for _ in scheme.blocks]
    for i, j, link, b in nonzero(scheme.B):
        rows[i].add((link, "new", j), b)
    for i, j, link, m in nonzero(scheme.M):
        rows[i].add((link, "new", j), m)
        rows[i].add((link, "u", j), -m)
        if j in has_z:
            rows[i].add((link, "u", j), m * scheme.Lambda[j])
            rows[i].add((link, "z", j), -m * scheme.Lambda[j])
    for i, j, link, gamma in nonzero(scheme.Gamma):
        for part in (gamma / scheme.Lambda[j], -gamma) if j in has_z else ():
            rows[i].add((link, "new", j), part)
            rows[i].add((link, "u", j), -part)
    return rows


def _triangular_order(scheme: Scheme, rows: list[_Row]) -> list[int]:
    """An order in which each block needs only earlier ones. Eliminates free blocks if it must."""
    order: list[int] = []
    pending = list(range(len(rows)))
    free = [i for i, b in enumerate(scheme.blocks) if b.function is None and b.smooth is None]
    while pending:
        faults = {i: _fault(scheme, rows[i], i, pending) for i in pending}
        if ready := [i for i in pending if faults[i] is None]:
            order.append(ready[0])
            pending.remove(ready[0])
        elif pivots := [i for i in free if i in pending and _can_eliminate(rows, i, pending)]:
            _eliminate(rows, pivots[0], pending)
            free.remove(pivots[0])
        else:
            reasons = (f"block {scheme.blocks[i].name!r} {faults[i]}" for i in pending)
            raise ValueError(f"the scheme is not explicit: {'; '.join(reasons)}")
    return order


def _fault(scheme: Scheme, row: _Row, i: int, pending: list[int]) -> str | None:
    """Why block i cannot be the next to be solved by one prox."""
    terms = row.terms()
    for link, slot, j in terms:
        if slot == "new" and j == i and link is not None:
            return f"has {link.operator!r} on the diagonal of B + M + Γ(Λ⁻¹ − I)"
        if slot == "new" and j != i and j in pending:
            return f"needs the new value of block {scheme.blocks[j].name!r}"
    if not np.all(terms.get((None, "new", i), 0.0) > 0):
        return "has no positive multiple of I on the diagonal of B + M + Γ(Λ⁻¹ − I)"
    return None


def _can_eliminate(rows: list[_Row], v: int, pending: list[int]) -> bool:
    """Whether v's row gives v⁺, and substituting it multiplies no two operators."""
    own = rows[v].terms()
    if [link for link, *rest in own if rest == ["new", v]] != [None]:
        return False
    uses = [link for i in pending if i != v for link, *r in rows[i].terms() if r == ["new", v]]
    return bool(np.all(own[None, "new", v])) and not (any(uses) and any(key[0] for key in own))


def _eliminate(rows: list[_Row], v: int, pending: list[int]) -> None:
    """Take the Schur complement: remove v⁺ from the other rows."""
    own = rows[v].terms()
    for i in set(pending) - {v}:
        for (outer, *vector), coefficient in rows[i].terms().items():
            if vector == ["new", v]:
                for (link, slot, j), value in own.items():
                    rows[i].add(
                        (outer or link, slot, j), -coefficient * value / own[None, "new", v]
                    )
