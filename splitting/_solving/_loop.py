"""The one loop: advance, look, and end."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from splitting._core.pieces import all_tested
from splitting._solving._check import Check
from splitting._solving._checkpoint import Checkpoints
from splitting._solving._course import Course, Point
from splitting._solving._judge import Ending, Judge
from splitting._solving._progress import Bar
from splitting._solving._result import Record, State, Status
from splitting._solving._trail import Trail

_RESPONSE_SECONDS = 0.1  # how long the steps may run before the clock and Ctrl-C are heeded
_CHECKPOINT_SECONDS = 60.0
_STEPS_IN_DOUBLE = 2  # they put the iterate back on its constraints, to the last digit


@dataclass(kw_only=True)
class Loop:
    course: Course
    judge: Judge
    max_iter: int
    trail: Trail
    callback: Callable[[State], object] | None = None
    checkpoints: Checkpoints | None = None
    checkpoint_every: int | None = None
    history: list[Record] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)
    bar: Bar | None = None

    _seconds: float = 0.0
    _saved_at: float = 0.0
    _interrupted: bool = False
    _kept: tuple[Point, int] = field(init=False)

    def finish(self) -> tuple[Ending, Check]:
        """Run to the end, and give the check of the iterate to return."""
        self._kept = self.trail.first, self.trail.origin
        with self._deferring_interrupts(), np.errstate(all="ignore"):
            try:
                ending, check = self._steps()
            except KeyboardInterrupt:  # the state may be half-way through a step
                return _INTERRUPTED, self._last_finite()
            if not check.finite:
                return ending, self._last_finite()
            if self.checkpoints:
                self.checkpoints.write(self.history)
            return ending, check

    def _steps(self) -> tuple[Ending, Check]:
        course, judge, chunk = self.course, self.judge, 1
        while True:
            steps, before = max(self._next_stop(chunk) - course.iteration, 0), self._seconds
            if steps and not course.problem._is_convex:
                course.advance_and_glance(steps)
            else:
                course.advance(steps)
            request = self._request(steps)
            if request or course.iteration >= self._end_of_single():
                course.leave_single()
            if not self.callback:
                pace = max(self._seconds - before, 1e-6) / max(steps, 1)
                chunk = max(1, min(32 * chunk, int(_RESPONSE_SECONDS / pace)))

            last, saving = course.iteration >= self.max_iter, self._checkpoint_is_due()
            due = course.iteration >= judge.next_check or judge.deadline_passed(self._seconds)
            if course.in_single and due:
                self._check_in_single()
            elif due or last or saving or request:
                check = self._check(course.solution(), course.iteration)
                if not check.finite:
                    return judge.not_finite(check), check
                if due or last or request:
                    check.is_last = last
                    ending = self._judged(check) or request
                    if ending or last:
                        return ending or judge.out_of_steps(check), check
                self._keep(check.point)
                del check  # its arrays are not to outlive it
                if saving and self.checkpoints:
                    self.checkpoints.write(self.history)
                    self._saved_at = self._seconds
            self._show()

    def _next_stop(self, chunk: int) -> int:
        iteration, every = self.course.iteration, self.checkpoint_every
        stops = [self.max_iter, self.judge.next_check, iteration + chunk]
        stops += [(iteration // every + 1) * every] if every else []
        stops += [self._end_of_single()] if self.course.in_single else []
        return min(stops)

    def _end_of_single(self) -> int:
        """The step from which the run is in double precision, to be there for the last check."""
        end = self.judge.next_check if self.judge.expects_the_end else self.max_iter
        return min(end, self.max_iter) - _STEPS_IN_DOUBLE

    def _check_in_single(self) -> None:
        """Such a check ends nothing. It only tells when to go on in double precision."""
        course, judge = self.course, self.judge
        check = self._check(course.solution(), course.iteration)
        if not check.finite or self._judged(check):
            judge.next_check = course.iteration + _STEPS_IN_DOUBLE
        elif not judge.needs_more_digits():
            return
        del check
        course.leave_single()

    def _request(self, steps: int) -> Ending | None:
        """Call back, read the clock, and say whether the user wants the run to end."""
        run, answer = self.course, None
        if self.callback and steps:
            try:
                answer = self.callback(run.state(run.solution(), run.iteration))
            except KeyboardInterrupt:
                self._interrupted = True
        stop = isinstance(answer, bool | np.bool_) and answer
        self._seconds, interrupted, stopped = run.problem._layout.largest(
            [time.perf_counter() - self.started, float(self._interrupted), float(stop)]
        )
        if interrupted:
            return _INTERRUPTED
        return Ending(Status.STOPPED, "the callback asked to stop") if stopped else None

    def _check(self, point: Point, iteration: int) -> Check:
        return Check(self.course, point, iteration, self._seconds, self.trail)

    def _judged(self, check: Check) -> Ending | None:
        with self.course.run._undisturbed():
            ending = self.judge.ending(check)
            self.history.append(check.record())
        return ending

    def _keep(self, point: Point) -> None:
        """Hold on to a finite iterate, in the memory of the one held before."""
        if ("start", 0) in self.course.run.state or self._cannot_diverge:
            return  # a restart keeps one anyway
        (old_x, old_y), iteration = self._kept
        keep, (x, y) = self.course.run._runner.keep, point
        is_ours = iteration > self.trail.origin and self._kept[0] is not self.trail.first
        y = None if y is None else keep(y, old_y if is_ours else None)
        self._kept = (keep(x, old_x if is_ours else None), y), self.course.iteration

    @cached_property
    def _cannot_diverge(self) -> bool:
        """Whether tested pieces take checked steps, on a problem that is too large to copy."""
        p = self.course.problem
        is_safe = all_tested(p.G, p.F, p.K, p.E) and self.course.run._recipe.check
        return is_safe and not self.trail.is_small and self.course.is_chosen

    def _last_finite(self) -> Check:
        self.course.leave_single()
        run = self.course.run
        if ("start", 0) in run.state:
            check = self._check(
                self.course.solution("start"), self.course.iteration - run.epoch_step
            )
            if check.finite:
                return check
        return self._check(*self._kept)

    def _checkpoint_is_due(self) -> bool:
        if self.checkpoint_every:
            return self.course.iteration % self.checkpoint_every == 0
        return bool(self.checkpoints) and self._seconds - self._saved_at >= _CHECKPOINT_SECONDS

    def _show(self) -> None:
        if self.bar:
            self.bar.show(self.course.iteration, self.judge.progress, self.history)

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


_INTERRUPTED = Ending(Status.INTERRUPTED, "the run was interrupted; this is its last whole iterate")
