"""The catalogue in scalar code, for the compiled runner. `Kernel` states the rules."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from splitting.functions._kernel import HALF, ONE, TWO, ZERO

INSIDE = 1 - 2.0**-18
"""Scales a boundary point into an open domain, by more than single precision rounds away."""


class LinearKernel(NamedTuple):
    slope: Any

    def prox(self, v: float, step: float) -> Any:
        return v - step * self.slope

    def conjugate_prox(self, v: float, step: float) -> Any:
        return ZERO * v + self.slope

    def value(self, v: float, slack: float) -> Any:
        return self.slope * v

    def conjugate_value(self, v: float, slack: float) -> Any:
        return 0.0 if abs(v - self.slope) <= slack * abs(self.slope) else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return self.slope / v if abs(v) > abs(self.slope) and v * self.slope >= 0 else 1.0


class SquareKernel(NamedTuple):
    center: Any
    weight: Any

    def prox(self, v: float, step: float) -> Any:
        return (v + step * self.weight * self.center) * (ONE / (ONE + step * self.weight))

    def conjugate_prox(self, v: float, step: float) -> Any:
        return (v - step * self.center) * (self.weight / (self.weight + step))

    def value(self, v: float, slack: float) -> Any:
        return 0.5 * self.weight * (v - self.center) ** 2

    def conjugate_value(self, v: float, slack: float) -> Any:
        if self.weight > 0:
            return v * (self.center + v * (0.5 / self.weight))
        return 0.0 if v == 0 else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return 1.0 if self.weight > 0 or v == 0 else 0.0


class AbsoluteKernel(NamedTuple):
    center: Any
    weight: Any

    def prox(self, v: float, step: float) -> Any:
        offset, reach = v - self.center, step * self.weight
        return self.center + (offset - min(max(offset, -reach), reach))

    def conjugate_prox(self, v: float, step: float) -> Any:
        return min(max(v - step * self.center, -self.weight), self.weight)

    def value(self, v: float, slack: float) -> Any:
        return self.weight * abs(v - self.center)

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.center * v if abs(v) <= self.weight * (1 + slack) else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return self.weight / abs(v) if abs(v) > self.weight else 1.0


class HuberKernel(NamedTuple):
    delta: Any

    def prox(self, v: float, step: float) -> Any:
        reach = self.delta + step
        core = min(max(v, -reach), reach)
        return (v - core) + core * (self.delta / reach)

    def conjugate_prox(self, v: float, step: float) -> Any:
        return min(max(v * (ONE / (ONE + step * self.delta)), -ONE), ONE)

    def value(self, v: float, slack: float) -> Any:
        core = min(abs(v), self.delta)
        return (abs(v) - core) + core * core * (0.5 / self.delta)

    def conjugate_value(self, v: float, slack: float) -> Any:
        return 0.5 * self.delta * v * v if abs(v) <= 1 + slack else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return 1 / abs(v) if abs(v) > 1 else 1.0


class BallKernel(NamedTuple):
    radius: Any

    def prox(self, v: float, step: float) -> Any:
        return min(max(v, -self.radius), self.radius)

    def conjugate_prox(self, v: float, step: float) -> Any:
        return v - min(max(v, -step * self.radius), step * self.radius)

    def value(self, v: float, slack: float) -> Any:
        return 0.0 if abs(v) <= self.radius * (1 + slack) else math.inf

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.radius * abs(v)

    def conjugate_scale(self, v: float) -> Any:
        return 1.0


class BoxKernel(NamedTuple):
    lower: Any
    upper: Any

    def prox(self, v: float, step: float) -> Any:
        return min(max(v, self.lower), self.upper)

    def conjugate_prox(self, v: float, step: float) -> Any:
        return v - min(max(v, step * self.lower), step * self.upper)

    def value(self, v: float, slack: float) -> Any:
        point = min(max(v, self.lower), self.upper)
        return 0.0 if abs(v - point) <= slack * abs(point) else math.inf

    def conjugate_value(self, v: float, slack: float) -> Any:
        return 0.0 if v == 0 else v * (self.upper if v > 0 else self.lower)

    def conjugate_scale(self, v: float) -> Any:
        return 0.0 if self.conjugate_value(v, 0.0) == math.inf else 1.0


class HingeKernel(NamedTuple):
    margin: Any

    def prox(self, v: float, step: float) -> Any:
        return max(v, min(v + step, self.margin))

    def conjugate_prox(self, v: float, step: float) -> Any:
        return min(max(v - step * self.margin, -ONE), ZERO)

    def value(self, v: float, slack: float) -> Any:
        return max(self.margin - v, 0.0)

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.margin * v if -1 - slack <= v <= slack else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return 0.0 if v > 0 else (-1 / v if v < -1 else 1.0)


class PoissonKernel(NamedTuple):
    counts: Any
    background: Any

    def positive_root(self, p: Any, q: Any) -> Any:
        larger = HALF * (abs(p) + math.sqrt(p * p + TWO * TWO * q))
        return q / larger if p < ZERO else larger

    def prox(self, v: float, step: float) -> Any:
        return self.positive_root(v + self.background - step, step * self.counts) - self.background

    def conjugate_prox(self, v: float, step: float) -> Any:
        return ONE - self.positive_root(ONE - v - step * self.background, step * self.counts)

    def value(self, v: float, slack: float) -> Any:
        mean = v + self.background
        if self.counts == 0:
            return max(mean, 0.0) if mean >= -slack * self.background else math.inf
        ratio = mean / self.counts
        return self.counts * (ratio - 1 - math.log(ratio)) if mean > 0 else math.inf

    def conjugate_value(self, v: float, slack: float) -> Any:
        if self.counts == 0:
            return -self.background * v if v <= 1 + slack else math.inf
        return -self.background * v - self.counts * math.log1p(-v) if v < 1 else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return (INSIDE if self.counts > 0 else 1.0) / v if v >= 1 else 1.0


class LogisticKernel(NamedTuple):
    newton_steps: Any

    def prox(self, v: float, step: float) -> Any:
        mirrored = v < -HALF * step
        start = -v - step if mirrored else v
        level = math.log(HALF * step)
        z = level - start
        p = max(level - math.log(z) if z > ONE else start, ZERO)
        for _ in range(int(self.newton_steps)):
            tail = math.exp(-abs(p))
            tail = tail / (ONE + tail)
            p -= (p - start - step * tail) / (ONE + step * tail * (ONE - tail))
        return -p if mirrored else p

    def conjugate_prox(self, v: float, step: float) -> Any:
        p = self.prox(v * (ONE / step), ONE / step)
        tail = math.exp(-abs(p))
        return -(tail if p > ZERO else ONE) / (ONE + tail)

    def value(self, v: float, slack: float) -> Any:
        return max(-v, 0.0) + math.log1p(math.exp(-abs(v)))

    def conjugate_value(self, v: float, slack: float) -> Any:
        if -1 < v < 0:
            return -v * math.log(-v) + (1 + v) * math.log1p(v)
        return 0.0 if -1 - slack <= v <= slack else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return 0.0 if v > 0 else (-1 / v if v < -1 else 1.0)


class EntropyKernel(NamedTuple):
    newton_steps: Any

    def log_omega(self, z: Any) -> Any:
        w = math.log(z) if z > ONE else z
        for _ in range(int(self.newton_steps)):
            power = math.exp(w)
            w -= (w + power - z) / (ONE + power)
        return w

    def prox(self, v: float, step: float) -> Any:
        z = v * (ONE / step) - ONE - math.log(step)
        w = self.log_omega(z)
        return step * (z - w if z > ONE else math.exp(w))

    def conjugate_prox(self, v: float, step: float) -> Any:
        level = math.log(step) - ONE
        w = self.log_omega(v + level)
        return w - level if w > ZERO else v - math.exp(w)

    def value(self, v: float, slack: float) -> Any:
        return v * math.log(v) if v > 0 else (0.0 if v == 0 else math.inf)

    def conjugate_value(self, v: float, slack: float) -> Any:
        return math.exp(v - 1) if v < 710 else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return 1.0
