"""What the checks of a run have seen, in numbers."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from splitting._measures import Landmark, Measurement
from splitting._solving.result import State


class Check(NamedTuple):
    """One check, with the running figures of all up to it. Steps count from the run's start.

    Attributes:
        excess: The error over the tolerance.
        speed: For a problem that is not convex, x's relative travel a step since the last check.
        best_excess: The excess when it last fell by a tenth.
        best_at: The step of that.
        passed_at: The step from which the estimate, or the way left to a fixed point, has passed.
        peak: The largest finite |objective|.
    """

    steps: int
    objective: float = math.nan
    gap: float = math.inf
    violation: float = 0.0
    excess: float = math.inf
    speed: float = math.nan
    best_excess: float = math.inf
    best_at: int = 0
    passed_at: float = math.inf
    peak: float = 0.0


@dataclass
class Log:
    """What the checks of a run carry from one to the next. Checkpoints store it.

    Attributes:
        origin: The step from which the others are counted.
        earlier: The iterate that is kept, from about half of the steps.
        is_a_search: Whether the run looks for any feasible point, as the objective has no minimum.
    """

    origin: int
    earlier: Landmark
    next_check: int
    checks: list[Check] = field(default_factory=list)
    is_a_search: bool = False


class Situation(NamedTuple):
    """All that a decision may read.

    Attributes:
        is_last: Whether the run can go no further, so that no better certificate is to come.
        state: Gives the iterate as the user stated the problem.
    """

    now: Measurement
    past: Sequence[Check]
    seconds: float
    is_last: bool
    state: Callable[[], State]

    @property
    def last(self) -> Check:
        return self.past[-1] if self.past else Check(0)

    @property
    def halfway(self) -> Check:
        """The last check in the first half of the steps, or else the first one."""
        k = bisect.bisect(self.past, self.now.steps / 2, key=lambda check: check.steps)
        return self.past[max(k - 1, 0)] if self.past else Check(0)


def steps_to_reach(then: int, before: float, now: int, excess: float) -> float:
    """The step at which an excess comes to 1, if it goes on falling as a power of the steps."""
    if not (0 < excess < before < math.inf and 0 < then < now):
        return math.inf
    return now * math.exp(
        min(math.log(excess) / math.log(before / excess) * math.log(now / then), 50)
    )
