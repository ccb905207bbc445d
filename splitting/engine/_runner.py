"""What a runner is, and the one that works on the arrays of any library."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from splitting._core.arrays import as_float, is_compact_zero, like, widen
from splitting._core.blocks import Array, Blocks, Vector, blockwise
from splitting.engine._linear_step import LinearStep
from splitting.engine._plan import Combination, Plan, Slot, Update
from splitting.engine._reductions import Sums
from splitting.engine._scaling import Scaling
from splitting.engine._scheme import Block

State: TypeAlias = dict[tuple[Slot, int], Vector]


class Runner(ABC):
    """Holds the state, and takes it through the steps of a plan."""

    name: str
    sums: Sums

    def __init__(self, start: Sequence[Vector]) -> None:
        self.state: State = {}
        self.metrics: Mapping[int, Scaling] = {}
        self.linear_steps: dict[int, LinearStep] = {}
        for block, vector in enumerate(start):
            self.assign("u", block, vector)

    def sibling(self) -> Callable[[Sequence[Vector]], Runner]:
        """What makes runners of this kind, which may share its threads."""
        return type(self)

    def prepare(self, plan: Plan) -> None:
        """Start each vector that the plan needs and the state lacks at u."""
        for update in plan.updates:
            needed = [term[:2] for term in (*update.reads(), *update.auxiliary)]
            if update.auxiliary:
                needed.append(("z", update.block))
            for slot, block in needed:
                if slot != "new" and (slot, block) not in self.state:
                    self.assign(slot, block, self.state["u", block])

    def widen(self) -> None:
        """Go on in double precision. The plan must then be prepared again."""
        self.state = {place: blockwise(widen, vector) for place, vector in self.state.items()}

    def run(self, plan: Plan, first: int, last: int, step: int = 0) -> None:
        """Take the steps in rows `first` to `last - 1` of a prepared plan, numbered from `step`."""
        if plan.scheduled is None:
            self._run(plan, plan.table[first:last], None)
            return
        schedule = plan.blocks[plan.scheduled].schedule
        assert schedule is not None
        for k in range(last - first):
            for leaf in schedule(step + k):
                self._run(plan, plan.table[first + k : first + k + 1], leaf)

    @abstractmethod
    def _run(self, plan: Plan, table: Array, leaf: int | None) -> None:
        """Take a step, or one leaf's turn, for each row of the table."""

    def _metrics_for(self, plan: Plan, leaf: int | None) -> Mapping[int, Scaling]:
        i = plan.scheduled
        if leaf is None or i is None or i not in self.metrics:
            return self.metrics
        return {**self.metrics, i: self.metrics[i].of_leaf(leaf)}

    @abstractmethod
    def assign(self, slot: Slot, block: int, vector: Vector) -> None:
        """Set a vector of the state. The argument is never written into."""

    @abstractmethod
    def keep(self, vector: Vector, reuse: Vector | None = None) -> Vector:
        """A vector of the state, safe from later steps. It may take the memory of `reuse`."""


class ArrayRunner(Runner):
    """The reference: each step is the plan's formula, in fresh arrays."""

    name = "array"
    sums = Sums()
    _scaled_by: object = None
    _scales: dict[int, Vector]

    def assign(self, slot: Slot, block: int, vector: Vector) -> None:
        self.state[slot, block] = blockwise(lambda a: a.copy() if is_compact_zero(a) else a, vector)

    def keep(self, vector: Vector, reuse: Vector | None = None) -> Vector:
        return vector

    def _run(self, plan: Plan, table: Array, leaf: int | None) -> None:
        if self._scaled_by is not self.metrics:
            self._scaled_by = self.metrics
            self._scales = {i: m.vector(self.state["u", i].shape) for i, m in self.metrics.items()}
        # The state is replaced all at once, so that an interruption leaves a whole iterate.
        for row in table.tolist():
            if leaf is None:
                self.state = self._step(plan, self.state, self._scales, row)
                continue
            whole = {place: v for place, v in self.state.items() if place[1] == plan.scheduled}
            state = self.state | {place: v[leaf] for place, v in whole.items()}
            scales = {i: s[leaf] if i == plan.scheduled else s for i, s in self._scales.items()}
            state = self._step(plan.for_leaf(leaf), state, scales, row)
            self.state = state | {
                place: Blocks([*v[:leaf], state[place], *v[leaf + 1 :]])
                for place, v in whole.items()
            }

    def _step(self, plan: Plan, state: State, scales: dict[int, Vector], row: list[float]) -> State:
        known, following = dict(state), dict(state)
        for update in plan.updates:
            i = update.block
            new = self._new_value(update, plan.blocks[i], known, scales.get(i), row)
            known["new", i] = following["u", i] = new
            if update.auxiliary:
                following["z", i] = _combine(update.auxiliary, known, row)
        return following

    def _new_value(
        self, update: Update, block: Block, known: State, scale: Vector | None, row: list[float]
    ) -> Vector:
        old = known["u", update.block]
        v = _combine(update.direct, known, row)
        point = v if update.point == update.direct else _combine(update.point, known, row)
        pulls = [block.smooth.gradient(point) * row[update.gradient]] if block.smooth else []
        for link, terms in update.linked:
            pulls.append(link(_combine(terms, known, row)))
        for pull in pulls:
            pull = pull if scale is None else scale * pull
            v = pull if v is None else v + pull
        v = 0.0 * old if v is None else v
        if update.solve:
            v = self.linear_steps[update.block](point, v, update.solve, row, self.metrics)
        elif block.function:
            step = row[update.step]
            v = block.function.prox(v, step if scale is None else scale * step)
        elif not update.direct:
            v = 1.0 * v  # it may be a buffer of the user's gradient
        if getattr(v, "dtype", None) is getattr(old, "dtype", 0):
            return v
        # A user's piece may have widened the precision.
        return blockwise(lambda new, before: like(as_float(new), before), v, old)


def _combine(terms: Combination, known: State, row: list[float]) -> Vector:
    result = None
    for slot, block, column in terms:
        term = known[slot, block] if row[column] == 1 else known[slot, block] * row[column]
        result = term if result is None else result + term
    return result
