"""The one loop: advance, look, and end."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from splitting._core.blocks import Vector
from splitting._solving._check import Check, GapTerms, exported_state
from splitting._solving._checkpoint import Checkpoints
from splitting._solving._judge import Ending, Judge
from splitting._solving._progress import Bar
from splitting._solving._result import Record, State, Status
from splitting.algorithms._run import Run

_RESPONSE_SECONDS = 0.1  # how long the steps may run before the clock and Ctrl-C are heeded
_CHECKPOINT_SECONDS = 60.0


@dataclass(kw_only=True)
class Loop:
    run: Run
    judge: Judge
    max_iter: int
    terms: GapTerms
    callback: Callable[[State], object] | None
    checkpoints: Checkpoints | None
    checkpoint_every: int | None
    history: list[Record]
    started: float
    bar: Bar | None

    _seconds: float = 0.0
    _saved_at: float = 0.0
    _interrupted: bool = False
    _kept: tuple[tuple[Vector, Vector | None], int] = field(init=False)

    def finish(self) -> tuple[Ending, Check]:
        """Run to the end, and give the check of the iterate to return."""
        run = self.run
        self._kept = run.balance.start, 0
        if run.iteration:
            self._keep(run.solution())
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
        run, judge, chunk = self.run, self.judge, 1
        while True:
            stops = [self.max_iter, judge.next_check, run.iteration + chunk]
            if self.checkpoint_every:
                stops.append((run.iteration // self.checkpoint_every + 1) * self.checkpoint_every)
            steps, before = max(min(stops) - run.iteration, 0), self._seconds
            run.advance(steps)
            request = self._request(steps)
            if not self.callback:
                pace = max(self._seconds - before, 1e-6) / max(steps, 1)
                chunk = max(1, min(32 * chunk, int(_RESPONSE_SECONDS / pace)))

            last, saving = run.iteration >= self.max_iter, self._checkpoint_is_due()
            due = run.iteration >= judge.next_check or judge.deadline_passed(self._seconds)
            if due or last or saving or request:
                check = self._check(run.solution(), run.iteration)
                if not check.finite:
                    return judge.not_finite(check), check
                if due or last or request:
                    ending = self._judged(check) or request
                    if ending or last:
                        return ending or judge.out_of_steps(check), check
                self._keep((check.certificate.x, check.certificate.y))
                del check  # its arrays are not to outlive it
                if saving and self.checkpoints:
                    self.checkpoints.write(self.history)
                    self._saved_at = self._seconds
            self._show()

    def _request(self, steps: int) -> Ending | None:
        """Call back, read the clock, and say whether the user wants the run to end."""
        run, answer = self.run, None
        if self.callback and steps:
            try:
                answer = self.callback(exported_state(run, *run.solution(), run.iteration))
            except KeyboardInterrupt:
                self._interrupted = True
        stop = isinstance(answer, bool | np.bool_) and answer
        self._seconds, interrupted, stopped = run.problem._layout.largest(
            [time.perf_counter() - self.started, float(self._interrupted), float(stop)]
        )
        if interrupted:
            return _INTERRUPTED
        return Ending(Status.STOPPED, "the callback asked to stop") if stopped else None

    def _check(self, point: tuple[Vector, Vector | None], iteration: int) -> Check:
        return Check(self.run, point, iteration, self._seconds, self.terms)

    def _judged(self, check: Check) -> Ending | None:
        with self.run.undisturbed():
            ending = self.judge.ending(check)
            self.history.append(check.record())
        return ending

    def _keep(self, point: tuple[Vector, Vector | None]) -> None:
        """Hold on to a finite iterate, in the memory of the one held before."""
        if self.run.anchor_is_finite:
            return
        (old_x, old_y), ours = self._kept
        keep, (x, y) = self.run.runner.keep, point
        y = None if y is None else keep(y, old_y if ours else None)
        self._kept = (keep(x, old_x if ours else None), y), self.run.iteration

    def _last_finite(self) -> Check:
        run, state = self.run, self.run.runner.state
        if run.anchor_is_finite:
            anchor = state["anchor", 0], state["anchor", 1]
            return self._check(anchor, run.iteration - run.epoch_step)
        return self._check(*self._kept)

    def _checkpoint_is_due(self) -> bool:
        if self.checkpoint_every:
            return self.run.iteration % self.checkpoint_every == 0
        return bool(self.checkpoints) and self._seconds - self._saved_at >= _CHECKPOINT_SECONDS

    def _show(self) -> None:
        if self.bar:
            self.bar.show(self.run.iteration, self.judge.progress, self.history)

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
