"""The one loop: step, measure, decide."""

from __future__ import annotations

import contextlib
import functools
import math
import operator
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from splitting._measures import Gauge, Landmark, Measurement, Point
from splitting._measures.points import as_returned, mapped
from splitting._problem.feasibility import constraints_of
from splitting._solving import endings
from splitting._solving.checkpoint import Checkpoints
from splitting._solving.checks import Check, Log, Situation
from splitting._solving.course import Course
from splitting._solving.criteria import Residual, TimeLimit
from splitting._solving.decide import Decision, Goal, Turn, decide
from splitting._solving.endings import Ending
from splitting._solving.plan import first_phase
from splitting._solving.prepare import Prepared
from splitting._solving.progress import Bar
from splitting._solving.result import Record, State
from splitting._solving.tolerances import WARM_STEPS

_RESPONSE_SECONDS = 0.1  # how long the steps may run before the clock and Ctrl-C are heeded


@dataclass(kw_only=True)
class Loop:
    """Only the scheduled checks leave a trace, so that watching a run does not change it."""

    prepared: Prepared
    course: Course
    gauge: Gauge
    goal: Goal
    log: Log
    max_iter: int
    started: float
    history: list[Record]
    callback: Callable[[State], object] | None = None
    checkpoints: Checkpoints | None = None
    bar: Bar | None = None

    _seconds: float = 0.0
    _interrupted: bool = False
    _deadlines: list[float] = field(init=False)

    def finish(self, *, looks_first: bool) -> tuple[Ending, Measurement, Record]:
        """Run to the end, and give the iterate to return, measured on the user's problem."""
        parts = () if self.goal.stop is None else self.goal.stop._parts()
        self._deadlines = [part.seconds for part in parts if isinstance(part, TimeLimit)]
        gauge = self.gauge
        if self.log.is_a_search:
            self._aim_at_a_feasible_point()
        with self._deferring_interrupts(), np.errstate(all="ignore"):
            try:
                ending, now, record = self._steps(looks_first)
            except KeyboardInterrupt:  # the state may be half-way through a step
                ending, now, record = endings.INTERRUPTED, self._last_finite(), None
            if self.log.is_a_search:
                ending, record = endings.of_a_search(ending), None
                now = replace(now, gauge=gauge, in_single=None)
            if record is None or now.as_returned is not now:
                now = now.as_returned
                gap = now.bound.gap if now.bound.tends_to_zero else math.inf
                residual = record.residual if record else math.nan
                record = Record(now.iteration, self._seconds, now.objective, gap, residual)
        return ending, now, record

    def _steps(self, looks: bool) -> tuple[Ending, Measurement, Record | None]:
        chunk = 1
        while True:
            course, log, before = self.course, self.log, self._seconds
            stops: list[float] = [
                self.max_iter,
                log.origin + log.next_check,
                course.iteration + chunk,
            ]
            stops += [self.checkpoints.next_step(course.iteration)] if self.checkpoints else []
            steps = 0 if looks else max(int(min(stops)) - course.iteration, 0)
            course.advance(steps)
            request = self._request(steps)
            if not self.callback:
                pace = max(self._seconds - before, 1e-6) / max(steps, 1)
                chunk = max(1, min(32 * chunk, int(_RESPONSE_SECONDS / pace)))
            is_due = course.iteration >= log.origin + log.next_check
            is_last = course.iteration >= self.max_iter
            if (is_due or is_last or looks or request or self._is_late) and (
                outcome := self._check(request, is_due=is_due, is_last=is_last)
            ):
                return outcome
            looks = False
            if self.checkpoints and self.checkpoints.is_due(course.iteration, self._seconds):
                self._save()
            if self.bar:
                self.bar.show(course.iteration, self.log.checks, self.history)

    def _check(
        self, request: Ending | None, *, is_due: bool, is_last: bool
    ) -> tuple[Ending, Measurement, Record | None] | None:
        course, log = self.course, self.log
        self._deadlines = [deadline for deadline in self._deadlines if deadline > self._seconds]
        with course.warm_starts.kept():
            now = self._measure(course.point(), course.iteration)
            is_finite = now.is_finite
            if is_finite:
                state = functools.partial(self._state, now.point)
                situation = Situation(now, log.checks, self._seconds, is_last, state)
                decision = decide(situation, self.goal, log.origin)
        if not is_finite:
            if is_last or request or not course.is_narrower_than_the_data:
                return endings.not_finite(now), self._last_finite(), None
            course.widen(from_the_start=True)
            return None
        check = decision.check
        record = Record(
            course.iteration, self._seconds, check.objective, check.gap, decision.residual
        )
        if not log.is_a_search:
            self.history.append(record)
        if ending := decision.ending or request:
            self._save()
            return ending, decision.measurement, record
        if is_due:
            self._note(decision, now.point)
            turn = decision.turn
            del now, situation, state, decision  # a new phase needs their memory
            self._turn(turn)
        return None

    def _measure(self, point: Point, iteration: int) -> Measurement:
        steps, sums = iteration - self.log.origin, self.course.sums
        return Measurement(
            self.gauge, point, steps, iteration, self.log.earlier, sums, self._may_go_on
        )

    def _note(self, decision: Decision, point: Point) -> None:
        course, check, (x, y) = self.course, decision.check, point
        is_new_run = course.earlier_steps > self.log.origin
        if is_new_run:  # its pace has nothing to do with the last one's, so steps count afresh
            check = Check(0, check.objective, check.gap, check.violation, peak=check.peak)
            self.log = replace(self.log, origin=course.iteration, checks=[])
        log = self.log
        log.checks.append(check)
        log.next_check = 2 * WARM_STEPS if is_new_run else decision.next_check
        if self.goal.check_every:
            log.next_check = decision.next_check - decision.check.steps + check.steps
        elif course.phase.successor:
            log.next_check = min(
                log.next_check, int(course.phase.until) + 2 * WARM_STEPS - log.origin
            )
        if decision.keeps or is_new_run:
            is_safe = self.gauge.is_tested and self.goal.may_widen and not check.violation
            keeps_y = y is not None and (self.gauge.is_small or not is_safe)
            log.earlier = Landmark(check.steps, x, None)  # so that two copies are never held
            log.earlier = Landmark(
                check.steps, *mapped(lambda a: 1.0 * a, (x, y if keeps_y else None))
            )

    def _turn(self, turn: Turn | None) -> None:
        course, checks = self.course, self.log.checks
        if turn == "to double precision":
            course.widen()
            checks[-1] = checks[-1]._replace(best_excess=math.inf, best_at=checks[-1].steps)
        elif turn == "to a feasible point":
            problem, start, step = constraints_of(course.problem), course.start, course.iteration
            phase = first_phase(problem, start[0], None, course.runner, step=step)
            self.course = Course(problem, phase, start, course.runner, step)
            self.log = Log(step, Landmark(0, *start), 0, is_a_search=True)
            self._aim_at_a_feasible_point()

    def _aim_at_a_feasible_point(self) -> None:
        """Of the user's criteria, those that certify nothing still hold."""
        self.gauge = Gauge(self.course.problem, self.course.start[0])
        parts = () if self.goal.stop is None else self.goal.stop._parts()
        limits = [part for part in parts if not part._tolerance]
        stop = functools.reduce(
            operator.or_, limits, Residual(10 * math.sqrt(self.gauge.precision))
        )
        self.goal = self.goal._replace(stop=stop)

    def _request(self, steps: int) -> Ending | None:
        """Call back, read the clock, and say whether the user wants the run to end."""
        answer = None
        if self.callback and steps:
            try:
                answer = self.callback(self._state(self.course.point()))
            except KeyboardInterrupt:
                self._interrupted = True
        stop = isinstance(answer, bool | np.bool_) and answer
        self._seconds, interrupted, stopped = self.course.problem._layout.largest(
            [time.perf_counter() - self.started, float(self._interrupted), float(stop)]
        )
        return endings.INTERRUPTED if interrupted else endings.CALLED_OFF if stopped else None

    @property
    def _is_late(self) -> bool:
        return any(deadline <= self._seconds for deadline in self._deadlines)

    def _may_go_on(self) -> bool:
        return self._request(0) is None and not self._is_late

    def _state(self, point: Point) -> State:
        point = as_returned(self.course.problem, point, self.gauge.template, self.course.sums)
        return State(*self.prepared.exported(point), self.course.iteration)

    def _save(self) -> None:
        if self.checkpoints:
            self.checkpoints.write(self.course, self.log, self.history, self._seconds)

    def _last_finite(self) -> Measurement:
        (steps, x, y), start = self.log.earlier, self.course.start
        kept = (x, start[1] if y is None else y), self.log.origin + steps
        for point, iteration in filter(None, [self.course.last_restart(), kept]):
            now = self._measure(as_returned(self.course.problem, point, start[0]), iteration)
            if now.is_finite:
                break
        return now

    @contextlib.contextmanager
    def _deferring_interrupts(self) -> Iterator[None]:
        """Let the first Ctrl-C wait for the end of a step. A second one does not wait."""

        def defer(number: int, frame: object) -> None:
            if self._interrupted:
                raise KeyboardInterrupt
            self._interrupted = True

        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, defer)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
