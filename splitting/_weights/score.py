"""Generalised cross-validation of a model, from solves with the data and with moved data."""

from __future__ import annotations

import itertools
import math
import operator
import warnings
from collections.abc import Callable
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace

from splitting import (
    Blocks,
    ConvergenceWarning,
    Problem,
    ProxFunction,
    Result,
    Status,
    solve,
    split,
)
from splitting._weights.data_terms import data_among
from splitting._weights.terms import Composition, generic_point, norm, rewritten, terms_of

_PROBE_SIZE = 0.3  # of the residual: far above the solves' errors, and still nearly linear
_ACCURACY = 3e-4  # of a solve's objective, as a share of its misfit
_MOST_STEPS = 10_000  # of a solve
_SIGNS, _MOST_PROBES = 2000, 16  # few data get several probes, to have this many signs in all
_INFLATION = 1.005  # of d: where the plain score is flat, its minimum tends to lie too low
_LEAST_SHARE = 0.02  # with less of the data left to the residual, the score is mostly chance


class Trial(NamedTuple):
    """One weight's score and solve. The score is NaN if it could not be measured."""

    score: float
    result: Result


class CrossValidation:
    """The score (2·misfit/m)/(1 − d/m)², for m data and d degrees of freedom.

    Where the data show their variance v, it is Mallows' (2·misfit + 2vd)/m.
    """

    def __init__(self, model: Callable[[float], Any], seed: int) -> None:
        self.model, rng = model, np.random.default_rng(seed)
        problem = self.problem(2.0)
        self.point = generic_point(solve(problem, tol=0, max_iter=0).x)
        terms, others = terms_of(problem, self.point), terms_of(self.problem(3.0), self.point)
        stays = [any(map(term.equals, others)) for term in terms]
        if all(stays):
            raise ValueError(
                "no term of the model changes with the weight: multiply a penalty by it"
            )
        self.penalties = [term for term, same in zip(terms, stays, strict=True) if not same]
        self.data, self.linear = data_among(list(itertools.compress(terms, stays)))
        self.count = 0  # m, which for Poisson counts waits for the first fit
        size = sum(int(data.xp.count_nonzero(data.used)) for data in self.data)
        probes = min(max(round(_SIGNS / size), 1), _MOST_PROBES)
        self.probes = [[data.signs(rng) for data in self.data] for _ in range(probes)]

    def problem(self, weight: float) -> Problem:
        stated = self.model(weight)
        if not isinstance(stated, Problem | ProxFunction):
            raise TypeError(f"model(weight) must give a Problem or a sum, got {stated!r}")
        return stated if isinstance(stated, Problem) else split(stated)

    def first_weight(self) -> float:
        """The weight at which a step toward fitting noise costs as much penalty as it gains."""
        pairs = zip(self.data, self.probes[0], strict=True)
        first, *others = (data.term.A.adjoint(signs / data.spread) for data, signs in pairs)
        descent = sum(others, first)
        if not (slope := norm(descent)):
            raise ValueError("the data term does not depend on x")
        descent = descent / slope
        stretch = math.hypot(*(norm((d.term.A @ descent / d.spread)[d.used]) for d in self.data))
        noise = max(_noise_guess((data.b / data.spread)[data.used]) for data in self.data)
        length = noise * slope / stretch**2
        gain = length * noise * slope / 2
        cost = sum(_rise(term.h, term.A @ (length * descent)) for term in self.penalties)
        return 2 * gain / cost if 0 < cost < math.inf else 1.0  # the penalties have the weight 2

    def trial(self, weight: float, near: Trial | None) -> Trial:
        """Score a weight, starting from the solve of another."""
        problem = self.problem(weight)
        start = near.result if near else _solved(problem, None, 1e-2)
        result = _solved(problem, start, self._tolerance(start))
        if self._tolerance(result) < self._tolerance(start) / 3:
            result = _solved(problem, result, self._tolerance(result))
        self.count = self.count or sum(data.count(data.term.A @ result.x) for data in self.data)
        variance = 2 * self._misfit(result.x) / self.count
        if result.status is Status.MAX_ITER or not 0 < variance < math.inf:
            return Trial(math.nan, result)
        size = _PROBE_SIZE * math.sqrt(variance)
        freedom = fmean(self._freedom(problem, result, probe, size) for probe in self.probes)
        if len(self.data) == 1 and (known := self.data[0].variance):
            return Trial(variance + 2 * known * freedom / self.count, result)
        share = 1 - _INFLATION * freedom / self.count
        return Trial(variance / share**2 if share > _LEAST_SHARE else math.nan, result)

    def _freedom(self, problem: Problem, result: Result, probe: list[Any], size: float) -> float:
        """The trace of ∂(Ax)/∂b, from how far the fit follows data that are moved by ±step."""
        steps = [data.step(size) for data in self.data]
        moved = self._moved(problem, list(map(operator.mul, probe, steps)))
        # The first solve never saw these signs, so its error averages out against them.
        other = _solved(moved, result, self._tolerance(result))
        trace = 0.0
        for data, signs, step in zip(self.data, probe, steps, strict=True):
            response = data.response(data.term.A @ result.x, data.term.A @ other.x)
            trace += complex(data.xp.sum(data.xp.conj(signs) * response / step)).real
        return math.nan if other.status is Status.MAX_ITER else trace

    def _misfit(self, x: Any) -> float:
        fits = sum(data.moved(0.0)(data.term.A @ x) for data in self.data)
        return fits + sum(term.h(term.A @ x) for term in self.linear)

    def _tolerance(self, result: Result) -> float:
        """`solve` measures errors by the objective, of which the misfit may be a small part."""
        share = self._misfit(result.x) / abs(result.objective) if result.objective else 1.0
        return _ACCURACY * min(max(share, 1e-9), 1.0)

    def _moved(self, problem: Problem, changes: list[Any]) -> Problem:
        waiting = dict(zip(self.data, changes, strict=True))

        def change(term: Composition) -> ProxFunction | None:
            data = next((data for data in waiting if data.term.equals(term)), None)
            return data.moved(waiting.pop(data)) if data else None

        moved = rewritten(problem, self.point, change)
        if waiting:
            h = next(iter(waiting)).term.h
            raise ValueError(f"the data term {h!r} changes with the weight")
        return moved


def _noise_guess(values: Any) -> float:
    """A first guess at the noise: the typical second difference, or else the typical value."""
    xp = array_namespace(values)
    bends = abs(values[2:] - 2 * values[1:-1] + values[:-2]) / 2
    sizes = xp.sort(bends[bends > 0] if xp.any(bends > 0) else abs(values[values != 0]))
    return float(sizes[sizes.shape[0] // 2])


def _rise(h: ProxFunction, z: Any) -> float:
    """How much h grows from 0 to z, or to |z| if it forbids negative entries."""
    value = h(z)
    return abs((value if value < math.inf or isinstance(z, Blocks) else h(abs(z))) - h(0 * z))


def _solved(problem: Problem, start: Result | None, tol: float) -> Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the search reads the status
        result = solve(problem, x0=start, tol=tol, max_iter=_MOST_STEPS)
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.DIVERGED):
        raise ValueError(f"the model has no solution to score: {result.message}")
    return result
