"""From a scheme to a plan: form the corrector, eliminate free blocks, substitute forward."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from splitting.engine._plan import Combination, Multiple, Plan, Slot, Solve, Update
from splitting.engine._scheme import Block, Link, Scalar, Scheme, nonzero, solved_blocks
from splitting.operators import LinearOperator

_Key: TypeAlias = tuple[Link | None, Slot, int]
_CANCELLED = 1e-14  # a sum this much smaller than its terms is zero in exact arithmetic


class _Row:
    """The linear part of one block's inclusion: Σ coefficient · link(vector)."""

    def __init__(self) -> None:
        self._summands: dict[_Key, list[Scalar]] = {}
        self._clean: dict[_Key, Scalar] | None = None

    def add(self, key: _Key, coefficient: Scalar) -> None:
        self._summands.setdefault(key, []).append(coefficient)
        self._clean = None

    def terms(self) -> dict[_Key, Scalar]:
        """The coefficients that do not cancel in every step."""
        if self._clean is None:
            clean = {key: _sum(summands) for key, summands in self._summands.items()}
            self._clean = {key: value for key, value in clean.items() if np.count_nonzero(value)}
        return dict(self._clean)


def _sum(summands: list[Scalar]) -> Scalar:
    first, *others = summands
    if not others:
        return 1.0 * first
    total = sum(others, first)
    return total * (abs(total) > _CANCELLED * sum(map(abs, others), abs(first)))


def derive(scheme: Scheme, steps: int, *, inertial: Iterable[int] = ()) -> Plan:
    """Make `steps` steps of a scheme explicit.

    z is kept for the blocks that have inertia in these steps, and for those named in `inertial`.
    """
    has_z = {j for j, lam in enumerate(scheme.Lambda) if np.count_nonzero(lam != 1)} | set(inertial)
    rows, blocks, solved = _inclusion(scheme, has_z), list(scheme.blocks), solved_blocks(scheme)
    gradients = _store_gradients(scheme, rows, blocks)
    if has_z & {*solved, *gradients.values()}:
        raise ValueError("a block with K*K in M, or with a column in C, must have Λ = 1")
    columns: list[Scalar] = []

    def column(coefficient: Scalar) -> int:
        columns.append(coefficient)
        return len(columns) - 1

    def combination(weights: Iterable[tuple[Slot, int, Scalar]]) -> Combination:
        return tuple(Multiple(slot, block, column(weight)) for slot, block, weight in weights)

    updates = []
    for i in _triangular_order(blocks, rows):
        if i in gradients:
            point, one = combination([("new", gradients[i], 1.0)]), column(1.0)
            updates.append(Update(i, (), (), point, gradient=one, step=one, auxiliary=()))
            continue
        solve, lam, W = None, scheme.Lambda[i], scheme.W[i]
        if i in solved:
            gram, identity = _to_increments(rows[i], i, solved[i])
            target = next((k for k, _, l, _ in nonzero(scheme.B) if l == Link(solved[i])), None)
            solve = Solve(solved[i], target, column(gram / W), column(identity / W))
        terms = rows[i].terms()
        diagonal = W if solve else terms.pop((None, "new", i))
        if _stands_still(blocks[i], i, terms, diagonal) and i not in has_z:
            continue
        by_link: dict[Link | None, list[tuple[Slot, int, Scalar]]] = {}
        for (link, slot, j), coefficient in terms.items():
            if link and link.gram:
                raise ValueError("K*K can stand only on the diagonal of M")
            by_link.setdefault(link, []).append((slot, j, -coefficient / diagonal))
        auxiliary: list[tuple[Slot, int, Scalar]] = [("new", i, 1 / lam), ("u", i, 1 - 1 / lam)]
        has_point = blocks[i].smooth or solve
        update = Update(
            block=i,
            direct=combination(by_link.pop(None, [])),
            linked=tuple((link, combination(c)) for link, c in by_link.items() if link),
            point=combination(_inertial_point(scheme, i, has_z) if has_point else ()),
            gradient=column(-W / diagonal),
            step=column(W / diagonal),
            auxiliary=combination(auxiliary if i in has_z else ()),
            solve=solve,
        )
        updates.append(update)
    table = np.empty((steps, len(columns)))
    for k, coefficient in enumerate(columns):
        table[:, k] = coefficient
    return Plan(blocks, tuple(updates), table, gradients)


