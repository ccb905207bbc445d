"""What a run hands back."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from splitting._core.blocks import Vector
from splitting.algorithms import Algorithm
from splitting.algorithms._run import Tuning


class ConvergenceWarning(UserWarning):
    """A solve ended short of its tolerance."""


class Status(StrEnum):
    """Why a solve ended. A result's `message` gives the figures, and what to do."""

    CONVERGED = "converged"
    """The gap or the residuals reached the tolerance."""
    MAX_ITER = "max_iter"
    """The steps ran out."""
    PRECISION_LIMIT = "precision_limit"
    """Rounding errors stopped all progress before the tolerance was reached."""
    DIVERGED = "diverged"
    """The iterates became NaN or infinite, or grew without bound."""
    INFEASIBLE = "infeasible"
    """No point meets the constraints, as a checked ray proves."""
    UNBOUNDED = "unbounded"
    """The objective falls without end, as a checked ray proves."""
    NOT_CONVEX = "not_convex"
    """x is a stationary point, but E was caught below one of its tangents."""
    STOPPED = "stopped"
    """A callback, or a criterion that certifies nothing, ended the run."""
    INTERRUPTED = "interrupted"
    """Ctrl-C ended the run."""


@dataclass(frozen=True, eq=False)
class State:
    """The iterate after `iteration` steps. Its arrays are the user's to keep or to change."""

    x: Vector
    y: Vector | None
    iteration: int


class Record(NamedTuple):
    """One check of a run. The gap is infinite, and the residual NaN, where it was not to be had."""

    iteration: int
    seconds: float
    objective: float
    gap: float
    residual: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The end of a solve.

    Attributes:
        x: The primal solution, in the library, precision and device of the data.
        y: The dual solution; None for a problem without F.
        status: Why the run ended.
        message: The same in a sentence, with the likely cause of any failure.
        certificate: "gap" or "residual" if the run converged, "fixed point" if it did so on a
            problem that is not convex, and else None.
        iterations: How many steps led to x.
        objective: The objective at x, with the argument of each violated constraint moved onto its
            set.
        violation: The largest violation of a constraint at x, in the constraint's own units.
        gap: A bound on the objective's error, with rounding allowed for; infinite if there is none.
        residual: The relative error as the residuals estimate it; NaN if the gap served alone.
        seconds: The wall time.
        algorithm: The algorithm, which if none was given is the chosen one that took the last step.
        runner: "array" or "compiled".
        history: A record of each check.
    """

    x: Vector
    y: Vector | None
    status: Status
    message: str
    certificate: str | None
    iterations: int
    objective: float
    gap: float
    residual: float
    seconds: float
    algorithm: Algorithm
    runner: str
    history: tuple[Record, ...]
    violation: float = 0.0
    _tuning: Tuning | None = field(default=None, init=False, repr=False)

    @property
    def converged(self) -> bool:
        """Whether the tolerance was reached."""
        return self.status is Status.CONVERGED

    def __repr__(self) -> str:
        measures = {"objective": f"{self.objective:.10g}", "gap": f"{self.gap:.3g}"}
        if self.violation:
            measures["violation"] = f"{self.violation:.3g}"
        if not math.isnan(self.residual):
            measures["residual"] = f"{self.residual:.3g}"
        return (
            f"Result({self.status}: {self.message}\n"
            f"  {', '.join(f'{name} {value}' for name, value in measures.items())}\n"
            f"  {self.iterations} iterations of {self.algorithm!r} in {self.seconds:.3g} s, "
            f"on the {self.runner} runner)"
        )
