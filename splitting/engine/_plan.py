"""A plan: the explicit form of a scheme, for a stretch of steps. Both runners execute it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from splitting.engine._scheme import Block, Link, Scalar
from splitting.operators import LinearOperator, Stack

Slot: TypeAlias = Literal["u", "z", "start", "glance", "new"]
"""The state is u and z. "start" is u at the last restart, and "glance" a watcher's own vector.
"new" is u⁺ while a step is under way."""


class Multiple(NamedTuple):
    """A stored vector, times the coefficient in a column of the plan's table."""

    slot: Slot
    block: int
    column: int


Combination: TypeAlias = tuple[Multiple, ...]


class Solve(NamedTuple):
    """u⁺ = point + (Q + a·K*K + b·I)⁻¹(v − ∇q(point)), in place of the prox of a quadratic q at v.

    a and b are in the given columns. K*K is taken in the metric of the block that K maps to.
    """

    operator: LinearOperator
    target: int | None
    gram: int
    identity: int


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
    solve: Solve | None = None

    def reads(self) -> list[Multiple]:
        """The terms that the prox's argument depends on."""
        return [*self.direct, *self.point, *(t for _, terms in self.linked for t in terms)]


@dataclass(frozen=True)
class Plan:
    """The updates in their order, and their coefficients: one row of the table for each step.

    After the scheme's blocks come those that hold ∇E of another, which `gradients` names.
    """

    blocks: Sequence[Block]
    updates: tuple[Update, ...]
    table: np.ndarray[Any, Any]
    gradients: Mapping[int, int]

    @cached_property
    def scheduled(self) -> int | None:
        """The block whose leaves take turns."""
        found = [i for i, block in enumerate(self.blocks) if block.schedule]
        if len(found) > 1:
            raise ValueError("only one block of a scheme can have a schedule")
        return found[0] if found else None

    def same_in_every_turn(self) -> list[int]:
        """The blocks whose updates have no part in the scheduled one."""
        touched = {u.block: {u.block, *(t.block for t in u.reads())} for u in self.updates}
        return [i for i, blocks in touched.items() if self.scheduled not in blocks]

    def for_leaf(self, leaf: int) -> Plan:
        """The plan of one turn."""
        i = self.scheduled
        assert i is not None
        whole = self.blocks[i].function
        if not (parts := whole._by_block() if whole else ()):
            raise TypeError(f"a block with a schedule needs a SeparableSum, but has {whole!r}")

        def cut(link: Link) -> Link:
            if not isinstance(link.operator, Stack):
                raise TypeError(f"a block with a schedule needs a Stack, not {link.operator!r}")
            return link._replace(operator=link.operator.operators[leaf])

        def in_turn(update: Update) -> Update:
            linked = tuple(
                (cut(link) if i in (update.block, terms[0].block) else link, terms)
                for link, terms in update.linked
            )
            return replace(update, linked=linked)

        blocks = list(self.blocks)
        blocks[i] = replace(blocks[i], function=parts[leaf], schedule=None)
        return replace(self, blocks=blocks, updates=tuple(map(in_turn, self.updates)))


def averaged(plan: Plan, new: Scalar, old: Scalar, start: Scalar | None = None) -> Plan:
    """Wrap a step T without inertia: u⁺ = Tz and z⁺ = new·u⁺ + old·z + start·(the epoch's u⁰)."""
    weights: dict[Slot, Scalar] = {"new": new, "z": old}
    if start is not None:
        weights["start"] = start
    steps, first = plan.table.shape

    def from_z(terms: Combination) -> Combination:
        return tuple(term._replace(slot="z") if term.slot == "u" else term for term in terms)

    updates = tuple(
        replace(
            update,
            direct=from_z(update.direct),
            linked=tuple((link, from_z(terms)) for link, terms in update.linked),
            point=from_z(update.point),
            auxiliary=tuple(
                Multiple(slot, update.block, first + k) for k, slot in enumerate(weights)
            ),
        )
        for update in plan.updates
    )
    table = np.empty((steps, first + len(weights)))
    table[:, :first] = plan.table
    for k, weight in enumerate(weights.values()):
        table[:, first + k] = weight
    return replace(plan, updates=updates, table=table)