def _stands_still(block: Block, i: int, terms: dict[_Key, Scalar], diagonal: Scalar) -> bool:
    """Whether the row says u⁺ = u, and so needs no update."""
    is_free = block.function is None and block.smooth is None
    reads_itself_alone = is_free and list(terms) == [(None, "u", i)]
    return reads_itself_alone and bool(np.all(terms[None, "u", i] == -diagonal))


def _store_gradients(scheme: Scheme, rows: list[_Row], blocks: list[Block]) -> dict[int, int]:
    """Give each gradient that C uses a block of its own, so that it is computed once."""
    stored: dict[int, int] = {}
    for i, j, link, c in nonzero(scheme.C):
        if scheme.blocks[j].smooth is None:
            continue
        if j not in stored:
            stored[j] = len(blocks)
            blocks.append(Block(f"∇E({blocks[j].name})", smooth=blocks[j].smooth))
            blocks[j] = replace(blocks[j], smooth=None)
            rows[j].add((None, "u", stored[j]), scheme.W[j])
            rows.append(_Row())
            rows[-1].add((None, "new", stored[j]), 1.0)
            rows[-1].add((None, "new", j), -1.0)
        rows[i].add((link, "new", stored[j]), c)
        rows[i].add((link, "u", stored[j]), -c)
    return {gradient: j for j, gradient in stored.items()}


def _to_increments(row: _Row, i: int, K: LinearOperator) -> tuple[Scalar, Scalar]:
    """Write u⁺ as u + Δ in block i's row, and take out Δ's coefficients of K*K and of I.

    Solving for Δ applies no K*K, and keeps the solver's rounding errors out of the fixed point.
    """
    terms, coefficients = row.terms(), []
    for link in (Link(K, gram=True), None):
        coefficients.append(terms.get((link, "new", i), 0.0))
        row.add((link, "new", i), -coefficients[-1])
        row.add((link, "u", i), coefficients[-1])
    return coefficients[0], coefficients[1]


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
    for i, j, link, gamma in nonzero(scheme.Gamma if has_z else None):
        for part in (gamma / scheme.Lambda[j], -gamma) if j in has_z else ():
            rows[i].add((link, "new", j), part)
            rows[i].add((link, "u", j), -part)
    return rows


def _triangular_order(blocks: list[Block], rows: list[_Row]) -> list[int]:
    """An order in which each block needs only earlier ones. Eliminates free blocks if it must."""
    order: list[int] = []
    pending = list(range(len(rows)))
    free = [i for i, b in enumerate(blocks) if b.function is None and b.smooth is None]
    while pending:
        faults = {i: _fault(blocks, rows[i], i, pending) for i in pending}
        if ready := [i for i in pending if faults[i] is None]:
            order.append(ready[0])
            pending.remove(ready[0])
        elif pivots := [i for i in free if i in pending and _can_eliminate(rows, i, pending)]:
            _eliminate(rows, pivots[0], pending)
            free.remove(pivots[0])
        else:
            reasons = (f"block {blocks[i].name!r} {faults[i]}" for i in pending)
            raise ValueError(f"the scheme is not explicit: {'; '.join(reasons)}")
    return order


def _fault(blocks: list[Block], row: _Row, i: int, pending: list[int]) -> str | None:
    """Why block i cannot be the next to be solved by one prox or linear solve."""
    terms = row.terms()
    for link, slot, j in terms:
        if slot == "new" and j == i and link and not link.gram:
            return f"has {link.operator!r} on the diagonal of B + M + Γ(Λ⁻¹ − I)"
        if slot == "new" and j != i and j in pending:
            return f"needs the new value of block {blocks[j].name!r}"
    diagonal = sum(value for (_, *vector), value in terms.items() if vector == ["new", i])
    if not np.greater(diagonal, 0).all():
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
