"""A plan: the explicit form of a scheme, for a stretch of steps. Both runners execute it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from splitting.engine._scheme import Block, Link, Scalar

Slot: TypeAlias = Literal["u", "z", "anchor", "new"]
"""The state is u and z, and Halpern's anchor; "new" is u⁺ while a step is under way."""


class Term(NamedTuple):
    """A stored vector, times the coefficient in a column of the plan's table."""

    slot: Slot
    block: int
    column: int


Combination: TypeAlias = tuple[Term, ...]


@dataclass(frozen=True)
class Update:
    """u⁺ = prox(direct + Σ link(combination) + c·∇E(point)), then z⁺ = auxiliary, for one block.

    `step` and `gradient` are the columns of the prox's step length and of c.
    """

    block: int
    direct: Combination
    linked: tuple[tuple[Link, Combination], ...]
    point: Combination
    gradient: int
    step: int
    auxiliary: Combination

    def reads(self) -> list[Term]:
        """The terms that the prox's argument depends on."""
        return [*self.direct, *self.point, *(t for _, terms in self.linked for t in terms)]


@dataclass(frozen=True)
class Plan:
    """The updates in their order, and their coefficients: one row of the table for each step."""

    blocks: Sequence[Block]
    updates: tuple[Update, ...]
    table: np.ndarray[Any, Any]


def averaged(plan: Plan, new: Scalar, old: Scalar, anchor: Scalar | None = None) -> Plan:
    """Wrap a step T without inertia: u⁺ = Tz and z⁺ = new·u⁺ + old·z + anchor·(the anchor)."""
    weights: dict[Slot, Scalar] = {"new": new, "z": old}
    if anchor is not None:
        weights["anchor"] = anchor
    steps, first = plan.table.shape

    def from_z(terms: Combination) -> Combination:
        return tuple(term._replace(slot="z") if term.slot == "u" else term for term in terms)

    updates = tuple(
        replace(
            update,
            direct=from_z(update.direct),
            linked=tuple((link, from_z(terms)) for link, terms in update.linked),
            point=from_z(update.point),
            auxiliary=tuple(Term(slot, update.block, first + k) for k, slot in enumerate(weights)),
        )
        for update in plan.updates
    )
    columns = [np.broadcast_to(weight, steps) for weight in weights.values()]
    return Plan(plan.blocks, updates, np.column_stack([plan.table, *columns]))
