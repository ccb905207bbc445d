"""An algorithm in progress: all the state that a solve has, apart from when to stop."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from splitting._core.blocks import Array, Vector
from splitting._problem import Problem
from splitting._problem.warm_starts import WarmStarts
from splitting.algorithms._balance import balance_for
from splitting.algorithms._recipe import Recipe
from splitting.algorithms._stretches import constants_for, stacked, stretches
from splitting.engine import Scheme
from splitting.engine._derive import derive
from splitting.engine._linear_step import LinearStep
from splitting.engine._plan import Plan, Slot, averaged
from splitting.engine._reductions import Mix, Part, Sums, evaluate
from splitting.engine._runner import Runner
from splitting.engine._scheme import dual_blocks, nonzero, solved_blocks
from splitting.steprules import Constants, Step

Combination = Sequence[tuple[float, Slot]]
"""Σ factor · (a block's vector in the slot)."""

_SHORTEST_EPOCH = 8  # fewer steps say little about the distances to go
_KEPT_PLANS = 8  # of an epoch's first stretches, for the next epoch with the same constants


class _Derived(NamedTuple):
    stretch: range
    step: Step
    scheme: Scheme
    plan: Plan


class Snapshot(NamedTuple):
    """All that a run needs to go on exactly. Its arrays are the run's own, until the next step."""

    iteration: int
    epoch_step: int
    state: Mapping[tuple[Slot, int], Vector]
    balance: dict[str, list[float]]
    rows: Mapping[int, Array]
    watchers: list[dict[str, float]]
    warm_starts: list[Any]


class Tuning(NamedTuple):
    """The ratios of the steps that a run has found, for a run on a similar problem.

    Attributes:
        kind: The balance's class and the blocks' shapes, for which alone the rest has a meaning.
    """

    kind: tuple[Any, ...]
    sizes: list[float]
    rows: Mapping[int, Array]


class Run:
    """An algorithm in progress, which `solve` drives and a `Watcher` looks at.

    An epoch is the steps since the last restart. Each block has a vector in the slot "u", the
    iterate; in "z", if it has inertia or is averaged; in "start", u at the last restart, if the
    recipe restarts a scheme with dual blocks; and in "glance", if a watcher has stored one.

    Attributes:
        problem: The recipe's problem.
        iteration: The steps taken.
        epoch_step: The steps taken in this epoch.
        constants: What the rule was given for this epoch.
        step: The scalars of the current stretch of steps, each an array.
        scheme: The scheme of that stretch.
    """

    problem: Problem
    iteration: int
    epoch_step: int
    constants: Constants
    step: Step
    scheme: Scheme

    def __init__(
        self,
        recipe: Recipe,
        x: Vector,
        y: Vector | None,
        runner: Callable[[Sequence[Vector]], Runner],
    ) -> None:
        self._recipe, self.problem, self.scheme = recipe, recipe.problem, recipe.outline()
        self.iteration = self.epoch_step = self._epochs = 0
        self._warm_starts = WarmStarts(self.problem)
        self._warm_starts.write([None] * len(self._warm_starts.functions))
        with self._warm_starts.kept():
            start = recipe.start(self.problem, x, y)
        if len(self.scheme.blocks) != len(start):
            raise ValueError(
                f"the scheme of {recipe.name} has {len(self.scheme.blocks)} blocks, but its "
                f"start(problem, x0, y0) gives {len(start)} vectors"
            )
        self._runner, self._duals = runner(start), dual_blocks(self.scheme)
        for i, K in solved_blocks(self.scheme).items():
            self._runner.linear_steps[i] = LinearStep(self.scheme.blocks[i], K, start[i])
        y = start[self._duals[0]] if self._duals and self._runner.linear_steps else y
        self._balance = balance_for(recipe, x, y, self._runner)
        for block, u in enumerate(start) if recipe.restarts and self._duals else ():
            self.store("start", block, u)
        self._watchers = [make(self) for make in recipe.watchers]
        self._stretches: Iterator[tuple[range, list[Step]]] | None = None
        self._stretch = range(0)
        self._derived: list[_Derived] = []
        self._plan: Plan

    @property
    def state(self) -> Mapping[tuple[Slot, int], Vector]:
        """The vectors, by slot and block. The next step may overwrite them."""
        return self._runner.state

    @property
    def sums(self) -> Sums:
        """The runner's fused sums, with which `solve` measures the iterate."""
        return self._runner.sums

    @property
    def sibling(self) -> Callable[[Recipe, Vector, Vector | None], Run]:
        """Starts a run of another recipe from x and y, on the same kind of runner."""
        return partial(Run, runner=self._runner.sibling())

    def store(self, slot: Slot, block: int, vector: Vector) -> None:
        """Put a copy of a vector in a slot."""
        self._runner.assign(slot, block, vector)

    def inner(self, block: int, a: Combination, b: Combination) -> float:
        """⟨a, b⟩ in a block's own inner product, for lists of (factor, slot)."""
        left = self._mix(block, a)
        right = left if a is b else self._mix(block, b)
        return self._sums(block).inner(left, right, self._runner.metrics.get(block))

    def length(self, a: Combination) -> float:
        """The length of one combination of every block's slots, in the scheme's metric ZM."""
        scheme, square = self.scheme, 0.0
        moves = [self._mix(i, a) for i in range(len(scheme.blocks))]
        for stored, i in self._plan.gradients.items():  # such a scheme moves u − W∇E(u)
            W = float(np.ravel(scheme.W[i])[0])
            moves[i] = [*moves[i], *self._mix(stored, [(-W * c, slot) for c, slot in a])]
        for i, j, link, m in nonzero(scheme.M):
            if j > i:
                continue  # ZM is self-adjoint
            if link and link.gram:
                product = self._balance.squared_image(moves[j])
            elif link:
                product = sum(self._sums(i).products(moves[i], self._sums(i).image(link, moves[j])))
            else:
                product = self._sums(i).inner(moves[i], moves[j], self._runner.metrics.get(i))
            square += float(np.ravel(scheme.Z[i] * m)[0]) * (1 if i == j else 2) * product
        return math.sqrt(abs(square))

    def epoch_length(self, share: float) -> int:
        """The length at which this epoch is the given share of all steps, and at least 8.

        It is 8 while the ratio of the steps is still far off.
        """
        earlier = 0 if self._balance.is_far_off else self.iteration - self.epoch_step
        return max(_SHORTEST_EPOCH, math.ceil(earlier * share / (1 - share)))

    def gradient_point(self) -> Vector:
        """A copy of the point at which the next step takes ∇E."""
        row, updates = self._plan.table[self._row].tolist(), self._plan.updates
        point = next(u.point for u in updates if self._plan.blocks[u.block].smooth)
        slots = [(row[c], "u" if slot == "new" else slot, i) for slot, i, c in point]
        return 1.0 * evaluate([Part(c, self.state[slot, i]) for c, slot, i in slots])

    def restart(self, *, rebalance: float = 0.0, take_back: Sequence[Vector] = ()) -> None:
        """Begin a new epoch: every slot is set to u, and the rule starts again.

        Args:
            rebalance: How far, from 0 to 1, to move √(σ/τ) toward the ratio of the distances that
                the dual and the primal blocks have travelled. If those are not finite, the run is
                left as it is.
            take_back: The blocks before the last step, to undo that step.
        """
        if rebalance and self._duals and ("start", 0) in self.state:
            way: Combination = [(1.0, "u"), (-1.0, "start")]
            ways: list[list[Mix]] = [[], []]
            for i in range(len(self.scheme.blocks)):
                ways[i in self._duals].append(self._mix(i, way))
            if not self._balance.follow(ways[0], ways[1], rebalance):
                return
        for block, old in enumerate(take_back):
            self.store("u", block, old)
        self.iteration -= bool(take_back)
        self._epochs += 1
        may_differ = rebalance or self._watchers
        has_all = 0 < len(self._derived) <= _KEPT_PLANS and self._derived[0].stretch.start == 0
        if not has_all or (may_differ and self._constants() != self.constants):
            self._seek(0)
        else:
            self.epoch_step = 0
            self._set_metrics()
            self._use(self._derived[0])
        self._store_gradients(self._plan.gradients)
        for slot, block in list(self.state):
            if slot != "u":
                self.store(slot, block, self.state["u", block])

    def advance(self, steps: int) -> None:
        """Take steps. The iterates do not depend on how many are asked for at a time."""
        self._prepare()
        goal = self.iteration + steps
        while self.iteration < goal:
            self._prepare()
            dues = [watcher.due(self) for watcher in self._watchers]
            if min(dues, default=1) < 1:
                raise ValueError(f"a watcher of {self._recipe.name} is due in {min(dues)} steps")
            count = min(goal - self.iteration, self._stretch.stop - self.epoch_step, *dues)
            looking = [w for w, due in zip(self._watchers, dues, strict=True) if due == count]
            for watcher in looking:
                watcher.before(self)
            self._runner.run(self._plan, self._row, self._row + count, self.iteration)
            self.iteration += count
            self.epoch_step += count
            epoch = self._epochs
            for watcher in looking:
                if self._epochs == epoch:
                    watcher.look(self)

    def solution(self, slot: Slot = "u") -> tuple[Vector, Vector | None]:
        """x and y, which the next step may overwrite."""
        u = [self.state[slot, block] for block in range(len(self.scheme.blocks))]
        row = min(self._row, len(self.step.tau) - 1)
        step = Step._make([float(scalars[row]) for scalars in self.step])
        solves = self._duals and self._runner.linear_steps
        if solves and (metric := self._runner.metrics.get(self._duals[0])):
            step = step._replace(sigma=metric.vector(u[self._duals[0]].shape) * step.sigma)
        with self._warm_starts.kept():
            return self._recipe.solution(self.problem, u, step)

    def widen(self) -> None:
        """Go on in double precision."""
        self._runner.widen()
        self._runner.prepare(self._plan)

    def snapshot(self) -> Snapshot:
        """What a checkpoint stores. It is for `restore` alone, and its fields may change."""
        return Snapshot(
            self.iteration,
            self.epoch_step,
            self.state,
            self._balance.memory,
            self._balance.arrays,
            [watcher.memory for watcher in self._watchers],
            self._warm_starts.read(),
        )

    def restore(self, snapshot: Snapshot) -> None:
        """Go on from a snapshot of a run with the same recipe."""
        for (slot, block), vector in snapshot.state.items():
            self.store(slot, block, vector)
        for k, array in snapshot.rows.items():
            self._balance.set_array(k, array)
        for watcher, memory in zip(self._watchers, snapshot.watchers, strict=True):
            watcher.memory = memory
        self._warm_starts.write(snapshot.warm_starts)
        self.iteration, self._balance.memory = snapshot.iteration, snapshot.balance
        self._seek(snapshot.epoch_step)

    @property
    def tuning(self) -> Tuning:
        """The ratios of the steps, as an opaque value that can be set on a run of the same kind."""
        balance = self._balance
        blocks = [tuple(self.state["u", i].shape) for i in range(len(self.scheme.blocks))]
        kind = type(balance).__name__, blocks, [a.shape for a in balance.arrays.values()]
        return Tuning(kind, balance.learnt, dict(balance.arrays))

    @tuning.setter
    def tuning(self, other: Tuning) -> None:
        if other.sizes and other.kind == self.tuning.kind:
            self._balance.begin_at(other.sizes)
            for k, array in other.rows.items():
                self._balance.set_array(k, array)

    def _seek(self, epoch_step: int) -> None:
        """Put the rule at a step of its epoch."""
        with self._warm_starts.kept():
            self.constants = self._constants()
            self._stretches = stretches(self._recipe, self.constants)
            self._set_metrics()
        self.epoch_step, self._derived, self._stretch = epoch_step, [], range(0)
        self._prepare()

    def _prepare(self) -> None:
        """Have a plan for the next step."""
        if self.epoch_step in self._stretch:
            return
        if self._stretches is None:
            self._seek(self.epoch_step)
            return
        derived = next((d for d in self._derived if self.epoch_step in d.stretch), None)
        while derived is None:
            stretch, steps = next(self._stretches)
            derived = self._derive(stretch, steps) if self.epoch_step in stretch else None
            if derived and self._epochs and len(self._derived) <= _KEPT_PLANS:
                self._derived.append(derived)
        self._use(derived)

    def _derive(self, stretch: range, steps: list[Step]) -> _Derived:
        recipe = self._recipe
        self.step = stacked(steps)
        self.scheme = recipe.scheme(self.problem, self.step)
        kept = [] if recipe.averaging else [block for slot, block in self.state if slot == "z"]
        plan = derive(self.scheme, len(steps), inertial=kept)
        if recipe.averaging:
            if any(u.auxiliary for u in plan.updates) or np.any(plan.table != plan.table[0]):
                raise ValueError(
                    f"averaging needs one fixed step to repeat, but {recipe.name} has inertia or "
                    "changing steps"
                )
            plan = averaged(plan, *recipe.averaging(self, np.array(stretch)))
        return _Derived(stretch, self.step, self.scheme, plan)

    def _use(self, derived: _Derived) -> None:
        self._stretch, self.step, self.scheme, self._plan = derived
        missing = {k: i for k, i in self._plan.gradients.items() if ("u", k) not in self.state}
        self._store_gradients(missing)
        self._runner.prepare(self._plan)

    def _constants(self) -> Constants:
        return constants_for(self._recipe, self.scheme, self._balance, self._watchers)

    def _set_metrics(self) -> None:
        blocks = range(len(self.scheme.blocks))
        scalings = {i: self._balance.scaling_of(i, is_dual=i in self._duals) for i in blocks}
        by_block = {i: scaling for i, scaling in scalings.items() if scaling}
        smooth = [i for i in blocks if self.scheme.blocks[i].smooth] if self.scheme.C else []
        by_block |= {k: by_block[i] for k, i in enumerate(smooth, len(blocks)) if i in by_block}
        self._runner.metrics = by_block

    def _store_gradients(self, gradients: Mapping[int, int]) -> None:
        for stored, i in gradients.items():
            E, u, metric = (
                self._plan.blocks[stored].smooth,
                self.state["u", i],
                self._runner.metrics,
            )
            assert E is not None
            scale = metric[i].vector(u.shape) if i in metric else 1.0
            self.store("u", stored, E.gradient(u) * scale)

    @property
    def _row(self) -> int:
        """Where the next step is in the plan."""
        return self.epoch_step - self._stretch.start

    def _mix(self, block: int, combination: Combination) -> Mix:
        return [Part(factor, self.state[slot, block]) for factor, slot in combination]

    def _sums(self, block: int) -> Sums:
        return self.problem._layout.sums(self._runner.sums)[block in self._duals]
